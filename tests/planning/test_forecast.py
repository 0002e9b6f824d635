"""What the pilots and the deep points foretell."""

import numpy as np
import pytest

from qmcpy_median.maps.affine import Affine
from qmcpy_median.maps.flow import Flow
from qmcpy_median.maps.mixture import Mixture
from qmcpy_median.planning import depths
from qmcpy_median.planning.costs import CostModel
from qmcpy_median.planning.forecast import forecast, resolving_levels

from .support import net, option, over_cube, peak, wave


@pytest.mark.parametrize(("f", "tolerance"), [(wave, 3e-6), (option, 2e-3)])
def test_the_forecast_is_near_the_level_at_which_the_rule_stops(f, tolerance):
    levels = [over_cube(f, 4, tolerance, adapt=False, seed=k).history[-1].m for k in range(5)]
    values = f(net(4, 10, 18)).reshape(9, 1, 2, -1)
    forecasts = [forecast(pair, np.array([tolerance]), 1.0) for pair in values]
    assert min(levels) > 11 and np.median(forecasts) == pytest.approx(np.median(levels), abs=3)


def test_independent_points_need_two_levels_for_half_the_error():
    values = np.random.default_rng(1).normal(size=(15, 1, 2, 2**10))
    for level in 10, 14:
        tolerance = np.array([2.2 * 2 ** (-level / 2)])
        forecasts = [forecast(pair, tolerance, 0.5) for pair in values]
        assert np.median(forecasts) == pytest.approx(level, abs=1)


def test_blocks_that_agree_by_chance_do_not_forecast_an_early_end():
    values = 1.0 * (net(1, 7, 2)[None, ..., 0] < 0.25)
    assert forecast(values, np.array([1e-8]), 1.0) > 12


def test_the_hardest_row_decides():
    values, tolerances = wave(net(4, 8, 2))[None], np.array([1e-2, 1e-6])
    assert forecast(np.r_[values, values], tolerances, 1.0) == forecast(values, tolerances[1:], 1.0)


def test_the_flank_of_a_peak_is_recognized():
    x = net(4, 7, 2)
    levels = resolving_levels(np.array([peak(x, 0.5, 0.2), wave(x), option(x)]))
    assert levels[0] > 10 and (levels[1:] == -np.inf).all()


def deep_values(f):
    return f(depths.deep_points(np.full((2, 2), 0.4), np.array([0.01, 0.02])))[None]


def unseen_mass(f):
    pilots = f(np.random.default_rng(0).random((256, 2)))
    return depths.unseen_mass(deep_values(f), np.sort(pilots)[None])


@pytest.mark.parametrize("power", [0.3, 0.5, 0.8])
def test_the_mass_beyond_the_doubles_is_covered(power):
    exact = 2 ** (-53 * (1 - power)) / (1 - power)
    assert exact <= depths.out_of_reach(deep_values(lambda x: x[:, 0] ** -power))[0] <= 2 * exact


def test_the_unseen_mass_at_a_face_and_in_a_corner():
    face = unseen_mass(lambda x: (1 - x[:, 1]) ** -0.5)
    assert 1 <= face[15, 0] / (2 * 2.0**-10) <= 2  # The mass within 2^-20 of the face.
    corner = unseen_mass(lambda x: 1 / x.sum(1))
    assert 1 <= corner[15, 0] / (2 * np.log(2) * 2.0**-10) <= 6  # And in a square of that area.


@pytest.mark.parametrize("width", [1e-3, 2e-4, 1e-4, 1e-5, 1e-7])
def test_a_step_between_two_depths_is_allowed_for_wherever_it_lies(width):
    unseen = unseen_mass(lambda x: 1.0 * (x[:, 0] < width))
    # Until some replicate is all but sure to have a point in it, and not for long after.
    n = 2.0 ** np.arange(8, len(unseen))
    assert (unseen[8:, 0][n * width < 0.35] >= width).all()
    assert (unseen[8:, 0][n * width > 256] < width / 100).all()


def test_the_allowance_for_a_step_falls_once_the_replicates_reach_it():
    unseen = unseen_mass(lambda x: 1.0 * (x[:, 0] < 1e-4))
    assert unseen[8, 0] > 1e-4 and unseen[16, 0] < 1e-5


def test_a_pole_that_a_mixture_leaves_to_its_unmoved_points_is_allowed_for():
    def f(x):
        return (x[:, 1] ** -0.7 + 1e4 * np.exp(-(((x[:, 0] - 0.5) / 1e-3) ** 2)))[None]

    x, narrow = np.random.default_rng(0).random((256, 2)), np.diag([0.003, 1])
    mixture = Mixture.of([Flow(np.zeros(2), narrow)], np.ones(1), 1 / 8, heavy=False)
    # An eighth of 2^12 points reach as far as 2^9 would.
    exact = 2 ** (-0.3 * (9 + 5)) / 0.3
    assert 1 <= depths.thinned_mass(mixture, x, f(x), f, 2)[12, 0] / exact <= 6  # As a corner.


def test_costs_count_evaluations_and_weigh_arithmetic_against_f():
    narrow = Affine("a map", np.zeros(4), 0.1 * np.eye(4), np.zeros(1), None, 1 / 32)
    assert CostModel.in_time(4, 1, 1).of_point(None, None) == 1
    assert CostModel.in_evaluations(4, 1, 1).of_point(narrow, None) == pytest.approx(2, abs=0.01)
    one, three = (CostModel.in_time(4, 1, cost).of_point(narrow, None) - 2 for cost in (1, 3))
    assert one > 0.3 and one == pytest.approx(3 * three)
