"""The probability that a margin is at most 0."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from ..integrands.calling import Model
from ..integrands.functions import FunctionModel, UserFunction
from ..integrands.values import ShapeError
from ..spaces.base import Space
from .base import Estimand, InSpace


@dataclass(frozen=True)
class Margin(InSpace):
    """A margin, which is at most 0 at a failure. True and False become −1 and 1."""

    inner: FunctionModel

    def values(
        self, x: np.ndarray, wanted: np.ndarray | None = None, trial: bool = False
    ) -> np.ndarray:
        values = self._real("margin", self.inner, self.space.place(x.T)[0], trial)
        if values.size != len(x):
            raise ShapeError(
                f"margin must return one number for each point, not an array of shape "
                f"{values.shape[:-1]}. If any of several margins is a failure, return their "
                "minimum; if only all together are, their maximum."
            )
        values = values.reshape(len(x))
        return 1 - 2 * values if self.inner.booleans else values


class Probability(Estimand):
    """The one column is the indicator of a failure, times its point's weight."""

    quantity = "a probability"

    def models(self, function: UserFunction, space: Space) -> Callable[[], list[Model]]:
        models: Any = space.models(function)
        return lambda: [Margin(model, space) for model in models()]
