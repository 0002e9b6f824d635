"""The chains that test whether a mixture covers a posterior."""

import numpy as np
from scipy import stats

from qmcpy_median.search.modes.chains import subset_simulation
from qmcpy_median.search.regression import Sample

SPREAD = 3.0


def funnel(y):
    return -((y[0] / SPREAD) ** 2 + (y[1:] ** 2).sum(0) * np.exp(-y[0]) + 4 * y[0]) / 2


def simulated(seed, within=np.inf):
    """From exact draws of a funnel, whose log variance is within so many deviations."""
    rng = np.random.default_rng(seed)
    v = stats.truncnorm(-within, within, scale=SPREAD).rvs(1024, random_state=rng)
    y = np.r_[v[None], np.exp(v / 2) * rng.standard_normal((4, 1024))]
    return subset_simulation(funnel, Sample(y, funnel(y), funnel(y)), rng)


def test_they_reach_the_neck_and_the_mouth_from_the_middle():
    for seed in range(5):
        v = simulated(seed, within=1.5).y[0] / SPREAD
        assert v.min() < -2.3 and v.max() > 2.3


def test_their_weights_give_each_end_its_mass():
    samples = [simulated(seed) for seed in range(30)]
    for sign in -1, 1:
        beyond = [sign * one.y[0] > 2 * SPREAD for one in samples]
        weighted = [flags @ one.weights for flags, one in zip(beyond, samples, strict=True)]
        assert stats.ttest_1samp(weighted, stats.norm.sf(2)).pvalue > 1e-3
        assert stats.ttest_1samp([one.mean() for one in beyond], stats.norm.sf(2)).pvalue < 1e-3
