"""What the framings for posteriors and for events share: the record of their search."""

from collections.abc import Mapping
from enum import IntEnum
from typing import NamedTuple

import numpy as np

from ..integrands.normal import scores
from ..maps.base import within
from ..maps.fit import Fit, Framing
from ..spaces.old import Space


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
        own: The framing's further arrays.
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


class Searching(Framing):
    """A framing whose model takes unbounded coordinates, and whose fit is a search in them.

    Args:
        places: The user's `points`, in those coordinates.
        tolerances: The least abs_tol and rel_tol, or None if no point is to be moved.
        earlier: The findings of an earlier run, to start from.
    """

    must_fit = True
    counts_trial = True

    def __init__(
        self,
        space: Space,
        places: np.ndarray,
        tolerances: tuple[float, float] | None,
        earlier: Findings | None,
    ) -> None:
        self.space, self.places, self.tolerances, self.earlier = space, places, tolerances, earlier

    def trial_points(self, x: np.ndarray, scale: float = 1.0) -> np.ndarray:
        return scores(x)
