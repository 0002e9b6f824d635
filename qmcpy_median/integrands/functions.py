"""Calling a plain function."""

import inspect
from collections.abc import Callable
from dataclasses import dataclass, field, replace
from numbers import Number
from typing import Any

import numpy as np

from .._arguments import ArgumentError
from .calling import MOST_COLUMNS, Calling, Model, booby_trapped
from .failures import note_place
from .values import ShapeError, as_numbers, describe_returned, format_point

_ONE_AT_A_TIME = "If f takes one point at a time, pass vectorized=False."
_TRUNCATION = (
    "f is a np.vectorize object without otypes, and returns integers at some points. NumPy "
    "truncates every value to an integer when the first is one. This run kept the fractions, but "
    "other uses of f will not: give np.vectorize otypes=[float]."
)


class _SignatureError(ArgumentError, TypeError):
    """f cannot be called with a point and `args`."""


def function_models(
    f: Any, args: Any, vectorized: bool, d: int, batch: tuple[int, ...] = ()
) -> Callable[[], list[Model]]:
    """Check f and `args`, and give a function that lists the ways to call f, the fastest first."""
    if not callable(f):
        raise ArgumentError(f"f must be a function, not {type(f).__name__}.")
    if not isinstance(args, tuple | list):
        raise ArgumentError(f"args must be a tuple, such as (value,), not {args!r}.")
    _check_signature(f, len(args), vectorized, d)
    untyped = type(f) is np.vectorize and f.otypes is None
    if untyped:
        f = np.vectorize(f.pyfunc, [object], excluded=f.excluded, signature=f.signature)
    callings = [Calling.ROWS] if vectorized and batch else _callings(vectorized, d)
    return lambda: [FunctionModel(f, tuple(args), vectorized, c, batch, untyped) for c in callings]


def _callings(vectorized: bool, d: int) -> list[Calling]:
    if vectorized:
        return [Calling.COLUMNS, Calling.ROWS] if d <= MOST_COLUMNS else [Calling.ROWS]
    return [Calling.ROWS, Calling.FLOATS] if d == 1 else [Calling.ROWS]


def _check_signature(f: Callable[..., Any], extra: int, vectorized: bool, d: int) -> None:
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
    advice = "Pass its other arguments as args."
    if takes(d + extra):
        spread = "*np.moveaxis(x, -1, 0)" if vectorized else "*x"
        rest = ", *args" * bool(extra)
        advice = (
            f"If it takes the coordinates as separate numbers, pass `lambda x{rest}: "
            f"f({spread}{rest})`. For dblquad's order, f(y, x), reverse x first: x[..., ::-1]. "
            + _ONE_AT_A_TIME
            * vectorized
        )
    raise _SignatureError(
        f"f must take all coordinates as its first argument, followed by the {extra} in args, "
        f"but its signature is {signature}. {advice}".rstrip()
    )


@dataclass
class FunctionModel:
    """Calls f as `scipy.integrate.cubature` does: (n, *batch, d) in, (n, *batch, ...) out.

    Attributes:
        untyped: Whether f returns the objects that a `np.vectorize` would have cast.
        shape: Of the outputs, the batch included. The trial finds it.
    """

    f: Callable[..., Any]
    args: tuple[Any, ...]
    vectorized: bool
    calling: Calling
    batch: tuple[int, ...] = ()
    untyped: bool = False
    shape: tuple[int, ...] | None = None
    doubts: list[str] = field(default_factory=list)

    cost = 1

    @property
    def takes_batches(self) -> bool:
        return self.vectorized

    @property
    def by_columns(self) -> bool:
        return self.calling is Calling.COLUMNS

    def values(
        self, x: np.ndarray, wanted: np.ndarray | None = None, trial: bool = False
    ) -> np.ndarray:
        if self.shape is None and self.vectorized and len(x) == x.shape[-1] > 4:
            # With n = d, a function of one point returns what looks like the right shape.
            return np.concatenate([self.values(p.copy(), wanted, True) for p in (x[:4], x[4:])], -1)
        if not self.vectorized:
            values = self._point_by_point(x)
        else:
            values = self._checked(self._try(x) if trial else self._call(x, len(x) == 1), x)
        return values if values.ndim == 1 else np.moveaxis(values, 0, -1)

    def _call(self, points: Any, alone: bool) -> Any:
        try:
            return self.f(points, *self.args)
        except Exception as error:
            if alone:
                point = np.atleast_1d(points[0] if self.vectorized else points)
                note_place(error, self.locate(point)[1])
            raise

    def _try(self, t: np.ndarray) -> Any:
        if self.by_columns:
            return self._call(booby_trapped(t), len(t) == 1)
        try:
            return self._call(t.copy(), len(t) == 1)
        except (IndexError, TypeError, ValueError) as error:
            callings = _callings(False, t.shape[-1])
            if not any(self._takes_single_points(t, calling) for calling in callings):
                raise
            raise ShapeError(
                f"f failed on an array of points of shape {t.shape} ({error}), but it works on "
                f"single points. {_ONE_AT_A_TIME}"
            ) from error

    def _takes_single_points(self, t: np.ndarray, calling: Calling) -> bool:
        try:
            replace(self, vectorized=False, calling=calling)._point_by_point(t)
        except Exception:
            return False
        return True

    def _checked(self, returned: Any, t: np.ndarray) -> np.ndarray:
        values, leading = as_numbers(returned), t.shape[:-1]
        if values is not None and self.shape is None and values.shape[: len(leading)] == leading:
            self.shape = values.shape[1:]
        if values is None or self.shape is None or values.shape != (len(t), *self.shape):
            sizes = ", ".join(map(str, leading))
            expected = (
                f"{leading} or ({sizes}, ...)" if self.shape is None else (len(t), *self.shape)
            )
            raise ShapeError(
                f"For points of shape {t.shape}, f must return an array of shape {expected}, "
                f"but it returned {describe_returned(returned)}. {_ONE_AT_A_TIME}"
            )
        if self.untyped and not self.doubts and (values != np.round(values)).any():
            if any(isinstance(value, int | np.integer) for value in returned.flat):
                self.doubts.append(_TRUNCATION)
        return values

    def _point_by_point(self, t: np.ndarray) -> np.ndarray:
        points, returned = t.reshape(-1, t.shape[-1]), []
        for point in points[:, 0].tolist() if self.calling is Calling.FLOATS else points:
            value = self._call(point, True)
            # A copy, since f may fill the same list or array again for the next point.
            if not isinstance(value, float | Number) and (numbers := as_numbers(value)) is not None:
                value = numbers.copy()
            returned.append(value)
        values, own = as_numbers(returned), self.shape and self.shape[len(self.batch) :]
        if values is None or own not in (None, values.shape[1:]):
            found = sorted({describe_returned(value) for value in returned})
            raise ShapeError(
                f"f must return numbers of one shape, such as {own or ()}, for every point, but "
                f"it returned {' and '.join(found)}."
            )
        self.shape = self.batch + values.shape[1:]
        return values.reshape(len(t), *self.shape)

    def locate(self, x: np.ndarray) -> tuple[np.ndarray, str]:
        return x, f"the point {format_point(x)}"
