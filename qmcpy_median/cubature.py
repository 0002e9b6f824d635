"""`integrate` and `expect`: one call each, for people who do not know QMCPy."""

import os
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ._arguments import probability, refuses_keywords
from .domains.expectation import under_distribution
from .domains.integral import Integral
from .domains.limits import Limits
from .domains.ranges import between_limits, zero_of
from .engine.budget import Budget, checked_tolerances
from .engine.outcome import Level
from .engine.problem import Problem
from .engine.report.concerns import Wording
from .engine.run import Run
from .integrands.functions import UserFunction
from .nets.samplers import sampler_named
from .nets.seeds import Seed
from .nets.sizes import check_size
from .planning.plan import Plan
from .rule.replicates import r_for
from .rule.verdict import Goal, Status, either

# The keywords of SciPy's integrators, and ours.
_COUNTERPARTS = {
    **dict.fromkeys(["rtol", "epsrel"], "rel_tol"),
    **dict.fromkeys(["atol", "epsabs"], "abs_tol"),
    **dict.fromkeys(["limit", "max_subdivisions", "n_points"], "n_limit"),
    **dict.fromkeys(["rng", "random_state"], "seed"),
    "qrng": "net",
    "n_estimates": "alpha",
}
_explains_scipy_keywords = refuses_keywords(
    {theirs: f"Its counterpart is {ours}." for theirs, ours in _COUNTERPARTS.items()}, "SciPy's"
)


@dataclass(frozen=True)
class Result:
    """What `integrate` or `expect` found.

    Attributes:
        estimate: The integral, in the shape of one value of f.
        error: The bound on its error (on the modulus, if it is complex).
        status: Why the run stopped.
        converged: Whether the status is "converged" or "constant".
        n_total: The evaluations of f, those of the survey and the planner included.
        history: The estimates and the bound at each level.
        plan: The plan of the last level, or None if that was plain.
    """

    estimate: Any
    error: Any
    status: Status
    converged: bool
    n_total: int
    history: tuple[Level, ...] = field(repr=False)
    plan: Plan | None = None


@_explains_scipy_keywords
def integrate(
    f: Callable[..., Any],
    a: Any,
    b: Any,
    *,
    abs_tol: ArrayLike = 0.0,
    rel_tol: ArrayLike = 1e-4,
    alpha: float = 0.01,
    net: str = "sobol",
    seed: Seed = None,
    args: tuple[Any, ...] = (),
    vectorized: bool = True,
    like: Any = None,
    n_init: int | None = None,
    n_limit: int = 2**30,
    adapt: bool | str | Plan = "auto",
    points: ArrayLike | None = None,
    workers: Any = 1,
    progress: bool = False,
    checkpoint: str | os.PathLike[str] | None = None,
) -> Result:
    """Integrate f from a to b, until the error bound is within either tolerance.

    Args:
        f: Maps points of shape (n, d) to real or complex values of shape (n, ...).
        a: The d lower limits, or a scalar for one dimension. Any may be infinite, or a function
            of the earlier coordinates. Limits of shape (*batch, d) give one integral each, and
            f then maps (n, *batch, d) to (n, *batch, ...).
        b: The upper limits. Each one that is below its lower limit flips the sign.
        abs_tol: The absolute tolerance. Set it if the integral may be zero.
        rel_tol: The relative tolerance.
        alpha: The failure probability, for each output.
        net: "sobol", "niederreiter" or "crd".
        seed: None, an int, a `SeedSequence` or a `Generator`.
        args: Further arguments of f.
        vectorized: False if f maps one point, of shape (d,), to one value. In one dimension a
            function that only takes floats, such as `math.sin`, is given floats.
        like: An array of the library, dtype and device in which f takes its points, such as a
            PyTorch tensor. By default that of the limits.
        n_init: The points per replicate at the first level; a power of two. More explore more.
            By default 256, or fewer if `n_limit` is small.
        n_limit: The most evaluations.
        adapt: "auto" surveys wide ranges, and plans if a run gets long. True plans from the
            start, for an expensive f. An earlier result's `plan` starts from that. False is the
            plain rule.
        points: Places of shape (k, d) where f is peaked or singular.
        workers: A number of threads (-1 for all cores), an `Executor` or a Dask `Client`.
        progress: Show a progress bar.
        checkpoint: A file in which the run saves itself, and from which it carries on.

    Raises:
        KeyboardInterrupt: On Ctrl-C. Its `result` is that of the last finished level, or None.

    Examples:
        >>> result = integrate(lambda x: np.exp(-(x**2).sum(1)), [0, 0], [np.inf, np.inf], seed=7)
        >>> print(f"{result.estimate:.3f} {result.status}")
        0.785 converged
    """
    function = UserFunction.checked(f, args, vectorized, like, (a, b))
    limits = Limits.checked(a, b, function.vectorized)
    options = _Options(abs_tol, rel_tol, alpha, net, seed, n_init, n_limit, adapt)
    integral = between_limits(function, limits, points, options.for_survey())
    run = options.run(integral, workers, progress, checkpoint)
    if integral.framing.empty.all():
        zero = zero_of(function, limits)
        return Result(zero[()], np.zeros(zero.shape)[()], Status.CONVERGED, True, 0, ())
    return options.result(run, integral)


@_explains_scipy_keywords
def expect(
    f: Callable[..., Any],
    distribution: Any,
    *,
    abs_tol: ArrayLike = 0.0,
    rel_tol: ArrayLike = 1e-4,
    alpha: float = 0.01,
    net: str = "sobol",
    seed: Seed = None,
    args: tuple[Any, ...] = (),
    vectorized: bool = True,
    like: Any = None,
    n_init: int | None = None,
    n_limit: int = 2**30,
    adapt: bool | str | Plan = "auto",
    points: ArrayLike | None = None,
    workers: Any = 1,
    progress: bool = False,
    checkpoint: str | os.PathLike[str] | None = None,
) -> Result:
    """The expectation of f(X). The keywords are those of `integrate`.

    Args:
        f: Maps values of X, of shape (n, d), to real or complex values of shape (n, ...).
        distribution: A SciPy distribution, continuous or discrete, frozen or of the newer
            classes; a frozen `multivariate_normal` or `multivariate_t`; or a list of independent
            ones.

    Examples:
        >>> from scipy import stats
        >>> result = expect(lambda x: x.prod(1), [stats.norm(2), stats.expon(scale=3)], seed=7)
        >>> print(f"{result.estimate:.2f} {result.status}")
        6.00 converged
    """
    function = UserFunction.checked(f, args, vectorized, like)
    options = _Options(abs_tol, rel_tol, alpha, net, seed, n_init, n_limit, adapt)
    integral = under_distribution(function, distribution, points, options.for_survey())
    return options.result(options.run(integral, workers, progress, checkpoint), integral)


@dataclass(frozen=True)
class _Options:
    """The keywords that both entry points share."""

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

    def _goal(self, shape: tuple[int, ...]) -> Goal:
        return Goal(*checked_tolerances(self.abs_tol, self.rel_tol, either, shape), self.alpha)

    def result(self, run: Run, integral: Integral) -> Result:
        try:
            run.solve(self._goal)
        except KeyboardInterrupt as interrupt:
            vars(interrupt)["result"] = _result(run) if run.history else None
            raise
        run.warn(Wording(has_points=integral.takes_points))
        return _result(run)


def _result(run: Run) -> Result:
    assert run.outcome is not None
    last, verdict = run.history[-1], run.outcome.verdict
    spent = run.outcome.spent
    converged = bool(verdict.met.all())
    return Result(
        last.median,
        last.error_bound,
        verdict.status,
        converged,
        spent,
        tuple(run.history),
        last.plan,
    )
