"""Channels: smooth densities on a range, from which points are drawn.

With several, ∫ f = Σ_k E_k[f · q_k / Σ_j q_j²], which is the power heuristic of Veach and Guibas
(1995). It is smooth, has bounded weights, and costs one evaluation a channel.

A channel is a product over the coordinates, each cut to its range. A factor has five numbers: a
centre, a scale, a heaviness b that gives tails like |t|^(−1 − 1/b), whether it is pointed, and
the limit (−1 low, 1 high, 0 neither) from which the centre is measured. A pointed factor also
rises like |t|^(1/b − 1) at its centre. With a scale of 0 it is the fixed map.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ..cube import Wrapper, arranged
from ..values import non_finite_error
from .limits import Limits, inside

CENTRE, SCALE, HEAVINESS, POINTED, FOLLOWS = range(5)
FIXED = np.array([0.0, 0.0, 1.0, 0.0, 0.0])
_LEAST_MASS = 1e-12  # A factor with less than this inside the range cannot be drawn from exactly.
_BELOW_ONE = 1 - 2.0**-53


def _select(
    flags: np.ndarray, if_set: Callable[[], np.ndarray], otherwise: Callable[[], np.ndarray]
) -> np.ndarray:
    """`np.where` on two functions, of which only the needed ones are called."""
    if flags.all():
        return if_set()
    return np.where(flags, if_set(), otherwise()) if flags.any() else otherwise()


class Factor(NamedTuple):
    """One coordinate of a channel. Its distribution function is scaled to run from −1 to 1."""

    centre: np.ndarray
    scale: np.ndarray
    heaviness: np.ndarray
    pointed: np.ndarray
    uniform: np.ndarray
    low: np.ndarray
    high: np.ndarray

    @classmethod
    def of(
        cls, numbers: np.ndarray, low: np.ndarray, high: np.ndarray, cuts: np.ndarray
    ) -> "Factor":
        """From numbers of shape (members, 5), and a range that `cuts` (2, members) may shorten."""
        centre, scale, heaviness, pointed, follows = numbers.T
        fixed, has_low, has_high = scale == 0, np.isfinite(low), np.isfinite(high)
        follows = np.where(fixed, np.where(has_low, -1, 1), follows)
        origin = np.where((follows < 0) & has_low, low, np.where((follows > 0) & has_high, high, 0))
        pointed = np.where(fixed, has_low | has_high, pointed > 0)
        uniform = fixed & has_low & has_high
        low, high = np.clip(low, *cuts), np.clip(high, *cuts)
        return cls(
            origin + centre, np.where(fixed, 1, scale), heaviness, pointed, uniform, low, high
        )

    def distribution(self, t: np.ndarray) -> np.ndarray:
        y = (t - self.centre) / self.scale

        def curved() -> np.ndarray:
            return _select(
                self.pointed,
                lambda: np.sign(y) / (1 + abs(y) ** (-1 / self.heaviness)),
                lambda: np.tanh(np.arcsinh(y) / (2 * self.heaviness)),
            )

        return _select(
            self.uniform, lambda: 2 * (t - self.low) / (self.high - self.low) - 1, curved
        )

    def draw(self, u: np.ndarray) -> np.ndarray:
        def curved() -> np.ndarray:
            first, last = self.distribution(self.low), self.distribution(self.high)
            w = np.clip(first * (1 - u) + last * u, -_BELOW_ONE, _BELOW_ONE)
            y = _select(
                self.pointed,
                lambda: np.copysign((abs(w) / (1 - abs(w))) ** self.heaviness, w),
                lambda: np.sinh(2 * self.heaviness * np.arctanh(w)),
            )
            # f may be singular at a pointed centre, so rounding must not put a point there.
            least = self.pointed * np.maximum(np.spacing(abs(self.centre)), 1e-290)
            return self.centre + np.copysign(np.maximum(abs(self.scale * y), least), y)

        t = _select(self.uniform, lambda: self.low + (self.high - self.low) * u, curved)
        return inside(t, self.low, self.high)

    def log_density(self, t: np.ndarray) -> np.ndarray:
        def curved() -> np.ndarray:
            size, b = abs(t - self.centre) / self.scale, self.heaviness
            stretch = _select(self.pointed, lambda: np.log(size + 1e-320), lambda: np.arcsinh(size))
            slope = _select(
                self.pointed, lambda: stretch + np.log(2), lambda: np.log(np.hypot(1, size))
            )
            tail = -abs(stretch) / b
            mass = (self.distribution(self.high) - self.distribution(self.low)) / 2
            logs = tail - 2 * np.log1p(np.exp(tail)) - slope - np.log(b * self.scale * mass)
            return np.where(mass > _LEAST_MASS, logs, -np.inf)

        return _select(self.uniform, lambda: -np.log(self.high - self.low), curved)


@dataclass(frozen=True)
class Chart:
    """Channels on a domain. The first is the fixed map.

    Attributes:
        channels: Of shape (channels, members, d, 5).
        cuts: Of shape (2, members, d). No point is drawn beyond them.
    """

    limits: Limits
    channels: np.ndarray
    cuts: np.ndarray

    @classmethod
    def fixed(cls, limits: Limits) -> "Chart":
        shape = (limits.members, limits.d)
        cuts = np.multiply.outer([-np.inf, np.inf], np.ones(shape))
        return cls(limits, np.broadcast_to(FIXED, (1, *shape, 5)), cuts)

    @np.errstate(all="ignore")
    def draw(self, channel: int, u: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Points (n, members, d) from a channel, and their signed weights (n, members)."""
        t = np.empty((len(u), self.limits.members, self.limits.d))
        logs, signs = np.zeros((len(self.channels), *t.shape[:2])), np.ones(t.shape[:2])
        for j in range(self.limits.d):
            low, high, sign = self.limits.of(j, t)
            factors = [Factor.of(one[:, j], low, high, self.cuts[..., j]) for one in self.channels]
            t[..., j] = drawn = factors[channel].draw(u[:, j, None])
            signs *= sign * (factors[0].low < factors[0].high)
            for log, factor in zip(logs, factors, strict=True):
                log += factor.log_density(drawn)
        top = logs.max(0)
        weights = np.exp(logs[channel] - 2 * top) / np.exp(2 * (logs - top)).sum(0)
        return t, np.where((signs != 0) & np.isfinite(top), signs * weights, 0.0)


@dataclass(frozen=True)
class OverChart(Wrapper):
    """A function on a domain, as a function on the cube with the same integral."""

    chart: Chart

    @property
    def by_columns(self) -> bool:
        return True

    @property
    def cost(self) -> int:
        return len(self.chart.channels)

    def values(self, x: np.ndarray, wanted: np.ndarray | None = None) -> np.ndarray:
        return np.sum([self._share(channel, x, wanted) for channel in range(self.cost)], 0)

    def _share(self, channel: int, x: np.ndarray, wanted: np.ndarray | None) -> np.ndarray:
        limits = self.chart.limits
        t, weights = self.chart.draw(channel, x)
        values = self.inner.values(arranged(limits.shaped(t), self.inner), wanted)
        spare = (1,) * (values.ndim - 1 - len(limits.batch))
        weights = weights.T.reshape(*limits.batch, *spare, len(x))
        if not np.isfinite(values).all():
            values = np.where(weights == 0, 0, values)  # Such a point is outside the domain.
            flags = np.ones(values.shape[:-1], bool) if wanted is None else wanted
            if not np.isfinite(values[flags]).all():
                raise non_finite_error(self.inner, limits.shaped(t), values, flags)
        with np.errstate(over="ignore", invalid="ignore"):
            return np.where(values == 0, 0, values * weights)

    def locate(self, x: np.ndarray) -> tuple[np.ndarray, str]:
        return self.inner.locate(self.chart.limits.shaped(self.chart.draw(0, x[None])[0])[0])
