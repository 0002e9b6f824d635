"""How a model becomes a function on the cube, after a fit that is made once for a run."""

from typing import Any, TypeAlias

import numpy as np

from ..nets.sources import Source
from .calling import Model
from .cube import CubeFunction, Evaluate

Fitted: TypeAlias = dict[str, np.ndarray]  # Plain arrays, which a checkpoint can hold.


class Framing:
    """A model that is on the cube already. Domains and control variates are subclasses."""

    must_fit = False
    fit_evaluations = 0  # The least that `fit` takes.
    empty = np.array(False)  # Flags the leading outputs whose integral is known to be 0.
    counts_trial = False  # Whether the trial points are the fit's own, and no replicate's.
    trial_scales: tuple[float, ...] = (1.0,)  # To be tried in turn, while the model overflows.

    def trial_points(self, x: np.ndarray, scale: float = 1.0) -> np.ndarray:
        """Where the model can be tried before the fit, given a few points of the cube."""
        return x

    def fit(
        self,
        model: Model,
        tried: np.ndarray,
        evaluate: Evaluate,
        source: Source,
        seed: np.random.SeedSequence,
        spare: int,
        level_cost: int,
    ) -> Fitted:
        """Make the fit.

        Args:
            tried: The values at the trial points.
            spare: The evaluations that the first level leaves, and `level_cost` those it takes.
        """
        return {}

    def over(self, model: Any, fitted: Fitted) -> CubeFunction:
        """The function whose integral over the cube is wanted."""
        return model
