"""What a search may spend, and what the run after it is likely to."""

import contextlib
from collections.abc import Callable, Iterator

import numpy as np

from .._blas import one_blas_thread
from ..integrands.cube import EDGE
from ..integrands.normal import scores

# Of the evaluations that the first level leaves. More starves the run; less ends a search early.
_SHARE = 0.5
_MOST = 2**21  # A search's values are all kept until it ends, so that it can be resumed.
_REPLICATES = 13  # At the default alpha. The forecast need not be exact.
_BOUND_OVER_DEVIATION = 2.0  # The farthest of 13 replicates, in their standard deviations.
LEAST_POINTS = 64  # In a replicate, at the first level. The search's pilots have seen more.


class Exhausted(Exception):
    """The search has used up its evaluations."""


def in_company(f: Callable[[np.ndarray], np.ndarray], y: np.ndarray) -> np.ndarray:
    """f at points (d, n). One is given twice, since SciPy's densities squeeze a single value."""
    return f(y) if y.shape[1] != 1 else f(np.repeat(y, 2, 1))[..., :1]


class Evaluations:
    """A function of points (d, n) that counts them, and raises `Exhausted` past a limit."""

    def __init__(self, f: Callable[[np.ndarray], np.ndarray], spare: int) -> None:
        self._f, self._blas = f, contextlib.ExitStack()
        self.spent, self.most = 0, min(int(_SHARE * spare), _MOST)

    def charge(self, count: int) -> None:
        if self.spent + count > self.most:
            raise Exhausted
        self.spent += count

    def __call__(self, y: np.ndarray) -> np.ndarray:
        self.charge(max(y.shape[1], 2))
        self._blas.close()  # f runs under the user's settings.
        try:
            return in_company(self._f, y)
        finally:
            self._blas.enter_context(one_blas_thread())

    @contextlib.contextmanager
    def searching(self) -> Iterator[None]:
        """Within this the search's own arithmetic is quiet, and rounds alike with any workers."""
        with self._blas, np.errstate(all="ignore"):
            self._blas.enter_context(one_blas_thread())
            yield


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


def stratified(n: int, rng: np.random.Generator) -> np.ndarray:
    """One uniform number in each of n equal parts of (0, 1)."""
    return np.asarray((np.arange(n) + rng.random(n)) / n)


def latin_scores(d: int, n: int, rng: np.random.Generator) -> np.ndarray:
    """Normal scores (d, n) of a Latin hypercube, which reach into every coordinate's tails."""
    u = rng.permuted(np.tile(np.arange(n), (d, 1)), axis=1) + rng.random((d, n))
    return scores(np.clip(u / n, EDGE, 1 - EDGE))


def variance_within(values: np.ndarray, strata: np.ndarray) -> float:
    """The variance that is left if each stratum gets exactly its share of the points."""
    _, which, counts = np.unique(strata, return_inverse=True, return_counts=True)
    residuals = values - (np.bincount(which, values) / counts)[which]
    return float(residuals @ residuals / max(len(values) - len(counts), 1))
