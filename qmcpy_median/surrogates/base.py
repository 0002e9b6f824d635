"""What every kind of surrogate provides."""

from collections.abc import Mapping, Sequence
from typing import ClassVar, Protocol, TypeAlias

import numpy as np

Rows: TypeAlias = np.ndarray | Sequence[np.ndarray]


class Surrogate(Protocol):
    """A cheap function on the cube. A point's value never depends on the rest of its batch."""

    kind: ClassVar[str]  # Stored in checkpoints, where it selects the reader.

    @property
    def name(self) -> str:
        """What it is, in words."""

    @property
    def d(self) -> int:
        """The number of leading coordinates that it reads."""

    @property
    def integral(self) -> np.ndarray:
        """Of each row, over the cube."""

    @property
    def operations(self) -> float:
        """About the multiplications for one point."""

    def __call__(self, x: Rows, scores: Sequence[np.ndarray | None] | None = None) -> np.ndarray:
        """Values (rows, n). x has a row for each coordinate, and `scores` Φ⁻¹ of it if at hand."""

    def arrays(self) -> dict[str, np.ndarray]: ...

    @classmethod
    def from_arrays(cls, arrays: Mapping[str, np.ndarray]) -> "Surrogate":
        """The inverse of `arrays`. It raises ValueError if they do not fit each other."""
