"""`CubQMCMedian`: the engine and the rule, as a QMCPy stopping criterion."""

import os
import time
from functools import partial
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from qmcpy.discrete_distribution.abstract_discrete_distribution import (
    AbstractDiscreteDistribution,
)
from qmcpy.stopping_criterion.abstract_stopping_criterion import AbstractStoppingCriterion

from .._arguments import ArgumentError, probability
from ..engine.budget import Budget, checked_tolerances
from ..engine.report.concerns import Wording
from ..engine.report.progress import checked_progress
from ..engine.run import Run
from ..planning.plan import Plan
from ..rule.replicates import r_for
from ..rule.solving import by_intervals
from ..rule.verdict import ErrorFun, Goal, both, either
from ..workers.pools import checked_workers
from .adapter.combination import Combination
from .adapter.levels import warn_of_levels
from .adapter.old_rules import takes_old_arguments
from .adapter.problems import checked_integrand, problem_for, warn_of_few_replications
from .adapter.results import iteration_log
from .data import MedianData


class CubQMCMedian(AbstractStoppingCriterion):
    """Integrate by the median of 2r − 1 randomized nets, with r = ⌈log2(1/alpha)⌉.

    The points are doubled until the error bound is within the tolerance. docs/guarantee.md says
    under which assumption the bound holds with probability 1 − alpha. Arguments that only tune
    the bound of one of QMCPy's rules, such as `inflate`, are accepted with a warning.

    Args:
        integrand: A QMCPy integrand on a randomized sampler. Replicates that the sampler
            lacks are derived from its seed.
        abs_tol: The absolute tolerance, for all outputs or for each.
        rel_tol: The relative tolerance, likewise.
        n_init: The points per replicate at the first level; a power of two. By default 256, or
            fewer if `n_limit` is small.
        n_limit: The most evaluations, over all replicates and all planning.
        error_fun: "EITHER" tolerance suffices, or "BOTH" must hold, or a function of
            (solution, abs_tol, rel_tol) that gives the error allowed.
        alpha: The failure probability, for each output.
        control_variates: Integrands on the same sampler object, whose means are known.
        control_variate_means: Those means.
        adapt: True plans from the start, which saves evaluations. "auto" plans if a run gets
            long. An earlier run's `data.plan` starts from that. False is the plain rule.
        ptransform: QMCPy's periodizing transform: "BAKER", "C0", "C1", "C1SIN", "C2SIN", "C3SIN"
            or "NONE". None means "BAKER" on a lattice, and "NONE" otherwise.
        workers: A number of threads (-1 for all cores), a `concurrent.futures.Executor` or a
            Dask `Client`. The result does not depend on it.
        progress: Whether to show a bar. By default one appears after five seconds, in a terminal or
            a notebook.
        checkpoint: A file in which the run saves itself, and from which it carries on.

    Attributes:
        data: The result at the latest finished level, even after Ctrl-C; None before any.

    Examples:
        >>> import qmcpy as qp
        >>> from qmcpy_median import ScrambledSobol
        >>> integrand = qp.Keister(ScrambledSobol(3, seed=7))
        >>> solution, data = CubQMCMedian(integrand, abs_tol=1e-4).integrate()
        >>> print(f"{solution:.3f} {data.status} {data.replications}")
        2.168 converged 13
    """

    # What a criterion that was pickled without them has.
    adapt: bool | str | Plan = False
    ptransform: str | None = None
    _default_n_init: int | None = None

    @takes_old_arguments
    def __init__(
        self,
        integrand: Any,
        abs_tol: ArrayLike = 1e-2,
        rel_tol: ArrayLike = 0.0,
        n_init: int | None = None,
        n_limit: int = 2**30,
        error_fun: str | ErrorFun = "EITHER",
        *,
        alpha: float = 0.01,
        control_variates: Any = None,
        control_variate_means: ArrayLike | None = None,
        adapt: bool | str | Plan = False,
        ptransform: str | None = None,
        workers: Any = 1,
        progress: bool | None = None,
        checkpoint: str | os.PathLike[str] | None = None,
    ) -> None:
        self.integrand = checked_integrand(integrand)
        self.true_measure = integrand.true_measure
        self.discrete_distrib = integrand.discrete_distrib
        self.parameters = ["alpha", "abs_tol", "rel_tol", "n_init", "n_limit"]
        super().__init__([AbstractDiscreteDistribution], allow_vectorized_integrals=True)
        self.error_fun = _checked_error_fun(error_fun)
        self._set_tolerances(abs_tol, rel_tol)
        self.alpha = _checked_alpha(alpha)
        self.n_init, self.n_limit = n_init, n_limit
        self.control_variates, self.control_variate_means = control_variates, control_variate_means
        self.adapt, self.ptransform = adapt, ptransform
        self.workers = checked_workers(workers)
        self.progress, self.checkpoint = checked_progress(progress), checkpoint
        self.data: MedianData | None = None
        run, _ = self._prepare()  # Now, so that bad arguments fail now.
        warn_of_few_replications(run.problem)
        warn_of_levels(integrand)
        self.n_limit = run.budget.n_limit

    def set_tolerance(
        self,
        abs_tol: ArrayLike | None = None,
        rel_tol: ArrayLike | None = None,
        rmse_tol: None = None,
    ) -> None:
        """Change the tolerances that are given. `rmse_tol` belongs to other QMCPy rules."""
        if rmse_tol is not None:
            raise ArgumentError(
                "rmse_tol is not supported by this rule. Use abs_tol or rel_tol, or for a "
                "multilevel problem CubMLQMCMedian."
            )
        self._set_tolerances(
            self.abs_tol if abs_tol is None else abs_tol,
            self.rel_tol if rel_tol is None else rel_tol,
        )

    def _set_tolerances(self, abs_tol: ArrayLike, rel_tol: ArrayLike) -> None:
        error_fun, shape = _checked_error_fun(self.error_fun), self.integrand.d_comb
        self.abs_tols, self.rel_tols = checked_tolerances(abs_tol, rel_tol, error_fun, shape)
        self.abs_tol, self.rel_tol = abs_tol, rel_tol

    def _prepare(self) -> tuple[Run, Goal]:
        """Read the attributes afresh, since QMCPy scripts assign to them between runs."""
        combination = Combination(self.integrand)
        alpha = _checked_alpha(self.alpha) / combination.most_integrals()
        self.r = r_for(alpha)
        problem = problem_for(
            self.integrand,
            self.r,
            "alpha",
            self.control_variates,
            self.control_variate_means,
            self.ptransform,
        )
        self.replications = problem.replicates
        by_default = self.n_init is None or (
            type(self.n_init) is int and self.n_init == self._default_n_init
        )
        budget = Budget.checked(problem, None if by_default else self.n_init, self.n_limit)
        if by_default:
            self.n_init = self._default_n_init = 2**budget.m_init
        error_fun = _checked_error_fun(self.error_fun)
        goal = Goal(
            *checked_tolerances(self.abs_tol, self.rel_tol, error_fun, self.integrand.d_comb),
            alpha,
            error_fun,
            None if combination.is_identity else partial(by_intervals, self.integrand.bound_fun),
            combination.needs,
        )
        return Run(problem, budget, self.adapt, self.workers, self.progress, self.checkpoint), goal

    def integrate(self, resume: MedianData | None = None) -> tuple[Any, MedianData]:
        """Integrate, and return the solution and the data of the run.

        Args:
            resume: The data of an earlier run on the same problem, which is left unchanged.
                Its evaluations are not repeated.
        """
        if resume is not None and not isinstance(resume, MedianData):
            raise ArgumentError(
                f"resume must be the data that CubQMCMedian returned, not {type(resume).__name__}."
            )
        began = time.perf_counter()
        run, goal = self._prepare()
        with iteration_log(self, resume, "m", began) as log:
            run.solve(
                lambda shape: goal,
                None if resume is None else resume._record,
                lambda outcome: log(MedianData(outcome, run.history, self.r)),
            )
        run.warn(Wording(has_points=False, has_notes=False))
        assert self.data is not None
        return self.data.solution, self.data

    def __getstate__(self) -> dict[str, Any]:
        # A pool belongs to one process, and each result that is kept here would bring its state.
        workers = self.workers if isinstance(self.workers, int) else 1
        return self.__dict__ | {"workers": workers, "data": None, "_last_finalized_data": None}


def _checked_alpha(alpha: Any) -> float:
    """QMCPy takes an alpha for each output. They share their replicates, so the least decides."""
    each = np.ravel(alpha).tolist() if isinstance(alpha, np.ndarray | list | tuple) else [alpha]
    return min(probability("alpha", one) for one in each or [alpha])


def _checked_error_fun(error_fun: Any) -> ErrorFun:
    if isinstance(error_fun, str):
        error_fun = {"EITHER": either, "BOTH": both}.get(error_fun.upper(), error_fun)
    if not callable(error_fun):
        raise ArgumentError(f"error_fun must be 'EITHER', 'BOTH' or a function, not {error_fun!r}.")
    return error_fun
