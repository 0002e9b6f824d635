"""`np.vectorize` without `otypes`, which casts all the values of a call to the first one's type."""

from collections.abc import Callable
from types import CodeType, MethodType
from typing import Any

import numpy as np

from .references import attributes_of, names_in, walk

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


def is_untyped(f: Any) -> bool:
    return type(f) is np.vectorize and f.otypes is None


def without_casts(f: Callable[..., Any]) -> Callable[..., Any]:
    """f, or if it would cast its values, a twin that returns them as objects."""
    if not (isinstance(f, np.vectorize) and is_untyped(f)):
        return f
    return np.vectorize(f.pyfunc, [object], excluded=f.excluded, signature=f.signature)


class IntegerCast:
    """Watches what a function returns for signs of that cast.

    Attributes:
        warnings: The warning, once it is earned.
    """

    def __init__(self, *sources: Any, repaired: bool = False) -> None:
        """`sources` are the function and what it is given. `repaired` means by `without_casts`."""
        self.warnings: list[str] = []
        self._repaired = repaired
        self._unsearched = () if repaired else sources

    def see(self, returned: Any, values: np.ndarray) -> None:
        """Look at what a batch gave, and at the same as doubles."""
        if self.warnings or not isinstance(returned, np.ndarray):
            return
        if returned.dtype.kind in "iu":
            sources, self._unsearched = self._unsearched, ()
            if any(map(_uses_untyped, sources)):
                self.warnings.append(_SUSPECTED)
        elif (
            self._repaired
            and (values != np.round(values)).any()
            and any(isinstance(value, int | np.integer) for value in returned.flat)
        ):
            self.warnings.append(_REPAIRED)


def _uses_untyped(source: Any) -> bool:
    # A QMCPy integrand holds the user's function in an attribute, where `walk` skips NumPy's types.
    held = attributes_of(source.__self__).values() if isinstance(source, MethodType) else ()
    return any(is_untyped(thing) or _builds_untyped(thing) for _, thing in walk(source, *held))


def _builds_untyped(thing: Any) -> bool:
    if not isinstance(thing, CodeType) or "vectorize" not in names_in(thing):
        return False
    return not any(isinstance(names, tuple) and "otypes" in names for names in thing.co_consts)
