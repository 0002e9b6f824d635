"""What a search may spend, and what the run after it is likely to."""

import numpy as np

from ..integrands.cube import EDGE
from ..integrands.normal import scores
from .evaluator import Evaluator

# Of the evaluations that the first level leaves: as many for the search as for the run.
_SHARE = 0.5
_MOST = 2**21  # A search's values are all kept until it ends, so that it can be resumed.
_REPLICATES = 13  # At the default alpha. The forecast need not be exact.
_BOUND_OVER_DEVIATION = 2.0  # The farthest of 13 replicates, in their standard deviations.
LEAST_POINTS = 64  # In a replicate, at the first level. The search's pilots have seen more.

SHORTEST_RUN = 13 * 32  # The fewest lines that are worth their steps under a small n_limit.


def search_budget(evaluator: Evaluator, starts: int) -> int:
    """What a search for modes or for failures may spend, if it is to screen so many starts."""
    return min(int(_SHARE * evaluator.left), _MOST + 3 * starts)


def forecast(variance: float, cost: int, d: int, tolerance: float, rate: float = 0.0) -> float:
    """About the evaluations of a run, given one point's relative variance and its cost.

    The error falls like n^-rate. By default that is 1/√n in many dimensions, and n^-0.8 in one.
    """
    rate = rate or 0.5 + 0.3 / d
    points = min(_BOUND_OVER_DEVIATION * variance**0.5 / tolerance, 1e30) ** (1 / rate)
    return float(_REPLICATES * cost * max(points, LEAST_POINTS))


def unseen_early(heaviest: float) -> np.ndarray:
    """For each level: a share of the integral that its points may all have missed.

    A run usually begins at 256 points a replicate. At fewer it must allow for a region, as heavy
    as the pilots' heaviest point, that all replicates miss one time in a hundred.
    """
    return np.r_[heaviest * np.log(100) / (_REPLICATES * 2.0 ** np.arange(8)), 0.0]


def stratified_uniforms(n: int, rng: np.random.Generator) -> np.ndarray:
    """One uniform number in each of n equal parts of (0, 1)."""
    return np.asarray((np.arange(n) + rng.random(n)) / n)


def resample(z: np.ndarray, weights: np.ndarray, n: int, rng: np.random.Generator) -> np.ndarray:
    """n of the points (d, k), each about as often as its weight says."""
    sums = np.cumsum(weights)
    return np.asarray(z[:, np.searchsorted(sums[:-1], stratified_uniforms(n, rng) * sums[-1])])


def latin_scores(d: int, n: int, rng: np.random.Generator) -> np.ndarray:
    """Normal scores (d, n) of a Latin hypercube, which reach into every coordinate's tails."""
    u = rng.permuted(np.tile(np.arange(n), (d, 1)), axis=1) + rng.random((d, n))
    return scores(np.clip(u / n, EDGE, 1 - EDGE))


def variance_within(values: np.ndarray, strata: np.ndarray) -> float:
    """The variance that is left if each stratum gets exactly its share of the points."""
    _, which, counts = np.unique(strata, return_inverse=True, return_counts=True)
    residuals = values - (np.bincount(which, values) / counts)[which]
    return float(residuals @ residuals / max(len(values) - len(counts), 1))
