"""Rare atoms and rare components of mixtures."""

import numpy as np
import pytest
from qmcpy.util import CubatureWarning
from scipy import special, stats

from benchmarks.distributions import random_rare_problem
from qmcpy_median import NonFiniteValueError, expect
from qmcpy_median.integrands.functions import UserFunction
from qmcpy_median.maps.fit import Fit
from qmcpy_median.search.survey import expectation, shares
from qmcpy_median.search.survey.expectation import Expectation
from qmcpy_median.spaces.distributions.parsing import checked_distribution
from qmcpy_median.spaces.distributions.rare import rare_variables
from qmcpy_median.spaces.distributions.reweighting import Cells
from qmcpy_median.spaces.distributions.space import UnderDistribution

from ..support import FALSE_ALARM
from .test_distributions import expected, newer

bernoulli, POISSON = stats.bernoulli, stats.poisson(4)
JACKPOT = stats.rv_discrete(values=([0, 1, 10**6], [0.5, 0.5 - 1e-6, 1e-6]))


def first(x):
    return x[:, 0]


@pytest.mark.parametrize("adapt", [False, "auto", True])
def test_a_listed_rare_value(adapt):
    expected(first, JACKPOT, 1.499999, rel_tol=1e-3, adapt=adapt)


@pytest.mark.parametrize(
    ("f", "law", "exact"),
    [
        (lambda x: x[:, 0] + 1000 * x[:, 1], [bernoulli(0.7), bernoulli(0.001)], 1.7),
        (
            lambda x: x + 1e18 * (x == 1),
            stats.rv_discrete(values=([0, 1, 2], [0.3, 1e-18, 0.7])),
            2.4,
        ),
        (lambda x: x + 1e7 * (x >= 18), POISSON, 4 + 1e7 * POISSON.sf(17)),
        (lambda x: x + 1e9 * (x == 21), POISSON, 4 + 1e9 * POISSON.pmf(21)),
        (lambda x: np.exp(2 * x), POISSON, np.exp(4 * np.expm1(2))),
        (lambda x: x + 2.0**45 * (x == 0), stats.binom(40, 0.5), 52),
        (first, stats.zipf(3), special.zeta(2) / special.zeta(3)),
        (lambda x: x[:, 2] + 1e8 * x[:, 0] * x[:, 1], [bernoulli(1e-4)] * 2 + [stats.uniform], 1.5),
        (
            lambda x: x[:, 1] + 1e7 * x[:, 0] * (x[:, 1] > 0.9),
            [bernoulli(1e-6), stats.uniform],
            1.5,
        ),
        (
            lambda x: x[:, 1:].sum(1) + 1e9 * x[:, 0],
            [bernoulli(1e-9)] + [bernoulli(0.003)] * 100,
            1.3,
        ),
        (
            lambda x: np.c_[1 + 0 * x[:, 0], 1j * x[:, 0]] + x[:, 1:],
            [JACKPOT, stats.uniform],
            [1.5, 0.5 + 1.499999j],
        ),
    ],
)
def test_rare_values_are_met_within_a_small_budget(f, law, exact):
    expected(f, law, exact, rel_tol=1e-2, n_limit=2**18)


def test_the_weights_of_hundreds_of_variables_stay_tame():
    expected(lambda x: 1 + 1e4 * x.sum(1), [bernoulli(1e-6)] * 200, 3, rel_tol=0.1, n_limit=2**16)


@newer
def test_mixtures_and_the_newer_discrete_class():
    parts = [stats.Normal(), stats.Normal(mu=3), stats.Normal(sigma=1e3), stats.Normal(mu=-1e5)]
    mixture = stats.Mixture(parts, weights=[0.5, 0.5 - 1e-6 - 1e-10, 1e-6, 1e-10])
    expected(lambda x: x[:, 0] ** 2, mixture, 7.5, rel_tol=1e-3, n_limit=2**19)
    if hasattr(stats, "Binomial"):
        expected(lambda x: 1 + 1e7 * x[:, 0], stats.Binomial(n=10, p=1e-8), 2, rel_tol=1e-3)


def misses(problems):
    rng, count = np.random.default_rng(7), 0
    for seed in range(problems):
        f, law, exact = random_rare_problem(rng)
        result = expect(f, law, rel_tol=2e-2, seed=seed, adapt=False, n_limit=2**17)
        count += result.converged and abs(result.estimate - exact) > result.error
    return count


@pytest.mark.filterwarnings("ignore")
def test_random_problems_are_missed_only_without_the_pilot(monkeypatch):
    allowed = stats.binom.isf(FALSE_ALARM, 30, 0.01)
    assert misses(30) <= allowed
    monkeypatch.setattr(expectation, "rare_variables", lambda distribution: [])
    assert misses(30) > allowed


@pytest.mark.filterwarnings("ignore::qmcpy.util.MaxSamplesWarning")
def test_without_a_share_the_bound_still_covers_a_rare_value(monkeypatch):
    monkeypatch.setattr(shares, "_GAIN", np.inf)
    result = expect(first, JACKPOT, rel_tol=1e-2, n_limit=2**14, seed=7)
    assert not result.converged
    assert abs(result.estimate - 1.499999) <= result.error


@pytest.mark.parametrize("law", [POISSON, stats.geom(0.1), [stats.binom(30, 0.3)] * 3])
def test_ordinary_problems_keep_their_estimates(law, monkeypatch):
    probed = expect(lambda x: x.sum(1), law, rel_tol=1e-3, seed=7, adapt=False)
    monkeypatch.setattr(expectation, "rare_variables", lambda distribution: [])
    plain = expect(lambda x: x.sum(1), law, rel_tol=1e-3, seed=7, adapt=False)
    assert probed.estimate == plain.estimate


def test_cells_keep_every_probability():
    law = checked_distribution([stats.norm(), stats.binom(3, 0.01)])
    cells = Cells(rare_variables(law), np.array([[1, 3], [1, 2]]), np.array([1 / 8, 1 / 4]))
    u = np.c_[np.full(2**16, 0.5), (np.arange(2**16) + 0.5) / 2**16]
    x, weights = cells.draw(law, u)
    found = np.bincount(x[:, 1].astype(int), weights) / len(u)
    assert found == pytest.approx(stats.binom(3, 0.01).pmf(range(4)), 1e-3, 0)
    assert cells.draw(law, cells.move(u[:4], x[[0, 40000, 42000, -1]]))[0][:, 1].tolist() == [
        0,
        1,
        3,
        2,
    ]


def test_points_beside_rare_values():
    def f(x):
        return x[:, 0] * (1 + stats.norm.pdf(x[:, 1], 0.3, 1e-6) * (x[:, 0] == 10**6))

    expected(f, [JACKPOT, stats.uniform], 2.499999, rel_tol=1e-2, points=[[10**6, 0.3]])


def test_f_may_fail_only_at_values_that_no_run_would_meet():
    expected(lambda x: np.arange(30)[x[:, 0].astype(int)], POISSON, 4, rel_tol=1e-2)
    with pytest.raises(NonFiniteValueError, match="1000000"):
        expect(lambda x: np.where(x > 1, np.nan, x), JACKPOT, rel_tol=1e-2, seed=7)


@pytest.mark.filterwarnings("ignore::qmcpy.util.MaxSamplesWarning")
def test_a_budget_without_room_for_the_pilot_is_named():
    with pytest.warns(CubatureWarning, match="too small to try f at the rare values"):
        result = expect(lambda x: x.sum(1), [POISSON] * 100, rel_tol=0.1, n_limit=500, seed=7)
    assert result.n_total <= 500


def test_a_resumed_run_keeps_its_shares(tmp_path, processes):
    options = {"seed": 7, "checkpoint": tmp_path / "run.npz"}
    expect(first, JACKPOT, rel_tol=1e-2, **options)
    resumed = expect(lambda x: x[:, 0], JACKPOT, rel_tol=1e-3, workers=processes, **options)
    assert resumed.estimate == expect(first, JACKPOT, rel_tol=1e-3, seed=7).estimate


def test_a_fit_of_format_2_gives_scipys_own_quantiles():
    laws, u = [JACKPOT, stats.exponnorm(1)], np.random.default_rng(7).random((5, 2))
    space = UnderDistribution(laws)
    model = space.models(UserFunction.checked(lambda x: x, (), True))()[0]
    values = Expectation(space, np.empty((0, 2)), None).over(model, Fit()).values(u.copy())
    assert np.array_equal(values, [law.ppf(own) for law, own in zip(laws, u.T, strict=True)])


@pytest.mark.parametrize("value", [30, 52, 85])
def test_a_payoff_at_one_value_deep_in_one_of_several_tails(value):
    laws = [stats.binom(70, 0.15), stats.poisson(41), stats.binom(156, 0.16)]
    column = {30: 0, 52: 2, 85: 1}[value]
    height = 1 / laws[column].pmf(value)
    expected(lambda x: x[:, 0] + height * (x[:, column] == value), laws, 11.5, rel_tol=1e-2)
