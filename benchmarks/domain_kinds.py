"""Kinds of integrals over hard domains, each drawn at a random place and scale."""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from numpy import exp, inf, pi, sqrt
from scipy import special, stats


class Case(NamedTuple):
    f: Callable[..., Any]
    a: Any
    b: Any
    exact: Any
    abs_tol: float = 0.0
    rel_tol: float = 1e-4
    points: Any = None


KINDS = {}


def kind(make):
    """Registers a function from a scale and a generator to the fields of a `Case`."""
    KINDS[make.__name__] = make
    return make


def drawn(name, seed):
    """A problem of one kind, at a scale from 1e-10 to 1e13 and a tolerance from 1e-2 to 1e-5."""
    rng = np.random.default_rng([seed, *name.encode()])
    case = Case(*KINDS[name](powers(rng, -10, 13), rng))
    return case._replace(rel_tol=min(case.rel_tol * 100, powers(rng, -5, -2)))


def spread(g):
    """A function of separate coordinates, as one of points."""
    return lambda x: g(*np.moveaxis(x, -1, 0))


def normal(t, mean=0.0, deviation=1.0):
    return exp(-(((t - mean) / deviation) ** 2) / 2) / (deviation * sqrt(2 * pi))


def normal_density(mean, covariance):
    root = np.linalg.cholesky(covariance)
    whiten, volume = np.linalg.inv(root).T, np.diag(root * sqrt(2 * pi)).prod()
    return lambda x: exp(-(((x - mean) @ whiten) ** 2).sum(-1) / 2) / volume


def powers(rng, low, high, size=None):
    return 10 ** rng.uniform(low, high, size)


def tilted(rng, d, ratio):
    axes = np.linalg.qr(rng.normal(size=(d, d)))[0]
    return axes * np.geomspace(1, ratio**-2, d) @ axes.T


@kind
def mixture(s, rng):
    deviations, weights = s * powers(rng, -2, 2, 4), powers(rng, -2, 0, 4)
    means = deviations * powers(rng, 0, 3, 4) * rng.choice([-1, 1], 4)
    return lambda x: normal(x, means, deviations) @ weights, -inf, inf, weights.sum()


@kind
def close_pair(s, rng):
    means = s * (rng.uniform(500, 1000) + np.array([0, rng.uniform(6, 20)]))
    return lambda x: normal(x, means, s).sum(1), inf, -inf, -2


@kind
def nested_decays(s, rng):
    scales = s * powers(rng, -6, 6, 3)
    return lambda x: (exp(-x / scales) / scales).sum(1), 0, inf, 3


@kind
def distant_lorentzian(s, rng):
    centre = s * powers(rng, 3, 8)
    return spread(lambda t: s / (s**2 + (t - centre) ** 2)), -inf, inf, np.pi


@kind
def slow_tail(s, rng):
    power = rng.uniform(1.1, 1.5)
    return spread(lambda t: (-t / s) ** -power), -inf, -s, s / (power - 1)


@kind
def singular_end(s, rng):
    shape = rng.uniform(0.1, 0.6)
    return spread(lambda t: (t / s) ** (shape - 1) * exp(-t / s)), 0, inf, s * special.gamma(shape)


@kind
def far_end_of_a_wide_range(s, rng):
    length = max(1e3, s)
    width = length / powers(rng, 5, 9)
    return spread(lambda t: exp((t - length) / width) / width + 1 / length), 0, length, 2


@kind
def oscillation(s, rng):
    return spread(lambda t: np.sinc(t / s) ** 4), -inf, inf, 2 * s / 3


@kind
def wave_packet(s, rng):
    centre, k = s * powers(rng, 1, 3), rng.uniform(1, 2)
    f = spread(lambda t: normal(t, centre, s) * np.cos(k * (t - centre) / s))
    return f, -inf, inf, exp(-k * k / 2)


@kind
def unlike_outputs(s, rng):
    deviations, sizes = s * powers(rng, -3, 3, 3), powers(rng, -30, 30, 3) * [1, -1, 1j]
    means = deviations * powers(rng, 0, 2.5, 3)
    return lambda x: sizes * normal(x, means, deviations), -inf, inf, sizes


@kind
def thin_ridge(s, rng):
    f = normal_density(s * rng.normal(size=3), s**2 * tilted(rng, 3, 100))
    return f, [-inf] * 3, [inf] * 3, 1


@kind
def unlike_units(s, rng):
    scales = powers(rng, -9, 15, 4)
    f = normal_density(3 * scales * rng.normal(size=4), np.diag(scales**2))
    return f, [-inf] * 4, [inf] * 4, 1


@kind
def pair_off_the_axes(s, rng):
    one, other = (normal_density(k * s * rng.normal(size=2), s**2 * np.eye(2)) for k in (1, 100))
    return lambda x: one(x) + other(x), [-inf] * 2, [inf] * 2, 2


@kind
def moving_peak(s, rng):
    speed = s * powers(rng, 1, 2)
    return spread(lambda x, y: normal(y, speed * x, s)), [0, -inf], [1, inf], 1


@kind
def peak_on_a_part(s, rng):
    f = spread(lambda x, y: normal(y, 0, s) + (x > 0.75) * normal(y, 500 * s, s))
    return f, [0, -inf], [1, inf], 1.25


@kind
def scipy_density(s, rng):
    law = stats.multivariate_t(s * rng.normal(size=2), s**2 * tilted(rng, 2, 3), df=4)
    return law.pdf, [-inf] * 2, [inf] * 2, 1


@kind
def lone_distant_peak(s, rng):
    centre = s * powers(rng, 3, 4.3)
    return spread(lambda t: normal(t, centre, s)), -inf, inf, 1


@kind
def faint_peak_on_a_broad_one(s, rng):
    share, width = powers(rng, -3.5, -1.5), s * powers(rng, -5, -2)
    centre = width * rng.choice([0, rng.uniform(3, 30)])
    return (
        spread(lambda t: normal(t, 0, s) + share * normal(t, centre, width)),
        -inf,
        inf,
        1 + share,
    )


@kind
def narrow_peak_on_a_flank(s, rng):
    centre, width = s * rng.uniform(0.3, 3), s * powers(rng, -2.7, -1.5)
    share = width / s * powers(rng, -1, 1)
    return (
        spread(lambda t: normal(t, 0, s) + share * normal(t, centre, width)),
        -inf,
        inf,
        1 + share,
    )


@kind
def row_of_peaks(s, rng):
    means = s * rng.uniform(-1, 1, rng.integers(4, 13)) * powers(rng, 1, 2.7)
    return lambda x: normal(x, means, s).sum(1), -inf, inf, len(means)


@kind
def tight_pair(s, rng):
    means, deviations = s * np.array([0, powers(rng, 1, 3)]), s * powers(rng, 0, 1, 2)
    return lambda x: normal(x, means, deviations).sum(1), -inf, inf, 2, 0, 1e-9


@kind
def radial_power(s, rng):
    """Singular at 0 or slow far out, in the plane."""
    inner, outer = rng.permutation([rng.uniform(0.2, 0.5), 1])

    def f(x):
        squares = ((x / s) ** 2).sum(1)
        return squares ** (inner - 1) * (1 + squares) ** (-inner - outer)

    return f, [-inf] * 2, [inf] * 2, pi * s**2 * special.beta(inner, outer), 0, 1e-4


@kind
def kinked_ridge(s, rng):
    centre, slope = s * rng.normal(size=2) * 30, rng.normal()

    def f(x):
        y = (x - centre) / s
        return exp(-abs(y[:, 0]) - abs(y[:, 1] - slope * y[:, 0]))

    return f, [-inf] * 2, [inf] * 2, 4 * s**2


@kind
def singular_face(s, rng):
    d, power = rng.integers(2, 5), rng.uniform(0.4, 0.8)
    exact = s ** (d - power) / (1 - power) * (np.e - 1) ** (d - 1)

    def f(x):
        return x[:, 0] ** -power * exp(x[:, 1:].sum(1) / s)

    return f, [0] * d, [s] * d, exact, 0, 1e-4, [[0] * d]


@kind
def chain_of_peaks(s, rng):
    d = rng.integers(2, 4)
    means = s * np.cumsum(rng.normal(size=(3, d)) * powers(rng, 1, 1.5), 0)
    return lambda x: normal(x[:, None], means, s).prod(-1).sum(1), [-inf] * d, [inf] * d, 3


@kind
def gaussian_in_many_dimensions(s, rng):
    d = rng.integers(5, 11)
    f = normal_density(10 * s * rng.normal(size=d), s**2 * tilted(rng, d, 5))
    return f, [-inf] * d, [inf] * d, 1


@kind
def skewed_product(s, rng):
    d = rng.integers(2, 5)
    shapes, scales = powers(rng, -0.4, 1.3, d), s * powers(rng, -2, 2, d)
    return lambda x: stats.gamma.pdf(x, shapes, scale=scales).prod(1), [0] * d, [inf] * d, 1


@kind
def radial_cusp(s, rng):
    d = rng.integers(2, 4)
    centre, exact = s * rng.normal(size=d) * rng.choice([0, 30]), s**d * pi * (2, 8)[d - 2]
    return lambda x: exp(-np.linalg.norm(x - centre, axis=1) / s), [-inf] * d, [inf] * d, exact


@kind
def curved_ridge(s, rng):
    bend = rng.uniform(0.2, 1) / s
    f = spread(lambda x, y: normal(x, 0, s) * normal(y, bend * x**2, s))
    return f, [-inf] * 2, [inf] * 2, 1


@kind
def unit_scale(s, rng):
    d = rng.integers(1, 5)
    f = normal_density(rng.normal(size=d), tilted(rng, d, 2) * powers(rng, -0.5, 0.7))
    return f, [-inf] * d, [inf] * d, 1


@kind
def tight_gaussian(s, rng):
    d = rng.integers(1, 4)
    f = normal_density(np.zeros(d), tilted(rng, d, 2) * rng.choice([1, s**2]))
    return f, [-inf] * (d - 1) + [0], [inf] * d, 0.5, 0, 1e-10


@kind
def overflow_in_a_tail(s, rng):
    d = rng.integers(1, 4)
    rates = rng.uniform(0.5, 3, d)
    exact = exp(rates @ rates / 2)
    return lambda x: exp(x @ rates / s) * normal(x, 0, s).prod(1), [-inf] * d, [inf] * d, exact


@kind
def cancellation(s, rng):
    """Formulas whose rounding errors, near 0 or far out, hold more mass than they do."""
    g, exact = [
        (lambda t: 1 / (exp(t) - 1) - exp(-t) / t, np.euler_gamma),
        (lambda t: (exp(-t) - exp(-2 * t)) / t, np.log(2)),
        (lambda t: (1 - exp(-t) * (1 + t)) / t**2 * exp(-t), 1 - np.log(2)),
        (lambda t: (sqrt(1 + t * t) - t) ** 3, 3 / 8),
        (lambda t: np.log(1 + t**-2.0), pi),
    ][rng.integers(5)]
    s = s**0.2
    return spread(lambda t: g(t / s)), 0, inf, s * exact


@kind
def cancellation_on_a_short_range(s, rng):
    g, primitive = [
        (
            lambda t: (exp(t) - 1 - t) / t**2,
            lambda t: special.expi(t) - np.log(t) - np.expm1(t) / t,
        ),
        (lambda t: 1 / t - 1 / (exp(t) - 1), lambda t: np.log(t / -np.expm1(-t))),
        (lambda t: (t - np.log(1 + t)) / t**2, lambda t: (1 + 1 / t) * np.log1p(t)),
    ][rng.integers(3)]
    length = powers(rng, -1, 1)
    return spread(g), 0, length, primitive(length) - primitive(1e-12)


@kind
def singular_points(s, rng):
    places, power = s * rng.uniform(0.1, 0.9, 2), rng.uniform(0.3, 0.6)
    exact = (places ** (1 - power) + (s - places) ** (1 - power)).sum() / (1 - power)
    return lambda x: (abs(x - places) ** -power).sum(1), 0, s, exact, 0, 1e-4, places


@kind
def wedge(s, rng):
    width = s * powers(rng, -5, 1)
    f = spread(lambda x, y: exp(-x / s + (x - y) / width))
    return f, [0, lambda x: x[:, 0]], [inf, inf], s * width


@kind
def batch_of_peaks(s, rng):
    deviations = s * powers(rng, -3, 3, 5)
    means = deviations * powers(rng, 0, 2.5, 5)
    return lambda x: normal(x[..., 0], means, deviations), np.full((5, 1), -inf), inf, np.ones(5)


@kind
def outputs_of_many_scales(s, rng):
    scales = s * powers(rng, -5, 5, 20)
    return lambda x: exp(-x / scales), 0, inf, scales


@kind
def lorentzian_on_a_short_range(s, rng):
    length = powers(rng, -2, 2.5)
    width, centre = length * powers(rng, -9, -4), length * rng.choice([0, rng.uniform(-1, 1)])
    exact = np.arctan((length - centre) / width) + np.arctan((length + centre) / width)
    return spread(lambda t: width / (width**2 + (t - centre) ** 2)), -length, length, exact


@kind
def lognormal_on_a_short_range(s, rng):
    length, shape = powers(rng, -2, 2.99), rng.uniform(0.1, 1)
    scale = length * powers(rng, -8, -4)
    f = spread(lambda t: t * stats.lognorm.pdf(t, shape, scale=scale))
    return f, 0, length, scale * exp(shape**2 / 2)


@kind
def gaussian_in_a_box(s, rng):
    d, length = rng.integers(1, 4), powers(rng, -2, 2.5)
    centre = length * rng.choice([0, 1]) * rng.uniform(-0.8, 0.8, d)
    width = length * powers(rng, -5, -3) ** (1 / d) / 2
    return lambda x: normal(x, centre, width).prod(1), [-length] * d, [length] * d, 1


@kind
def boundary_layer(s, rng):
    length, end = powers(rng, -2, 2.99), rng.integers(2)
    width = length * powers(rng, -9, -4)
    return spread(lambda t: 1 / length + exp(-abs(t - end * length) / width) / width), 0, length, 2


@kind
def peak_across_a_half_strip(s, rng):
    length = powers(rng, -2, 2.5)
    width = length * powers(rng, -7, -4)
    f = spread(lambda x, y: width / (width**2 + x**2) * exp(-y / s))
    return f, [-length, 0], [length, inf], 2 * s * np.arctan(length / width)
