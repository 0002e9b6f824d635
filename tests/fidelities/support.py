"""Small multilevel problems with known limits."""

import numpy as np
import qmcpy as qp
from qmcpy.integrand.abstract_integrand import AbstractIntegrand

from qmcpy_median import ScrambledSobol, multilevel


def halving(x, level):
    """Its corrections have the means 2^-level, so the limit is 2."""
    return 0.5**level * np.prod(x * np.exp(x), axis=-1)


def with_means(mean, noise=0.01):
    """A function whose correction at each level has the mean `mean(level)`."""
    return lambda x, level: mean(level) + noise * 0.5**level * np.cos(2 * np.pi * x.sum(1))


def run(f=halving, dimension=2, **options):
    defaults = {"abs_tol": 0.01, "rel_tol": 0, "seed": 7, "adapt": False}
    return multilevel(f, dimension, **defaults | options)


def option(sampler=None, **terms):
    """A geometric Asian option, whose limit is LIMIT."""
    return qp.FinancialOption(sampler or ScrambledSobol(seed=7), asian_mean="GEOMETRIC", **terms)


LIMIT = option().get_exact_value_inf_dim()


class Growth(AbstractIntegrand):
    """Euler's scheme for y' = x y, as a QMCPy user writes it. The limit is e − 1."""

    def __init__(self, sampler, level=0, offset=0.0):
        self.sampler, self.level, self.offset = sampler, level, offset
        self.true_measure, self.cost, self.multilevel = qp.Uniform(sampler), 2**level, True
        super().__init__(dimension_indv=(2,), dimension_comb=(2,), parallel=False)

    def g(self, t):
        fine, coarse = ((1 + t[..., 0] / k) ** k for k in (self.cost, self.cost / 2))
        return np.stack(
            [coarse + self.offset * (self.level == 2) if self.level else 0 * fine, fine]
        )

    def _spawn(self, level, sampler):
        return type(self)(sampler, level, self.offset)


class Counter:
    """Counts the points of each level, and raises `error` once it has seen `most` in all."""

    def __init__(self, f=halving, most=np.inf, error=KeyboardInterrupt):
        self.f, self.most, self.error, self.points = f, most, error, {}

    def __call__(self, x, level):
        if self.total + len(x) > self.most:
            raise self.error
        self.points[level] = self.points.get(level, 0) + len(x)
        return self.f(x, level)

    @property
    def total(self):
        return sum(self.points.values())


def assert_same_result(one, other):
    assert (one.n_total, one.status) == (other.n_total, other.status)
    for a, b in zip(one.history, other.history, strict=True):
        for name in ("m", "n_total", "replicate_estimates", "median", "error_bound"):
            np.testing.assert_array_equal(getattr(a, name), getattr(b, name))
