"""What every space offers: f's arguments, from unbounded coordinates in which a search can move."""

from collections.abc import Callable, Iterator, Mapping
from typing import Any, Protocol

import numpy as np

from .._arguments import ArgumentError
from ..integrands.calling import Model
from ..integrands.functions import UserFunction
from ..integrands.units import refuse_units
from ..integrands.values import as_numbers, format_point

_MOST_POINTS = 64  # That a user may give. Each starts a search of its own.


class Space(Protocol):
    """Where a function is integrated. Arrays y have the shape (d, n)."""

    @property
    def d(self) -> int:
        """The number of coordinates y, and of the cube's."""

    @property
    def size(self) -> int:
        """The length of f's points."""

    @property
    def argument(self) -> str:
        """The user's arguments that gave the space, for messages."""

    @property
    def batch(self) -> tuple[int, ...]:
        """The shape of a batch of limits."""

    @property
    def is_normal(self) -> bool:
        """Whether a constant function is a standard normal density in y."""

    @property
    def cells(self) -> Mapping[int, np.ndarray]:
        """For each discrete coordinate, the y at which its value changes."""

    def models(self, function: UserFunction) -> Callable[[], list[Model]]:
        """Check a function's signature. The result lists the ways to call it on its own points."""

    def facts(self) -> Iterator[tuple[str, str]]:
        """What tells this space from others in a checkpoint."""

    def place(self, y: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The points as f takes them, and the log of the measure's density in y: (*batch, n)."""

    def coordinates(self, points: np.ndarray) -> np.ndarray:
        """The y of the user's `points`, which have the shape (k, size)."""

    def starts(self, count: int, rng: np.random.Generator) -> np.ndarray:
        """Random points at every scale at which mass might lie."""


def checked_points(points: Any, d: int) -> np.ndarray:
    """The `points` argument, as an array of shape (k, d)."""
    if points is None:
        return np.empty((0, d))
    refuse_units("points", points)
    values = as_numbers(points)
    if values is not None and (values.size == 0 or (d == 1 and values.ndim < 2)):
        values = values.reshape(-1, d)
    if values is None or values.dtype.kind == "c" or values.shape[1:] != (d,):
        raise ArgumentError(
            f"points must be real places of shape (k, {d}), not {repr(points)[:200]}."
        )
    if not np.isfinite(values).all() or len(values) > _MOST_POINTS:
        raise ArgumentError(f"points must be finite, and at most {_MOST_POINTS} in number.")
    return np.array(values)


def checked_inputs(x: Any, d: int) -> np.ndarray:
    """The argument of a surrogate, as an array of shape (n, d)."""
    values = as_numbers(x)
    if values is not None and d == 1 and values.ndim < 2:
        values = values.reshape(-1, 1)
    if values is None or values.dtype.kind == "c" or values.shape[1:] != (d,):
        raise ArgumentError(f"The surrogate takes real points of shape (n, {d}), as f does.")
    return values


def outside_error(points: np.ndarray, flags: Any, what: str) -> ArgumentError:
    """For the first of the user's `points` that is flagged."""
    return ArgumentError(
        f"points holds {format_point(points[flags][0])}, which is outside the {what}. Leave it out."
    )
