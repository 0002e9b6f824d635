"""Sobol' indices from a surrogate's exact ones, corrected by the replicates.

With f = g + r, and P a projection of the ANOVA decomposition, |Pf|² = |Pg|² + 2⟨Pg, r⟩ + |Pr|². The
first term is known, the second is an integral, and the third lies between 0 and ∫ r². So an index
lies between two ratios of integrals, each of which is the root of a monotone equation.

Where ∫ r² exceeds the tolerance, |Pr|² is integrated too, by pick-freeze on the residual:
Saltelli's formula for a first-order index and Jansen's for a total one. That takes a second point,
and one more evaluation for each *mix* of the two. The groups that hardly matter share a mix, whose
total effect bounds each of theirs.
"""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from .._arguments import ArgumentError
from ..identity.facts import facts_about
from ..integrands.cube import EDGE
from ..integrands.normal import probabilities
from ..maps.base import prefixed, within
from ..maps.fit import Fit
from ..maps.tilting import Tilting
from ..rule.patience import PATIENCE
from ..rule.solving import Solved, Sums, ratios
from ..rule.tails import HEAVY
from ..rule.verdict import Goal, Interval
from ..spaces.distributions.base import Independent
from ..spaces.distributions.blocks import reads
from ..spaces.distributions.names import by_name, labels
from ..surrogates.expansion import Expansion, LeastSquares
from .base import Asked, Estimand

# Of the tolerance. A wider gap between an index's two ratios leaves the replicates too little.
WIDEST_GAP = 1.4


class Decomposition(NamedTuple):
    """What is frozen before the replicates run.

    Attributes:
        sets: Flags (groups, d) on each group's coordinates of the cube.
        mixes: For each group its mix, or −1 if there are none.
        shape: Of f's outputs.
        tilt: Half of the points are shifted by it in their normal scores, unless it is 0.
    """

    surrogate: LeastSquares
    sets: np.ndarray
    mixes: np.ndarray
    shape: np.ndarray
    tilt: np.ndarray

    @classmethod
    def of(cls, fit: Fit) -> "Decomposition":
        arrays = within(fit.arrays(), "anova_")
        return cls(LeastSquares.from_arrays(arrays), *(arrays[name] for name in cls._fields[1:]))

    def fit(self) -> Fit:
        arrays = self.surrogate.arrays() | dict(zip(self._fields[1:], self[1:], strict=True))
        return Fit(prefixed(arrays, "anova_"))

    @property
    def cost(self) -> int:
        return int(self.mixes.max()) + 3 if self.mixes[0] >= 0 else 1

    def points(self, x: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """For points (n, 2d): their halves and the mixes, as (cost, n, d), and their weights."""
        (a, first), (b, second) = (tilt_points(half, self.tilt) for half in np.split(x, 2, 1))
        taken = [self.sets[self.mixes == k].any(0) for k in range(self.cost - 2)]
        points = np.array([a, b, *(np.where(own, b, a) for own in taken)][: self.cost])
        return points, first if self.cost == 1 else first * second

    def variances(self, g: Expansion) -> np.ndarray:
        """The surrogate's: the whole, each group's first-order part, and each one's total."""
        whole = g.variances(np.ones_like(self.sets[:1]))
        return np.r_[whole, g.variances(self.sets), np.maximum(whole - g.variances(~self.sets), 0)]

    @property
    def offsets(self) -> np.ndarray:
        """Added to the columns, so that each is as large as the numbers whose rounding is in it."""
        deviations = [np.hypot(self.variances(g)[0] ** 0.5, g.error) for g in self.surrogate.rows]
        sizes = (abs(self.surrogate.integral) + deviations)[:, None]
        return np.c_[sizes, sizes * np.outer(deviations, np.ones(1 + 4 * len(self.sets)))].ravel()

    def columns(
        self, g: Expansion, u: np.ndarray, weights: np.ndarray, values: np.ndarray
    ) -> np.ndarray:
        """One output's, from its values (cost, n) at the `points`.

        They are r, the variance, the least numerators of the indices, and the greatest.
        """
        (terms, factors), count = g.parts(u[0].T), len(self.sets)

        def given(sets: np.ndarray) -> np.ndarray:
            """g's conditional means, less its mean."""
            sums = [terms[own].sum(0) for own in g.within(sets)]
            return np.asarray(
                sums + g.height * (np.array([factors[own].prod(0) for own in sets]) - 1)
            )

        whole = given(np.ones_like(self.sets[:1]))
        r = values - np.array([whole[0] + g.mean, *(g(one.T) for one in u[1:])])
        parts = np.r_[whole, given(self.sets), whole - given(~self.sets)]
        weighted = weights * r[:1]
        least = self.variances(g)[:, None] + 2 * parts * weighted
        if self.cost == 1:
            return np.r_[weighted, least[:1] + r * weighted, least[1:], least[1:] + r * weighted]
        changes = r[2:][self.mixes] - r[0]
        alone = np.bincount(self.mixes)[self.mixes, None] == 1
        first, total = weights * r[1] * changes, weights * changes**2 / 2
        own = np.r_[first * alone, total * alone, np.where(alone, first, total), total]
        own[: 2 * count] += least[1:]
        own[2 * count :] += least[1:]
        return np.r_[weighted, least[:1] + weights * (r[:1] - r[1]) ** 2 / 2, own]


@dataclass(frozen=True, eq=False)
class Indices(Estimand):
    """Attributes:
    labels: Words for each group, and `sets` flags (groups, d) on its coordinates of the cube.
    """

    labels: tuple[str, ...]
    sets: np.ndarray

    quantity, may_plan, points_per_point = "Sobol' indices", False, 2

    @classmethod
    def checked(cls, groups: Any, law: Independent) -> "Indices":
        """By default each input is a group: a variable, or all under one name."""
        words, flags = labels(law.names, law.d), reads(law)
        members = _members(groups, law, words)
        sets = np.array([flags[own].any(0) for own in members.values()])
        for name, own, coordinates in zip(members, members.values(), sets, strict=True):
            if others := sorted(
                set(np.flatnonzero((flags & coordinates).any(1)).tolist()) - set(own)
            ):
                raise ArgumentError(
                    f"Sobol' indices need independent inputs, but in distribution {name} depends "
                    f"on {words[others[0]]}, so the variance that they share is neither's. Put "
                    "them in one of the groups."
                )
        return cls(tuple(members), sets)

    def facts(self) -> Iterator[tuple[str, str]]:
        yield from facts_about("groups", self.sets)
        yield "number of groups", str(len(self.sets))

    def goal(self, asked: Asked, fit: Fit, shape: tuple[int, ...]) -> Goal:
        frozen = Decomposition.of(fit)
        own = (2, *frozen.shape.tolist(), len(self.sets))
        goal, outputs = asked(own), len(frozen.surrogate.rows)

        def needs(flags: np.ndarray) -> np.ndarray:
            return np.repeat(np.reshape(flags, (2, outputs, -1)).any((0, 2)), shape[0] // outputs)

        return replace(
            goal, solve=partial(self._solve, frozen, frozen.offsets, goal.abs_tol), needs=needs
        )

    def _solve(
        self, frozen: Decomposition, offsets: np.ndarray, tolerance: np.ndarray, sums: Sums
    ) -> Solved:
        sums = sums._replace(
            replicates=sums.replicates - offsets[:, None], median=sums.median - offsets
        )
        rows = np.arange(len(sums.median)).reshape(len(frozen.surrogate.rows), -1)
        above = rows[:, 2:].reshape(len(rows), 2, 2, -1).transpose(1, 2, 0, 3)
        below = np.broadcast_to(rows[:, 1:2], above.shape)
        found = ratios(sums, above.ravel(), below.ravel())
        (least, most), errors = (one.reshape(2, *tolerance.shape) for one in found)
        if np.isinf(sums.points).all():  # Pick-freeze could close the gap.
            most = least
        low, high = np.clip(np.nan_to_num([least - errors[0], most + errors[1]], nan=0.0), 0, 1)
        high = np.where(np.isfinite(errors[1]), high, 1.0)
        # The residual is taken to be shared out as the rest is, as far as the tolerance allows.
        guess = np.nan_to_num(least + (most - least) * np.clip(least, 0, 1), posinf=0.0)
        reach = np.maximum(tolerance * (1 - 1e-9), (high - low) / 2)
        solution = np.clip(np.clip(guess, high - reach, low + reach), 0, 1)
        solution = np.where(solution[0] > solution[1], solution.mean(0), solution)
        # Only the variance is watched. It shows a constant f, and one with a heavy tail.
        watched = np.isin(rows.ravel(), rows[:, 1])
        flat = sums.median[rows[:, 1]] <= variance_floor(frozen)
        endless = (np.broadcast_to(sums.tail_index, watched.shape)[rows[:, 1]] > HEAVY) & (
            np.max(sums.points) >= PATIENCE
        )
        futile = np.repeat(flat | endless, rows.shape[1])
        undefined = flat.reshape(*frozen.shape.tolist(), 1)
        solution, low, high = (
            np.where(undefined, fill, one)
            for fill, one in ((0.0, solution), (0.0, low), (1.0, high))
        )
        gap = (most - least) - (errors[0] + errors[1]) / 2
        return Solved(solution, low, high, True, watched & ~futile, futile, (flat, gap))

    def refit(self, fit: Fit, interval: Interval) -> Fit | None:
        """Pick-freeze for every group, if the replicates show a larger residual than the pilots."""
        frozen, (flat, gap) = Decomposition.of(fit), interval.solved.details
        every = np.arange(len(self.sets))
        too_wide = (gap > WIDEST_GAP * interval.tolerance) & (interval.tolerance > 0)
        if not too_wide.any() or flat.all() or np.array_equal(frozen.mixes, every):
            return None
        return fit.plus(frozen._replace(mixes=every).fit())


def tilt_points(u: np.ndarray, tilt: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Points (n, d) of the cube, half of which are shifted in their normal scores, and weights."""
    if not tilt.any():
        return u, np.ones(len(u))
    z, weights = Tilting(np.array([0 * tilt, tilt]), np.full(2, 0.5), {}).draw(u)
    return np.clip(probabilities(z).T, EDGE, 1 - EDGE), weights


def variance_floor(frozen: Decomposition) -> np.ndarray:
    """For each output, a variance that the rounding of its values could make."""
    return np.array([(1e3 * np.spacing(abs(g.mean))) ** 2 for g in frozen.surrogate.rows])


def _members(groups: Any, law: Independent, words: list[str]) -> dict[str, list[int]]:
    """The variables of each group, by its label."""
    columns: dict[Any, Any] = {j: [j] for j in range(law.d)}
    named = {
        key: np.ravel(own).tolist()
        for key, own in by_name(np.arange(law.d), law.names or {}).items()
    }
    if groups is None:
        return {str(key): own for key, own in named.items()} or dict(
            zip(words, columns.values(), strict=True)
        )
    columns |= named
    try:
        given = dict(groups) if isinstance(groups, Mapping) else dict(enumerate(groups))
        given = {
            key: list(own) if isinstance(own, list | tuple | range | np.ndarray) else [own]
            for key, own in given.items()
        }
        found = {key: [j for one in own for j in columns[one]] for key, own in given.items()}
    except (KeyError, TypeError):
        found = {}
    if not found or not all(found.values()) or isinstance(groups, str):
        known = f"names among {list(named)}" if named else f"numbers from 0 to {law.d - 1}"
        raise ArgumentError(
            f"groups must be a list or a dict of lists of inputs, which are {known}, not "
            f"{groups!r}."
        )
    if isinstance(groups, Mapping):
        return {str(key): own for key, own in found.items()}
    labelled = {", ".join(words[j] for j in own): own for own in found.values()}
    if len(labelled) < len(found):
        raise ArgumentError(f"groups holds one group twice: {groups!r}. Leave one out.")
    return labelled
