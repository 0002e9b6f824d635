"""`multilevel`: the limit of a sequence of discretizations, in one call."""

import os
from collections.abc import Callable
from typing import Any

from numpy.typing import ArrayLike

from ..engine.budget import checked_tolerances
from ..engine.fidelities.run import MultilevelRun
from ..integrands.functions import UserFunction
from ..nets.seeds import Seed
from ..planning.plan import Plan
from ..rule.verdict import either
from .hierarchies import function_hierarchy
from .options import Options, explains_scipy_keywords, result_on_interrupt
from .results.multilevel import MultilevelResult


@explains_scipy_keywords
def multilevel(
    f: Callable[..., Any],
    dimension: Callable[[int], int] | int,
    *,
    cost: Callable[[int], float] | None = None,
    levels: int | None = None,
    bias_rate: float | None = None,
    levels_min: int | None = None,
    levels_max: int | None = None,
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
    workers: Any = 1,
    progress: bool | None = None,
    checkpoint: str | os.PathLike[str] | None = None,
) -> MultilevelResult:
    """The sum over all levels of the integral of f(x, level) over the unit cube.

    Levels and points are added until the bound on the sampling error and the estimate of the
    bias are together within either tolerance. The other keywords are those of `integrate`.

    Args:
        f: Maps points of shape (n, dimension(level)) and the level to the fine value less the
            coarse one, of shape (n, ...). At level 0 it returns the value itself.
        dimension: Maps a level to its dimension. A number holds for all levels.
        cost: Maps a level to the cost of one evaluation, in any unit. By default `dimension`.
        levels: A fixed number of levels, whose sum is then the target.
        bias_rate: The known a, if corrections shrink by 2^-a from one level to the next.
        levels_min: The finest level that is used in any case. By default 2.
        levels_max: The finest level that may be used. By default 10, or up to 20 for as long as
            the corrections promise to meet the tolerance by then.
        n_init: The points per replicate with which a level starts; a power of two. More see
            rarer corrections. By default 128, or fewer if `n_limit` is small.
        n_limit: The most evaluations, over all levels.
        adapt: As for `integrate`, for each level. A plan is where level 0 starts from.

    Raises:
        KeyboardInterrupt: On Ctrl-C. Its `result` is that of the last look, or None.

    Examples:
        >>> def growth(x, level):  # Euler's scheme for y' = x y, whose mean at time 1 is e − 1.
        ...     fine, coarse = ((1 + x[:, 0] / k) ** k for k in (2**level, 2**level / 2))
        ...     return fine - coarse if level else fine
        >>> result = multilevel(growth, 1, cost=lambda level: 2**level, rel_tol=1e-3, seed=7)
        >>> print(f"{result.estimate:.2f} {result.status}")
        1.72 converged
    """
    options = Options.of(locals())
    checked_tolerances(
        abs_tol, rel_tol, either, None
    )  # Only to check the tolerances before f is called.
    function = UserFunction.checked(f, args, vectorized, like)
    hierarchy = function_hierarchy(
        function, dimension, cost, levels, levels_min, levels_max, bias_rate, alpha, net, seed
    )
    run = MultilevelRun(hierarchy, n_init, n_limit, adapt, *options.outlets)
    with result_on_interrupt(lambda: MultilevelResult.of(run) if run.outcome else None):
        run.solve(options.goal)
    run.warn()
    return MultilevelResult.of(run)
