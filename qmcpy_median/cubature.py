"""`integrate`: one call, for people who do not know QMCPy."""

import os
from collections.abc import Callable
from dataclasses import dataclass, field
from functools import partial
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ._arguments import ArgumentError, boolean, probability, whole_number
from .engine.outcome import Level
from .engine.problem import Problem
from .engine.run import Budget, Run, checked_tolerances
from .integrands.box import Box
from .integrands.functions import function_models
from .integrands.values import as_numbers
from .nets.samplers import sampler_named
from .nets.seeds import Seed
from .rule.replicates import r_for
from .rule.verdict import Goal, Status, either

_N_INIT, _SMALLEST_N_INIT = 256, 16


@dataclass(frozen=True)
class Result:
    """What `integrate` found.

    Attributes:
        estimate: The integral, in the shape of one value of f.
        error: The bound on its error (on the modulus, if it is complex).
        status: Why the run stopped.
        converged: Whether the status is "converged" or "constant".
        n_total: The evaluations of f.
        history: The estimates and the bound at each level.
    """

    estimate: Any
    error: Any
    status: Status
    converged: bool
    n_total: int
    history: tuple[Level, ...] = field(repr=False)


def integrate(
    f: Callable[..., Any],
    a: ArrayLike,
    b: ArrayLike,
    *,
    abs_tol: ArrayLike = 0.0,
    rel_tol: ArrayLike = 1e-4,
    alpha: float = 0.01,
    net: str = "sobol",
    seed: Seed = None,
    args: tuple[Any, ...] = (),
    vectorized: bool = True,
    n_limit: int = 2**30,
    workers: Any = 1,
    progress: bool = False,
    checkpoint: str | os.PathLike[str] | None = None,
) -> Result:
    """Integrate f from a to b, until the error bound is within either tolerance.

    Args:
        f: Maps points of shape (n, d) to real or complex values of shape (n, ...).
        a: The d lower limits, or a scalar for one dimension. Any may be infinite.
        b: The upper limits. Each one that is below its lower limit flips the sign.
        abs_tol: The absolute tolerance. Set it if the integral may be zero.
        rel_tol: The relative tolerance.
        alpha: The failure probability, for each output.
        net: "sobol", "niederreiter" or "crd".
        seed: None, an int, a `SeedSequence` or a `Generator`.
        args: Further arguments of f.
        vectorized: False if f maps one point, of shape (d,), to one value. In one dimension a
            function that only takes floats, such as `math.sin`, is given floats.
        n_limit: The most evaluations.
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
    if not callable(f):
        raise ArgumentError(f"f must be a function, not {type(f).__name__}.")
    if not isinstance(args, tuple | list):
        raise ArgumentError(f"args must be a tuple, such as (value,), not {args!r}.")
    lower, upper = _checked_limits(a, b)
    checked_tolerances(abs_tol, rel_tol, either, None)
    replicates = 2 * r_for(probability("alpha", alpha)) - 1
    vectorized = boolean("vectorized", vectorized)
    empty = (lower == upper).any()
    box = Box(np.zeros_like(lower), np.ones_like(upper)) if empty else Box(lower, upper)
    if not 0 < abs(box.volume) < np.inf:
        raise ArgumentError("The volume between a and b is outside the range of doubles: rescale.")

    candidates = partial(function_models, f, tuple(args), vectorized, len(lower))
    facts = {"integrand": "a function", "a": str(lower.tolist()), "b": str(upper.tolist())}
    problem = Problem(
        sampler_named(net)(len(lower), replicates, seed), replicates, candidates, facts, box=box
    )
    affordable = whole_number("n_limit", n_limit, replicates * _SMALLEST_N_INIT) // replicates
    budget = Budget.checked(problem, min(_N_INIT, 2 ** (affordable.bit_length() - 1)), n_limit)
    run = Run(problem, budget, workers, progress, checkpoint)
    if empty:
        return _zero(f, lower, upper, tuple(args), vectorized)
    try:
        outcome = run.solve(
            lambda shape: Goal(*checked_tolerances(abs_tol, rel_tol, either, shape), alpha)
        )
    except KeyboardInterrupt as interrupt:
        vars(interrupt)["result"] = _result(run) if run.history else None
        raise
    outcome.warn(budget.advice)
    return _result(run)


def _checked_limits(a: ArrayLike, b: ArrayLike) -> tuple[np.ndarray, np.ndarray]:
    limits = []
    for name, given in (("a", a), ("b", b)):
        values = as_numbers(given)
        if values is None or values.dtype.kind == "c" or values.ndim > 1 or values.size == 0:
            raise ArgumentError(f"{name} must be a real limit or a list of them, not {given!r}.")
        if np.isnan(values).any():
            raise ArgumentError(f"{name} contains NaN. Limits must be numbers, or ±inf.")
        limits.append(np.atleast_1d(values))
    lower, upper = limits
    if len(lower) != len(upper):
        raise ArgumentError(
            "a and b must have the same length, one limit for each dimension, not "
            f"{len(lower)} and {len(upper)}."
        )
    return lower, upper


def _result(run: Run) -> Result:
    assert run.outcome is not None
    last, verdict = run.history[-1], run.outcome.verdict
    converged = bool(verdict.met.all())
    history = tuple(run.history)
    return Result(last.median, last.error_bound, verdict.status, converged, last.n_total, history)


def _zero(
    f: Callable[..., Any], a: np.ndarray, b: np.ndarray, args: tuple[Any, ...], vectorized: bool
) -> Result:
    """The integral over an empty box. f is called only for its shape, and need not exist there."""
    middle = np.clip(0.0, np.minimum(a, b), np.maximum(a, b))
    try:
        with np.errstate(all="ignore"):
            value = np.asarray(f(middle[None], *args))[0] if vectorized else f(middle, *args)
    except (ArithmeticError, IndexError, TypeError, ValueError):
        value = 0.0
    zero = np.zeros(np.shape(value), complex if np.iscomplexobj(value) else float)
    return Result(zero[()], np.zeros(zero.shape)[()], Status.CONVERGED, True, 0, ())
