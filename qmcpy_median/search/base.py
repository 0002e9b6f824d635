"""What every search offers: a fit that is made once, and the function on the cube that follows."""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from ..integrands.cube import CubeFunction
from ..maps.fit import Fit
from ..nets.sources import Source
from .effort import LEAST_POINTS
from .evaluator import Evaluator


class Start(NamedTuple):
    """What a search is given. Nothing here depends on the replicates.

    Attributes:
        tried: The model's values at the trial points.
        evaluator: Its budget is what the first level leaves, and `level_cost` what that takes.
    """

    model: Any
    tried: np.ndarray
    evaluator: Evaluator
    source: Source
    seed: np.random.SeedSequence
    level_cost: int


class Search:
    """This one is for a model that is on the cube already, and does nothing."""

    must_fit = False
    fit_evaluations = 0  # The least that `fit` takes.
    empty = np.array(False)  # Flags the leading outputs whose integral is known to be 0.
    counts_trial = False  # Whether the trial points are the fit's own, and no replicate's.
    trial_may_miss = True  # Whether those may all lie where f is 0, and so show nothing.
    trial_scales: tuple[float, ...] = (1.0,)  # To be tried in turn, while the model overflows.
    tables: tuple[Any, ...] = ()  # Large objects that `over` uses. Workers are sent them once.
    points = np.empty((0, 0))  # The user's, as a checkpoint identifies them.
    takes_points = False  # Whether they are of use here.
    explores = False  # Whether it sees so much of f that the first level may be small.
    first_level = LEAST_POINTS.bit_length() - 1  # It is then this one.

    def trial_points(self, x: np.ndarray, scale: float = 1.0) -> np.ndarray:
        """Where the model can be tried before the fit, given a few points of the cube."""
        return x

    def fit(self, start: Start) -> Fit:
        """Search, and freeze what was found."""
        return Fit()

    def over(self, model: Any, fit: Fit) -> CubeFunction:
        """The function whose integral over the cube is wanted."""
        return model

    def is_cut_short(self, fit: Fit) -> bool:
        """Whether a larger budget might have given a better fit."""
        return False

    def is_too_coarse(self, fit: Fit) -> bool:
        """Whether the user has asked for a finer search than made the fit."""
        return False

    def has_failed(self, fit: Fit) -> bool:
        """Whether it found nothing, where a run without its help would all but never end."""
        return False

    def warnings(self, fit: Fit) -> list[str]:
        """What the user must be told about the fit."""
        return []

    def edges(self, fit: Fit) -> dict[int, np.ndarray]:
        """For each coordinate in which `over` is a step function, the u at which it steps."""
        return {}

    def cube_map(self, fit: Fit) -> tuple[Callable[[Any], np.ndarray], float] | None:
        """If `over` is f times a constant: the map from X to the cube, and the constant."""
        return None

    def defensive_share(self, fit: Fit) -> float:
        """The u₀ below which `over` samples a defensive component, if it has one.

        The function jumps there. So the planner fits its surrogate above it, and tries no map.
        """
        return 0.0
