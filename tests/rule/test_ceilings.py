"""Ceilings on the jumps of f: from slab means, and from lines."""

import numpy as np
import pytest

from qmcpy_median import CompletelyRandomNet, ScrambledSobol
from qmcpy_median.nets.replication import seed_of, source_for
from qmcpy_median.rule.bisection import line_ceiling
from qmcpy_median.rule.jumps import possible_jumps
from qmcpy_median.rule.profile import profile_ceiling
from qmcpy_median.tally.slabs import SlabSums, median_profile


def slab_sums(f, d=1, n=1024, make=ScrambledSobol):
    sampler = make(d, 13, seed=1)
    x = source_for(sampler, 13, seed_of(sampler)).rows(range(13), 0, n)
    return SlabSums(d).gather(SlabSums(d).mark(x), f(x).reshape(1, 13, n))


def ceilings(*arguments, **options):
    return profile_ceiling(*median_profile(slab_sums(*arguments, **options)))[0]


@pytest.mark.parametrize("make", [ScrambledSobol, CompletelyRandomNet])
@pytest.mark.parametrize(
    ("f", "height"),
    [
        (lambda x: 2 * (x < 0.5) + np.exp(x), 2),
        (lambda x: (x < 0.3137) - x**2, 1),
        (lambda x: 1e8 + (x < 1 / 256), 1),
        (lambda x: np.exp(x) + 1e-3 * (x > 0.993), 1e-3),
        (lambda x: np.floor(50 * x), 1),
        (np.exp, 0),
    ],
)
def test_slab_means_show_jumps_and_nothing_else(f, height, make):
    ceiling, significant = ceilings(f, make=make)
    assert 0.95 * height <= ceiling <= 1.05 * height + 1e-4
    assert significant == (ceiling if height else 0)


def test_a_kink_shows_as_its_change_over_a_slab():
    assert ceilings(lambda x: abs(x - 0.3))[0] < 2 / 256


def test_the_median_finds_a_step_that_the_mean_loses_in_other_coordinates():
    def f(x):
        return np.sin(3 * x).sum(1) + 1e-3 * (x[:, 3] > 0.188)

    assert ceilings(f, 6, 2**13) == pytest.approx([1e-3, 1e-3], rel=0.1)
    sums, counts = slab_sums(f, 6, 2**13).sum(-2)
    assert profile_ceiling(sums / counts, np.zeros((1, 6)))[0, 0] > 3e-3


def test_a_split_stands_until_a_ceiling_rules_it_out():
    splits, known = np.zeros((14, 1)), np.full((14, 1, 2), np.inf)
    splits[[0, 10], 0] = 5, 2
    known[8, 0, 0], known[11, 0, 0], known[12, 0, 0], known[13, 0, 1] = 1, 0.125, 0.125, 0.5
    # Level 11 is too early to rule on level 10, whose window fills an eighth of a slab.
    assert possible_jumps(splits, known)[0, 7:, 0].tolist() == [5, 1, 1, 2, 2, 1, 0.5]


def on_lines(f, d=1, suspected=1.0, level=24, most=10**5):
    through = [np.full(d, 0.37), np.linspace(0.9, 0.2, d)]
    one = np.ones(1)
    return line_ceiling(
        lambda x: f(x).reshape(1, -1), through, suspected * one, 0 * one, level, most
    )


@pytest.mark.parametrize(
    ("f", "jump"),
    [
        (lambda t: np.exp(-(((t - 0.37) / 1e-5) ** 2)), 0),
        (lambda t: np.tanh((t - 0.37) / 1e-4), 0),
        (lambda t: np.maximum(1 - abs(t - 0.37) / 1e-3, 0), 0),
        (lambda t: np.exp(-(((t - 0.37) / 1e-3) ** 2)) + 1e-3 * (t < 0.8123), 1e-3),
        (lambda t: np.exp(-(((t - 0.37) / 1e-3) ** 2)) + 1e-6 * (t > 0.999999), 1e-6),
        (lambda t: np.exp(-(((t - 0.37) / 1e-3) ** 2)) + 0.1 * (abs(t - 0.8) < 5e-5), 0.1),
    ],
)
def test_bisection_finds_the_jumps_of_a_line_and_nothing_else(f, jump):
    assert on_lines(f, level=40)[0] == pytest.approx(jump, abs=1e-8)


def test_one_line_crosses_a_step_in_any_coordinate():
    def f(x):
        return abs(x[:, 0] - 0.3) + 1e-4 * (x[:, 37] > 0.6)

    assert on_lines(f, 50, suspected=1 / 128)[0] == pytest.approx(1e-4, rel=0.01)


@pytest.mark.parametrize(
    "f",
    [
        lambda t: 1.0 * (t < 0.5),
        lambda t: np.random.default_rng(1).random(len(t)),
        lambda t: np.where(t < 0.9, t, np.nan),
        np.exp,  # The lines pass beside whatever the slabs have seen.
    ],
)
def test_bisection_rules_nothing_out_under_a_jump_noise_or_nan(f):
    assert on_lines(f)[0] >= 1


def test_bisection_keeps_to_its_budget():
    sizes = []

    def f(x):
        sizes.append(len(x))
        return np.sin(1e3 * x)

    assert on_lines(f, level=12, most=2000) is None and not sizes
    assert on_lines(f, suspected=10.0, level=12, most=3000) is not None
    assert 2048 < sum(sizes) <= 3000
