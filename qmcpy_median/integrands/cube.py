"""The one interface through which the loop sees an integrand."""

from dataclasses import dataclass
from typing import Any, Protocol, cast

import numpy as np

from .normal import from_normal

EDGE = 2.0**-53  # No point of a replicate is nearer than this to a face of the cube.


class CubeFunction(Protocol):
    """A function on the unit cube. A domain, a control variate or a plan wraps one in another."""

    @property
    def by_columns(self) -> bool:
        """Whether points must come with each coordinate contiguous, or else in C order."""

    @property
    def cost(self) -> int:
        """The evaluations of the user's function for one point."""

    def values(self, x: np.ndarray, wanted: np.ndarray | None = None) -> np.ndarray:
        """Doubles of shape (*outputs, n) at points of shape (n, d), which may be overwritten.

        `wanted` flags the outputs that are needed, and None means all.
        """

    def locate(self, x: np.ndarray) -> tuple[np.ndarray, str]:
        """The point of an error report, and words for it."""


@dataclass(frozen=True)
class Wrapper:
    """A function that is built on another, and by default is the same."""

    inner: CubeFunction

    @property
    def by_columns(self) -> bool:
        return self.inner.by_columns

    @property
    def cost(self) -> int:
        return self.inner.cost

    def values(self, x: np.ndarray, wanted: np.ndarray | None = None) -> np.ndarray:
        return self.inner.values(x, wanted)

    def locate(self, x: np.ndarray) -> tuple[np.ndarray, str]:
        return self.inner.locate(x)


class Evaluate(Protocol):
    """Evaluates a function, perhaps on workers, and leaves the points unchanged."""

    def __call__(self, function: CubeFunction, x: np.ndarray) -> np.ndarray: ...


def copy_in_order(x: np.ndarray, function: CubeFunction) -> np.ndarray:
    """A copy of the points, in the memory order that the function takes."""
    return np.array(x, order="F" if function.by_columns else "C")


def takes_scores(function: CubeFunction) -> bool:
    """Whether `values_at_scores` reaches beyond the cube."""
    return bool(getattr(function, "takes_scores", hasattr(function, "at_scores")))


def values_at_scores(
    function: CubeFunction, z: np.ndarray, wanted: np.ndarray | None = None
) -> np.ndarray:
    """The values at Φ(z), for normal scores of shape (d, n), which may be overwritten.

    The cube clips scores at 8.2. A function that can do without it has a method `at_scores`, with
    these last two arguments, and may turn that off by an attribute `takes_scores`.
    """
    z = np.ascontiguousarray(z)
    if takes_scores(function):
        return np.asarray(cast(Any, function).at_scores(z, wanted))
    from_normal(z.reshape(-1))
    return function.values(z.T if function.by_columns else np.ascontiguousarray(z.T), wanted)


@dataclass(frozen=True)
class AtScores(Wrapper):
    """The same function, whose points are given as normal scores."""

    @property
    def by_columns(self) -> bool:
        return True

    def values(self, x: np.ndarray, wanted: np.ndarray | None = None) -> np.ndarray:
        return values_at_scores(self.inner, x.T, wanted)


def real_rows(values: np.ndarray, is_complex: bool) -> np.ndarray:
    """Values of shape (*outputs, n) as (rows, n): the outputs, then their imaginary parts."""
    flat = values.reshape(-1, values.shape[-1])
    if is_complex:
        return np.concatenate([flat.real, flat.imag])
    if flat.dtype.kind == "c":
        raise ValueError(
            "The integrand returned real values at first and complex ones later. "
            "Make it return a complex array every time."
        )
    return flat
