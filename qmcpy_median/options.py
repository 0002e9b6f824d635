"""The keywords that the one-call entry points share, and the run that they describe."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ._arguments import probability, refuses_keywords
from .domains.integral import Integral
from .engine.budget import Budget, checked_tolerances
from .engine.problem import Problem
from .engine.report.concerns import Wording
from .engine.report.result import Result
from .engine.run import Run
from .nets.samplers import sampler_named
from .nets.seeds import Seed
from .nets.sizes import check_size
from .planning.plan import Plan
from .rule.replicates import r_for
from .rule.verdict import Goal, either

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
        try:
            run.solve(self.goal)
        except KeyboardInterrupt as interrupt:
            vars(interrupt)["result"] = result_of(run) if run.history else None
            raise
        run.warn(Wording(has_points=integral.takes_points))
        return result_of(run)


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
