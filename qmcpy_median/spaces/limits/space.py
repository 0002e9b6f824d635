"""The space between limits."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from scipy import special

from ..._arguments import ArgumentError
from ...identity.facts import facts_about
from ...integrands.calling import Model
from ...integrands.functions import UserFunction
from ...integrands.values import as_numbers
from ..base import outside_error
from .ranges import Limits, inside, with_valid_points

_LARGEST_LOG = 700.0


@dataclass(frozen=True)
class BetweenLimits:
    """y is x itself, the log of the distance to one limit, or a normal score."""

    limits: Limits

    argument = "a and b"

    @classmethod
    def checked(cls, a: Any, b: Any, function: UserFunction) -> "BetweenLimits":
        """Limits that are functions take the same kind of arrays as f."""
        limits = Limits.checked(a, b, function.vectorized)
        functions = {
            key: replace(one, function=function.taking_numpy(one.function))
            for key, one in limits.functions.items()
        }
        return cls(replace(limits, functions=functions))

    @property
    def size(self) -> int:
        return self.limits.d

    @property
    def d(self) -> int:
        return self.limits.d

    @property
    def batch(self) -> tuple[int, ...]:
        return self.limits.batch

    @property
    def is_normal(self) -> bool:
        return not self.limits.functions and bool(np.isfinite(self.limits.numbers).all())

    @property
    def cells(self) -> dict[int, np.ndarray]:
        return {}

    def models(self, function: UserFunction) -> Callable[[], list[Model]]:
        return function.models(self.d, self.batch, self.limits)

    def facts(self) -> Iterator[tuple[str, str]]:
        yield "integrand", "a function"
        for name, ends in zip("ab", self.limits.numbers, strict=True):
            yield from facts_about(name, ends) if self.batch else [(name, str(ends[0].tolist()))]
        yield "batch shape", str(self.batch)

    @np.errstate(all="ignore")
    def place(self, y: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        limits = self.limits
        t = np.moveaxis(np.empty((self.d, y.shape[1], limits.members)), 0, -1)
        logs = np.zeros(t.shape[:2])
        for j in range(self.d):
            low, high, sign = limits.of(j, t)
            if (sign < 0).any():
                raise ArgumentError(
                    f"a[{j}] is above b[{j}], which makes the integral negative, and so it has no "
                    "log. Swap the two limits."
                )
            x, log_density = _between(y[j, :, None], low, high)
            t[..., j] = inside(x, low, high)
            logs += np.where(sign == 0, -np.inf, log_density)
        t = with_valid_points(t, logs > -np.inf)
        return limits.reshape_points(t), logs.T.reshape(*limits.batch, len(logs))

    @np.errstate(all="ignore")
    def coordinates(self, points: np.ndarray) -> np.ndarray:
        t = np.repeat(points[:, None], self.limits.members, 1)
        y, within = np.empty(t.shape), np.ones(t.shape[:2], bool)
        for j in range(self.d if len(points) else 0):
            low, high, _ = self.limits.of(j, t)
            within &= (low <= t[..., j]) & (t[..., j] <= high)
            above, below = t[..., j] - low, high - t[..., j]
            score = special.ndtri(np.minimum(above, below) / (high - low)) * np.sign(below - above)
            ends = np.isfinite(above), np.isfinite(below)
            choices = [np.clip(score, -8, 8), *np.log(np.maximum([above, below], 1e-16))]
            y[..., j] = np.select([ends[0] & ends[1], *ends], choices, t[..., j])
        if (outside := ~within.any(1)).any():
            raise outside_error(points, outside, "range of integration")
        return y[within].T

    def starts(self, count: int, rng: np.random.Generator) -> np.ndarray:
        """On the whole line their sizes span six decades, and on a half line about as many."""
        infinite = np.isinf(self.limits.numbers).sum(0).max(0)[:, None]
        reach = np.maximum(rng.uniform(-0.5, 1, count), 0)
        scales = np.choose(infinite, [2.0**reach, 8.0**reach, 1e5 ** (reach**2)])
        return np.asarray(rng.standard_normal((self.d, count)) * scales)


def _between(y: np.ndarray, low: np.ndarray, high: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """x, and log |dx/dy|."""
    has_low, has_high = np.isfinite(low), np.isfinite(high)
    x, logs = y, np.zeros(y.shape)
    if (half := has_low != has_high).any():
        distance = np.exp(np.minimum(y, _LARGEST_LOG))
        x = np.where(half, np.where(has_low, low + distance, high - distance), x)
        logs = np.where(half, np.where(y < _LARGEST_LOG, y, -np.inf), logs)
    if (both := has_low & has_high).any():
        half_width = high / 2 - low / 2
        gap = 2 * special.ndtr(-abs(y)) * half_width
        x = np.where(both, np.where(y < 0, low + gap, high - gap), x)
        logs = np.where(both, np.log(half_width) - (y * y + np.log(np.pi / 2)) / 2, logs)
    return x, logs


@np.errstate(all="ignore")
def zero_of(function: UserFunction, limits: Limits) -> np.ndarray:
    """The integral over empty ranges. f is called only for its shape, and need not exist there."""
    f, args = function.taking_numpy(function.f), function.args
    nearest = np.fmin(np.fmax(0.0, limits.numbers.min(0)), limits.numbers.max(0))
    try:
        if function.vectorized:
            value = np.asarray(as_numbers(f(limits.reshape_points(nearest[None]), *args)))[0]
        else:
            value = np.asarray(as_numbers(f(nearest[0], *args)))
            value = np.multiply.outer(np.ones(limits.batch), value)
    except (ArithmeticError, IndexError, TypeError, ValueError):
        value = np.zeros(limits.batch)
    return np.zeros(np.shape(value), complex if np.iscomplexobj(value) else float)
