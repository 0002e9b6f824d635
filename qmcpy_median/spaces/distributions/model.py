"""A function of X, as a function on the cube or of normal scores."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from ...integrands.calling import Model, ModelWrapper, Trial
from ...integrands.cube import arranged
from .base import Distribution


@dataclass(frozen=True)
class OverDistribution(ModelWrapper):
    """f(X), as a model on the cube."""

    distribution: Distribution

    def values(
        self, x: np.ndarray, wanted: np.ndarray | None = None, trial: bool = False
    ) -> np.ndarray:
        return self.inner.values(arranged(self.distribution.draw(x), self), wanted, trial)

    def at_scores(self, z: np.ndarray, wanted: np.ndarray | None = None) -> np.ndarray:
        """The values at normal scores of shape (cube_d, n)."""
        return self.inner.values(arranged(self.distribution.from_scores(z.T), self), wanted)

    def locate(self, x: np.ndarray) -> tuple[np.ndarray, str]:
        return self.inner.locate(self.distribution.draw(x[None])[0])


@dataclass(frozen=True)
class AtValues(ModelWrapper):
    """The function of X inside an `OverDistribution`, or inside the `Trial` of one.

    It holds the whole model, which workers have already, so that f is not sent to them again.
    """

    inner: Any

    @property
    def _model(self) -> Model:
        over: Any = self.inner.inner if isinstance(self.inner, Trial) else self.inner
        model: Model = over.inner
        return model

    def values(
        self, x: np.ndarray, wanted: np.ndarray | None = None, trial: bool = False
    ) -> np.ndarray:
        return self._model.values(x, wanted, trial or isinstance(self.inner, Trial))

    def locate(self, x: np.ndarray) -> tuple[np.ndarray, str]:
        return self._model.locate(x)
