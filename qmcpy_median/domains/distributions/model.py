"""A function of X, as a function on the cube or of normal scores."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from ...integrands.calling import Calling, Model, Trial
from ...integrands.cube import Wrapper, arranged
from .base import Distribution


@dataclass(frozen=True)
class OverDistribution(Wrapper):
    """f(X), as a model on the cube."""

    inner: Model
    distribution: Distribution

    @property
    def calling(self) -> Calling:
        return self.inner.calling

    @property
    def takes_batches(self) -> bool:
        return self.inner.takes_batches

    @property
    def warnings(self) -> Sequence[str]:
        return self.inner.warnings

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
class AtValues(Wrapper):
    """The function of X inside an `OverDistribution`, or inside the `Trial` of one.

    It holds the whole model, which workers have already, so that f is not sent to them again.
    """

    @property
    def _model(self) -> Model:
        over: Any = self.inner.inner if isinstance(self.inner, Trial) else self.inner
        return over.inner

    def values(self, x: np.ndarray, wanted: np.ndarray | None = None) -> np.ndarray:
        return self._model.values(x, wanted, isinstance(self.inner, Trial))

    def locate(self, x: np.ndarray) -> tuple[np.ndarray, str]:
        return self._model.locate(x)


@dataclass(frozen=True)
class Drawing(Wrapper):
    """A function of X, as one on the cube."""

    distribution: Distribution

    def values(self, x: np.ndarray, wanted: np.ndarray | None = None) -> np.ndarray:
        return self.inner.values(arranged(self.distribution.draw(x), self), wanted)

    def locate(self, x: np.ndarray) -> tuple[np.ndarray, str]:
        return self.inner.locate(self.distribution.draw(x[None])[0])
