"""The keywords that the one-call entry points share, and the run that they describe."""

import contextlib
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, fields, replace
from numbers import Real
from typing import Any, TypeVar

import numpy as np
from numpy.typing import ArrayLike

from .._arguments import ArgumentError, probability, refuses_keywords, whole_number
from ..engine.budget import N_INIT, Budget, checked_tolerances
from ..engine.problem import Problem
from ..engine.run import Run
from ..engine.schedule import AUTO
from ..estimands.base import Estimand
from ..identity.facts import facts_about
from ..integrands.functions import UserFunction
from ..nets.samplers import sampler_named
from ..nets.seeds import Seed
from ..nets.sizes import check_size
from ..planning.plan import Inputs, Plan
from ..rule.replicates import r_for
from ..rule.verdict import Goal, either
from ..search.base import Search
from ..search.findings import Findings, Searching
from ..search.screening import Resolution
from ..spaces.base import Space
from .results.base import Report, Result, notes_of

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

_USUAL_LIMIT = 2**30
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
    workers: Any
    progress: bool | None
    checkpoint: Any
    resolution: float | None = None

    @classmethod
    def of(cls, arguments: Mapping[str, Any]) -> "Options":
        """From an entry point's arguments, by their names."""
        return cls(
            **{one.name: arguments[one.name] for one in fields(cls) if one.name in arguments}
        )

    @property
    def outlets(self) -> tuple[Any, ...]:
        return self.workers, self.progress, self.checkpoint

    @property
    def spends_all(self) -> bool:
        """Whether the user has given a budget, and no tolerance."""
        return all(
            isinstance(one, Real) and one == 0
            for tolerance in (self.rel_tol, self.abs_tol)
            for one in np.asarray(tolerance, object).flat
        ) and (self.n_limit != _USUAL_LIMIT)

    @property
    def pays_for_a_pilot(self) -> bool:
        """Whether the budget holds a usual first level. Below that, no pilot looks for a peak."""
        usual = (2 * r_for(probability("alpha", self.alpha)) - 1) * N_INIT
        return self.n_init is not None or whole_number("n_limit", self.n_limit, 1) >= usual

    def least_tolerances(self) -> tuple[float, float]:
        """The least abs_tol and rel_tol, checked. For a budget, about what it will reach."""
        if self.spends_all:
            return 0.0, 1 / whole_number("n_limit", self.n_limit, 1)
        absolute, relative = checked_tolerances(self.abs_tol, self.rel_tol, either, None)
        return absolute.min(initial=np.inf), relative.min(initial=np.inf)

    def for_search(self) -> tuple[float, float] | None:
        """The same, or None if searching is turned off."""
        least = self.least_tolerances()
        return None if self.adapt is False or self.adapt is np.False_ else least

    @property
    def guidance(self) -> tuple[tuple[float, float] | None, Findings | None, Resolution]:
        """What a search for modes or failures is told, besides the space and the points."""
        searched = self.adapt._searched if isinstance(self.adapt, Plan) else None
        earlier = searched and Findings.of(searched.fit)
        return self.for_search(), earlier, Resolution.checked(self.resolution, self.alpha)

    def goal(self, shape: tuple[int, ...]) -> Goal:
        """The accuracy that is asked of outputs of a shape."""
        if self.spends_all:
            return Goal(np.zeros(shape), np.zeros(shape), self.alpha, spends_all=True)
        return Goal(*checked_tolerances(self.abs_tol, self.rel_tol, either, shape), self.alpha)

    def problem(
        self, function: UserFunction, space: Space, estimand: Estimand, search: Search
    ) -> Problem:
        """A space and an estimand, with the points that are asked for."""
        models = estimand.models(function, space)
        replicates = 2 * r_for(probability("alpha", self.alpha)) - 1
        d = space.d * estimand.points_per_point
        make = sampler_named(self.net, d, space.argument)
        check_size("alpha", replicates, d)

        def facts() -> dict[str, str]:
            known = dict(space.facts())
            known["integrand"] += f", for {estimand.quantity}" * bool(estimand.quantity)
            known |= dict(facts_about("args", function.args)) | dict(facts_about("f", function.f))
            known["precision of the points"] = function.precision
            return known | dict(facts_about("points", search.points)) | dict(estimand.facts())

        sampler = make(d, replicates, self.seed)
        return Problem(sampler, replicates, models, facts, search, estimand=estimand)

    def run(self, problem: Problem) -> Run:
        """A run that has not begun."""
        budget, adapt = Budget.checked(problem, self.n_init, self.n_limit), self.adapt
        if problem.search.explores and self.n_init is None:
            budget = replace(budget, m_init=min(budget.m_init, problem.search.first_level))
        if self.resolution is not None and not isinstance(problem.search, Searching):
            starts = Resolution.checked(self.resolution, self.alpha).starts
            level = (-(-starts // problem.replicates) - 1).bit_length()
            if level > budget.m_most:
                raise ArgumentError(
                    f"resolution = {self.resolution} takes {problem.replicates * 2**level:,} "
                    "evaluations. Raise n_limit or resolution."
                )
            budget = replace(budget, m_init=max(budget.m_init, level), is_default=False)
        run = Run(problem, budget, adapt, *self.outlets)
        if problem.search.explores and isinstance(adapt, Plan) and adapt._is_only_a_search:
            run.adapt = AUTO
        if self.spends_all and run.adapt == AUTO:  # It is evaluations that the user counts.
            run.adapt = True
        run.adapt = problem.estimand.may_plan and run.adapt
        return run

    def solve(self, run: Run, report: Report[_Result]) -> _Result:
        """Take a run to its end, and give its warnings."""

        def goal(shape: tuple[int, ...]) -> Goal:
            gives_up = run.problem.search.has_failed(run.fit)
            return replace(run.problem.estimand.goal(self.goal, run.fit, shape), gives_up=gives_up)

        with result_on_interrupt(lambda: report.read(run, result_of(run)) if run.history else None):
            run.solve(goal)
        result = report.read(run, replace(result_of(run), resolution=self.resolution))
        report.warn(run, result)
        return result


@contextlib.contextmanager
def result_on_interrupt(result: Callable[[], Result | None]) -> Iterator[None]:
    """Give a KeyboardInterrupt the attribute `result`."""
    try:
        yield
    except KeyboardInterrupt as interrupt:
        vars(interrupt)["result"] = result()
        raise


def with_inputs(plan: Plan | None, run: Run) -> Plan | None:
    """The plan, with what makes its surrogate a function of f's own points."""
    assert run.outcome is not None
    if plan is None or (cube_map := run.problem.search.cube_map(run.fit)) is None:
        return plan
    return replace(plan, _inputs=Inputs(*cube_map, run.outcome.state.parts))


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
        with_inputs(last.plan, run),
        notes=notes_of(run),
    )
