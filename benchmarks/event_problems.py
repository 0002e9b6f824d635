"""Reliability problems whose probabilities are known, some by name and some drawn at random.

The names that begin with RP follow the numbers of the black-box reliability challenge. Every
probability here is computed below, in closed form or by quadrature.
"""

from collections.abc import Callable
from functools import cache
from typing import Any, NamedTuple

import numpy as np
from scipy import integrate, special, stats


class Event(NamedTuple):
    margin: Callable
    distribution: Any
    exact: Callable[[], float]


def normals(d):
    return stats.norm(np.zeros(d))


def in_plane(margin, angles=4001, radii=1400):
    """The probability of a margin of two normal scores, by summing over the crossings of rays."""
    r, total = np.linspace(0, 14, radii), 0.0
    for theta in np.array_split((np.arange(angles) + 0.37) * 2 * np.pi / angles, 16):
        ways = np.c_[np.cos(theta), np.sin(theta)]
        fails = (margin((ways[:, None] * r[:, None]).reshape(-1, 2)) <= 0).reshape(len(ways), -1)
        ray, k = np.nonzero(fails[:, 1:] != fails[:, :-1])
        low, high, leaves = r[k], r[k + 1], fails[ray, k]
        for _ in range(30):
            middle = (low + high) / 2
            same = (margin(ways[ray] * middle[:, None]) <= 0) == leaves
            low, high = np.where(same, middle, low), np.where(same, high, middle)
        total += fails[:, 0].sum() + np.where(leaves, -1, 1) @ np.exp(-(low**2) / 2)
    return total / angles


def planar(of_two):
    def margin(z):
        return of_two(z[:, 0], z[:, 1])

    return Event(margin, normals(2), cache(lambda: in_plane(margin)))


def mean_under(law, f):
    """The mean of f under a univariate distribution, by quadrature over its normal scores."""
    z = np.linspace(-9, 9, 3601)
    x = np.where(z < 0, law.ppf(special.ndtr(z)), law.isf(special.ndtr(-z)))
    return float(integrate.simpson(f(x) * stats.norm.pdf(z), x=z))


def paraboloid(d, distance, curvature, turn=None):
    """Failure is z₀ ≥ distance + curvature · Σ z_j² / 2, after a rotation."""

    def margin(z):
        z = z if turn is None else z @ turn
        return distance + curvature * (z[:, 1:] ** 2).sum(1) / 2 - z[:, 0]

    squares = stats.chi2(d - 1)
    return Event(
        margin,
        normals(d),
        lambda: mean_under(squares, lambda s: special.ndtr(-distance - curvature * s / 2)),
    )


def system(distances, correlation, parallel, scales=1.0, turn=None):
    """Linear components with one correlation. Any is a failure, or if parallel only all are."""
    own, shared = np.sqrt(1 - correlation), np.sqrt(correlation)
    d = len(distances) + 1 if turn is None else len(turn)

    def margin(z):
        z = z if turn is None else z @ turn
        parts = scales * (distances - shared * z[:, :1] - own * z[:, 1 : len(distances) + 1])
        return parts.max(1) if parallel else parts.min(1)

    def given(common):
        levels = (distances - shared * common[:, None]) / own
        if parallel:
            return np.exp(special.log_ndtr(-levels).sum(1))
        return -np.expm1(special.log_ndtr(levels).sum(1))

    return Event(margin, normals(d), lambda: mean_under(stats.norm(), given))


def as_boolean(event):
    return event._replace(margin=lambda x: event.margin(x) <= 0)


def _rp110(x, y):
    first = np.where(x <= 3.5, 0.85 - 0.1 * x, 4 - x)
    return np.minimum(first, np.where(y <= 2, 2.3 - y, 0.5 - 0.1 * y))


def _rp57(x, y):
    return np.minimum(np.maximum(3 - x**2 + y**3, 2 - x - 8 * y), (x + 3) ** 2 + (y + 3) ** 2 - 4)


def _sum_of_loads(x):
    return 60 - 4 * x[:, 0] - x[:, 1]


_LOADS = stats.poisson(3)
NAMED = {
    "RP22": planar(lambda x, y: 2.5 - (x + y) / 2**0.5 + 0.1 * (x - y) ** 2),
    "RP24": planar(lambda x, y: 2.5 - 0.7071 * (x - y) + 0.375 * (x + y) ** 4),
    "RP25": planar(lambda x, y: np.maximum(x**2 - 8 * y + 16, -16 * x + y + 32)),
    "RP28": planar(lambda x, y: (78064 + 11710 * x) * (0.0104 + 0.00156 * y) - 146.14),
    "RP31": planar(lambda x, y: 2 - y + 256 * x**4),
    "RP35": planar(
        lambda x, y: np.minimum(2 - y + np.exp(-0.1 * x**2) + (0.2 * x) ** 4, 4.5 - x * y)
    ),
    "RP53": planar(
        lambda x, y: np.sin(2.5 * (x + 1.5)) + 2 - ((x + 1.5) ** 2 + 4) * (y + 1.5) / 20
    ),
    "RP54": Event(
        lambda x: x.sum(1) - 8.951, [stats.expon()] * 20, lambda: stats.gamma(20).cdf(8.951)
    ),
    "RP57": planar(_rp57),
    "RP63": paraboloid(100, -4.5, 0.2),
    "RP75": planar(lambda x, y: 3 - x * y),
    "RP89": planar(lambda x, y: np.minimum(8 - x**2 - y, 6 - x / 5 - y)),
    "RP110": planar(_rp110),
    "RP111": planar(lambda x, y: 12.5 - abs(x * y)),
    "rastrigin_2": planar(
        lambda x, y: 10 - x**2 - y**2 + 5 * np.cos(2 * np.pi * x) + 5 * np.cos(2 * np.pi * y)
    ),
    "island_2": planar(lambda x, y: np.hypot(x - 3, y + 2) - 0.2),
    "sphere_10": Event(lambda z: 45 - (z**2).sum(1), normals(10), lambda: stats.chi2(10).sf(45)),
    "concave_100": paraboloid(100, 6, -0.05),
    "series_50": system(np.full(49, 4.5), 0.0, False),
    "parallel_10": system(np.full(9, 2.0), 0.3, True),
    "far_10": Event(lambda z: 11.5 - z.sum(1) / 10**0.5, normals(10), lambda: special.ndtr(-11.5)),
    "exponentials_10": Event(
        lambda x: 35 - x.sum(1), [stats.expon()] * 10, lambda: stats.gamma(10).sf(35)
    ),
    "counts_2": Event(
        _sum_of_loads,
        [_LOADS, stats.gumbel_r(5, 2)],
        lambda: _LOADS.pmf(np.arange(60)) @ stats.gumbel_r(5, 2).sf(60 - 4 * np.arange(60)),
    ),
    "boolean_10": as_boolean(system(np.array([4.0, 4.3]), 0.0, False, turn=np.eye(10))),
    "boolean_100": as_boolean(
        Event(lambda z: 4 - z.sum(1) / 10, normals(100), lambda: special.ndtr(-4.0))
    ),
}


def _turn(d, rng):
    return stats.ortho_group.rvs(d, random_state=rng)


def _drawn_series(rng, d):
    k = int(rng.integers(2, min(d - 1, 12) + 1))
    distances = rng.uniform(3, 5) + rng.uniform(0, 1.2, k)
    return system(distances, rng.uniform(0, 0.7), False, 10 ** rng.uniform(-2, 2, k), _turn(d, rng))


def _drawn_parallel(rng, d):
    k = int(rng.integers(2, min(d - 1, 6) + 1))
    distances = rng.uniform(1.2, 3, k)
    return system(distances, rng.uniform(0, 0.6), True, 10 ** rng.uniform(-1, 1, k), _turn(d, rng))


def _drawn_paraboloid(rng, d):
    distance, curvature = rng.uniform(3, 5), rng.uniform(-0.5, 1.5) / np.sqrt(d)
    return paraboloid(d, distance - curvature * (d - 1) / 3, curvature, _turn(d, rng))


def _drawn_curves(rng, d):
    """The least of a few wavy parabolas in one plane."""
    k = int(rng.integers(1, 5))
    angle, distance = rng.uniform(0, 2 * np.pi, k), rng.uniform(3, 4.5) + rng.uniform(0, 1, k)
    bend, wave, scale = rng.uniform(-0.3, 1, k), rng.uniform(0, 0.4, k), 10 ** rng.uniform(-1, 1, k)

    def of_two(p):
        along = p[:, :1] * np.cos(angle) + p[:, 1:] * np.sin(angle)
        across = p[:, 1:] * np.cos(angle) - p[:, :1] * np.sin(angle)
        return (scale * (distance - along + bend * across**2 + wave * np.sin(3 * across))).min(1)

    plane = _turn(d, rng)[:, :2]
    return Event(lambda z: of_two(z @ plane), normals(d), lambda: in_plane(of_two, 1501, 300))


def _drawn_gammas(rng, d):
    shapes, p = rng.uniform(0.5, 4, d), 10 ** rng.uniform(-9, -3)
    law, sign = stats.gamma(shapes.sum()), rng.choice([-1, 1])
    limit = law.isf(p) if sign > 0 else law.ppf(p)
    return Event(lambda x: sign * (limit - x.sum(1)), stats.gamma(shapes), lambda: p)


def _drawn_counts(rng, d):
    """A sum of Poisson counts, or the failed parts of a k-out-of-n system."""
    d, p = min(d, 20) + 5, 10 ** rng.uniform(-8, -4)
    if rng.random() < 0.5:
        rates = rng.uniform(0.5, 5, d)
        parts, law = stats.poisson(rates), stats.poisson(rates.sum())
    else:
        chance = 10 ** rng.uniform(-2, -1)
        parts, law = stats.bernoulli(np.full(d, chance)), stats.binom(d, chance)
    limit = min(law.isf(p), law.support()[1] - 1)
    return Event(lambda x: limit + 0.5 - x.sum(1), parts, lambda: law.sf(limit))


def _drawn_hidden(rng, d):
    """A second region, which the margin gives away only within a small part of the space."""
    distance, start, turn = rng.uniform(3.8, 5), rng.uniform(2.2, 2.9), _turn(d, rng)
    slope = 10 ** rng.uniform(0.5, 1.5)

    def margin(z):
        first, second = (z @ turn[:, :2]).T
        hidden = np.where(second > start, (distance - second) / slope, np.inf)
        return np.minimum(distance - first, hidden)

    return Event(margin, normals(d), lambda: -np.expm1(2 * special.log_ndtr(distance)))


KINDS = {
    "series systems": _drawn_series,
    "parallel systems": _drawn_parallel,
    "paraboloids": _drawn_paraboloid,
    "wavy branches": _drawn_curves,
    "sums of gammas": _drawn_gammas,
    "boolean series": lambda rng, d: as_boolean(_drawn_series(rng, min(d, 20))),
    "counts": _drawn_counts,
    "hidden regions": _drawn_hidden,
}


def drawn(kind, seed):
    """A random problem of a kind, in 3 to 100 dimensions."""
    rng = np.random.default_rng([seed, list(KINDS).index(kind)])
    return KINDS[kind](rng, int(rng.choice([3, 3, 5, 5, 10, 10, 20, 40, 100])))
