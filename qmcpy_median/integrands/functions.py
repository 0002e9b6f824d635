"""Calling a plain function."""

import contextlib
import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from numbers import Number
from typing import Any

import numpy as np

from .._arguments import ArgumentError, boolean
from ..nets.sources import block_points
from .arrays import ArrayKind, Converting, epsilon_of_values, is_boolean, piece_sizes, pieces
from .calling import MOST_COLUMNS, Calling, Model, booby_trapped
from .failures import note_place
from .floats import DOUBLE, FixedRanges, Interior, Ranges
from .nested import PLAIN_NUMBERS
from .signatures import SignatureError, check_signature, one_at_a_time, wrapper_advice
from .truncation import IntegerCast, is_untyped, without_casts
from .units import ReturnedUnits
from .values import ShapeError, as_numbers, describe_returned, format_point


@dataclass(frozen=True)
class UserFunction:
    """A plain function, and the arguments that say how it is called."""

    f: Callable[..., Any]
    args: tuple[Any, ...]
    vectorized: bool
    kind: ArrayKind | None = None  # Of the arrays that f takes, unless they are NumPy's doubles.
    name: str = "f"  # The argument that it was given as.

    @classmethod
    def checked(
        cls,
        f: Any,
        args: Any,
        vectorized: Any,
        like: Any = None,
        limits: Sequence[Any] = (),
        name: str = "f",
    ) -> "UserFunction":
        """`like`, or else the `limits`, tell which library's arrays f takes."""
        if not callable(f):
            raise ArgumentError(f"{name} must be a function, not {type(f).__name__}.")
        if not isinstance(args, tuple | list):
            raise ArgumentError(f"args must be a tuple, such as (value,), not {args!r}.")
        return cls(
            f, tuple(args), boolean("vectorized", vectorized), ArrayKind.checked(like, limits), name
        )

    @property
    def precision(self) -> str:
        """Words for the precision of f's points."""
        return (
            f"{1 - math.log2(self.kind.format.epsilon if self.kind else DOUBLE.epsilon):.0f} bits"
        )

    def taking_numpy(self, g: Callable[..., Any]) -> Callable[..., Any]:
        """A function that takes the same kind of arrays as f, as one that takes NumPy's."""
        return g if self.kind is None else Converting(g, self.kind)

    def models(
        self,
        d: int,
        batch: tuple[int, ...] = (),
        ranges: Ranges | None = None,
        bulk: np.ndarray | None = None,
    ) -> Callable[[], list[Model]]:
        """Check f's signature, and give a function that lists the ways to call f, fastest first.

        Args:
            ranges: What rounded points must stay inside. By default they only stay finite.
            bulk: Where most points lie, if not all over `ranges.numbers`, and in that shape.
        """
        f, args, vectorized = self.f, self.args, self.vectorized
        check_signature(f, len(args), vectorized, d, batch, self.name)
        kind, members = self.kind, math.prod(batch)
        callings = [Calling.ROWS] if kind or (vectorized and batch) else _callings(vectorized, d)
        extras: dict[str, Any] = {"name": self.name}
        if kind is not None and kind.is_foreign and vectorized:
            extras["sizes"] = piece_sizes(block_points(d * members, members), d)
        if kind is not None and kind.format != DOUBLE:
            ranges = ranges or FixedRanges(
                np.multiply.outer([-np.inf, np.inf], np.ones((members, d)))
            )
            extras["interior"] = Interior(
                kind.format, ranges, ranges.numbers if bulk is None else bulk
            )
            extras["epsilon"] = kind.format.epsilon

        def models() -> list[Model]:
            watch, sound = IntegerCast(f, *args, repaired=is_untyped(f)), without_casts(f)
            sound = self.taking_numpy(sound)
            return [
                FunctionModel(sound, args, vectorized, c, batch, watch, **extras) for c in callings
            ]

        return models


def _callings(vectorized: bool, d: int) -> list[Calling]:
    if vectorized:
        return [Calling.COLUMNS, Calling.ROWS] if d <= MOST_COLUMNS else [Calling.ROWS]
    return [Calling.ROWS, Calling.FLOATS] if d == 1 else [Calling.ROWS]


@dataclass
class FunctionModel:
    """Calls f as `scipy.integrate.cubature` does: (n, *batch, d) in, (n, *batch, ...) out.

    Attributes:
        shape: Of the outputs, the batch included. The trial finds it.
        sizes: The only numbers of points that f is given, if it may be compiled for each.
        interior: Keeps the points inside their ranges, if f takes less than double precision.
        steps: Moves the points by so many numbers of that precision, to measure its effect.
        epsilon: The machine epsilon of the points or the values, whichever is coarser.
        booleans: Whether f has returned truth values.
    """

    f: Callable[..., Any]
    args: tuple[Any, ...]
    vectorized: bool
    calling: Calling
    batch: tuple[int, ...] = ()
    truncation: IntegerCast = field(default_factory=IntegerCast)
    shape: tuple[int, ...] | None = None
    units: ReturnedUnits = field(default_factory=ReturnedUnits)
    sizes: tuple[int, ...] = ()
    interior: Interior | None = None
    steps: int = 0
    epsilon: float = DOUBLE.epsilon
    booleans: bool = False
    name: str = "f"

    cost = 1

    @property
    def warnings(self) -> Sequence[str]:
        return self.truncation.warnings

    @property
    def takes_batches(self) -> bool:
        return self.vectorized

    @property
    def by_columns(self) -> bool:
        return self.calling is Calling.COLUMNS

    def values(
        self, x: np.ndarray, wanted: np.ndarray | None = None, trial: bool = False
    ) -> np.ndarray:
        square = self.vectorized and not self.sizes and len(x) == x.shape[-1] > 4
        if self.shape is None and square:
            # With n = d, a function of one point returns what looks like the right shape.
            return np.concatenate([self.values(p.copy(), wanted, True) for p in (x[:4], x[4:])], -1)
        if self.interior is not None:
            x = self.interior.holding(x, self.steps)
        if trial and not self.by_columns:
            values = self._call_or_explain(x)
        else:
            values = self._evaluate(booby_trapped(x) if trial else x)
        return values if values.ndim == 1 else np.moveaxis(values, 0, -1)

    def _evaluate(self, t: np.ndarray) -> np.ndarray:
        if not self.vectorized:
            return self._point_by_point(t)
        if not self.sizes or len(t) <= 1:
            return self._check_values(self._call(t, len(t) == 1), t)
        return np.concatenate([self._piece(t[piece]) for piece in pieces(len(t), self.sizes)])

    def _piece(self, t: np.ndarray) -> np.ndarray:
        """A copy of the values, since f may fill the same array again for the next piece."""
        if len(t) == 1:
            with contextlib.suppress(Exception):
                return self._check_values(self._call(t.copy(), False), t).copy()
            t = t.repeat(2, 0)  # A function that squeezes its result needs two points.
            return self._check_values(self._call(t, False), t)[:1].copy()
        return self._check_values(self._call(t, False), t).copy()

    def _call(self, points: Any, alone: bool) -> Any:
        try:
            returned = self.f(points, *self.args)
        except Exception as error:
            if alone:
                point = np.atleast_1d(points[0] if self.vectorized else points)
                note_place(error, self.locate(point)[1])
            raise
        if type(returned) not in PLAIN_NUMBERS:
            self.epsilon = max(self.epsilon, epsilon_of_values(returned))
        if type(returned) is not float and not self.booleans:
            self.booleans = is_boolean(returned)
        self.units.see(returned)
        return returned

    def _call_or_explain(self, t: np.ndarray) -> np.ndarray:
        """The values, or if f wants its points in another form, an error that says so."""
        try:
            return self._evaluate(t.copy())
        except (ArgumentError, ShapeError):
            raise
        except (IndexError, TypeError, ValueError) as error:
            failed = f"{self.name} failed on {'points' if self.vectorized else 'a point'} of shape"
            failed += f" {t.shape if self.vectorized else t.shape[-1:]} ({error}), but it works on"
            singly = replace(self, vectorized=False, calling=Calling.ROWS, sizes=())
            ways = [replace(singly, calling=calling) for calling in _callings(False, t.shape[-1])]
            if self.vectorized and any(way._works(t) for way in ways):
                raise ShapeError(f"{failed} single points. {one_at_a_time(self.name)}") from error
            spread = replace(singly, f=lambda x, *args: self.f(*x, *args))
            if isinstance(error, TypeError) and t.shape[-1] > 1 and spread._works(t):
                advice = wrapper_advice(len(self.args), self.vectorized, self.batch, self.name)
                raise SignatureError(f"{failed} separate numbers. {advice}") from error
            raise

    def _works(self, t: np.ndarray) -> bool:
        try:
            self._evaluate(t.copy())
        except Exception:
            return False
        return True

    def _check_values(self, returned: Any, t: np.ndarray) -> np.ndarray:
        values, leading = as_numbers(returned), t.shape[:-1]
        if values is not None and self.shape is None and values.shape[: len(leading)] == leading:
            self.shape = values.shape[1:]
        if values is None or self.shape is None or values.shape != (len(t), *self.shape):
            sizes = ", ".join(map(str, leading))
            expected = (
                f"{leading} or ({sizes}, ...)" if self.shape is None else (len(t), *self.shape)
            )
            advice = one_at_a_time(self.name)
            if values is not None and values.ndim == 0:
                advice = f"A sum over the coordinates needs an axis: x.sum(axis=-1). {advice}"
            raise ShapeError(
                f"For points of shape {t.shape}, {self.name} must return an array of shape "
                f"{expected}, but it returned {describe_returned(returned)}. {advice}"
            )
        self.truncation.see(returned, values)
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
                f"{self.name} must return numbers of one shape, such as {own or ()}, for every "
                f"point, but it returned {' and '.join(found)}."
            )
        self.shape = self.batch + values.shape[1:]
        return values.reshape(len(t), *self.shape)

    def locate(self, x: np.ndarray) -> tuple[np.ndarray, str]:
        return x, f"the point {format_point(x)}"
