"""Distributions for which SciPy has no quick or no precise quantiles."""

import math

import numpy as np
import pytest
from qmcpy.util import CubatureWarning
from scipy import special, stats

from qmcpy_median import expect
from qmcpy_median.spaces.distributions.parsing import checked_distribution

from .test_distributions import expected, newer

U = np.append(np.random.default_rng(7).random(2000), [1e-12, 1 - 1e-12])[:, None]


def as_method(f):
    return lambda self, x: f(x)


def custom(a=None, b=None, **methods):
    members = {name: as_method(f) for name, f in methods.items()}
    return type("Custom", (stats.rv_continuous,), members)(a=a, b=b, name="custom")


def two_modes(method):
    return lambda x: (getattr(stats.norm, method)(x, -50) + getattr(stats.norm, method)(x, 300)) / 2


@pytest.mark.parametrize("method", ["_pdf", "_cdf"])
@pytest.mark.parametrize(
    ("a", "b", "pdf", "cdf"),
    [
        (0, None, lambda x: x * np.exp(-x), lambda x: special.gammainc(2, x)),
        (0, None, lambda x: math.exp(-x), lambda x: 1 - math.exp(-x)),
        (None, None, lambda x: 1 / np.pi / (1 + x**2), lambda x: np.arctan2(1, -x) / np.pi),
        (0, 1, lambda x: 0.1 * x**-0.9, lambda x: x**0.1),
        (None, None, two_modes("pdf"), two_modes("cdf")),
        (
            0,
            3,
            lambda x: (abs(x - 1.3) > 1) * 1.0,
            lambda x: np.minimum(x, 0.3) + np.maximum(x - 2.3, 0),
        ),
        (-1, 1, lambda x: 1.5 * x**2, lambda x: (1 + x**3) / 2),
        (0, None, lambda x: 1e9 * np.exp(-1e9 * x), lambda x: -np.expm1(-1e9 * x)),
    ],
    ids=["gamma", "scalar", "cauchy", "pole", "two modes", "gap", "zero", "tiny"],
)
def test_a_density_or_a_distribution_function_is_inverted(method, a, b, pdf, cdf):
    law = custom(a, b, **{method: pdf if method == "_pdf" else cdf})
    x = checked_distribution(law).draw(U)
    assert abs(np.vectorize(cdf)(x) - U).max() < 1e-13


@pytest.mark.parametrize("seed", range(4))
def test_the_stated_error_covers_random_densities_with_steps(seed):
    rng = np.random.default_rng(seed)
    edges = np.sort(rng.normal(size=12)) * 10 ** rng.uniform(-3, 3)
    truth = stats.rv_histogram((rng.exponential(size=11) ** 2, edges), density=False)
    law = checked_distribution(custom(edges[0], edges[-1], _pdf=truth.pdf))
    stated = law.parts[0].distribution.error
    assert abs(truth.cdf(law.draw(U)) - U).max() <= 2 * stated + 1e-14 < 1e-11


@pytest.mark.parametrize("kappa", [3, 1e4])
def test_von_mises(kappa):
    exact = special.i1e(kappa) / special.i0e(kappa) * np.cos(2)
    expected(lambda x: np.cos(x[:, 0]), stats.vonmises(kappa, loc=2), exact, rel_tol=1e-7)


def test_the_error_of_a_table_is_in_the_bound():
    rounded = custom(_pdf=lambda x: 0.398942 * np.exp(-(x**2) / 2))
    expected(lambda x: x[:, 0] ** 2, rounded, 1)
    with pytest.warns(CubatureWarning, match="rounding"):
        assert expect(lambda x: x[:, 0] ** 2, rounded, rel_tol=1e-9, seed=7).error > 1e-7


@pytest.mark.parametrize(
    ("law", "message"),
    [
        (custom(0, 1, _pdf=lambda x: x), "custom .* integrates to 0.5"),
        (custom(0, 1, _cdf=lambda x: x * np.nan), "custom .* does not rise"),
        (
            type("Half", (stats.rv_discrete,), {"_pmf": lambda self, k: 0.1 + 0 * k})(
                b=4, name="half"
            ),
            "half .* do not add up to 1",
        ),
    ],
)
def test_what_is_no_distribution_is_named(law, message):
    with pytest.raises(ValueError, match=message):
        expect(abs, law)


@newer
@pytest.mark.parametrize("end", [0, 6, 8, 30, -8])
def test_a_far_truncation(end):
    law = stats.truncate(stats.Normal(), **{"ub" if end < 0 else "lb": end})
    exact = math.copysign(np.sqrt(2 / np.pi) / special.erfcx(abs(end) / np.sqrt(2)), end)
    expected(lambda x: x[:, 0], law, exact, rel_tol=1e-9)


@newer
def test_newer_classes_without_a_formula():
    expected(lambda x: x[:, 0], stats.abs(stats.Normal()), np.sqrt(2 / np.pi))
    expected(
        lambda x: np.cos(x[:, 0]),
        stats.make_distribution(stats.vonmises_line)(kappa=3),
        0.809985294,
    )
    mixture = stats.Mixture([stats.Normal(), stats.Uniform(a=40, b=41)], weights=[0.7, 0.3])
    assert abs(mixture.cdf(checked_distribution(mixture).draw(U)) - U).max() < 1e-13


def test_a_run_on_a_table_resumes(tmp_path):
    def run(rel_tol, **options):
        return expect(np.cos, stats.vonmises(3), rel_tol=rel_tol, seed=7, adapt=False, **options)

    run(1e-3, checkpoint=tmp_path / "run.npz")
    assert run(1e-5, checkpoint=tmp_path / "run.npz", workers=2).estimate == run(1e-5).estimate
