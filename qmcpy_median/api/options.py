"""The keywords that the one-call entry points share, and the run that they describe."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial
from typing import Any, TypeVar

import numpy as np
from numpy.typing import ArrayLike

from .._arguments import ArgumentError, probability, refuses_keywords
from ..engine.budget import Budget, checked_tolerances
from ..engine.problem import Problem
from ..engine.report.concerns import Wording
from ..engine.run import Run
from ..integrands.functions import UserFunction
from ..nets.samplers import sampler_named
from ..nets.seeds import Seed
from ..nets.sizes import check_size
from ..planning.plan import Plan
from ..rule.replicates import r_for
from ..rule.verdict import Goal, either
from ..search.effort import LEAST_POINTS
from ..search.findings import Findings
from ..search.modes.search import rows_of
from ..search.old_integrals import Guidance, Setting, of_logs, of_margin
from ..spaces.base import Integral
from .results.base import Result
from .results.searches import (
    ProbabilityResult,
    log_result,
    warn_of_event,
    warn_of_logs,
    with_design_points,
)

# The keywords of SciPy's integrators, and ours.
_COUNTERPARTS = {
    **dict.fromkeys(["rtol", "epsrel"], "rel_tol"),
    **dict.fromkeys(["atol", "epsabs"], "abs_tol"),
    **dict.fromkeys(["limit", "max_subdivisions", "n_points"], "n_limit"),
    **dict.fromkeys(["rng", "random_state"], "seed"),
    "qrng": "net",
    "n_estimates": "alpha",
}
explains_scipy_keywords = refuses_keywords(
    {theirs: f"Its counterpart is {ours}." for theirs, ours in _COUNTERPARTS.items()}, "SciPy's"
)

_Result = TypeVar("_Result", bound=Result)


@dataclass(frozen=True)
class Options:
    """The tolerances, the points and the budget, as the user gave them."""

    abs_tol: ArrayLike
    rel_tol: ArrayLike
    alpha: float
    net: str
    seed: Seed
    n_init: int | None
    n_limit: int
    adapt: bool | str | Plan

    def for_survey(self) -> tuple[float, float] | None:
        """The least tolerances, checked, or None if the survey is turned off."""
        absolute, relative = checked_tolerances(self.abs_tol, self.rel_tol, either, None)
        if self.adapt is False or self.adapt is np.False_:
            return None
        return absolute.min(initial=np.inf), relative.min(initial=np.inf)

    def run(self, integral: Integral, *outlets: Any) -> Run:
        """A run that has not begun. The `outlets` are `workers`, `progress` and `checkpoint`."""
        replicates, d = 2 * r_for(probability("alpha", self.alpha)) - 1, integral.d
        make = sampler_named(self.net, d, integral.dimension_from)
        check_size("alpha", replicates, d)
        sampler, models = make(d, replicates, self.seed), integral.models
        problem = Problem(
            sampler, replicates, models, lambda: dict(integral.facts()), integral.framing
        )
        return Run(
            problem, Budget.checked(problem, self.n_init, self.n_limit), self.adapt, *outlets
        )

    def goal(self, shape: tuple[int, ...]) -> Goal:
        """The accuracy that is asked of outputs of a shape."""
        return Goal(*checked_tolerances(self.abs_tol, self.rel_tol, either, shape), self.alpha)

    def result(self, run: Run, integral: Integral) -> Result:
        """Take the run to its end, and give its warnings."""
        result = _solved(run, self.goal, lambda result: result)
        run.warn(Wording(has_points=integral.takes_points, has_log=True))
        return result

    def guidance(self, points: Any) -> Guidance:
        """What a search for failures or for a posterior is told."""
        searched = self.adapt._searched if isinstance(self.adapt, Plan) else None
        return Guidance(points, self.for_survey(), searched and Findings.of(searched.fit))

    def run_after_search(self, integral: Integral, *outlets: Any) -> Run:
        """As `run`. The search's pilots have explored already, so the first level may be small."""
        run = self.run(integral, *outlets)
        if self.n_init is None and self.for_survey() is not None:
            least = min(run.budget.m_init, LEAST_POINTS.bit_length() - 1)
            run.budget = replace(run.budget, m_init=least)
        if isinstance(run.adapt, Plan) and run.adapt._map is None and run.adapt._surrogate is None:
            run.adapt = "auto"
        return run


def _solved(
    run: Run, goal: Callable[[tuple[int, ...]], Goal], read: Callable[[Result], _Result]
) -> _Result:
    try:
        run.solve(goal)
    except KeyboardInterrupt as interrupt:
        vars(interrupt)["result"] = read(result_of(run)) if run.history else None
        raise
    return read(result_of(run))


def probability_result(
    options: Options, margin: UserFunction, setting: Setting, points: Any, outlets: tuple[Any, ...]
) -> ProbabilityResult:
    """Search for the failures, and run to the end."""
    checked_tolerances(options.abs_tol, options.rel_tol, either, ())
    integral = of_margin(margin, setting, options.guidance(points))
    run = options.run_after_search(integral, *outlets)
    result = _solved(run, options.goal, partial(with_design_points, run, setting.space))
    warn_of_event(run, result, integral.takes_points)
    return result


def logs_result(
    options: Options,
    f: UserFunction,
    log: bool,
    log_weight: Any,
    setting: Setting,
    points: Any,
    outlets: tuple[Any, ...],
) -> Result:
    """Search for the mass of exp(f) or of the weight, and run to the end."""
    if log and np.any(np.asarray(options.abs_tol, object) != 0):
        raise ArgumentError(
            "abs_tol is of no use with log=True. Set rel_tol: it is relative to the integral, and "
            "so about the absolute tolerance of its log."
        )
    if log_weight is not None:  # A ratio's bound fails if either integral's does.
        options = replace(options, alpha=probability("alpha", options.alpha) / 2)
    integral = of_logs(f, log, log_weight, setting, options.guidance(points))
    run = options.run_after_search(integral, *outlets)

    def goal(_: tuple[int, ...]) -> Goal:
        rows = rows_of(run.fit)
        asked = options.goal(tuple(rows.shape.tolist()))
        if log:
            asked = replace(asked, abs_tol=np.log1p(asked.rel_tol), rel_tol=0 * asked.rel_tol)
        return replace(asked, combine=rows.combine, needs=rows.needs)

    result = _solved(run, goal, partial(log_result, run, log))
    warn_of_logs(run, log, integral.takes_points)
    return result


def result_of(run: Run) -> Result:
    """The last level that a run has finished."""
    assert run.outcome is not None
    last, verdict = run.history[-1], run.outcome.verdict
    converged, spent = bool(verdict.met.all()), run.outcome.spent
    return Result(
        last.median,
        last.error_bound,
        verdict.status,
        converged,
        spent,
        tuple(run.history),
        last.plan,
    )
