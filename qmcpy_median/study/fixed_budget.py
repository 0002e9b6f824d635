"""The paper's fixed-budget estimators, at every level from one pass."""

import warnings
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from qmcpy.util import CubatureWarning

from .._arguments import ArgumentError, whole_number
from ..api.adapter.combination import Combination
from ..api.adapter.problems import checked_integrand, problem_for, warn_of_few_replications
from ..api.results.axes import output_index
from ..engine.driver import advance
from ..engine.opening import open_session
from ..integrands.batches import MIXING_WARNING, Batching
from ..rule.solving import combined
from ..rule.spread import middle
from ..rule.verdict import join_parts
from ..tally.sums import SUM
from ..workers.pools import Workers, checked_workers
from .plots import Output, plot_errors


@dataclass(frozen=True)
class Convergence:
    """Estimates at n = 2^m points per replicate. Every array has the level as its first axis.

    Attributes:
        m: The levels 0..m_max.
        median: The median of the replicates (for ratios, the ratio of the medians).
        mean: Their mean, which the paper calls STD.
        replicates: Their estimates, with the replicate as the last axis.
    """

    m: np.ndarray
    median: np.ndarray
    mean: np.ndarray
    replicates: np.ndarray

    def errors(self, exact: ArrayLike | None = None, *, estimator: str = "median") -> np.ndarray:
        """The error of the "median" or the "mean" at each level.

        Without `exact`, it is a standard error estimated from the replicates.
        """
        if estimator not in ("median", "mean"):
            raise ArgumentError(f"estimator must be 'median' or 'mean', not {estimator!r}.")
        if exact is not None:
            return np.abs(getattr(self, estimator) - np.asarray(exact))
        count = self.replicates.shape[-1]
        if count < 2 or self.replicates.shape[:-1] != self.median.shape:
            raise ArgumentError("exact is needed with a single replicate or combined outputs.")
        if estimator == "mean":
            return self.replicates.std(-1, ddof=1) / np.sqrt(count)
        deviation = np.median(np.abs(self.replicates - self.median[..., None]), -1)
        return 1.858 * deviation / np.sqrt(count)  # The factor for normal replicates.

    def rate(
        self, exact: ArrayLike | None = None, *, estimator: str = "median", m_min: int | None = None
    ) -> Any:
        """The least-squares slope of log2(error) against m, for each output: −1 means 1/n.

        The fit starts at `m_min`, by default a third of the way up. It leaves out errors of
        exactly 0, and is NaN if fewer than two remain.
        """
        top = int(self.m[-1])
        if top < 1:
            raise ArgumentError("A rate needs two levels: run convergence with m_max >= 1.")
        m_min = top // 3 if m_min is None else whole_number("m_min", m_min, 0, top - 1)

        def slope(errors: np.ndarray) -> float:
            used = (self.m >= m_min) & (errors > 0)
            return (
                np.polyfit(self.m[used], np.log2(errors[used]), 1)[0] if used.sum() > 1 else np.nan
            )

        return np.apply_along_axis(slope, 0, self.errors(exact, estimator=estimator))[()]

    def plot(self, exact: ArrayLike | None = None, *, output: Output = None, ax: Any = None) -> Any:
        """Draw the errors of both estimators with their rates, and return the axes."""
        index = output_index(self.median.shape[1:], output)
        curves = {}
        for name in ("median", "mean"):
            label = f"{name}, slope {self.rate(exact, estimator=name)[index]:.2f}"
            curves[label] = np.array([e[index] for e in self.errors(exact, estimator=name)])
        return plot_errors(self.m, curves, "standard error" if exact is None else "error", ax)


def convergence(integrand: Any, *, m_max: int, r: int = 10, workers: Any = 1) -> Convergence:
    """The median and the mean of 2r − 1 replicates, at n = 2^0 ... 2^m_max points each.

    Args:
        integrand: A QMCPy integrand. Its sampler gives the replicates, as for `CubQMCMedian`.
        m_max: The last level.
        r: The paper's r. A sampler with more than 2r − 1 replications has all of them used.
        workers: As for `CubQMCMedian`.

    Examples:
        >>> from qmcpy_median import ScrambledSobol
        >>> from qmcpy_median.study import PanProduct
        >>> result = convergence(PanProduct(ScrambledSobol(10, seed=7), gamma=3), m_max=10)
        >>> result.replicates.shape, bool(result.rate(exact=1) < -1)
        ((11, 19), True)
    """
    problem = problem_for(checked_integrand(integrand), whole_number("r", r, 1), "r")
    warn_of_few_replications(problem)
    m_max = whole_number("m_max", m_max, 0, problem.capacity.bit_length() - 1)
    with Workers(checked_workers(workers)) as opened:
        session = open_session(problem, m_max, opened, guarded=False)
        advance(session, m_max, lambda: np.array(False))
    state = session.record.state
    if session.batching is Batching.MIXES:
        warnings.warn(MIXING_WARNING, CubatureWarning, stacklevel=2)

    parts = np.moveaxis(state.table[..., SUM].reshape(m_max + 1, *state.parts, -1), 1, 0)
    estimates = [join_parts(middle(np.sort(parts))), join_parts(parts.mean(-1))]
    if not Combination(integrand).is_identity:
        estimates = [np.array([combined(integrand.bound_fun, e) for e in one]) for one in estimates]
    return Convergence(np.arange(m_max + 1), estimates[0], estimates[1], join_parts(parts))
