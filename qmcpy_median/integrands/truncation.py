"""`np.vectorize` without `otypes`, which casts all the values of a call to the first one's type."""

import contextlib
from collections.abc import Callable, Iterator
from functools import partial
from types import CodeType, FunctionType, MethodType
from typing import Any

import numpy as np

_REMEDY = "give np.vectorize otypes=[float]."
_CAUSE = "NumPy truncates every value to an integer when the first is one"
_REPAIRED = (
    f"f is a np.vectorize object without otypes, and returns integers at some points. {_CAUSE}. "
    f"This run kept the fractions, but other uses of f will not: {_REMEDY}"
)
_SUSPECTED = (
    f"The integrand returned integers, and uses a np.vectorize object without otypes. {_CAUSE}, "
    f"so the result may be wrong: {_REMEDY}"
)
_DEPTH = 3  # Of the search. Less misses a QMCPy integrand's helper; more reads whole libraries.


def is_untyped(f: Any) -> bool:
    return type(f) is np.vectorize and f.otypes is None


def untruncated(f: Callable[..., Any]) -> Callable[..., Any]:
    """f, or if it would cast its values, a twin that returns them as objects."""
    if not (isinstance(f, np.vectorize) and is_untyped(f)):
        return f
    return np.vectorize(f.pyfunc, [object], excluded=f.excluded, signature=f.signature)


class Truncation:
    """Watches what a function returns for signs of that cast.

    Attributes:
        warnings: The warning, once it is earned.
    """

    def __init__(self, *sources: Any, repaired: bool = False) -> None:
        """`sources` are the function and what it is given. `repaired` means by `untruncated`."""
        self.warnings: list[str] = []
        self._repaired = repaired
        self._unsearched = () if repaired else sources

    def see(self, returned: Any, values: np.ndarray) -> None:
        """Look at what a batch gave, and at the same as doubles."""
        if self.warnings or not isinstance(returned, np.ndarray):
            return
        if returned.dtype.kind in "iu":
            sources, self._unsearched = self._unsearched, ()
            if any(_uses_untyped(source, _DEPTH) for source in sources):
                self.warnings.append(_SUSPECTED)
        elif (
            self._repaired
            and (values != np.round(values)).any()
            and any(isinstance(value, int | np.integer) for value in returned.flat)
        ):
            self.warnings.append(_REPAIRED)


def _uses_untyped(thing: Any, depth: int) -> bool:
    if is_untyped(thing):
        return True
    return depth > 0 and any(_uses_untyped(other, depth - 1) for other in _referred_to(thing))


def _referred_to(thing: Any) -> Iterator[Any]:
    """The objects that a callable names. No code of theirs is run."""
    if isinstance(thing, partial):
        yield from (thing.func, *thing.args, *thing.keywords.values())
    elif isinstance(thing, MethodType):
        yield thing.__func__
        yield from getattr(thing.__self__, "__dict__", {}).values()
    elif isinstance(thing, FunctionType):
        names = _names(thing.__code__)
        if "vectorize" in names and not _mentions_otypes(thing.__code__):
            yield np.vectorize(float)  # It builds one of its own.
        yield from (thing.__globals__.get(name) for name in names)
        yield from thing.__defaults__ or ()
        for cell in thing.__closure__ or ():
            with contextlib.suppress(ValueError):  # A variable that has no value yet.
                yield cell.cell_contents


def _names(code: CodeType) -> set[str]:
    inner = (_names(constant) for constant in code.co_consts if isinstance(constant, CodeType))
    return set(code.co_names).union(*inner)


def _mentions_otypes(code: CodeType) -> bool:
    return any(isinstance(names, tuple) and "otypes" in names for names in code.co_consts)
