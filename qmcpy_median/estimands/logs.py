"""The integral of exp(f), and the mean of f or of exp(f) under a weight that is given by its log.

The columns, which are called rows here, are divided by the exponential of a frozen offset, so that
they are of order 1. With a weight w they are w and then (f − centre) · w.

A weighted mean θ is the root of ∫ w (f − θ) = 0, and each replicate solves that equation with its
own sums. If all their roots lie on one side of θ, all their integrals of the one function w (f − θ)
lie on one side of 0. So the mean has the failure probability of a single integral.
"""

import math
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np

from .._arguments import ArgumentError
from ..identity.facts import facts_about
from ..integrands.calling import Model
from ..integrands.cube import Wrapper
from ..integrands.functions import UserFunction
from ..integrands.values import ShapeError
from ..maps.base import within
from ..maps.fit import Fit
from ..rule.solving import Solved, Sums, ratios
from ..rule.verdict import Goal
from ..spaces.base import Space
from .base import Asked, Estimand, InSpace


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
        return [*self.inner.warnings, *(self.f.warnings if self.f else ()), *self.doubts]

    @property
    def epsilon(self) -> float:
        return max(self.inner.epsilon, (self.f or self.inner).epsilon)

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
        (x, measure), n = self.space.place(y.T), len(y)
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


class LogColumns(NamedTuple):
    """How the rows make the estimates.

    Attributes:
        shape: Of the estimates, and `batch` of the limits.
        weights: The number of leading rows that are weights: one for each limit in a batch, or 0.
        offsets: For each row that is given by its log.
        centres: For each of the other rows.
    """

    shape: np.ndarray
    batch: np.ndarray
    weights: np.ndarray
    offsets: np.ndarray
    centres: np.ndarray

    @classmethod
    def of(cls, fit: Fit) -> "LogColumns":
        return cls(**within(fit.arrays(), "search_"))

    @property
    def size(self) -> int:
        return len(self.offsets) + len(self.centres)

    @property
    def weight_of(self) -> np.ndarray:
        """For each row after the weights, the row of its weight."""
        weights = int(self.weights)
        return np.repeat(np.arange(weights), (self.size - weights) // weights)

    def columns(self, values: np.ndarray, weights: np.ndarray) -> np.ndarray:
        """What is summed, given the model's values and the weighted exponentials of its logs."""
        if not len(self.centres):
            return weights
        own = weights[self.weight_of]
        terms = (values[len(weights) :] - self.centres[:, None]) * own
        return np.concatenate([weights, np.where(own > 0, terms, 0.0)])

    def estimates(self, integrals: np.ndarray) -> np.ndarray:
        """Those of each replicate, given its integrals (rows, replicates)."""
        if weights := int(self.weights):
            integrals = integrals[weights:] / integrals[self.weight_of]
        return self._estimates_from(integrals.T).T.reshape(*self.shape, -1)

    def solve(self, sums: Sums) -> Solved:
        value, error = sums.median, sums.error
        if weights := int(self.weights):
            value, error = ratios(sums, np.arange(weights, self.size), self.weight_of)
        ends = self._estimates_from(np.array([value, value - error, value + error]))
        return Solved(*(end.reshape(self.shape) for end in ends))

    def _estimates_from(self, values: np.ndarray) -> np.ndarray:
        """From the integrals, or with a weight their ratios, to estimates, on the last axis."""
        if len(self.centres):
            return np.asarray(self.centres + values)
        offsets, weights = self.offsets, int(self.weights)
        offsets = offsets[weights:] - offsets[self.weight_of] if weights else offsets
        return np.asarray(np.log(np.maximum(values, 0)) + offsets)

    def needs(self, flags: np.ndarray) -> np.ndarray:
        """From flags on the estimates to flags on the rows that they depend on."""
        flags = np.ravel(flags)
        return np.r_[flags.reshape(int(self.weights), -1).any(1), flags] if self.weights else flags


@dataclass(frozen=True)
class OfLogs(Estimand):
    """Attributes:
    log: Whether f returns logs, and the estimate is one.
    """

    log: bool
    log_weight: Any

    def __post_init__(self) -> None:
        if not (self.log_weight is None or callable(self.log_weight)):
            kind = type(self.log_weight).__name__
            raise ArgumentError(f"log_weight must be a function, not {kind}.")

    @property
    def quantity(self) -> str:  # type: ignore[override]
        if self.log_weight is None:
            return "a log"
        return "the log of a weighted mean" if self.log else "a weighted mean"

    def models(self, function: UserFunction, space: Space) -> Callable[[], list[Model]]:
        own = space.models(function)
        if self.log_weight is None:
            return lambda: [Logs(model, space) for model in own()]
        weights = space.models(replace(function, f=self.log_weight, name="log_weight"))
        return lambda: [Logs(w, space, f, self.log) for w, f in zip(weights(), own(), strict=True)]

    def facts(self) -> Iterator[tuple[str, str]]:
        if self.log_weight is not None:
            yield from facts_about("log_weight", self.log_weight)

    def goal(self, asked: Asked, fit: Fit, shape: tuple[int, ...]) -> Goal:
        rows = LogColumns.of(fit)
        goal = asked(tuple(rows.shape.tolist()))
        if self.log:
            goal = replace(goal, abs_tol=np.log1p(goal.rel_tol), rel_tol=0 * goal.rel_tol)
        return replace(goal, solve=rows.solve, needs=rows.needs)
