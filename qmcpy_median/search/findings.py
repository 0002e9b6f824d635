"""What the searches for posteriors and for events share: the record of their findings."""

from collections.abc import Mapping
from enum import IntEnum
from typing import NamedTuple

import numpy as np

from .._arguments import ArgumentError
from ..integrands.normal import scores
from ..maps.base import within
from ..maps.fit import Fit
from ..spaces.base import Space
from .base import Search


class Doubt(IntEnum):
    """Why a search may have left mass unfound. Checkpoints hold the numbers."""

    NONE = 0
    CUT_SHORT = 1  # It ran out of evaluations.
    NO_MASS = 2  # It found no point at which the density is positive, or no failure.
    MANY_MODES = 3  # New modes or failure regions were still turning up when it had to stop.
    UNCOVERED = 4  # Markov chains found mass that the mixture hardly reaches.


class Findings(NamedTuple):
    """A search's result, as a `Fit` holds it.

    Attributes:
        mixture: The mixture's arrays. There are none if the points are not moved.
        own: The search's further arrays.
    """

    doubt: Doubt
    evaluations: int
    mixture: Mapping[str, np.ndarray]
    own: Mapping[str, np.ndarray]

    def fit(self, lost: np.ndarray | None, unseen: np.ndarray | None) -> Fit:
        arrays = {"doubt": np.array(int(self.doubt)), "evaluations": np.array(self.evaluations)}
        arrays |= {f"mixture_{name}": array for name, array in self.mixture.items()}
        arrays |= {f"search_{name}": np.asarray(array) for name, array in self.own.items()}
        bounds = {"lost": lost, "unseen": unseen}
        return Fit.from_arrays(arrays | {k: v for k, v in bounds.items() if v is not None})

    @classmethod
    def of(cls, fit: Fit) -> "Findings":
        arrays = fit.arrays()
        numbers = Doubt(int(arrays["doubt"])), int(arrays["evaluations"])
        return cls(*numbers, within(arrays, "mixture_"), within(arrays, "search_"))


class Searching(Search):
    """A search in a space's unbounded coordinates.

    Args:
        points: The user's, checked.
        tolerances: The least abs_tol and rel_tol, or None if no point is to be moved.
        earlier: The findings of an earlier run, to start from.
    """

    must_fit = True
    counts_trial = True

    def __init__(
        self,
        space: Space,
        points: np.ndarray,
        tolerances: tuple[float, float] | None,
        earlier: Findings | None,
    ) -> None:
        self.takes_points = self.explores = tolerances is not None
        if len(points) and not self.takes_points:
            raise ArgumentError(
                "points guide the search, which adapt=False turns off. Leave out one of the two."
            )
        self.space, self.tolerances, self.earlier = space, tolerances, earlier
        self.points, self.places = points, space.coordinates(points)

    def trial_points(self, x: np.ndarray, scale: float = 1.0) -> np.ndarray:
        return scores(x)

    def is_cut_short(self, fit: Fit) -> bool:
        return Findings.of(fit).doubt is Doubt.CUT_SHORT
