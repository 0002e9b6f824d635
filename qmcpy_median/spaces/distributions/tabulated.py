"""Independent variables whose quantiles are looked up in tables."""

from collections.abc import Sequence

import numpy as np
from scipy import special

from .atoms import Atoms
from .base import DEEPEST_SCORE, cumulative, in_cube_from_scores, score_of_tails, scores_inside
from .inversion import Table, Tables
from .laws import Law
from .ragged import Ragged


class Tabulated:
    """Continuous variables: each is a shift and a scale of one of the laws.

    Attributes:
        error: The sum over the variables of their tables' errors in probability.
    """

    def __init__(
        self,
        laws: Sequence[Law],
        tables: Sequence[Table],
        which: np.ndarray,
        shifts: np.ndarray,
        scales: np.ndarray,
    ) -> None:
        self.laws, self.which, self._shifts, self._scales = laws, which, shifts, scales
        self._tables, self.d, self.cube_d = Tables(tables, which), len(which), len(which)
        self.error = float(np.array([table.error for table in tables])[which].sum())
        self.support = shifts + scales * np.array([law("support") for law in laws]).T[:, which]

    def draw(self, u: np.ndarray) -> np.ndarray:
        return self.from_scores(scores_inside(u))

    def in_cube(self, x: np.ndarray) -> np.ndarray:
        return in_cube_from_scores(self, x)

    def from_scores(self, z: np.ndarray) -> np.ndarray:
        return self._shifts + self._scales * self._tables.at(z)

    def to_scores(self, x: np.ndarray) -> np.ndarray:
        z = np.zeros(x.shape)
        for k in range(1, 60):
            z += np.sign(x - self.from_scores(z)) * DEEPEST_SCORE / 2**k
        return np.where((self.support[0] <= x) & (x <= self.support[1]), z, np.nan)


class Discrete:
    """Discrete variables: each is a shift of one of the lists of atoms."""

    def __init__(self, lists: Sequence[Atoms], which: np.ndarray, shifts: np.ndarray) -> None:
        self.lists, self.which, self.shifts = lists, which, shifts
        self.d = self.cube_d = len(which)
        self.support = np.multiply.outer([-np.inf, np.inf], np.ones(self.d))  # Ends are atoms too.
        self._values = np.concatenate([atoms.values for atoms in lists])
        tails = [cumulative(atoms.masses) for atoms in lists]
        self._by_probability = Ragged([np.append(low[1:-1], np.inf) for low, _ in tails], which)
        ends = [np.append(score_of_tails(*both)[1:-1], np.inf) for both in tails]
        self._by_score = Ragged(ends, which)
        self._has_tails = any(atoms.tail for atoms in lists)

    def draw(self, u: np.ndarray) -> np.ndarray:
        x = self._values[self._by_probability.search(u)]
        if self._has_tails and (far := np.isnan(x)).any():
            self._fill_tails(x, far, 1 - u[far])
        return x + self.shifts

    def from_scores(self, z: np.ndarray) -> np.ndarray:
        x = self._values[self._by_score.search(z)]
        if self._has_tails and (far := np.isnan(x)).any():
            self._fill_tails(x, far, special.ndtr(-z[far]))
        return x + self.shifts

    def _fill_tails(self, x: np.ndarray, far: np.ndarray, beyond: np.ndarray) -> None:
        which, values = self.which[far.nonzero()[1]], np.empty(len(beyond))
        for k in np.unique(which):
            atoms = self.lists[k]
            values[which == k] = atoms.in_tail(beyond[which == k] / atoms.masses[-1])
        x[far] = values

    def in_cube(self, x: np.ndarray) -> np.ndarray:
        return in_cube_from_scores(self, x)

    def to_scores(self, x: np.ndarray) -> np.ndarray:
        """The middle of the atom at x, or of the last one below it."""
        z = np.empty(x.shape)
        for j, own in enumerate((x - self.shifts).T):
            atoms = self.lists[self.which[j]]
            (below, above), k = (
                cumulative(atoms.masses),
                np.searchsorted(atoms.values, own, "right") - 1,
            )
            middle = score_of_tails(
                below[k] + atoms.masses[k] / 2, above[k + 1] + atoms.masses[k] / 2
            )
            z[:, j] = np.where((k < 0) | (own > atoms.values[-1]), np.nan, middle)
        return z
