"""The limits of integration: numbers, batches of them, and functions of earlier coordinates.

A batch's integrals are its *members*. Inside it is flat: points have the shape (n, members, d).
"""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from ..._arguments import ArgumentError
from ...integrands.units import refuse_units
from ...integrands.values import as_numbers, describe_returned, format_point

MOST_DIMENSIONS = 2**20
_MOST_AXES = 64  # NumPy's limit. It ends the descent into a list that holds itself.
# The integrals in a batch, and the numbers in a or b. A run takes about 40 kB for each integral,
# and its calls of f take about as much for each number, so these fit in 4 GB.
MOST_INTEGRALS, MOST_LIMITS = 2**15, 2**17


@dataclass(frozen=True)
class _Dependent:
    """A limit that is a function of the earlier coordinates.

    Attributes:
        exploring: Whether a failure gives NaN, as at points that the user never asked for.
    """

    name: str
    function: Callable[[np.ndarray], Any]
    vectorized: bool
    exploring: bool = False

    def __call__(self, earlier: np.ndarray, batch: tuple[int, ...]) -> np.ndarray:
        try:
            values = self._values(earlier, batch)
        except ArgumentError:
            if not self.exploring:
                raise
            if len(earlier) == 1:
                return np.full(earlier.shape[:2], np.nan)
            return np.concatenate([self(point[None], batch) for point in earlier])
        if not self.exploring and np.isnan(values).any():
            point = format_point(earlier[np.isnan(values)][0])
            raise ArgumentError(
                f"The limit {self.name} returned NaN at {point}. Limits must be numbers, or ±inf."
            )
        return values

    def _values(self, earlier: np.ndarray, batch: tuple[int, ...]) -> np.ndarray:
        n, members, j = earlier.shape
        given = np.array(earlier).reshape((n, *batch, j) if self.vectorized else (-1, j))
        try:
            returned = self.function(given) if self.vectorized else [*map(self.function, given)]
        except Exception as error:
            raise ArgumentError(f"The limit {self.name} raised {error!r}.") from error
        refuse_units(f"What the limit {self.name} returned", returned)
        values = as_numbers(returned)
        if values is not None and values.dtype.kind == "c":
            raise ArgumentError(
                f"The limit {self.name} must return real numbers, but it returned complex ones. "
                "Take their real part, or keep the argument of a root from going below 0."
            )
        if values is None or values.shape not in ((), given.shape[:-1]):
            expected = f"shape {given.shape[:-1]} for points of shape {given.shape}"
            found = returned if self.vectorized else returned[0]
            raise ArgumentError(
                f"The limit {self.name} must return real numbers, "
                f"{expected if self.vectorized else 'one for a point'}, but it returned "
                f"{describe_returned(found)}. Index a coordinate as x[..., 0]."
            )
        return np.broadcast_to(values, given.shape[:-1]).reshape(n, members)


@dataclass(frozen=True)
class Limits:
    """Both limits of every coordinate.

    Attributes:
        numbers: a and b, of shape (2, members, d), with NaN in place of a function.
        functions: By (0 for a or 1 for b, coordinate).
    """

    batch: tuple[int, ...]
    numbers: np.ndarray
    functions: dict[tuple[int, int], _Dependent]

    @classmethod
    def checked(cls, a: Any, b: Any, vectorized: bool) -> "Limits":
        (lower, first), (upper, second) = _parse_limit("a", a), _parse_limit("b", b)
        if max(lower.ndim, upper.ndim) == 1 and len(lower) != len(upper):
            raise ArgumentError(
                "a and b must have the same length, one limit for each dimension, not "
                f"{len(lower)} and {len(upper)}. For several integrals in one dimension, give "
                "limits of shape (count, 1)."
            )
        try:
            shape = np.broadcast_shapes(lower.shape, upper.shape)
        except ValueError:
            raise ArgumentError(
                f"a and b must broadcast to one shape (*batch, d), but have the shapes "
                f"{lower.shape} and {upper.shape}."
            ) from None
        _check_size("a and b", shape)
        numbers = np.array(np.broadcast_arrays(lower, upper)).reshape(2, -1, shape[-1])
        functions = {
            (end, j): _Dependent(f"{'ab'[end]}[{j}]", function, vectorized)
            for end, found in enumerate((first, second))
            for j, function in found.items()
        }
        return cls(shape[:-1], numbers, functions)

    @property
    def members(self) -> int:
        return self.numbers.shape[1]

    @property
    def d(self) -> int:
        return self.numbers.shape[2]

    @property
    def is_box(self) -> bool:
        return not self.batch and not self.functions

    @property
    def dependent(self) -> list[int]:
        """The coordinates with a limit that is a function."""
        return sorted({j for _, j in self.functions})

    def exploring(self) -> "Limits":
        """The same limits, but with NaN where a function fails."""
        functions = {key: replace(one, exploring=True) for key, one in self.functions.items()}
        return replace(self, functions=functions)

    def of(self, j: int, t: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """The low and the high end of coordinate j, and the sign, given the earlier ones in t."""
        a, b = (
            self.functions[end, j](t[..., :j], self.batch)
            if (end, j) in self.functions
            else self.numbers[end, :, j]
            for end in (0, 1)
        )
        return np.minimum(a, b), np.maximum(a, b), 1.0 * (a < b) - (b < a)

    def reshape_points(self, t: np.ndarray) -> np.ndarray:
        """Points in the shape that f takes."""
        return t.reshape(len(t), *self.batch, self.d)


def inside(t: np.ndarray, low: np.ndarray, high: np.ndarray) -> np.ndarray:
    """t, moved off the limits, where f is often singular. An empty range gives some number."""
    t = np.minimum(np.maximum(t, np.nextafter(low, high)), np.nextafter(high, low))
    return np.where(np.isfinite(t), t, 0.0)


def limit_followed(follows: np.ndarray, low: np.ndarray, high: np.ndarray) -> np.ndarray:
    """The low limit for −1 and the high one for 1, if it is finite. Otherwise 0."""
    if not follows.any():
        return np.zeros(follows.shape)
    limit = np.where(follows < 0, low, high)
    return np.where((follows != 0) & np.isfinite(limit), limit, 0.0)


def with_valid_points(t: np.ndarray, valid: Any) -> np.ndarray:
    """t, with a valid point in place of each one in an empty range, where f need not exist."""
    if valid.all() or not valid.any():
        return t
    return np.where(valid[..., None], t, t[np.unravel_index(valid.argmax(), valid.shape)])


def _check_size(name: str, shape: tuple[int, ...]) -> None:
    integrals, count = math.prod(shape[:-1]), math.prod(shape)
    if integrals > MOST_INTEGRALS or count > (MOST_LIMITS if integrals > 1 else MOST_DIMENSIONS):
        raise ArgumentError(
            f"{name} may hold at most {MOST_DIMENSIONS:,} limits, or a batch of at most "
            f"{MOST_INTEGRALS:,} integrals with {MOST_LIMITS:,} limits in all, not an array of "
            f"shape {shape}. Integrate a part of the batch at a time, or in fewer dimensions."
        )


def _apparent_shape(given: Any) -> tuple[int, ...]:
    """The shape of nested lists, read from their first entries, so that nothing is copied."""
    shape: tuple[int, ...] = ()
    while isinstance(given, Sequence) and not isinstance(given, str) and len(shape) < _MOST_AXES:
        shape, given = (*shape, len(given)), given[0] if len(given) else None
    return (*shape, *getattr(given, "shape", ()))


def _entries(given: Any) -> np.ndarray | None:
    """An array of objects, if `given` has a function among its entries."""
    try:
        entries = np.array(given, object)
    except ValueError:
        return None
    return entries if entries.ndim and any(map(callable, entries.flat)) else None


def _parse_limit(name: str, given: Any) -> tuple[np.ndarray, dict[int, Callable[..., Any]]]:
    functions = {}
    if callable(given):
        given = [given]
    _check_size(name, _apparent_shape(given))
    refuse_units(name, given)
    values = as_numbers(given)
    if values is None and (entries := _entries(given)) is not None:
        calls = np.vectorize(callable, [bool])(entries)
        for j in np.flatnonzero(calls.any(tuple(range(calls.ndim - 1)))).tolist():
            functions[j] = function = entries[..., j].flat[0]
            if not all(entry is function for entry in entries[..., j].flat):
                raise ArgumentError(
                    f"{name}[..., {j}] must be the same function for the whole batch. It gets "
                    "points of shape (n, *batch, j), so it can use parameters of shape batch."
                )
        values = as_numbers(np.where(calls, 0, entries))
    if 0 in functions:
        raise ArgumentError(
            f"{name}[0] must be a number: a limit may depend only on earlier coordinates."
        )
    if values is None or values.dtype.kind == "c" or values.size == 0:
        raise ArgumentError(
            f"{name} must be a real limit, a list of limits or functions, or an array of shape "
            f"(*batch, d), not {repr(given)[:200]}."
        )
    if np.isnan(values).any():
        raise ArgumentError(f"{name} contains NaN. Limits must be numbers, or ±inf.")
    values = np.array(values, ndmin=1)
    values[..., list(functions)] = np.nan
    return values, functions
