"""`CubMLQMCMedian`: the multilevel run, as a QMCPy stopping criterion."""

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
from scipy.special import ndtri

from .._arguments import ArgumentError, number, probability, whole_number
from ..engine.budget import checked_tolerances
from ..engine.fidelities.hierarchy import FEWEST_CORRECTIONS, Hierarchy, checked_rate
from ..engine.fidelities.run import MultilevelRun
from ..nets.replication import has_chosen_seed, seed_of
from ..planning.plan import Plan
from ..rule.replicates import r_for
from ..rule.verdict import Goal, either
from .adapter.levels import check_has_levels, qmcpy_term
from .adapter.old_rules import takes_old_multilevel_arguments
from .adapter.problems import checked_integrand, problem_for, warn_of_few_replications
from .adapter.results import iteration_log
from .multilevel_data import MultilevelData


class CubMLQMCMedian(AbstractStoppingCriterion):
    """Multilevel integration by the median of randomized nets, in place of `CubMLQMC`.

    Levels and points are added until the bound on the sampling error and the estimate of the
    bias are together within the tolerance. docs/guarantee.md says what is proved of each. The
    arguments that only tune `CubMLQMCCont` are accepted with a warning.

    Args:
        integrand: A QMCPy integrand that spawns its levels, each of which returns the coarse and
            the fine value.
        abs_tol: The absolute tolerance.
        rmse_tol: If given, `abs_tol` is this times the normal quantile of 1 − alpha/2, which is
            the inverse of QMCPy's conversion.
        n_init: The points per replicate with which a level starts; a power of two. By default
            128, or fewer if `n_limit` is small.
        n_limit: The most evaluations, over all levels, replicates, pilots and planning.
        alpha: The probability that the sampling error exceeds its bound.
        levels_min: The finest level to start with. A run uses levels 0 to 2 at least.
        levels_max: The finest level that may be used.
        rel_tol: The relative tolerance. Meeting either tolerance is enough.
        bias_rate: The known a, if corrections shrink by 2^-a from one level to the next.
        adapt: As for `CubQMCMedian`, for each level. So are `workers`, `progress` and `checkpoint`.

    Attributes:
        data: The result at the latest look, even after Ctrl-C; None before any.

    Examples:
        >>> import qmcpy as qp
        >>> option = qp.FinancialOption(qp.DigitalNetB2(seed=7), asian_mean="GEOMETRIC")
        >>> price, data = CubMLQMCMedian(option, abs_tol=0.01).integrate()
        >>> print(data.status, abs(price - option.get_exact_value_inf_dim()) < data.error_bound)
        converged True
    """

    @takes_old_multilevel_arguments
    def __init__(
        self,
        integrand: Any,
        abs_tol: ArrayLike = 0.05,
        rmse_tol: float | None = None,
        n_init: int | None = None,
        n_limit: float = 1e10,
        alpha: float = 0.01,
        levels_min: int = 2,
        levels_max: int = 10,
        *,
        rel_tol: ArrayLike = 0.0,
        bias_rate: float | None = None,
        adapt: bool | str | Plan = False,
        workers: Any = 1,
        progress: bool | None = None,
        checkpoint: str | os.PathLike[str] | None = None,
    ) -> None:
        self.integrand = checked_integrand(integrand)
        self.true_measure = integrand.true_measure
        self.discrete_distrib = integrand.discrete_distrib
        self.parameters = ["abs_tol", "rel_tol", "rmse_tol", "alpha", "n_init", "n_limit"]
        self.parameters += ["replications", "levels_min", "levels_max"]
        super().__init__([AbstractDiscreteDistribution], allow_vectorized_integrals=True)
        self.alpha = probability("alpha", alpha)
        self.abs_tol, self.rel_tol = abs_tol, rel_tol
        self.set_tolerance(rmse_tol=rmse_tol)
        self.n_init, self.n_limit = n_init, n_limit
        self.levels_min, self.levels_max, self.bias_rate = levels_min, levels_max, bias_rate
        self.adapt, self.workers = adapt, workers
        self.progress, self.checkpoint = progress, checkpoint
        self.data: MultilevelData | None = None
        run = self._prepare()  # Now, so that bad arguments fail now.
        self.n_init, self.n_limit = 2**run.m_init, run.n_limit
        check_has_levels(integrand, self.r, self.replications)
        warn_of_few_replications(problem_for(integrand, self.r, "alpha"))

    @property
    def rmse_tol(self) -> Any:
        """`abs_tol` as QMCPy's rules convert it. Assigning to it sets `abs_tol`."""
        return np.divide(self.abs_tol, -ndtri(self.alpha / 2))

    @rmse_tol.setter
    def rmse_tol(self, value: float) -> None:
        self.set_tolerance(rmse_tol=value)

    target_rmse_tol = rmse_tol  # Its name in `CubMLQMCCont`.

    def set_tolerance(
        self,
        abs_tol: ArrayLike | None = None,
        rel_tol: ArrayLike | None = None,
        rmse_tol: float | None = None,
    ) -> None:
        """Change the tolerances that are given. As in QMCPy, `rmse_tol` overrides `abs_tol`."""
        if rmse_tol is not None:
            abs_tol = number("rmse_tol", rmse_tol) * float(-ndtri(self.alpha / 2))
        abs_tol = self.abs_tol if abs_tol is None else abs_tol
        rel_tol = self.rel_tol if rel_tol is None else rel_tol
        checked_tolerances(abs_tol, rel_tol, either, None)
        self.abs_tol, self.rel_tol = abs_tol, rel_tol

    def _prepare(self) -> MultilevelRun:
        """Read the attributes afresh, since QMCPy scripts assign to them between runs."""
        integrand, sampler = self.integrand, self.integrand.discrete_distrib
        alpha = probability("alpha", self.alpha)
        self.r = r_for(alpha)
        self.replications = problem_for(integrand, self.r, "alpha").replicates
        least = whole_number("levels_min", self.levels_min, 0, integrand.max_level)
        finest = whole_number("levels_max", self.levels_max, max(least, 1))
        most = int(min(finest, integrand.max_level)) + 1
        hierarchy = Hierarchy(
            partial(qmcpy_term, integrand, self.r, self.replications),
            whole_number("dimension_at_level(0)", integrand.dimension_at_level(0), 1),
            seed_of(sampler),
            has_chosen_seed(sampler),
            alpha,
            self.replications,
            min(max(least, FEWEST_CORRECTIONS) + 1, most),
            most,
            most,
            rate=checked_rate(self.bias_rate),
        )
        outlets = self.workers, self.progress, self.checkpoint
        return MultilevelRun(hierarchy, self.n_init, self.n_limit, self.adapt, *outlets)

    def _goal(self, shape: tuple[int, ...]) -> Goal:
        return Goal(*checked_tolerances(self.abs_tol, self.rel_tol, either, shape), self.alpha)

    def integrate(self, resume: MultilevelData | None = None) -> tuple[Any, MultilevelData]:
        """Integrate, and return the solution and the data of the run.

        Args:
            resume: The data of an earlier run on the same problem, which is left unchanged.
                Its evaluations are not repeated.
        """
        if resume is not None and not isinstance(resume, MultilevelData):
            raise ArgumentError(
                "resume must be the data that CubMLQMCMedian returned, not "
                f"{type(resume).__name__}."
            )
        began, run = time.perf_counter(), self._prepare()
        with iteration_log(self, resume, "levels", began) as log:
            saved = None if resume is None else resume._record
            run.solve(self._goal, saved, lambda _: log(MultilevelData(run, self.rmse_tol)))
        run.warn(has_notes=False)
        assert self.data is not None
        return self.data.solution, self.data

    def __getstate__(self) -> dict[str, Any]:
        # A pool belongs to one process, and each result that is kept here would bring its state.
        workers = self.workers if isinstance(self.workers, int) else 1
        return self.__dict__ | {"workers": workers, "data": None, "_last_finalized_data": None}
