"""Finding the mass. Each kind of integrand is drawn at a random place and scale."""

import numpy as np
import pytest
from numpy import exp, inf
from qmcpy.util import CubatureWarning, MaxSamplesWarning
from scipy import special, stats

from benchmarks.domain_kinds import KINDS, Case, normal_density, powers
from benchmarks.domains import HARD, HARD_LIMIT, SMOOTH, TIGHT, gaussian, normal, solve, spread
from qmcpy_median import HeavyTailWarning, integrate

from .support import ROOM, Counted, solved


@pytest.mark.parametrize("name", KINDS)
@pytest.mark.parametrize(("seed", "decades"), [(0, (-10, -3)), (1, (3, 13))])
def test_a_kind_at_any_scale(name, seed, decades):
    rng = np.random.default_rng(seed)
    case = Case(*KINDS[name](powers(rng, *decades), rng))
    rel_tol = 1e-2 if name == "kinked_ridge" else 1e-3
    solved(*case[:4], rel_tol, seed, points=case.points, n_limit=4 * ROOM)


@pytest.mark.parametrize("name", HARD, ids=range(len(HARD)))
def test_the_hard_rows(name):
    assert solve(HARD[name], 7, HARD_LIMIT)[1]


def test_a_small_limit_leaves_room_for_a_plan():
    case = HARD["exp(−(51t)²) on ℝ, `rel_tol=1e-8`"]._replace(rel_tol=1e-11)
    for seed in range(3):
        result, right, _ = solve(case, seed, HARD_LIMIT)
        assert right and result.plan is not None


def test_without_the_survey_half_of_a_mixture_is_missed():
    f, a, b, *_ = HARD["½N(0,1) + ½N(1000,1) on ℝ"]
    runs = [integrate(f, a, b, adapt=False, rel_tol=1e-2, seed=seed) for seed in range(5)]
    assert np.median([run.estimate for run in runs]) == pytest.approx(0.5, 0.01)


def test_a_shoulder_that_has_no_maximum():
    f = spread(lambda t: normal(t, 0, 1e10) + 3e-4 * normal(t, 0, 1e6))
    solved(f, -inf, inf, 1.0003, rel_tol=1e-4)


def test_a_shoulder_at_a_scale_that_is_scanned_sparsely():
    f = spread(lambda t: normal(t, 0, 8e-9) + 2.6e-3 * normal(t, 0, 9e-14))
    solved(f, -inf, inf, 1.0026, rel_tol=1e-4)


def test_a_mode_in_the_tail_of_anothers_component():
    """That tail may not be made light."""
    means, deviations = np.array([[1684, 118.6, 250.6, -3024], [1.7, 20.2, 5.57, 6]])
    weights = np.array([0.668, 0.114, 0.067, 0.497])
    solved(lambda x: normal(x, means, deviations) @ weights, -inf, inf, weights.sum())


def test_a_lone_mode_that_no_scan_meets():
    solved(spread(lambda t: normal(t, 2.7e4, 2)), -inf, inf, 1)


def test_outputs_of_sixty_scales():
    scales = np.geomspace(1e-9, 1e9, 60)
    solved(lambda x: exp(-x / scales), 0, inf, scales, n_limit=2**22)


def test_a_tilted_gaussian_at_a_tight_tolerance():
    f, a, b, exact, *_ = SMOOTH["Gaussian, ρ = 0.5, on an octant"]
    solved(f, a, b, exact, rel_tol=TIGHT)


@pytest.mark.parametrize(
    ("f", "a", "b"),
    [
        (gaussian(1), -inf, inf),
        (gaussian(2, 0.5), [0, -inf], [inf, inf]),
        (gaussian(3), [-inf] * 3, [inf] * 3),
        (spread(lambda t: exp(-t) * np.cos(5 * t)), 0, inf),
        (spread(lambda t: t**8 * exp(-3 * t)), 0, inf),  # inf · 0 beyond the map's reach.
        (spread(lambda t: 1 / (1 + t**2)), -inf, inf),
        (spread(np.sqrt), 0, 1e6),
        (spread(lambda x, y: x * exp(-y)), [0, 0], [2, inf]),
    ],
)
def test_a_survey_that_finds_nothing_new_changes_no_estimate(f, a, b):
    surveyed, plain = (
        integrate(f, a, b, rel_tol=3e-3, adapt=adapt, seed=7) for adapt in ("auto", False)
    )
    ours, theirs = surveyed.history[0], plain.history[0]
    assert (ours.median, ours.error_bound) == (theirs.median, theirs.error_bound)
    assert ours.n_total > theirs.n_total


@pytest.mark.parametrize(
    ("f", "a", "b"),
    [
        (spread(np.sin), 0, 3),
        (spread(lambda t: np.cos(40 * t) + t), -1, 2),
        (spread(lambda t: t**-0.4), 0, 1),
        (spread(normal), -10, 10),
        (lambda x: np.maximum(x.sum(1) - 2, 0), [0] * 3, [1] * 3),
        (lambda x: (0.5 + x).prod(1), [0] * 20, [1] * 20),
    ],
)
def test_an_ordinary_integrand_on_a_box_is_not_surveyed(f, a, b):
    for seed in range(3):
        piloted, plain = (
            integrate(f, a, b, rel_tol=0.3, adapt=adapt, seed=seed) for adapt in ("auto", False)
        )
        assert (piloted.estimate, piloted.error) == (plain.estimate, plain.error)
        assert 0 < piloted.history[0].n_total - plain.history[0].n_total < 128


@pytest.mark.parametrize(
    ("f", "d"),
    [
        (lambda x: (1 - x[:, 0]) ** -0.2, 1),
        (lambda x: np.exp(0.3 * special.ndtri(x).sum(1) / 6), 36),
        (lambda x: x[:, 0] + 1e6 * (x.min(1) > 0.999), 8),
    ],
)
def test_a_pole_at_an_upper_limit_or_a_step_in_a_corner_is_no_step_at_a_face(f, d):
    result = integrate(f, [0] * d, [1] * d, rel_tol=0.05, seed=7)
    assert result.converged and len(result.history) == 1


@pytest.mark.parametrize("seed", range(3))
def test_narrow_peaks_on_ranges_of_ordinary_length(seed):
    lorentzian = spread(lambda t: 1e-5 / (t**2 + 1e-10))
    solved(lorentzian, -100, 100, 2 * np.arctan(1e7), 1e-4, seed)
    mean = spread(lambda t: t * stats.lognorm.pdf(t, 0.194, scale=0.066))
    solved(mean, 0, 999, 0.066 * exp(0.194**2 / 2), 1e-4, seed)


def test_a_step_that_only_the_pilot_has_crossed_is_in_the_bound():
    def f(x):
        return 7e5 * (x[:, 2] > 0.9999) + 30 * np.maximum(x[:, 1] - 0.2882, 0)

    with pytest.warns((MaxSamplesWarning, CubatureWarning)):
        result = integrate(f, [0] * 4, [1] * 4, rel_tol=2e-2, n_limit=2**12, seed=0)
    assert result.estimate < 8 and result.error >= 70  # No replicate has met the step, of mass 70.


def test_every_evaluation_is_counted():
    f = Counted(HARD["½N(0,1) + ½N(300,1) on ℝ"].f)
    assert integrate(f, -inf, inf, seed=7).n_total == f.count


@pytest.mark.parametrize("n_limit", [208, 1000, 5000, 8000, 12_000, 30_000])
def test_a_small_budget_is_kept(n_limit):
    f = Counted(lambda x: normal(x, [0, 300, -700]).sum(1))
    with pytest.warns((MaxSamplesWarning, CubatureWarning)):
        result = integrate(f, -inf, inf, rel_tol=1e-7, n_limit=n_limit, seed=7)
    assert result.n_total <= n_limit


def test_a_mode_that_the_budget_cannot_reach_is_in_the_bound():
    means = np.array([0, 900, -700, 3e5, -2e8])
    deviations = np.maximum(1, abs(means) / 900)
    with pytest.warns((MaxSamplesWarning, CubatureWarning)):
        result = integrate(
            lambda x: normal(x, means, deviations).sum(1), -inf, inf, n_limit=14_000, seed=7
        )
    assert result.error > 1


@pytest.mark.parametrize(
    ("f", "a", "b", "points", "exact"),
    [
        (spread(lambda t: normal(t) + normal(t, 7.3e6)), -inf, inf, 7.3e6, 2),
        (lambda x: 1 + gaussian(2, 0, 0.3, 1e-7)(x), [0, 0], [1, 1], [[0.3, 0.3]], 2),
        (spread(lambda t: abs(t - 0.36) ** -0.5), 0, 1, [0.36], 2.8),
        (spread(lambda t: t**-0.9), 0, 1, [0], 10),
        (spread(lambda t: (t * (1 - t)) ** -0.5), 1, 0, [0, 1], -np.pi),
        (
            lambda x: (abs(x - [1, 2, 3, 4]) ** -0.5).sum(1),
            0,
            5,
            [1, 2, 3, 4],
            4 * (3 + 2**0.5 + 3**0.5),
        ),
    ],
)
def test_points(f, a, b, points, exact):
    solved(f, a, b, exact, points=points)


def test_mass_within_the_last_digit_of_a_singularity_is_in_the_bound():
    with pytest.warns(CubatureWarning, match="than doubles can reach"):
        result = integrate(spread(lambda t: abs(t - 1) ** -0.9), 0, 2, points=[1], seed=7)
    assert not result.converged
    assert result.error >= 20 * np.spacing(1.0) ** 0.1


@pytest.mark.parametrize(
    ("f", "a", "b", "points"),
    [
        (lambda t: 1 / t, 1, inf, None),
        (lambda t: exp(-t) / t, 0, inf, None),
        (lambda t: 1 / abs(t - 0.3), 0, 1, [0.3]),
    ],
)
def test_a_divergent_integral_does_not_converge(f, a, b, points):
    with pytest.warns((HeavyTailWarning, MaxSamplesWarning)):
        assert not integrate(spread(f), a, b, points=points, n_limit=ROOM // 8, seed=7).converged


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"points": [[2, 0.5]]}, r"points holds \[2\.0, 0\.5\], which is outside"),
        ({"points": [[0.2, 0.5]], "b": [1, lambda x: x[:, 0]]}, "outside the range"),
        ({"points": [0.5, 0.5]}, r"shape \(k, 2\)"),
        ({"points": [[0.5, np.nan]]}, "finite"),
        ({"points": np.full((65, 2), 0.5)}, "at most 64"),
        ({"points": [[0.5, 0.5]], "adapt": False}, "adapt=False"),
        ({"points": np.zeros((1, 65)), "a": [0] * 65, "b": [1] * 65}, "at most 64 dimensions"),
    ],
)
def test_bad_points(change, message):
    with pytest.raises(ValueError, match=message):
        integrate(**{"f": lambda x: x[:, 0], "a": [0, 0], "b": [1, 1]} | change)


@pytest.mark.parametrize("seed", range(6))
def test_a_gaussian_near_the_default_maps_scale_at_a_tight_tolerance(seed):
    rng = np.random.default_rng(seed)
    deviations = powers(rng, -0.7, 0.7, 1 + seed % 3)
    means, d = deviations * rng.normal(size=len(deviations)), len(deviations)
    exact = special.ndtr(means / deviations).prod()
    f = normal_density(means, np.diag(deviations**2))
    solved(f, [0] * d, [inf] * d, exact, rel_tol=TIGHT, seed=seed)
