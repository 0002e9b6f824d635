"""QMCPy's `ptransform`s: changes of variables that make an integrand periodic, for lattices."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from .._arguments import ArgumentError
from .cube import EDGE, CubeFunction, Wrapper

NONE, BAKER = "NONE", "BAKER"
_PI = np.pi
# Each gives the new coordinates, and their derivatives. The last three are Sidi's.
_TRANSFORMS: dict[str, Callable[[np.ndarray], tuple[np.ndarray, np.ndarray | None]]] = {
    BAKER: lambda x: (2 * np.minimum(x, 1 - x), None),
    "C0": lambda x: (x * x * (3 - 2 * x), 6 * x * (1 - x)),
    "C1": lambda x: (x**3 * (10 + x * (6 * x - 15)), 30 * (x * (1 - x)) ** 2),
    "C1SIN": lambda x: (x - np.sin(2 * _PI * x) / (2 * _PI), 2 * np.sin(_PI * x) ** 2),
    "C2SIN": lambda x: (
        np.sin(_PI * x / 2) ** 4 * (2 + np.cos(_PI * x)),
        0.75 * _PI * np.sin(_PI * x) ** 3,
    ),
    "C3SIN": lambda x: (
        x - (8 * np.sin(2 * _PI * x) - np.sin(4 * _PI * x)) / (12 * _PI),
        8 / 3 * np.sin(_PI * x) ** 4,
    ),
}


def checked_ptransform(ptransform: Any) -> str:
    """The name of a transform, from any of QMCPy's spellings."""
    name = str(ptransform).upper()
    if name in (NONE, "FALSE"):
        return NONE
    if name not in _TRANSFORMS:
        names = ", ".join(map(repr, _TRANSFORMS))
        raise ArgumentError(f"ptransform must be None, 'NONE', {names}, not {ptransform!r}.")
    return name


@dataclass(frozen=True)
class _Periodized(Wrapper):
    name: str

    def _points_and_weights(self, x: np.ndarray) -> tuple[np.ndarray, np.ndarray | None]:
        moved, slopes = _TRANSFORMS[self.name](x)
        return np.clip(moved, EDGE, 1 - EDGE, out=moved), slopes

    def values(self, x: np.ndarray, wanted: np.ndarray | None = None) -> np.ndarray:
        moved, slopes = self._points_and_weights(x)
        values = self.inner.values(moved, wanted)
        return values if slopes is None else values * slopes.prod(1)

    def locate(self, x: np.ndarray) -> tuple[np.ndarray, str]:
        return self.inner.locate(self._points_and_weights(x)[0])


def periodize(function: CubeFunction, name: str) -> CubeFunction:
    """A function with the same integral, under a transform from `checked_ptransform`."""
    return function if name == NONE else _Periodized(function, name)
