"""The space of a distribution, whose unbounded coordinates are its normal scores."""

from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np
from scipy import special

from ...identity.facts import facts_about
from ...integrands.calling import Model
from ...integrands.floats import FixedRanges
from ...integrands.functions import UserFunction
from ...maps.flow import log_normal
from ..base import checked_inputs, checked_points, outside_error
from .base import Independent, cumulative, score_of_tails
from .joint import OfScores
from .marginals import Marginals
from .names import TakingNames, in_columns
from .parsing import checked_distribution
from .tabulated import Discrete

_MOST_CELLS = 4096  # A variable with more atoms is searched as if it were continuous.
_REACHED = 7.0  # A score. Cells beyond it are too narrow in the cube to measure.


class UnderDistribution:
    """The `distribution` argument, which is parsed here and nowhere else."""

    argument, batch, is_normal = "distribution", (), True

    def __init__(self, given: Any) -> None:
        self._given, self.law = given, checked_distribution(given)
        self.d, self.size = self.law.cube_d, self.law.d

    def __getstate__(self) -> dict[str, Any]:  # Workers need only the parsed law.
        return {name: vars(self)[name] for name in ("law", "d", "size")}

    @cached_property
    def by_scipy(self) -> Independent:
        """The law with SciPy's quantiles in place of tables, as runs of format 2 had it."""
        return checked_distribution(self._given, by_scipy=True)

    def models(self, function: UserFunction) -> Callable[[], list[Model]]:
        """Values of X stay inside the support if they are rounded."""
        law = self.law
        if law.names is not None:
            function = replace(function, f=TakingNames(function.f, law.names))
        if function.kind is None:
            return function.models(law.d)
        bulk = law.draw(np.outer([0.1, 0.9], np.ones(law.cube_d)))
        bulk[:, are_discrete(law)] = np.inf
        return function.models(law.d, (), FixedRanges(law.support[:, None]), bulk[:, None])

    def facts(self) -> Iterator[tuple[str, str]]:
        yield "integrand", "an expectation"
        yield from facts_about("distribution's quantiles", self._quantiles)
        if any(isinstance(part.distribution, OfScores) for part in self.law.parts):
            u = np.random.default_rng(0).uniform(0.05, 0.95, (32, self.d))
            yield from facts_about("distribution's values", self.law.draw(u))
        yield "distribution's names", repr(self.law.names and list(self.law.names))

    def checked_points(self, points: Any) -> np.ndarray:
        """The `points` argument, as an array of shape (k, size)."""
        return checked_points(in_columns(points, self.law.names), self.size)

    @cached_property
    def _quantiles(self) -> np.ndarray:
        u = np.outer([1e-4, 0.3, 0.6, 1 - 1e-4], np.ones(self.d))
        try:
            return self.by_scipy.rounded(u)
        except Exception:  # SciPy's own search for a root has failed.
            return self.law.rounded(u)

    @cached_property
    def cells(self) -> dict[int, np.ndarray]:
        found: dict[int, np.ndarray] = {}
        for part, _, columns in self.law.parts:
            if isinstance(part, Discrete):
                edges = [
                    score_of_tails(*cumulative(atoms.masses))[1:-1]
                    if len(atoms.masses) <= _MOST_CELLS
                    else None
                    for atoms in part.lists
                ]
                both = zip(columns.tolist(), part.which, strict=True)
                found |= {j: own for j, k in both if (own := edges[k]) is not None}
        return found

    @property
    def edges(self) -> dict[int, np.ndarray]:
        """As `cells`, in the cube. Values that no point of it reaches are left out."""
        each = {j: special.ndtr(own[abs(own) < _REACHED]) for j, own in self.cells.items()}
        return {j: own for j, own in each.items() if len(own)}

    def in_cube(self, x: Any) -> np.ndarray:
        """The points of the cube that give some of f's points, which may be a dict of columns."""
        return np.asarray(
            special.ndtr(
                self.law.to_scores(checked_inputs(in_columns(x, self.law.names), self.size))
            )
        )

    def place(self, y: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        return self.law.from_scores(y.T), log_normal(y)

    def coordinates(self, points: np.ndarray) -> np.ndarray:
        z = self.law.to_scores(points) if len(points) else np.empty((0, self.d))
        if (outside := np.isnan(z).any(1)).any():
            raise outside_error(points, outside, "support of the distribution")
        return z.T

    def starts(self, count: int, rng: np.random.Generator) -> np.ndarray:
        return rng.standard_normal((self.d, count)) * rng.choice([1.0, 1.0, 2.0, 4.0], count)


def are_discrete(distribution: Independent) -> np.ndarray:
    """Flags the discrete variables."""
    flags = np.zeros(distribution.d, bool)
    for part, columns, _ in distribution.parts:
        is_wide = isinstance(part, Marginals) and part.law.is_discrete
        flags[columns] = is_wide or isinstance(part, Discrete)
    return flags
