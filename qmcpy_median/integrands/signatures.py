"""Telling the user how to wrap a function that does not take a point as its first argument."""

import inspect
from collections.abc import Callable
from typing import Any

import numpy as np

from .._arguments import ArgumentError


class SignatureError(ArgumentError, TypeError):
    """f cannot be called with a point and `args`."""


def check_signature(
    f: Callable[..., Any], extra: int, vectorized: bool, d: int, batch: tuple[int, ...], name: str
) -> None:
    """Refuse f if its signature rules out a point followed by `extra` arguments."""
    try:
        signature = inspect.signature(
            f.pyfunc if type(f) is np.vectorize else f, follow_wrapped=False
        )
    except (TypeError, ValueError):  # A compiled function that does not say.
        return

    def takes(count: int) -> bool:
        try:
            signature.bind(*[None] * count)
        except TypeError:
            return False
        return True

    if takes(1 + extra):
        return
    advice = "Its other arguments go in args."
    if takes(d + extra):
        advice = f"{wrapper_advice(extra, vectorized, batch, name)} Other arguments go in args."
    raise SignatureError(
        f"{name} is called as {name}(x{', *args' * bool(extra)}), with all coordinates in x"
        f"{f' and {extra} in args' * bool(extra)}, but its signature is {signature}. {advice}"
    )


def one_at_a_time(name: str) -> str:
    return f"If {name} takes one point at a time, pass vectorized=False."


def wrapper_advice(extra: int, vectorized: bool, batch: tuple[int, ...], name: str) -> str:
    """The one line that adapts a function of separate coordinates."""
    columns = "np.moveaxis(x, -1, 0)" if batch else "x.T"
    spread, rest = columns if vectorized else "x", ", *args" * bool(extra)
    advice = (
        f"If {name} takes the coordinates as separate numbers, pass "
        f"`lambda x{rest}: {name}(*{spread}{rest})`, or for dblquad's order, {name}(y, x), "
        f"`lambda x{rest}: {name}(*{spread}[::-1]{rest})`."
    )
    return f"{advice} {one_at_a_time(name)}" if vectorized else advice
