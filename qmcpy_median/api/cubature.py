"""`integrate`, `expect` and `probability`: one call each, for people who do not know QMCPy."""

import os
from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from .._arguments import ArgumentError, boolean
from ..estimands.base import Estimand
from ..estimands.logs import OfLogs
from ..estimands.probability import Probability
from ..integrands.functions import UserFunction
from ..nets.seeds import Seed
from ..planning.plan import Plan
from ..rule.verdict import Status
from ..search.failures.search import ForFailures
from ..search.modes.search import ForLogs
from ..search.survey.domain import Domain
from ..search.survey.expectation import Expectation
from ..spaces.base import Space, checked_points
from ..spaces.distributions.space import UnderDistribution
from ..spaces.limits.space import BetweenLimits, zero_of
from .options import Options, explains_scipy_keywords
from .results.base import Report, Result
from .results.searches import EvidenceReport, ProbabilityReport, ProbabilityResult

__all__ = ["Result", "expect", "integrate", "probability"]  # Pickles look for Result here.


@explains_scipy_keywords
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
    progress: bool | None = None,
    checkpoint: str | os.PathLike[str] | None = None,
    log: bool = False,
    log_weight: Callable[..., Any] | None = None,
    resolution: float | None = None,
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
        n_limit: The most evaluations. Under 6,656, about half go to a least-squares surrogate. With
            both tolerances 0 they are all spent, without a warning.
        adapt: "auto" surveys wide ranges and narrow peaks, and plans if a run gets long. True
            plans from the start, for an expensive f. An earlier result's `plan` starts from that.
            False is the plain rule.
        points: Places of shape (k, d) where f is peaked or singular.
        workers: A number of threads (-1 for all cores), an `Executor` or a Dask `Client`.
        progress: Whether to show a bar. By default one appears after five seconds, in a terminal or
            a notebook.
        checkpoint: A file in which the run saves itself, and from which it carries on.
        log: Whether f returns the log of the integrand, which may be -inf. The estimate is then the
            integral's log. `rel_tol` stays relative to the integral, and `abs_tol` is refused.
        log_weight: A function like f, such as a log likelihood, that gives the log of a weight w.
            The estimate is then ∫ f w / ∫ w, and the result has `log_evidence`, the log of ∫ w.
        resolution: With `log` or `log_weight`, the least prior probability of a mode's basin that
            the search finds; by default 1e-3, or as fine as `n_limit` pays for. Otherwise the least
            share of the points' range that the first level meets.

    Raises:
        KeyboardInterrupt: On Ctrl-C. Its `result` is that of the last finished level, or None.

    Examples:
        >>> result = integrate(lambda x: np.exp(-(x**2).sum(1)), [0, 0], [np.inf, np.inf], seed=7)
        >>> print(f"{result.estimate:.3f} {result.status}")
        0.785 converged
    """
    function = UserFunction.checked(f, args, vectorized, like, (a, b))
    space = BetweenLimits.checked(a, b, function)
    options = Options.of(locals())
    places = checked_points(points, space.size)
    if boolean("log", log) or log_weight is not None:
        return _of_logs(options, function, space, OfLogs(bool(log), log_weight), places)
    search = Domain(space.limits, places, options.for_search(), options.pays_for_a_pilot)
    run = options.run(options.problem(function, space, Estimand(), search))
    if search.empty.all():
        zero = zero_of(function, space.limits)
        return Result(zero[()], np.zeros(zero.shape)[()], Status.CONVERGED, True, 0, ())
    return options.solve(run, Report[Result]())


@explains_scipy_keywords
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
    progress: bool | None = None,
    checkpoint: str | os.PathLike[str] | None = None,
    log: bool = False,
    log_weight: Callable[..., Any] | None = None,
    resolution: float | None = None,
) -> Result:
    """The expectation of f(X). The keywords are those of `integrate`.

    Args:
        f: Maps values of X, of shape (n, d), to real or complex values of shape (n, ...).
        distribution: A SciPy or OpenTURNS distribution, a QMCPy true measure, a `Transform`, or a
            list of independent ones and of constants. With a dict, f is given a dict of columns.

    Examples:
        >>> from scipy import stats
        >>> result = expect(lambda x: x.prod(1), [stats.norm(2), stats.expon(scale=3)], seed=7)
        >>> print(f"{result.estimate:.2f} {result.status}")
        6.00 converged

        A posterior mean and the log evidence, for one observation of 3 with unit noise:

        >>> log_likelihood = lambda x: stats.norm.logpdf(3, x[:, 0])
        >>> result = expect(lambda x: x[:, 0], stats.norm(), log_weight=log_likelihood, seed=7)
        >>> print(f"{result.estimate:.3f} {result.log_evidence:.2f}")
        1.500 -3.52
    """
    function = UserFunction.checked(f, args, vectorized, like)
    space = UnderDistribution(distribution)
    options = Options.of(locals())
    places = space.checked_points(points)
    if boolean("log", log) or log_weight is not None:
        return _of_logs(options, function, space, OfLogs(bool(log), log_weight), places)
    search = Expectation(space, places, options.for_search(), options.pays_for_a_pilot)
    run = options.run(options.problem(function, space, Estimand(), search))
    return options.solve(run, Report[Result]())


@explains_scipy_keywords
def probability(
    margin: Callable[..., Any],
    distribution: Any,
    *,
    abs_tol: float = 0.0,
    rel_tol: float = 1e-2,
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
    progress: bool | None = None,
    checkpoint: str | os.PathLike[str] | None = None,
    resolution: float | None = None,
) -> ProbabilityResult:
    """P(margin(X) ≤ 0), however small. The other keywords are those of `integrate`.

    A search finds the failure regions first. One that it never finds is missed.

    Args:
        margin: Maps values of X, of shape (n, d), to n real numbers. If it returns booleans, true
            is the event. A margin that falls towards the failures costs several times less.
        distribution: As for `expect`.
        points: Values of X, of shape (k, d), in or near failure regions.
        resolution: The least probability of a place from which a failure region is reached that the
            search finds; by default 1e-3, or as fine as `n_limit` pays for.

    Returns:
        A `Result` that also has `interval`, `reliability_index` and `design_points`.

    Examples:
        >>> from scipy import stats
        >>> strength_and_load = [stats.norm(15, 2), stats.norm(3, 1)]
        >>> result = probability(lambda x: x[:, 0] - x[:, 1], strength_and_load, seed=7)
        >>> print(f"{result.estimate:.1e} {result.reliability_index:.2f}")
        4.0e-08 5.37
    """
    function = UserFunction.checked(margin, args, vectorized, like, name="margin")
    space = UnderDistribution(distribution)
    options = Options.of(locals())
    options.goal(())  # Only to check the tolerances before the margin is called.
    search = ForFailures(space, space.checked_points(points), *options.guidance)
    run = options.run(options.problem(function, space, Probability(), search))
    return options.solve(run, ProbabilityReport(space))


def _of_logs(
    options: Options, function: UserFunction, space: Space, estimand: OfLogs, points: np.ndarray
) -> Result:
    if estimand.log and np.any(np.asarray(options.abs_tol, object) != 0):
        raise ArgumentError(
            "abs_tol is of no use with log=True. Set rel_tol: it is relative to the integral, and "
            "so about the absolute tolerance of its log."
        )
    parts = function, space, estimand, ForLogs(space, points, *options.guidance)
    problem = options.problem(*parts)
    if estimand.log_weight is not None:  # Checkpoints of format 3 have the replicates of alpha / 2.
        halved = replace(options, alpha=options.alpha / 2)
        problem = replace(problem, as_released=partial(halved.problem, *parts))
    return options.solve(options.run(problem), EvidenceReport(estimand.log))
