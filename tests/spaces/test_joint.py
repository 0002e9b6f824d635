"""Constants, names, copulas, Dirichlet's law, transforms and other libraries' distributions."""

import numpy as np
import pytest
import qmcpy as qp
from scipy import integrate, special, stats

from qmcpy_median import ScrambledSobol, Transform, expect, probability
from qmcpy_median.spaces.distributions.parsing import checked_distribution

NORMAL, CORRELATION = stats.norm(), [[1, 0.5], [0.5, 1]]
MARGINALS = [stats.expon(), stats.poisson(3)]


def nets(d=2):
    return qp.DigitalNetB2(d, seed=1)


MEASURES = {
    "gaussian": lambda: qp.GaussianCopula(nets(), MARGINALS, CORRELATION),
    "t": lambda: qp.StudentTCopula(nets(), MARGINALS, CORRELATION, 3),
    "clayton": lambda: qp.ClaytonCopula(nets(), MARGINALS, 2.0),
    "frank": lambda: qp.FrankCopula(nets(), MARGINALS, 3.0),
    "brownian": lambda: qp.BrownianMotion(nets(), drift=1),
}


@pytest.mark.parametrize("name", MEASURES)
def test_a_measure_has_qmcpys_own_law(name):
    def both_high(x):
        return 1.0 * ((x[:, 0] > 1.5) & (x[:, 1] > 2.5))

    theirs, n = both_high(MEASURES[name]().gen_samples(2**12)).mean(), 2**12
    ours = expect(both_high, MEASURES[name](), rel_tol=1e-2, seed=1)
    assert abs(ours.estimate - theirs) < ours.error + 2 * np.sqrt(theirs / n)


@pytest.mark.parametrize("theta", [0.3, 2.0, 30.0])
def test_claytons_joint_tail(theta):
    copula = qp.ClaytonCopula(nets(3), [NORMAL] * 3, theta)
    result = probability(lambda x: x.max(1) - special.ndtri(1e-6), copula, rel_tol=0.03, seed=1)
    assert abs(result.estimate - 1e-6 * (3 - 2 * 1e-6**theta) ** (-1 / theta)) <= result.error


def test_the_joint_tail_of_a_t_copula():
    edge = stats.t(4).isf(1e-6)

    def both(a):
        return stats.t(4).pdf(a) * stats.t(5).sf((edge - a / 2) / np.sqrt(0.15 * (4 + a * a)))

    copula = qp.StudentTCopula(nets(), [NORMAL] * 2, CORRELATION, 4)
    result = probability(lambda x: NORMAL.isf(1e-6) - x.min(1), copula, seed=1)
    assert abs(result.estimate - integrate.quad(both, edge, np.inf, epsabs=0)[0]) <= result.error


@pytest.mark.parametrize(
    "given",
    [
        stats.dirichlet([0.3, 2, 5, 1]),
        qp.ClaytonCopula(nets(3), [stats.expon()] * 3, 2.0),
        qp.GaussianCopula(nets(), [stats.expon()] * 2, CORRELATION),
    ],
)
def test_scores_come_back(given):
    law = checked_distribution(given)
    z = np.random.default_rng(0).normal(0, 1.5, (50, law.cube_d))
    np.testing.assert_allclose(law.to_scores(law.from_scores(z)), z, atol=1e-6)


def test_dirichlets_moments():
    law = stats.dirichlet([0.3, 2, 5])
    result = expect(lambda x: np.c_[x, x.sum(1)], law, seed=1)
    assert (abs(result.estimate - [*law.mean(), 1]) <= result.error + 1e-15).all()


def test_constants_keep_their_columns():
    inputs = [4, stats.norm([1, 2], [0, 1]), stats.uniform(7, 0), 0.5]
    result = expect(lambda x: x, inputs, seed=1)
    assert (abs(result.estimate - [4, 1, 2, 7, 0.5]) <= result.error).all()
    with pytest.raises(ValueError, match="something random"):
        expect(lambda x: x, [0, 1])


@pytest.mark.parametrize("vectorized", [True, False])
def test_names_reach_f_and_the_design_points(vectorized):
    inputs = {"strength": stats.norm(15, 2), "loads": stats.norm([1, 2], 0.5**0.5), "k": 1.0}

    def margin(x):
        return x["strength"] - x["k"] * x["loads"].sum(-1)

    place = {"strength": 5, "loads": [2, 3], "k": 1}
    result = probability(margin, inputs, vectorized=vectorized, points=[place], seed=1)
    assert abs(result.estimate - NORMAL.sf(12 / 5**0.5)) <= result.error
    assert result.design_points["strength"] == pytest.approx([5.4], abs=0.01)
    assert "loads[1] = 3.2" in str(result)


def in_place(u):
    u[0] = 5 + special.ndtri(u[0])
    return u


@pytest.mark.parametrize(
    "function", [in_place, lambda u: np.c_[5 + special.ndtri(u[:, 0]), u[:, 1]]]
)
def test_a_transform_may_take_one_point_or_many(function):
    result = probability(lambda x: x[:, 0], Transform(function, 2), seed=1)
    assert abs(result.estimate - NORMAL.sf(5)) <= result.error


@pytest.mark.parametrize(
    "function", [lambda u: u[:, 0], np.sum, lambda u: "a", lambda u: u * np.nan]
)
def test_a_transform_of_the_wrong_shape_is_refused(function):
    with pytest.raises(ValueError, match="Transform's function must"):
        expect(lambda x: 1 / 0, Transform(function, 2))


def test_a_matrix_that_is_no_correlation_is_refused():
    copula = MEASURES["gaussian"]()
    copula.correlation = np.array([[1, 2], [2, 1.0]])
    with pytest.raises(ValueError, match="correlation"):
        expect(lambda x: 1 / 0, copula)
    with pytest.raises(ValueError, match="probability measure"):
        expect(lambda x: 1 / 0, qp.Lebesgue(qp.Uniform(ScrambledSobol(1))))


def test_a_checkpoint_tells_copulas_and_transforms_apart(path):
    options = {"rel_tol": 0.1, "seed": 1, "checkpoint": path}
    expect(lambda x: x[:, 0], MEASURES["clayton"](), **options)
    for other in (
        qp.ClaytonCopula(nets(), MARGINALS, 3.0),
        MEASURES["frank"](),
        Transform(np.sqrt, 2),
    ):
        with pytest.raises(ValueError, match="its distribution's"):
            expect(lambda x: x[:, 0], other, **options)


def test_openturns(processes):
    ot = pytest.importorskip("openturns")
    for copula in ot.NormalCopula, lambda matrix: ot.StudentCopula(4, matrix):
        joint = ot.JointDistribution(
            [ot.Normal(), ot.Exponential()], copula(ot.CorrelationMatrix(CORRELATION))
        )
        result = expect(lambda x: x**2, joint, rel_tol=0.03, seed=1, workers=processes)
        assert (abs(result.estimate - [1, 2]) <= result.error).all()
