"""Checks that every public entry point applies to its arguments."""

import functools
import inspect
from collections.abc import Callable, Mapping
from numbers import Integral, Real
from typing import Any, TypeVar, cast

import numpy as np
from qmcpy.util import ParameterError

_Function = TypeVar("_Function", bound=Callable[..., Any])


class ArgumentError(ParameterError, ValueError):
    """A bad argument. Handlers of ``ValueError`` and of QMCPy's ``ParameterError`` catch it."""


def refuses_keywords(advice: Mapping[str, str], whose: str) -> Callable[[_Function], _Function]:
    """Add advice to the `TypeError` for keywords from elsewhere. The signature is kept."""

    def decorate(function: _Function) -> _Function:
        lacking = advice.keys() - inspect.signature(function).parameters.keys()

        @functools.wraps(function)
        def checked(*args: Any, **kwargs: Any) -> Any:
            if refused := [name for name in kwargs if name in lacking]:
                is_constructor = function.__name__ == "__init__"
                owner = (type(args[0]) if is_constructor else function).__name__
                lines = (f"{owner} does not take {whose} {n!r}. {advice[n]}" for n in refused)
                raise TypeError("\n".join(lines))
            return function(*args, **kwargs)

        return cast(_Function, checked)

    return decorate


def whole_number(name: str, value: Any, low: int, high: float = float("inf")) -> int:
    """Return `value` as an int in [low, high]. QMCPy scripts write 256.0 and 1e9: those pass."""
    whole = isinstance(value, Integral) or (isinstance(value, Real) and float(value).is_integer())
    if isinstance(value, bool) or not whole or not low <= value <= high:
        allowed = f"of at least {low}" if high == float("inf") else f"from {low} to {high}"
        raise ArgumentError(f"{name} must be an integer {allowed}, not {value!r}.")
    return int(value)


def probability(name: str, value: Any) -> float:
    """Return `value` as a float strictly between 0 and 1."""
    if not isinstance(value, Real) or not 0 < float(value) < 1:
        raise ArgumentError(f"{name} must be a number in the open interval (0, 1), not {value!r}.")
    return float(value)


def boolean(name: str, value: Any) -> bool:
    """Return `value` as a bool, refusing values that are merely truthy."""
    if not isinstance(value, bool | np.bool_):
        raise ArgumentError(f"{name} must be True or False, not {value!r}.")
    return bool(value)


def number(name: str, value: Any, low: float = 0.0, *, inclusive: bool = False) -> float:
    """Return `value` as a finite float above `low`, or equal to it if `inclusive`."""
    if isinstance(value, Real) and (low < float(value) < np.inf or (inclusive and value == low)):
        return float(value)
    relation = "of at least" if inclusive else "above"
    raise ArgumentError(f"{name} must be a finite number {relation} {low:g}, not {value!r}.")
