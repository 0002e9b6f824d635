"""The components of an importance mixture: smooth densities on a domain.

A component is a product of conditional densities, one *factor* for each coordinate, truncated to
that coordinate's range. A factor is a row of numbers, whose columns are:

- CENTRE and SCALE. With a scale of 0 the factor is the *default map*: uniform on a finite range,
  and of scale 1 with tails like 1/t² on an infinite one.
- TAIL_INDEX, a number b that gives tails like |t|^(−1 − 1/b). With 0 the factor is normal.
- SINGULAR: whether it also rises like |t|^(1/b − 1) at its centre.
- FOLLOWS: the limit (−1 low, 1 high, 0 neither) from which the centre is measured.
- MODE, and SLOPES onwards: the centre moves by slope i times t_i − mode_i, for each earlier i.

Arrays have an axis of *members*, the integrals of a batch of limits.
"""

from collections.abc import Callable, Iterator
from typing import Any, NamedTuple

import numpy as np

from .families import Densities
from .ranges import Limits, inside, limit_followed

CENTRE, SCALE, TAIL_INDEX, SINGULAR, FOLLOWS, MODE, SLOPES = range(7)
# Coordinates up to which a component has slopes. Fitting them takes d² evaluations a step.
MOST_SLOPED = 24
# With less than this inside the range, a factor gives way to the default map, since its density
# keeps only seven digits.
_LEAST_MASS = 1e-9
_BELOW_ONE = 1 - 2.0**-53


def default_factors(*shape: int) -> np.ndarray:
    """The default map's numbers, for a shape (..., members, d)."""
    factors = np.zeros((*shape, SLOPES + shape[-1] * (shape[-1] <= MOST_SLOPED)))
    factors[..., TAIL_INDEX] = 1
    return factors


def _select(
    flags: np.ndarray, if_set: Callable[[], np.ndarray], otherwise: Callable[[], np.ndarray]
) -> np.ndarray:
    """`np.where` on two functions, of which only the needed ones are called."""
    if flags.all():
        return if_set()
    return np.where(flags, if_set(), otherwise()) if flags.any() else otherwise()


class Factor:
    """One coordinate of a component, given the earlier coordinates and its own range."""

    def __init__(
        self, component: np.ndarray, j: int, t: np.ndarray, low: np.ndarray, high: np.ndarray
    ) -> None:
        own, self.low, self.high = component[..., j, :], low, high
        centre = own[..., CENTRE] + limit_followed(own[..., FOLLOWS], low, high)
        for i in range(j if own[..., SLOPES:].any() else 0):
            centre = centre + own[..., SLOPES + i] * (t[..., i] - component[..., i, MODE])
        fitted = Densities(centre, own[..., SCALE], own[..., TAIL_INDEX], own[..., SINGULAR] > 0)
        self._use(fitted, fitted.scale == 0)
        if (thin := ~(self.last - self.first > _LEAST_MASS) & (fitted.scale > 0)).any():
            self._use(fitted, thin | (fitted.scale == 0))

    def _use(self, density: Densities, default: np.ndarray) -> None:
        has_low, has_high = np.isfinite(self.low), np.isfinite(self.high)
        self.uniform = default & has_low & has_high if default.any() else default
        if default.any():
            origin = np.where(has_low, self.low, np.where(has_high, self.high, 0))
            plain: tuple[Any, ...] = origin, 1.0, 1.0, has_low | has_high
            density = Densities(
                *(np.where(default, a, b) for a, b in zip(plain, density, strict=True))
            )
        self.density = density
        self.first, self.last = density.distribution(self.low), density.distribution(self.high)

    def draw(self, u: np.ndarray) -> np.ndarray:
        def curved() -> np.ndarray:
            w = self.first * (1 - u) + self.last * u
            return self.density.quantile(np.clip(w, -_BELOW_ONE, _BELOW_ONE))

        t = _select(self.uniform, lambda: self.low + (self.high - self.low) * u, curved)
        return inside(t, self.low, self.high)

    def log_density(self, t: np.ndarray) -> np.ndarray:
        return _select(
            self.uniform,
            lambda: -np.log(self.high - self.low),
            lambda: self.density.log_density(t) - np.log((self.last - self.first) / 2),
        )


class InRanges(NamedTuple):
    """Points (n, members, d), each coordinate's range, and the orientation: 0 if one is empty."""

    t: np.ndarray
    ranges: list[tuple[np.ndarray, np.ndarray]]
    signs: np.ndarray


def draw(limits: Limits, component: np.ndarray, u: np.ndarray) -> InRanges:
    """Points from a component ([n,] members, d, columns), for points u (n, d) of the cube."""
    t = np.moveaxis(np.empty((limits.d, len(u), limits.members)), 0, -1)
    ranges, signs = [], np.ones(t.shape[:2])
    for j in range(limits.d):
        low, high, sign = limits.of(j, t)
        t[..., j] = Factor(component, j, t, low, high).draw(u[:, j, None])
        ranges.append((low, high))
        signs *= sign
    return InRanges(t, ranges, signs)


def log_densities(
    component: np.ndarray, t: np.ndarray, ranges: list[tuple[np.ndarray, np.ndarray]]
) -> Iterator[np.ndarray]:
    """The logarithm of each factor's density at points (n, members, d)."""
    for j, (low, high) in enumerate(ranges):
        yield np.broadcast_to(
            Factor(component, j, t, low, high).log_density(t[..., j]), t.shape[:-1]
        )
