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
from .screening import USUAL_RESOLUTION, Resolution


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
        resolution: That of its screening, or NaN if there was none.
    """

    doubt: Doubt
    evaluations: int
    mixture: Mapping[str, np.ndarray]
    own: Mapping[str, np.ndarray]
    resolution: float = np.nan

    def fit(self, lost: np.ndarray | None, unseen: np.ndarray | None) -> Fit:
        arrays = {"doubt": np.array(int(self.doubt)), "evaluations": np.array(self.evaluations)}
        arrays["resolution"] = np.array(self.resolution)
        arrays |= {f"mixture_{name}": array for name, array in self.mixture.items()}
        arrays |= {f"search_{name}": np.asarray(array) for name, array in self.own.items()}
        bounds = {"lost": lost, "unseen": unseen}
        return Fit.from_arrays(arrays | {k: v for k, v in bounds.items() if v is not None})

    @classmethod
    def of(cls, fit: Fit) -> "Findings":
        arrays = fit.arrays()
        numbers = Doubt(int(arrays["doubt"])), int(arrays["evaluations"])
        parts = within(arrays, "mixture_"), within(arrays, "search_")
        return cls(*numbers, *parts, float(arrays.get("resolution", np.nan)))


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
        resolution: Resolution,
    ) -> None:
        self.takes_points = self.explores = tolerances is not None
        for name, given in ("points", len(points)), ("resolution", resolution.asked):
            if given and not self.takes_points:
                raise ArgumentError(
                    f"{name} can only guide the search, which adapt=False turns off. Leave out one "
                    "of the two."
                )
        self.space, self.tolerances, self.resolution = space, tolerances, resolution
        self.earlier = earlier if resolution.asked is None else None
        self.points, self.places = points, space.coordinates(points)

    def trial_points(self, x: np.ndarray, scale: float = 1.0) -> np.ndarray:
        return scores(x)

    def is_cut_short(self, fit: Fit) -> bool:
        findings, wanted = Findings.of(fit), self.resolution.asked or USUAL_RESOLUTION
        return findings.doubt is Doubt.CUT_SHORT or findings.resolution > wanted

    def is_too_coarse(self, fit: Fit) -> bool:
        asked = self.resolution.asked
        return asked is not None and not Findings.of(fit).resolution <= asked

    def warnings(self, fit: Fit) -> list[str]:
        if not self.is_too_coarse(fit):
            return []
        return [
            f"The search did not reach resolution = {self.resolution.asked:g}, which takes "
            f"{self.resolution.starts:,} starts. Raise n_limit to ten times that."
        ]
