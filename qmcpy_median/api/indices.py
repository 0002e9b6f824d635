"""`sobol_indices`: which inputs matter, in one call."""

import os
from collections.abc import Callable
from typing import Any

from numpy.typing import ArrayLike

from .._arguments import ArgumentError
from ..estimands.indices import Indices
from ..integrands.functions import UserFunction
from ..nets.seeds import Seed
from ..planning.plan import Plan
from ..search.decomposition import ForIndices
from ..spaces.distributions.space import UnderDistribution
from .options import Options, explains_scipy_keywords
from .results.indices import IndicesReport, IndicesResult


@explains_scipy_keywords
def sobol_indices(
    f: Callable[..., Any],
    distribution: Any,
    *,
    abs_tol: ArrayLike = 1e-2,
    groups: Any = None,
    alpha: float = 0.01,
    net: str = "sobol",
    seed: Seed = None,
    args: tuple[Any, ...] = (),
    vectorized: bool = True,
    like: Any = None,
    n_init: int | None = None,
    n_limit: int = 2**30,
    adapt: bool | str = "auto",
    workers: Any = 1,
    progress: bool | None = None,
    checkpoint: str | os.PathLike[str] | None = None,
) -> IndicesResult:
    """First-order and total indices, each within `abs_tol`. The other keywords are `expect`'s.

    Args:
        f: Maps values of X, of shape (n, d), to real values of shape (n, ...).
        distribution: As for `expect`. Inputs that depend on each other must share a group.
        abs_tol: For each index. With 0, all of `n_limit` is spent.
        groups: A list of lists of inputs, or a dict of them by name. Each gets one pair of indices.
        adapt: False fits no surrogate, and takes two more evaluations a point than there are
            groups.

    Examples:
        >>> from scipy import stats
        >>> result = sobol_indices(lambda x: 2 * x[:, 0] + x[:, 1], [stats.norm()] * 2, seed=7)
        >>> print(result.total_order.round(2))
        [0.8 0.2]
    """
    function, space = (
        UserFunction.checked(f, args, vectorized, like),
        UnderDistribution(distribution),
    )
    options = Options.of(locals() | {"rel_tol": 0.0})
    if isinstance(adapt, Plan):
        raise ArgumentError(
            "adapt must be True, False or 'auto' here: the surrogate is fitted anew."
        )
    estimand, (absolute, budgeted) = Indices.checked(groups, space.law), options.least_tolerances()
    search = ForIndices(
        space, estimand, absolute or budgeted**0.5, options.for_search() is not None
    )
    run = options.run(options.problem(function, space, estimand, search))
    return options.solve(run, IndicesReport(estimand, space))
