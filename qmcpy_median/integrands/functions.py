"""Calling a plain function."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from .calling import MOST_COLUMNS, Calling, Model, booby_trapped
from .values import as_numbers, describe_returned, format_point

_ONE_AT_A_TIME = "If f takes one point at a time, pass vectorized=False."


def function_models(
    f: Callable[..., Any], args: tuple[Any, ...], vectorized: bool, d: int
) -> list[Model]:
    """The ways to call f, the fastest first."""
    return [FunctionModel(f, args, vectorized, calling) for calling in _callings(vectorized, d)]


def _callings(vectorized: bool, d: int) -> list[Calling]:
    if vectorized:
        return [Calling.COLUMNS, Calling.ROWS] if d <= MOST_COLUMNS else [Calling.ROWS]
    return [Calling.ROWS, Calling.FLOATS] if d == 1 else [Calling.ROWS]


@dataclass
class FunctionModel:
    """Calls f as `scipy.integrate.cubature` does: (n, d) points in, (n, ...) values out."""

    f: Callable[..., Any]
    args: tuple[Any, ...]
    vectorized: bool
    calling: Calling
    shape: tuple[int, ...] | None = None  # Of the outputs; the trial finds it.

    @property
    def by_columns(self) -> bool:
        return self.calling is Calling.COLUMNS

    def values(
        self, x: np.ndarray, wanted: np.ndarray | None = None, trial: bool = False
    ) -> np.ndarray:
        if trial and self.vectorized and len(x) == x.shape[1]:
            # With n = d, a function of one point returns what looks like the right shape.
            return np.concatenate([self.values(p.copy(), wanted, True) for p in (x[:2], x[2:])], -1)
        if not self.vectorized:
            values = self._point_by_point(x)
        else:
            values = self._checked(self._try(x) if trial else self.f(x, *self.args), x)
        return np.moveaxis(values, 0, -1)

    def _try(self, t: np.ndarray) -> Any:
        if self.by_columns:
            return self.f(booby_trapped(t), *self.args)
        try:
            return self.f(t.copy(), *self.args)
        except (IndexError, TypeError, ValueError) as error:
            callings = _callings(False, t.shape[1])
            if not any(replace(self, calling=c)._takes_single_points(t) for c in callings):
                raise
            raise ValueError(
                f"f failed on an array of points of shape {t.shape} ({error}), but it works on "
                f"single points. {_ONE_AT_A_TIME}"
            ) from error

    def _takes_single_points(self, t: np.ndarray) -> bool:
        try:
            self._point_by_point(t)
        except Exception:
            return False
        return True

    def _checked(self, returned: Any, t: np.ndarray) -> np.ndarray:
        values, n = as_numbers(returned), len(t)
        if values is not None and self.shape is None and values.shape[:1] == (n,):
            self.shape = values.shape[1:]
        if values is None or self.shape is None or values.shape != (n, *self.shape):
            expected = f"({n},) or ({n}, ...)" if self.shape is None else (n, *self.shape)
            raise ValueError(
                f"For points of shape {t.shape}, f must return an array of shape {expected}, "
                f"but it returned {describe_returned(returned)}. {_ONE_AT_A_TIME}"
            )
        return values

    def _point_by_point(self, t: np.ndarray) -> np.ndarray:
        returned = []
        for point in t[:, 0].tolist() if self.calling is Calling.FLOATS else t:
            value = self.f(point, *self.args)
            # A copy, since f may fill the same array again for the next point.
            returned.append(value.copy() if isinstance(value, np.ndarray) else value)
        values = as_numbers(returned)
        if values is None or self.shape not in (None, values.shape[1:]):
            found = sorted({describe_returned(value) for value in returned})
            expected = "()" if self.shape is None else self.shape
            raise ValueError(
                f"f must return numbers of one shape, such as {expected}, for every point, but "
                f"it returned {' and '.join(found)}."
            )
        self.shape = values.shape[1:]
        return values

    def locate(self, x: np.ndarray) -> tuple[np.ndarray, str]:
        return x, f"the point {format_point(x)}"
