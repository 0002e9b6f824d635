"""The integral of a function between limits."""

from collections.abc import Iterator
from dataclasses import replace
from typing import Any

import numpy as np

from ..identity.facts import facts_about
from ..integrands.functions import UserFunction
from ..integrands.values import as_numbers
from ..spaces.base import Integral
from ..spaces.limits.ranges import Limits
from .survey.domain import Domain, checked_points


def between_limits(
    function: UserFunction, limits: Limits, points: Any, tolerances: tuple[float, float] | None
) -> Integral:
    """`tolerances` are the least abs_tol and rel_tol, or None if there may be no survey."""
    functions = {
        key: replace(one, function=function.taking_numpy(one.function))
        for key, one in limits.functions.items()
    }
    limits = replace(limits, functions=functions)
    models = function.models(limits.d, limits.batch, limits)
    domain = Domain(limits, checked_points(points, limits.d), tolerances, pilot=True)

    def facts() -> Iterator[tuple[str, str]]:
        yield "integrand", "a function"
        for name, ends in zip("ab", limits.numbers, strict=True):
            yield from facts_about(name, ends) if limits.batch else [(name, str(ends[0].tolist()))]
        yield "batch shape", str(limits.batch)
        yield from call_facts(function, domain.points)

    return Integral(limits.d, "a and b", models, facts, domain, domain.takes_points)


def call_facts(function: UserFunction, points: np.ndarray) -> Iterator[tuple[str, str]]:
    """Facts about the arguments that all entry points share."""
    yield from facts_about("args", function.args)
    yield from facts_about("f", function.f)
    yield "precision of the points", function.precision
    yield from facts_about("points", points)


@np.errstate(all="ignore")
def zero_of(function: UserFunction, limits: Limits) -> np.ndarray:
    """The integral over empty ranges. f is called only for its shape, and need not exist there."""
    f, args = function.taking_numpy(function.f), function.args
    nearest = np.fmin(np.fmax(0.0, limits.numbers.min(0)), limits.numbers.max(0))
    try:
        if function.vectorized:
            value = np.asarray(as_numbers(f(limits.shaped(nearest[None]), *args)))[0]
        else:
            value = np.asarray(as_numbers(f(nearest[0], *args)))
            value = np.multiply.outer(np.ones(limits.batch), value)
    except (ArithmeticError, IndexError, TypeError, ValueError):
        value = np.zeros(limits.batch)
    return np.zeros(np.shape(value), complex if np.iscomplexobj(value) else float)
