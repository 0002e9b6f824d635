"""The samplers as SciPy engines."""

import pickle

import numpy as np
import pytest
from numpy.testing import assert_array_equal
from qmcpy.util import ParameterWarning
from scipy import stats
from scipy.integrate import qmc_quad
from scipy.stats import qmc

from qmcpy_median import ScrambledNet, ScrambledSobol

from ..support import FALSE_ALARM, Recorder, smooth
from .test_samplers import every_sampler, every_scrambled

pytestmark = pytest.mark.filterwarnings("error")


def quad(engine, g=smooth, n_points=64, **options):
    d = engine.d
    return qmc_quad(lambda x: g(x.T), [0] * d, [1] * d, n_points=n_points, qrng=engine, **options)


def nets_used(engine, n_estimates=8, n_points=64):
    recorder = Recorder()
    quad(engine, recorder, n_points, n_estimates=n_estimates)
    return np.array(recorder.calls[-n_estimates:])


@every_sampler
def test_it_gives_the_samplers_points(make):
    sampler = make([4, 0, 2], seed=7)
    x, engine = sampler(32), sampler.as_scipy()
    assert isinstance(engine, qmc.QMCEngine)
    assert (engine.d, engine.random(0).shape) == (3, (0, 3))
    assert_array_equal(np.vstack([engine.random(), engine.random(7), engine.random(24)]), x)
    assert engine.num_generated == 32
    assert_array_equal(np.vstack([engine.reset().random_base2(4), engine.random_base2(4)]), x)
    engine.reset().fast_forward(5)
    assert_array_equal(pickle.loads(pickle.dumps(engine)).random(3), x[5:8])
    assert_array_equal(engine.fast_forward(2**31 - 5).random(4), sampler(2**31, 2**31 + 4))
    assert_array_equal(engine.reset().integers(2, u_bounds=10, n=32), 2 + np.floor(8 * x))


@every_sampler
def test_normal_samples(make):
    sampler = make(2, seed=7)
    normal = qmc.MultivariateNormalQMC([1, 2], np.diag([4, 9]), engine=sampler.as_scipy())
    expected = stats.norm.ppf(sampler(64), [1, 2], [2, 3])
    np.testing.assert_allclose(normal.random(64), expected, atol=1e-5)


@every_sampler
def test_qmc_quad_is_right_and_reproducible_and_leaves_the_sampler_alone(make):
    sampler = make(2, seed=7)
    before, engine = pickle.dumps(sampler), sampler.as_scipy()
    result = quad(engine, n_points=1024)
    assert abs(result.integral - 1) < 5 * result.standard_error < 0.1
    for same in (engine.reset(), sampler.as_scipy(), make(2, seed=7).as_scipy()):
        assert quad(same, n_points=1024) == result
    assert quad(make(2, seed=8).as_scipy(), n_points=1024) != result
    assert pickle.dumps(sampler) == before


@every_sampler
def test_qmc_quad_gets_independent_randomizations(make):
    def uniformity(nets):
        return stats.kstest(nets[:, 0, 0], "uniform").pvalue

    sampler = make(2, seed=7)
    nets = nets_used(sampler.as_scipy(), 200, 2)
    assert_array_equal(nets[0], sampler(2))
    assert len(np.unique(nets)) == nets.size
    assert uniformity(nets) > FALSE_ALARM > uniformity(nets[[0] * 200])


def test_fresh_engines_keep_the_coordinates_and_the_interlacing():
    sampler = ScrambledSobol([5, 1], seed=7, interlacing=2)
    engine = sampler.as_scipy()
    for keyword in ("seed", "rng"):
        fresh = type(engine)(**{keyword: 8}, **engine._init_quad)
        assert_array_equal(fresh.random(8), ScrambledSobol([5, 1], seed=8, interlacing=2)(8))


@every_sampler
def test_replications_need_a_choice(make):
    sampler = make(2, 3, seed=7)
    for k in range(3):
        assert_array_equal(sampler.as_scipy(k).random(8), sampler(8)[k])
    assert make(2, 1, seed=7).as_scipy().random(8).shape == (8, 2)
    nets = np.array([nets_used(sampler.as_scipy(k)) for k in range(3)])
    assert len(np.unique(nets)) == nets.size
    for replicate in (None, 3, -1, 0.5):
        with pytest.raises(ValueError, match=r"replicate.* from 0 to 2"):
            sampler.as_scipy(replicate)


@every_scrambled
def test_an_unrandomized_net_gives_points_but_no_error_estimate(make):
    sampler = make(2, randomize=False)
    assert_array_equal(sampler.as_scipy().random(8), sampler(8, warn=False))
    with pytest.raises(ValueError, match="randomize=True"):
        quad(sampler.as_scipy())


def test_bad_counts_leave_the_engine_where_it_was():
    engine = ScrambledNet([[4, 2, 1]], seed=7).as_scipy()
    with pytest.warns(ParameterWarning, match="power of 2"):
        engine.random(3)
    for method in (engine.random, engine.fast_forward):
        for n in (-1, 1.5, 6):
            with pytest.raises(ValueError, match=r"^n must"):
                method(n)
    for m in (-1, 1, 10**9):
        with pytest.raises(ValueError, match=r"^m "):
            engine.random_base2(m)
    assert engine.num_generated == 3
    assert engine.random(5).shape == (5, 1)


@pytest.mark.skipif(not hasattr(stats, "Uniform"), reason="This SciPy has no newer classes.")
@pytest.mark.parametrize("randomize", [True, False])
def test_scipys_distributions_rebuild_an_engine_from_its_class(randomize):
    def sample(seed):
        engine = ScrambledSobol(2, seed=seed, randomize=randomize).as_scipy()
        return stats.Uniform(a=0, b=1).sample((8, 3), rng=engine)

    x = sample(7)
    assert (np.arange(8) == np.sort(np.floor(8 * x), 0).T).all()
    assert np.array_equal(x, sample(7))
    assert np.array_equal(x, sample(8)) == np.array_equal(x[:, 0], x[:, 1]) == (not randomize)
