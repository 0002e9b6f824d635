"""How a model becomes a function on the cube, after a fit that is made once for a run."""

from collections.abc import Mapping
from dataclasses import dataclass, field, fields
from typing import Any, TypeVar

import numpy as np

from ..integrands.calling import Model
from ..integrands.cube import CubeFunction, Evaluate
from ..nets.sources import Source

_Parameters = TypeVar("_Parameters")
_FOR_THE_BOUND = ("lost", "unseen", "empty")


@dataclass(frozen=True)
class Fit:
    """What a framing has fitted, in plain arrays that a checkpoint can hold.

    A framing's own parameters are a dataclass of optional arrays. They are stored under the names
    of its fields, so those names are part of the checkpoint format.

    Attributes:
        lost: The mass that no level can reach, in the outputs' shape.
        unseen: The mass that each level's points cannot reach, of shape (levels, *outputs).
        empty: Flags the outputs whose integral is known to be 0.
    """

    _stored: Mapping[str, np.ndarray] = field(default_factory=dict)
    lost: np.ndarray | None = None
    unseen: np.ndarray | None = None
    empty: np.ndarray | None = None

    @classmethod
    def of(
        cls, parameters: Any, lost: np.ndarray | None = None, unseen: np.ndarray | None = None
    ) -> "Fit":
        """The fit with a framing's own parameters."""
        return cls(_present(parameters, *(one.name for one in fields(parameters))), lost, unseen)

    def parameters(self, kind: type[_Parameters]) -> _Parameters:
        """The parameters that `of` was given. Those that it lacked are None."""
        return kind(**{one.name: self._stored.get(one.name) for one in fields(kind)})  # type: ignore[arg-type]

    def arrays(self) -> dict[str, np.ndarray]:
        return {**self._stored, **_present(self, *_FOR_THE_BOUND)}

    @classmethod
    def from_arrays(cls, arrays: Mapping[str, np.ndarray]) -> "Fit":
        own = {name: array for name, array in arrays.items() if name not in _FOR_THE_BOUND}
        return cls(own, *map(arrays.get, _FOR_THE_BOUND))


def _present(owner: Any, *names: str) -> dict[str, np.ndarray]:
    return {name: getattr(owner, name) for name in names if getattr(owner, name) is not None}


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
    ) -> Fit:
        """Make the fit.

        Args:
            tried: The values at the trial points.
            spare: The evaluations that the first level leaves, and `level_cost` those it takes.
        """
        return Fit()

    def warnings(self, fit: Fit) -> list[str]:
        """What the user must be told about the fit."""
        return []

    def over(self, model: Any, fit: Fit) -> CubeFunction:
        """The function whose integral over the cube is wanted."""
        return model

    def defensive_share(self, fit: Fit) -> float:
        """The u₀ below which `over` samples a defensive component, if it has one.

        The function jumps there. So the planner fits its surrogate above it, and tries no map.
        """
        return 0.0
