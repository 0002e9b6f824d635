"""One contract, for all four samplers."""

import inspect
import pickle
import warnings
from functools import partial

import numpy as np
import pytest
import qmcpy as qp
from hypothesis import given
from hypothesis import strategies as st
from qmcpy.util import ParameterError, ParameterWarning
from scipy import stats

from qmcpy_median import CompletelyRandomNet, ScrambledNet, ScrambledNiederreiter, ScrambledSobol
from qmcpy_median.nets import points
from qmcpy_median.nets.scramble import Nets

from ..support import FALSE_ALARM, smooth

MATRICES = ScrambledSobol(300, randomize=False).gen_mats[0] >> np.uint64(32)
SCRAMBLED = {
    "sobol": ScrambledSobol,
    "niederreiter": ScrambledNiederreiter,
    "custom": partial(ScrambledNet, MATRICES),
}
SAMPLERS = SCRAMBLED | {"crd": CompletelyRandomNet}
every_sampler = pytest.mark.parametrize("make", SAMPLERS.values(), ids=SAMPLERS)
every_scrambled = pytest.mark.parametrize("make", SCRAMBLED.values(), ids=SCRAMBLED)


@every_sampler
def test_every_way_of_asking_gives_the_same_points(make):
    sampler = make(3, seed=7)
    x = sampler.gen_samples(16)
    assert x.shape == (16, 3)
    assert x.flags.c_contiguous
    for same in (sampler(16), sampler(n=16.0), sampler(0, 16), sampler(n_min=0, n_max=16)):
        np.testing.assert_array_equal(same, x)
    np.testing.assert_array_equal(sampler(8, 16), x[8:])
    np.testing.assert_array_equal(make(3, 2, 7)(16)[0], x)
    np.testing.assert_array_equal(make(3, 9, 7)(16)[:4], make(3, 4, 7)(16))
    np.testing.assert_array_equal(make([2, 0], seed=7)(16), x[:, [2, 0]])
    np.testing.assert_array_equal(pickle.loads(pickle.dumps(sampler))(16), x)
    assert sampler(0).shape == (0, 3)
    assert make(3, 1, 7)(4).shape == (1, 4, 3)
    assert type(sampler).__name__ in repr(sampler)


@every_sampler
@given(d=st.sampled_from([1, 2, 5, 40, 300]), start=st.integers(0, 2**32), n=st.integers(1, 700))
def test_any_window_follows_the_definition(make, d, start, n):
    start = min(start, 2**32 - n)
    sampler = make(d, 2, seed=1)
    index = np.arange(start, start + n, dtype=np.uint64)[:, None]
    digits = np.repeat(sampler.rshift[:, None], n, axis=1)
    for c in range(32):
        digits ^= sampler.gen_mats[:, None, :, c] * (index >> np.uint64(c) & np.uint64(1))
    np.testing.assert_array_equal(sampler(start, start + n, return_binary=True, warn=False), digits)
    x = ((digits >> np.uint64(12)) + 0.5) / 2**52
    np.testing.assert_array_equal(sampler(start, start + n, warn=False), x)
    by_column = points.columns(Nets(sampler.gen_mats, sampler.rshift), start, start + n)
    np.testing.assert_array_equal(by_column.T, x.reshape(-1, d))


def test_the_extreme_digits_give_finite_normal_samples():
    sampler = ScrambledSobol(2, seed=1)
    sampler.rshift[0] = [0, 2**64 - 1]
    np.testing.assert_array_equal(sampler(1), [[2**-53, 1 - 2**-53]])
    assert np.isfinite(qp.Gaussian(sampler)(4)).all()


@every_sampler
def test_seeds(make):
    def first(seed):
        return make(2, seed=seed)(2).tobytes()

    assert first(7) == first(np.int64(7)) == first(np.random.SeedSequence(7)) != first(8)
    assert first(None) != first(None)
    generator = np.random.default_rng(1)
    assert first(np.random.default_rng(1)) == first(generator) != first(generator)


def test_a_seed_gives_the_same_points_in_every_release():
    assert ScrambledSobol(2, 2, seed=7)(3, 4, return_binary=True)[1].tolist() == [
        [10027269901047706446, 1540316259795900939]
    ]
    assert CompletelyRandomNet(2, 2, seed=7)(3, 4, return_binary=True)[1].tolist() == [
        [14638955919475094350, 10089771584940772405]
    ]


@every_sampler
def test_spawn(make):
    seed = np.random.SeedSequence(7)
    parent = make(3, 2, seed)
    children = parent.spawn(3, dimensions=[3, 3, 5])
    assert [child(4).shape for child in children] == [(2, 4, 3), (2, 4, 3), (2, 4, 5)]
    assert len({sampler(1)[0, 0, 0] for sampler in [parent, *children]}) == 4
    assert type(children[0]) is type(parent)
    assert seed.n_children_spawned == 0
    assert make([4, 1], seed=7).spawn()[0].dvec.tolist() == [4, 1]


@every_sampler
def test_replicates_are_unbiased_and_independent(make):
    def p_values(x):
        estimates = smooth(x).mean(-1)
        neighbours = stats.spearmanr(estimates[::2], estimates[1::2])
        return stats.ttest_1samp(estimates, 1).pvalue, neighbours.pvalue

    sampler = make(2, 4000, seed=7)
    assert min(p_values(sampler(8))) > FALSE_ALARM
    assert p_values(np.repeat(sampler(8), 2, axis=0))[1] < FALSE_ALARM
    sampler.rshift[:] = 0
    assert p_values(sampler(8))[0] < FALSE_ALARM


@every_sampler
@pytest.mark.parametrize(
    ("criterion", "replications"),
    [(qp.CubQMCNetG, None), (qp.CubQMCBayesNetG, None), (qp.CubQMCRepStudentT, 25)],
)
@pytest.mark.filterwarnings("ignore:.*a single CompletelyRandomNet")
def test_qmcpy_rules_take_them(make, criterion, replications):
    solution, _ = criterion(qp.Keister(make(2, replications, 7)), abs_tol=1e-2).integrate()
    assert solution == pytest.approx(qp.Keister.get_exact_value(2), abs=2e-2)


@every_sampler
def test_the_multilevel_rule_takes_them(make):
    option = qp.FinancialOption(make(1, 16, 7), asian_mean="GEOMETRIC")
    solution, _ = qp.CubMLQMC(option, abs_tol=0.05).integrate()
    assert solution == pytest.approx(option.get_exact_value_inf_dim(), abs=0.1)


@every_sampler
@pytest.mark.parametrize(
    "measure",
    [
        qp.Uniform,
        qp.Gaussian,
        qp.BrownianMotion,
        qp.GeometricBrownianMotion,
        qp.Kumaraswamy,
        qp.JohnsonsSU,
        qp.BernoulliCont,
        partial(qp.SciPyWrapper, scipy_distribs=stats.gamma(2)),
    ],
)
def test_true_measures_take_them(make, measure):
    ours, theirs = measure(make(2, 4, 7))(2**10), measure(qp.DigitalNetB2(2, 4, 7))(2**10)
    assert ours.shape == theirs.shape
    assert stats.ks_2samp(ours.ravel(), theirs.ravel()).pvalue > FALSE_ALARM


@every_sampler
def test_an_unbalanced_window_warns(make):
    sampler = make(2, seed=7)
    for window in [(0, 100), (4, 12)]:
        with pytest.warns(ParameterWarning, match="warn=False"):
            assert len(sampler(*window)) == window[1] - window[0]
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        sampler(100, warn=False)
        sampler(24, 32)


@every_sampler
@pytest.mark.parametrize(
    ("name", "value"),
    [
        *[("dimension", v) for v in (0, -1, 2.5, 2**25, "3", [], [1, 1], [-1], [[0]], True)],
        *[("replications", v) for v in (0, -1, 1.5)],
        *[("seed", v) for v in (-1, 1.5, "7")],
    ],
)
def test_bad_arguments_are_named(make, name, value):
    with pytest.raises(ParameterError, match=name):
        make(**{name: value})


@every_sampler
def test_bad_windows_are_refused(make):
    with pytest.raises(ValueError, match=r"n_max must be at most .* 32 columns"):
        make(1)(n_min=2**32, n_max=2**32 + 1)
    for window in [{}, {"n_min": 2}, {"n_min": 4, "n_max": 2}, {"n": -1}, {"n": 2, "n_max": 4}]:
        with pytest.raises(ValueError, match="n"):
            make(1)(**window)


@every_scrambled
def test_randomize_spellings(make):
    for spelling in (True, np.True_, "true", "LMS DS", "lms_ds"):
        assert make(randomize=spelling).randomize == "LMS DS"
    for spelling in (False, "FALSE", "none", "No"):
        assert make(randomize=spelling).randomize == "FALSE"
    for spelling in ("NUS", "DS", "LMS", 2):
        with pytest.raises(ValueError, match=r"randomize must be True.*False"):
            make(randomize=spelling)


def test_dimension_limits():
    assert ScrambledSobol(21_201)(1).shape == ScrambledNiederreiter(21_201)(1).shape == (1, 21_201)
    for arguments in [{"dimension": 21_202}, {"dimension": 10_601, "interlacing": 2}]:
        with pytest.raises(ValueError, match="dimension must be an integer from 1 to"):
            ScrambledSobol(**arguments)
    with pytest.raises(ValueError, match="interlacing"):
        ScrambledSobol(interlacing=0)


@every_sampler
def test_each_keyword_of_digital_net_b2_is_taken_or_explained(make):
    ours = inspect.signature(make).parameters
    assert list(ours)[:3] == ["dimension", "replications", "seed"]
    assert all(parameter.kind != parameter.VAR_KEYWORD for parameter in ours.values())
    own = inspect.signature(getattr(make, "func", make)).parameters
    lacking = inspect.signature(qp.DigitalNetB2).parameters.keys() - own.keys()
    for name in lacking:
        with pytest.raises(TypeError, match=f"does not take DigitalNetB2's '{name}'. [A-Z]"):
            make(2, **{name: 1})
    with pytest.raises(TypeError, match=r"(?s)interlacing.*natural.*64 digits"):
        make(2, alpha=2, order="GRAY", t=32)
    with pytest.raises(TypeError, match="unexpected keyword argument 'colour'"):
        make(2, colour=1)
