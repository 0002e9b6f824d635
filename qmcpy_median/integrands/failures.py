"""When the user's function raises: saying where, or carrying on where that is allowed."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from .._arguments import ArgumentError
from .cube import CubeFunction, copy_in_order
from .values import NonFiniteValueError, ShapeError, non_finite_error

_MARK = "The integrand raised this at "
_OUR_OWN = (ArgumentError, NonFiniteValueError, ShapeError)


def add_note(error: BaseException, note: str) -> None:
    """Add a sentence to an exception, which keeps its type."""
    if len(error.args) == 1 and error.args[0] == str(error):
        error.args = (f"{error}\n{note}",)
    else:  # Its arguments have a meaning of their own. Python 3.11 and later print notes.
        vars(error).setdefault("__notes__", []).append(note)


def note_place(error: Exception, place: str) -> None:
    """Add words for a point to an exception of f's."""
    if not isinstance(error, _OUR_OWN):
        add_note(error, f"{_MARK}{place}.")


def _has_place(error: Exception) -> bool:
    return _MARK in "".join([str(error), *getattr(error, "__notes__", [])])


def pinpoint_error(
    error: Exception, function: CubeFunction, x: np.ndarray, wanted: np.ndarray | None
) -> Exception:
    """The same error from a single one of the points, if bisection finds one, or else `error`."""

    def failure(points: np.ndarray) -> Exception | None:
        try:
            function.values(copy_in_order(points, function), wanted)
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
        values = function.values(copy_in_order(x, function), wanted)
    except Exception as error:
        failure = pinpoint_error(error, function, x, wanted)
    else:
        if np.isfinite(values if wanted is None else values[wanted]).all():
            return values
        failure = non_finite_error(function, x, values, True if wanted is None else wanted)
    raise failure


class Caught(NamedTuple):
    """An exception that a run has carried on after. The user is told of it.

    Attributes:
        recurs: Whether f raises it whenever it is given certain points, which the user never asked
            for. Otherwise it passed when the call was made again.
    """

    words: str
    recurs: bool

    @classmethod
    def of(cls, error: Exception, recurs: bool = True) -> "Caught":
        return cls(f"{type(error).__name__}: {error}".partition("\n")[0][:200], recurs)

    @property
    def sentence(self) -> str:
        if self.recurs:
            return f"f failed at far points that the run tried, and did without ({self.words})."
        return f"f raised an exception that passed when it was called again ({self.words})."


class Attempt(NamedTuple):
    """Values, which are NaN at the points where f has `failed`, and its first exception."""

    values: np.ndarray
    failed: np.ndarray
    caught: Caught | None

    @classmethod
    def joined(cls, parts: Sequence["Attempt"]) -> "Attempt":
        values, failed, caught = zip(*parts, strict=True)
        first = next((one for one in caught if one is not None), None)
        return cls(np.concatenate(values, -1), np.concatenate(failed), first)


@np.errstate(all="ignore")
def attempt(function: CubeFunction, like: np.ndarray, singly: bool, x: np.ndarray) -> Attempt:
    """Call a function at points that the user never asked for, and catch what it raises.

    Args:
        like: One of its values, for the shape and the type.
        singly: Whether each point gets a call of its own, or else one failure spoils them all.
    """
    if singly and len(x) > 1:
        return Attempt.joined([attempt(function, like, False, point[None]) for point in x])
    try:
        values = function.values(copy_in_order(x, function)).astype(like.dtype, "C", "safe")
    except Exception as error:
        values = np.full((*like.shape, len(x)), np.nan, like.dtype)
        return Attempt(values, np.ones(len(x), bool), Caught.of(error))
    return Attempt(values, np.zeros(len(x), bool), None)
