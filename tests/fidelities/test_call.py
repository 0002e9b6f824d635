"""`multilevel` on plain functions: its results, its endings and its errors."""

import runpy
import warnings

import array_api_strict
import numpy as np
import pytest
from qmcpy.util import CubatureWarning, MaxLevelsWarning, MaxSamplesWarning
from scipy.special import ndtri
from scipy.stats import binom

from benchmarks.multilevel_models import KINDS, drawn
from qmcpy_median import HeavyTailWarning, NonFiniteValueError, Result, multilevel

from ..support import FALSE_ALARM, ROOT
from .support import Counter, assert_same_result, halving, run, with_means


def test_the_result_adds_up():
    counter = Counter()
    result = run(counter, cost=lambda level: 3**level)
    assert isinstance(result, Result) and result.converged and result.status == "converged"
    assert abs(result.estimate - 2) <= result.error <= 0.01
    assert result.error == pytest.approx(result.sampling_error + result.bias)
    finite = 2 - 0.5 ** (len(result.levels) - 1)
    assert abs(result.estimate - finite) <= result.sampling_error < 2 - finite + 0.01
    assert result.bias >= 2 - finite
    assert result.estimate == np.median(result.history[-1].replicate_estimates)
    assert result.n_total == sum(row.n_total for row in result.levels)
    for k, row in enumerate(result.levels):
        assert abs(row.correction - 0.5**k) <= row.error
        assert (row.level, row.dimension, row.cost) == (k, 2, 3**k * row.n_total)
        assert row.n_total == 15 * row.n <= counter.points[k] <= row.n_total + 128  # With checks.
    assert "level 3" in str(result) and "bias=" in repr(result) and "bias" in result._repr_html_()


def test_a_seed_fixes_the_run_and_the_levels_have_independent_points():
    seen = {}

    def f(x, level):
        seen.setdefault(level, x.copy())
        return halving(x, level)

    assert_same_result(run(f), run())
    assert run(seed=8).estimate != run().estimate
    assert len(np.unique(list(seen.values()))) == len(seen) * seen[0].size


def test_vector_outputs_each_meet_a_relative_tolerance():
    scales = np.array([[1e-6, 1.0], [-30.0, 1e5]])
    result = multilevel(lambda x, k: halving(x, k)[:, None, None] * scales, 2, rel_tol=5e-3, seed=7)
    assert result.converged and result.bias.shape == result.levels[1].error.shape == (2, 2)
    assert (abs(result.estimate - 2 * scales) <= result.error).all()
    assert (result.error <= 5e-3 * abs(2 * scales)).all()


def test_complex_corrections_may_follow_a_real_coarsest_level():
    result = run(lambda x, k: halving(x, k) * (1j if k else 1))
    assert abs(result.estimate - (1 + 1j)) <= result.error <= 0.01


def test_an_output_that_is_constant_does_not_hold_the_others_back():
    result = run(lambda x, k: np.stack([halving(x, k), np.full(len(x), float(k == 0))], -1))
    assert result.status == "converged" and result.estimate[1] == 1
    assert result.n_total < 2 * run().n_total


@pytest.mark.parametrize("levels", [1, 2, 4])
def test_fixed_levels_have_their_sum_as_the_target(levels):
    result = run(levels=levels, abs_tol=1e-4)
    assert len(result.levels) == levels and result.bias == 0 and result.converged
    assert abs(result.estimate - (2 - 0.5 ** (levels - 1))) <= result.error <= 1e-4


def test_a_known_rate_saves_levels():
    f = with_means(lambda level: (-0.25) ** level)
    known, unknown = run(f, bias_rate=2), run(f)
    assert len(known.levels) < len(unknown.levels) and abs(known.estimate - 0.8) <= known.error


def test_args_single_points_and_other_arrays():
    def point(x, level, ratio):
        return ratio**level * 2 * x[0]

    result = run(point, 1, args=(0.25,), vectorized=False, abs_tol=0.05)
    assert abs(result.estimate - 4 / 3) <= result.error
    like = array_api_strict.asarray([0.0], dtype=array_api_strict.float32)
    result = run(lambda x, k: array_api_strict.sum(x, axis=1) * 0.25**k, like=like)
    assert result.converged and abs(result.estimate - 4 / 3) <= result.error


@pytest.mark.parametrize("correction", ["zero", "rounding"])
def test_corrections_that_are_zero_are_bounded_by_their_points(correction):
    def f(x, level):
        if level == 0:
            return x.sum(1)
        return 0 * x[:, 0] if correction == "zero" else x.sum(1) - x[:, ::-1].sum(1)

    result = run(f, 5)
    assert result.status == "converged" and len(result.levels) == 3
    assert result.bias > np.log(100) / (13 * result.levels[-1].n)


@pytest.mark.parametrize("mean", [lambda k: 1e-4, lambda k: 1e-4 * 1.5**k, lambda k: (-1) ** k])
def test_corrections_that_do_not_shrink_are_not_converged(mean):
    with pytest.warns(MaxLevelsWarning, match="level 10, .* do not shrink"):
        result = run(with_means(mean, 1e-4))
    assert (result.status, result.converged, result.error) == ("bias", False, np.inf)
    assert result.n_total < 50_000


@pytest.mark.parametrize("seed", range(3))
def test_equal_small_corrections_under_noise_are_not_converged(seed):
    def f(x, level):
        return 1e-4 * (1 + np.cos(2 * np.pi * x.sum(1))) if level else x[:, 0]

    with pytest.warns(MaxLevelsWarning):
        assert not run(f, 6, seed=seed).converged


def test_too_much_bias_at_the_finest_level_is_not_converged():
    with pytest.warns(MaxLevelsWarning, match="too much bias.*Raise levels_max") as caught:
        result = run(levels_max=4, abs_tol=1e-9)
    assert caught[0].filename.endswith("support.py")
    assert (result.status, result.converged, len(result.levels)) == ("bias", False, 5)
    assert abs(result.estimate - 2) <= result.error < 0.2 and result.n_total < 50_000


def test_by_default_levels_beyond_10_are_used_only_if_they_promise_an_end():
    assert len(run(with_means(lambda k: 0.5**k), abs_tol=1e-4).levels) > 11
    with pytest.warns(MaxLevelsWarning):
        assert len(run(with_means(lambda k: 0.9**k), abs_tol=1e-4).levels) == 11


@pytest.mark.parametrize("crossing", [2, 3, 4, 5])
def test_a_correction_that_passes_through_zero_is_not_convergence(crossing):
    f = with_means(lambda k: 4.0 ** (crossing - k) - 2.0 ** (crossing - k))
    result = run(f, abs_tol=0.05)
    assert result.converged and len(result.levels) > crossing + 3
    assert abs(result.estimate - (4**crossing * 4 / 3 - 2 ** (crossing + 1))) <= result.error


def test_a_correction_that_is_never_seen_is_allowed_for_beside_a_rare_one():
    def f(x, level):
        chance = [1, 0.01, 1e-5][level]
        return (x.sum(1) % 1 < chance) * 1.0 if level else x[:, 0]

    result = run(f, levels=3, abs_tol=0.02)
    assert result.levels[2].correction == 0 and result.levels[2].error > 1e-5


def test_a_constant_and_a_heavy_tail_are_named():
    with pytest.warns(CubatureWarning, match="constant at every point"):
        assert run(lambda x, k: np.zeros(len(x))).status == "constant"
    with pytest.warns(HeavyTailWarning, match="Level 1 "), pytest.warns(MaxSamplesWarning):
        result = run(lambda x, k: x[:, 0] ** -1.5 if k == 1 else x[:, 0], levels=3, n_limit=2**17)
    assert not result.converged


@pytest.mark.parametrize(
    ("n_limit", "adapt"), [(800, True), (6000, False), (10**5, False), (40_000, True)]
)
def test_n_limit_holds(n_limit, adapt):
    with pytest.warns(MaxSamplesWarning, match="sampling error .* bias .* Raise n_limit"):
        result = run(
            with_means(lambda k: 0.25**k, 1), 6, abs_tol=1e-9, n_limit=n_limit, adapt=adapt
        )
    assert result.status == "n_limit" and n_limit / 4 < result.n_total <= n_limit


def test_each_level_can_be_planned_and_a_plan_can_be_passed_on():
    def f(x, level):
        return 0.125**level * np.exp(ndtri(x).sum(1) / 4 - 0.25)

    plain, planned = (run(f, 8, abs_tol=2e-4, adapt=adapt) for adapt in (False, True))
    assert abs(planned.estimate - 8 / 7) <= planned.error <= 2e-4
    assert planned.plan is planned.levels[0].plan is not None and planned.levels[1].plan is not None
    assert planned.n_total < plain.n_total / 4
    again = run(f, 8, abs_tol=2e-4, adapt=planned.plan, seed=8)
    assert abs(again.estimate - 8 / 7) <= again.error <= 2e-4


def test_misses_are_rare_on_drawn_models_and_common_without_the_bias():
    misses, misses_without, runs = 0, 0, 0
    for kind in (kind for kind in KINDS if kind != "rare"):
        for seed in range(3):
            f, tolerance = drawn(kind, seed)
            with warnings.catch_warnings():
                warnings.simplefilter("ignore", MaxLevelsWarning)
                result = run(f, 4, abs_tol=tolerance, seed=seed)
            runs += 1
            misses += abs(result.estimate - f.limit) > result.error
            misses_without += abs(result.estimate - f.limit) > result.sampling_error
    assert misses <= binom.isf(FALSE_ALARM, runs, 0.01) < misses_without


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"dimension": 0}, "dimension must be"),
        ({"dimension": lambda k: 2 - k}, r"dimension\(2\) must be"),
        ({"dimension": lambda k: 200**k}, "40,000 dimensions of level 2"),
        ({"cost": 3}, "cost must be a function"),
        ({"cost": lambda k: k}, r"cost\(0\) must be"),
        ({"levels": 0}, "levels must be"),
        ({"levels": 3, "bias_rate": 1}, "Leave out"),
        ({"levels_max": 1}, "levels_max must be"),
        ({"bias_rate": 0}, "bias_rate must be"),
        ({"abs_tol": 0}, "both 0"),
        ({"alpha": 1}, "alpha must be"),
        ({"net": "halton"}, "net must be"),
        ({"n_init": 100}, "power of two"),
        ({"n_limit": 100}, "Raise n_limit"),
        ({"adapt": "yes"}, "adapt must be"),
        ({"workers": 0}, "workers must be"),
    ],
)
def test_a_bad_argument_is_refused_before_f_is_called(options, words):
    with pytest.raises(ValueError, match=words):
        run(Counter(most=0), **options)


def test_errors_from_f_name_the_level():
    with pytest.raises(TypeError, match=r"f\(x, level\)"):
        run(lambda x: x[:, 0])
    with pytest.raises(NonFiniteValueError, match="at level 3"):
        run(lambda x, k: halving(x, k) * (np.nan if k == 3 else 1))
    with pytest.raises(ValueError, match=r"level 0 has \(\) and level 1 has \(2,\)"):
        run(lambda x, k: x if k else x[:, 0])
    with pytest.raises(ValueError, match="30,000 dimensions of level 4"):
        run(lambda x, k: halving(x[:, :2], k), lambda k: 30_000 if k == 4 else 2)


def test_the_example_holds_the_exact_price(capsys):
    found = runpy.run_path(str(ROOT / "examples" / "multilevel.py"))
    result = found["result"]
    assert result.converged and abs(result.estimate - found["exact"]) <= result.error <= 0.03
    assert "finer levels would add" in capsys.readouterr().out
