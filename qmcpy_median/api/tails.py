"""`quantile`, `expected_shortfall` and `exceedance`: the tails of f's law, in one call each."""

import os
from collections.abc import Callable
from typing import Any, cast

import numpy as np
from numpy.typing import ArrayLike

from .._arguments import ArgumentError, probability
from ..estimands.tails import Exceedance, OfTails, Quantile, Shortfall
from ..integrands.functions import UserFunction
from ..integrands.units import refuse_units
from ..integrands.values import as_numbers
from ..nets.seeds import Seed
from ..planning.plan import Plan
from ..search.base import Search
from ..search.tails.search import ForTails
from ..search.tails.weighted import ForCredibleLimits
from ..spaces.distributions.space import UnderDistribution
from .options import Options, explains_scipy_keywords
from .results.base import Result
from .results.tails import ExceedanceResult, QuantileResult, ShortfallResult, TailReport


@explains_scipy_keywords
def quantile(
    f: Callable[..., Any],
    distribution: Any,
    q: ArrayLike,
    *,
    abs_tol: ArrayLike = 0.0,
    rel_tol: ArrayLike = 1e-3,
    log_weight: Callable[..., Any] | None = None,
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
) -> QuantileResult:
    """The least t with P(f(X) ≤ t) ≥ q. The other keywords are those of `expect`.

    Args:
        f: Maps values of X, of shape (n, d), to real values of shape (n, ...).
        distribution: As for `expect`.
        q: A probability, or an array of them, whose shape leads the estimate's.
        log_weight: A log likelihood. The quantiles are then those of the posterior.

    Examples:
        >>> from scipy import stats
        >>> result = quantile(lambda x: x.sum(1), [stats.expon()] * 3, 0.999, seed=7)
        >>> print(f"{result.estimate:.1f} {result.status}")
        11.2 converged
    """
    function = UserFunction.checked(f, args, vectorized, like)
    options = Options.of(locals())
    return cast(
        QuantileResult,
        _solve_tail(options, function, distribution, Quantile(_checked_q(q), log_weight), points),
    )


@explains_scipy_keywords
def expected_shortfall(
    f: Callable[..., Any],
    distribution: Any,
    q: ArrayLike,
    *,
    abs_tol: ArrayLike = 0.0,
    rel_tol: ArrayLike = 1e-3,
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
) -> ShortfallResult:
    """The mean of the upper 1 − q of f's law. The arguments are those of `quantile`.

    Returns:
        A `Result` that also has `interval`, `quantile` and `quantile_error`.

    Examples:
        >>> from scipy import stats
        >>> result = expected_shortfall(lambda x: x[:, 0], stats.norm(), 0.975, seed=7)
        >>> print(f"{result.estimate:.2f} {result.quantile:.1f}")
        2.34 2.0
    """
    function = UserFunction.checked(f, args, vectorized, like)
    # The bound rests on three functions. Half of alpha adds two replicates, which pay for four.
    options = Options.of(locals() | {"alpha": probability("alpha", alpha) / 2})
    return cast(
        ShortfallResult,
        _solve_tail(options, function, distribution, Shortfall(_checked_q(q)), points),
    )


@explains_scipy_keywords
def exceedance(
    f: Callable[..., Any],
    distribution: Any,
    thresholds: ArrayLike,
    *,
    abs_tol: ArrayLike = 0.0,
    rel_tol: ArrayLike = 1e-2,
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
) -> ExceedanceResult:
    """P(f(X) > t) for each threshold t. The other arguments are those of `quantile`.

    Args:
        thresholds: A number, or an array of them, whose shape leads the estimate's.

    Returns:
        A `Result` that also has `interval` and `plot()`.

    Examples:
        >>> from scipy import stats
        >>> result = exceedance(lambda x: x[:, 0], stats.expon(), [1, 10], seed=7)
        >>> print(np.log(result.estimate).round(1))
        [ -1. -10.]
    """
    function = UserFunction.checked(f, args, vectorized, like)
    options = Options.of(locals())
    return cast(
        ExceedanceResult,
        _solve_tail(
            options,
            function,
            distribution,
            Exceedance(_checked_numbers("thresholds", thresholds)),
            points,
        ),
    )


def _checked_numbers(name: str, given: Any) -> np.ndarray:
    refuse_units(name, given)
    values = as_numbers(given)
    if (
        values is None
        or values.dtype.kind == "c"
        or not values.size
        or not np.isfinite(values).all()
    ):
        raise ArgumentError(
            f"{name} must be a finite number or an array of them, not {repr(given)[:200]}."
        )
    return np.array(values, float)


def _checked_q(q: Any) -> np.ndarray:
    values = _checked_numbers("q", q)
    if not ((values > 0) & (values < 1)).all():
        raise ArgumentError(
            f"q must lie strictly between 0 and 1, such as 0.99, not {repr(q)[:200]}."
        )
    return values


def _solve_tail(
    options: Options, function: UserFunction, distribution: Any, estimand: OfTails, points: Any
) -> Result:
    space = UnderDistribution(distribution)
    guidance = options.least_tolerances(), space, space.checked_points(points), *options.guidance
    search: Search
    if isinstance(estimand, Quantile) and estimand.log_weight is not None:
        search = ForCredibleLimits(estimand, *guidance)
    else:
        search = ForTails(estimand, *guidance)
    run = options.run(options.problem(function, space, estimand, search))
    return cast(Result, options.solve(run, TailReport(estimand)))
