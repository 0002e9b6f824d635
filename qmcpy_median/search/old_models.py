"""The user's logs, weights and margins, as models of the unbounded coordinates y.

Their points have the shape (n, d), as every model's do, and their values are rows.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from ..integrands.calling import Model, ModelWrapper
from ..integrands.cube import CubeFunction, Wrapper, arranged
from ..integrands.failures import Exploring
from ..integrands.functions import FunctionModel
from ..integrands.values import NonFiniteValueError, ShapeError
from ..spaces.old import Space


@dataclass(frozen=True)
class InSpace(ModelWrapper):
    """What the models here share."""

    space: Space

    def locate(self, x: np.ndarray) -> tuple[np.ndarray, str]:
        return self.inner.locate(self.space.placed(x[:, None])[0][0])

    @staticmethod
    def _real(name: str, model: Model, x: np.ndarray, trial: bool) -> np.ndarray:
        values = model.values(arranged(x, model), None, trial)
        if values.dtype.kind == "c":
            raise ShapeError(
                f"{name} must return real numbers here, not complex ones. With log_weight, return "
                "the real and the imaginary part as two outputs of f."
            )
        return values


@dataclass(frozen=True)
class Margin(InSpace):
    """A margin, which is at most 0 at a failure. True and False become −1 and 1."""

    inner: FunctionModel

    def values(
        self, x: np.ndarray, wanted: np.ndarray | None = None, trial: bool = False
    ) -> np.ndarray:
        values = self._real("margin", self.inner, self.space.placed(x.T)[0], trial)
        if values.size != len(x):
            raise ShapeError(
                f"margin must return one number for each point, not an array of shape "
                f"{values.shape[:-1]}. If any of several margins is a failure, return their "
                "minimum; if only all together are, their maximum."
            )
        values = values.reshape(len(x))
        return 1 - 2 * values if self.inner.booleans else values


@dataclass(frozen=True)
class Logs(InSpace):
    """Logs of densities in y. `inner` gives the log of the integrand, or the log of the weight.

    Attributes:
        f: If `inner` is the weight, the function whose mean is wanted. Its rows come last.
        f_is_log: Whether that returns logs too. Its rows are then the logs of f times the weight.
    """

    f: Model | None = None
    f_is_log: bool = False

    @property
    def name(self) -> str:
        """Of the argument that `inner` calls."""
        return "f" if self.f is None else "log_weight"

    @property
    def warnings(self) -> Sequence[str]:
        return [*self.inner.warnings, *(self.f.warnings if self.f else ())]

    @property
    def shape(self) -> tuple[int, ...]:
        """Of the estimate. It is known after the first call."""
        model: Any = self.f or self.inner
        return tuple(model.shape)

    def values(
        self, x: np.ndarray, wanted: np.ndarray | None = None, trial: bool = False
    ) -> np.ndarray:
        return self.rows(x, trial, self.f is not None)

    def rows(self, y: np.ndarray, trial: bool, with_f: bool) -> np.ndarray:
        (x, measure), n = self.space.placed(y.T), len(y)
        logs, members = self._real(self.name, self.inner, x, trial), math.prod(measure.shape[:-1])
        if self.f is not None and logs.size != measure.size:
            raise ShapeError(
                f"log_weight must return one number for each point, not an array of shape "
                f"{logs.shape[measure.ndim - 1 : -1]}. Sum the logs of independent data."
            )
        measure = measure.reshape(members, 1, n)
        with np.errstate(invalid="ignore"):
            logs = np.where(measure == -np.inf, -np.inf, logs.reshape(members, -1, n) + measure)
            if self.f is None or not with_f:
                return logs.reshape(-1, n)
            values = self._real("f", self.f, x, trial).reshape(members, -1, n)
            # Where the weight is 0, f need not exist.
            values = np.where(logs == -np.inf, 0.0, values)
            values = values + logs if self.f_is_log else values
        return np.concatenate([logs[:, 0], values.reshape(-1, n)])


@dataclass(frozen=True)
class LogsAlone(Wrapper):
    """Only the rows that are logs, so that a search does not call f for nothing."""

    inner: Logs

    def values(self, x: np.ndarray, wanted: np.ndarray | None = None) -> np.ndarray:
        return self.inner.rows(x, False, self.inner.f_is_log)


@np.errstate(all="ignore")  # The user never asked for these points.
def values_at(
    model: CubeFunction, y: np.ndarray, optional: np.ndarray, like: np.ndarray
) -> np.ndarray:
    """The values at points y (d, n). At an `optional` one, an exception gives NaN."""
    try:
        return model.values(arranged(y.T, model))
    except Exception:
        if not optional.any():
            raise
    values = np.empty((*like.shape, len(optional)))
    if not optional.all():
        values[..., ~optional] = model.values(arranged(y.T[~optional], model))
    values[..., optional] = Exploring(model, like, True).values(arranged(y.T[optional], model))
    return values


def refusal(
    model: CubeFunction, name: str, y: np.ndarray, value: float, output: tuple[int, ...] = ()
) -> NonFiniteValueError:
    """The error for a value that is of no use, at one point y."""
    point, words = model.locate(y)
    remedy = {
        "margin": "Return a number there: a negative one or 0 for a failure",
        "log": "A log must be a number, or -inf where the function is 0",
    }.get(name.partition(" ")[0], "Make it finite there")
    name = name.removeprefix("log ")
    which = f" for output {list(output)}" * bool(output)
    error = NonFiniteValueError(f"{name} returned {value}{which} at {words}. {remedy}.")
    error.point, error.output = point, output
    return error
