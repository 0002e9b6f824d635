"""Unbounded coordinates y for a distribution or for limits, in which a search can move freely."""

from dataclasses import dataclass
from typing import Any, Protocol

import numpy as np
from scipy import special

from .._arguments import ArgumentError
from ..integrands.values import format_point
from ..maps.flow import log_normal
from .distributions import Distribution
from .limits.ranges import Limits, inside, with_valid_points

_LARGEST_LOG = 700.0


class Space(Protocol):
    """Arrays y have the shape (d, n)."""

    @property
    def d(self) -> int: ...

    @property
    def batch(self) -> tuple[int, ...]:
        """The shape of a batch of limits."""

    @property
    def is_normal(self) -> bool:
        """Whether a constant function is a standard normal density in y."""

    def placed(self, y: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The points as f takes them, and the log of the measure's density in y: (*batch, n)."""

    def coordinates(self, points: np.ndarray) -> np.ndarray:
        """The y of the user's `points`, which have the shape (k, d)."""

    def starts(self, count: int, rng: np.random.Generator) -> np.ndarray:
        """Random points at every scale at which mass might lie."""


def _outside(points: np.ndarray, flags: Any, what: str) -> ArgumentError:
    return ArgumentError(
        f"points holds {format_point(points[flags][0])}, which is outside the {what}. Leave it out."
    )


@dataclass(frozen=True)
class Scores:
    """The normal scores of a distribution."""

    law: Distribution

    batch, is_normal = (), True

    @property
    def d(self) -> int:
        return self.law.cube_d

    def placed(self, y: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        return self.law.from_scores(y.T), log_normal(y)

    def coordinates(self, points: np.ndarray) -> np.ndarray:
        z = self.law.to_scores(points) if len(points) else np.empty((0, self.d))
        if (outside := np.isnan(z).any(1)).any():
            raise _outside(points, outside, "support of the distribution")
        return z.T

    def starts(self, count: int, rng: np.random.Generator) -> np.ndarray:
        return rng.standard_normal((self.d, count)) * rng.choice([1.0, 1.0, 2.0, 4.0], count)


@dataclass(frozen=True)
class Unconstrained:
    """Between limits: y is x itself, the log of the distance to one limit, or a normal score."""

    limits: Limits

    @property
    def d(self) -> int:
        return self.limits.d

    @property
    def batch(self) -> tuple[int, ...]:
        return self.limits.batch

    @property
    def is_normal(self) -> bool:
        return not self.limits.functions and bool(np.isfinite(self.limits.numbers).all())

    @np.errstate(all="ignore")
    def placed(self, y: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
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
        return limits.shaped(t), logs.T.reshape(*limits.batch, len(logs))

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
            raise _outside(points, outside, "range of integration")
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
