"""The one interface through which the loop sees an integrand."""

from typing import Protocol

import numpy as np


class CubeFunction(Protocol):
    """A function on the unit cube. A domain, a control variate or a plan wraps one in another."""

    @property
    def by_columns(self) -> bool:
        """Whether points must come with each coordinate contiguous, or else in C order."""

    def values(self, x: np.ndarray, wanted: np.ndarray | None = None) -> np.ndarray:
        """Doubles of shape (*outputs, n) at points of shape (n, d), which may be overwritten.

        `wanted` flags the outputs that are needed, and None means all.
        """

    def locate(self, x: np.ndarray) -> tuple[np.ndarray, str]:
        """The point of an error report, and words for it."""
