"""What every kind of map provides."""

from collections.abc import Callable, Mapping
from typing import ClassVar, Protocol, TypeAlias

import numpy as np

# From normal scores of shape (d, n), which it may overwrite, to real values of shape (rows, n).
ScoreFunction: TypeAlias = Callable[[np.ndarray], np.ndarray]


class Map(Protocol):
    """A frozen change of variables. A point's value never depends on the rest of its batch."""

    kind: ClassVar[str]  # Stored in checkpoints, where it selects the reader.

    @property
    def name(self) -> str:
        """What it does, in words, such as "a rotation"."""

    @property
    def d(self) -> int: ...

    @property
    def cost(self) -> int:
        """The evaluations of f for one point."""

    @property
    def operations(self) -> float:
        """About the multiplications that it adds for one point."""

    @property
    def start(self) -> float:
        """The u₀ = Φ(z₀) at which the mapped function jumps, or 0. A surrogate covers the rest."""

    def apply(self, f: ScoreFunction, z: np.ndarray) -> np.ndarray:
        """Values (rows, n) that have f's mean, at C-ordered scores (d, n). It may overwrite z."""

    def move(self, z: np.ndarray) -> np.ndarray:
        """The scores (d, n) at or near which `apply` evaluates f, for messages."""

    def for_rows(self, typical: np.ndarray) -> "Map":
        """The same map for another f, given a typical value of each of its rows."""

    def arrays(self) -> dict[str, np.ndarray]: ...

    @classmethod
    def from_arrays(cls, arrays: Mapping[str, np.ndarray]) -> "Map":
        """The inverse of `arrays`. It raises ValueError if they do not fit each other."""


def within(arrays: Mapping[str, np.ndarray], prefix: str) -> dict[str, np.ndarray]:
    """The arrays whose names have a prefix, without it."""
    return {k.removeprefix(prefix): v for k, v in arrays.items() if k.startswith(prefix)}


def prefixed(arrays: Mapping[str, np.ndarray], prefix: str) -> dict[str, np.ndarray]:
    """The inverse of `within`."""
    return {prefix + name: array for name, array in arrays.items()}
