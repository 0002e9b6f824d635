"""When the user's function raises: saying where, or carrying on where that is allowed."""

from dataclasses import dataclass

import numpy as np

from .._arguments import ArgumentError
from .cube import CubeFunction, Wrapper, arranged
from .values import NonFiniteValueError, ShapeError, non_finite_error

_MARK = "The integrand raised this at "
_OUR_OWN = (ArgumentError, NonFiniteValueError, ShapeError)


def note_place(error: Exception, place: str) -> None:
    """Add words for a point to an exception, which keeps its type."""
    if isinstance(error, _OUR_OWN):
        return
    note = f"{_MARK}{place}."
    if len(error.args) == 1 and error.args[0] == str(error):
        error.args = (f"{error}\n{note}",)
    else:  # Its arguments have a meaning of their own. Python 3.11 and later print notes.
        vars(error).setdefault("__notes__", []).append(note)


def _has_place(error: Exception) -> bool:
    return _MARK in "".join([str(error), *getattr(error, "__notes__", [])])


def pinpointed(
    error: Exception, function: CubeFunction, x: np.ndarray, wanted: np.ndarray | None
) -> Exception:
    """The same error from a single one of the points, if bisection finds one, or else `error`."""

    def failure(points: np.ndarray) -> Exception | None:
        try:
            function.values(arranged(points, function), wanted)
        except Exception as again:
            return again if type(again) is type(error) else None
        return None

    if isinstance(error, _OUR_OWN) or _has_place(error):
        return error
    while len(x) > 1:
        half = len(x) // 2
        x = x[:half] if failure(x[:half]) else x[half:]
    alone = failure(x)
    return alone if alone is not None and _has_place(alone) else error


def checked_values(function: CubeFunction, x: np.ndarray, wanted: np.ndarray | None) -> np.ndarray:
    """Finite values, or an error that names the point. The points are left unchanged."""
    try:
        values = function.values(arranged(x, function), wanted)
    except Exception as error:
        failure = pinpointed(error, function, x, wanted)
    else:
        if np.isfinite(values if wanted is None else values[wanted]).all():
            return values
        failure = non_finite_error(function, x, values, True if wanted is None else wanted)
    raise failure


@dataclass(frozen=True)
class Exploring(Wrapper):
    """A function at points that the user never asked for. Where it fails, it gives NaN.

    Attributes:
        like: One of its values, for the shape and the type.
        pointwise: Whether to find out which points of a batch fail, or give up on them all.
    """

    like: np.ndarray
    pointwise: bool = False

    @np.errstate(all="ignore")
    def values(self, x: np.ndarray, wanted: np.ndarray | None = None) -> np.ndarray:
        try:
            values = self.inner.values(x.copy("K") if self.pointwise else x, wanted)
            return values.astype(self.like.dtype, casting="safe", copy=False)
        except Exception:
            if not self.pointwise or len(x) == 1:
                return np.full((*self.like.shape, len(x)), np.nan, self.like.dtype)
        return np.concatenate([self.values(arranged(point[None], self)) for point in x], -1)
