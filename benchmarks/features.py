"""Random sums of steps, windows, ramps, peaks, poles and smooth parts, with exact integrals.

Positions, widths and heights are rounded as people type them, since 0.001 is nearly 1/1024.
"""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy import special


class Feature(NamedTuple):
    """A function on the cube.

    Attributes:
        parts: Given points, flags for each region that a run must have sampled to have met it.
    """

    name: str
    f: Callable
    exact: float
    parts: Callable = lambda x: ()


def typed(value, digits):
    """A number rounded to so many significant digits."""
    return float(f"{value:.{digits}g}")


def place(rng):
    """A position inside (0, 1), with one to four decimals."""
    scale = 10 ** int(rng.choice([1, 2, 3, 4], p=[0.25, 0.3, 0.35, 0.1]))
    return int(rng.integers(1, scale)) / scale


def small(rng, least, most):
    """A width or a probability: 1, 2 or 5 times a power of ten between these two."""
    return typed(rng.choice([1, 1, 2, 5]) * 10.0 ** rng.integers(least, most + 1), 1)


def between(name, j, low, high):
    def inside(x):
        return (x[:, j] > low) & (x[:, j] < high)

    return Feature(name, inside, high - low, lambda x: (inside(x), ~inside(x)))


def step(rng, j, d):
    p = place(rng)
    return between(f"(x{j} > {p})", j, p, 1)


def rare_step(rng, j, d):
    p = small(rng, -4, -2) if rng.random() < 0.5 else small(rng, -3, -3)
    if rng.random() < 0.5:
        return between(f"(x{j} < {p})", j, 0, p)
    return between(f"(x{j} > {1 - p})", j, 1 - p, 1)


def window(rng, j, d):
    low = place(rng)
    high = min(round(low + small(rng, -3, -1), 10), 1)
    return between(f"({low} < x{j} < {high})", j, low, high)


def corner(rng, j, d):
    """A step whose height varies with another coordinate, or ends in it."""
    k, p, q = (j + 1) % d, place(rng), place(rng)
    if k == j:
        return step(rng, j, d)
    across = between("", j, p, 1)
    if rng.random() < 0.5:
        name, exact = f"(x{j} > {p})·exp(x{k})", (1 - p) * math.expm1(1)
        return Feature(name, lambda x: across.f(x) * np.exp(x[:, k]), exact, across.parts)

    def inside(x):
        return across.f(x) & (x[:, k] < q)

    return Feature(
        f"(x{j} > {p})(x{k} < {q})", inside, (1 - p) * q, lambda x: (inside(x), ~inside(x))
    )


def stairs(rng, j, d):
    count = float(rng.choice([3, 5, 7, 10, 12, 20, 50, 100, 365, 1000, 2.5, 4.01, 10.1]))
    whole = math.floor(count)
    exact = (whole * (whole - 1) / 2 + whole * (count - whole)) / count**2
    return Feature(
        f"floor({count:g}·x{j})/{count:g}",
        lambda x: np.floor(count * x[:, j]) / count,
        exact,
        lambda x: (count * x[:, j] > math.ceil(count) - 1,),
    )


def ramp(rng, j, d):
    p = place(rng) if rng.random() < 0.8 else 1 - small(rng, -3, -2)
    parts = between("", j, p, 1).parts
    return Feature(
        f"max(x{j} − {p}, 0)", lambda x: np.maximum(x[:, j] - p, 0), (1 - p) ** 2 / 2, parts
    )


def peak(rng, j, d):
    p, width = place(rng), small(rng, -4, -2)

    def parts(x):
        return (abs(x[:, j] - p) < width,)

    def z(x):
        return (x[:, j] - p) / width

    if rng.random() < 0.5:
        exact = width * (math.atan((1 - p) / width) + math.atan(p / width))
        return Feature(f"cauchy(x{j}; {p}, {width})", lambda x: 1 / (1 + z(x) ** 2), exact, parts)
    exact = width * math.sqrt(math.pi) / 2 * (math.erf((1 - p) / width) + math.erf(p / width))
    return Feature(
        f"gauss(x{j}; {p}, {width})", lambda x: np.exp(-np.minimum(z(x) ** 2, 700)), exact, parts
    )


def pole(rng, j, d):
    p = float(rng.choice([0, 0, 1, place(rng)]))
    power = float(rng.choice([-0.7, -0.5, -0.4, -0.3, -0.2, -0.1, 0, 0.5]))
    if power == 0:
        exact = special.xlogy(p, p) + special.xlogy(1 - p, 1 - p) - 1
        return Feature(f"log|x{j} − {p}|", lambda x: np.log(abs(x[:, j] - p)), exact)
    exact = (p ** (power + 1) + (1 - p) ** (power + 1)) / (power + 1)
    return Feature(f"|x{j} − {p}|^{power}", lambda x: abs(x[:, j] - p) ** power, exact)


def smooth(rng, j, d):
    a, kind = typed(rng.uniform(0.5, 6), 2), rng.integers(4)
    if kind == 0:
        return Feature(f"sin({a}·x{j})", lambda x: np.sin(a * x[:, j]), (1 - math.cos(a)) / a)
    if kind == 1:
        power = int(a) + 1
        return Feature(f"x{j}^{power}", lambda x: x[:, j] ** power, 1 / (power + 1))
    if kind == 2:
        return Feature("Σx²", lambda x: (x * x).sum(1), d / 3)
    a = typed(a / 2 / d, 2)
    return Feature(f"exp({a}·Σx)", lambda x: np.exp(a * x.sum(1)), (math.expm1(a) / a) ** d)


KINDS = step, step, rare_step, rare_step, window, corner, stairs, ramp, peak, pole, smooth, smooth


class Problem(NamedTuple):
    d: int
    heights: list[float]
    features: list[Feature]
    rel_tol: float

    @classmethod
    def drawn(cls, number):
        rng = np.random.default_rng([17, number])
        d = int(rng.choice([1, 1, 1, 2, 2, 3, 4, 5, 6]))
        heights, features = [], []
        for kind in rng.choice(len(KINDS), rng.integers(2, 4)):
            features.append(KINDS[kind](rng, int(rng.integers(d)), d))
            # Half of the narrow features are as much taller as they are narrower.
            size = 10 ** rng.uniform(-3, 2) / (abs(features[-1].exact) if rng.random() < 0.5 else 1)
            heights.append(typed(size, 1) * (-1 if rng.random() < 0.2 else 1))
        # Most tolerances are within reach of a step. A run that ends at n_limit shows little.
        decades = rng.uniform(1.5, 6) if rng.random() < 0.75 else rng.uniform(6, 12)
        problem = cls(d, heights, features, min(typed(10**-decades, 1), 3e-2))
        # No relative tolerance can be met where two features cancel.
        return problem if problem.exact else problem._replace(heights=list(map(abs, heights)))

    @property
    def exact(self):
        return math.fsum(h * one.exact for h, one in zip(self.heights, self.features, strict=True))

    @property
    def rounding(self):
        """A bound on the rounding error of `exact`."""
        sizes = (max(abs(one.exact), 1) for one in self.features)
        return 4e-16 * np.dot(np.abs(self.heights), list(sizes))

    def parts(self, x):
        """Flags of shape (parts, n), for all the features."""
        return np.array([flags for one in self.features for flags in one.parts(x)], bool).reshape(
            -1, len(x)
        )

    def __call__(self, x):
        return sum(h * one.f(x) for h, one in zip(self.heights, self.features, strict=True))

    def __str__(self):
        terms = (f"{h:g}·{one.name}" for h, one in zip(self.heights, self.features, strict=True))
        return f"{' + '.join(terms)}, d = {self.d}, rel_tol = {self.rel_tol:g}"
