"""How the user's function is called, and the trial that settles it."""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from enum import Enum, auto
from typing import Protocol, TypeVar

import numpy as np

from .cube import CubeFunction, Wrapper
from .values import ShapeError

# Beyond this a block has too few points for long loops over one coordinate.
MOST_COLUMNS = 400

OF_FORM = (AttributeError, IndexError, ShapeError, TypeError)  # A wrong calling raises these.

T = TypeVar("T")


class Calling(Enum):
    """The form in which a function takes its points."""

    COLUMNS = auto()  # An array with each coordinate contiguous, which speeds up NumPy.
    ROWS = auto()  # An array in C order, or one row of it. Every function is offered this.
    UNFLAGGED = auto()  # Rows without `compute_flags`, which compiled functions refuse.
    STACKED = auto()  # Rows with a replicate axis, as `CubQMCRepStudentT` gives them.
    FLOATS = auto()  # One Python float at a time.


class Model(CubeFunction, Protocol):
    """The user's function, called in one way. Its points need not lie in the cube."""

    @property
    def calling(self) -> Calling: ...

    @property
    def takes_batches(self) -> bool:
        """Whether the function sees several points in one call."""

    @property
    def warnings(self) -> Sequence[str]:
        """Warnings that its calls have earned."""

    @property
    def epsilon(self) -> float:
        """The machine epsilon of its points or of its values so far, whichever is coarser."""

    def values(
        self, x: np.ndarray, wanted: np.ndarray | None = None, trial: bool = False
    ) -> np.ndarray:
        """With `trial`, a wrong way of calling must fail, even if that takes longer."""


@dataclass(frozen=True)
class ModelWrapper(Wrapper):
    """A model that is built on another, and is called in the same way."""

    inner: Model

    @property
    def calling(self) -> Calling:
        return self.inner.calling

    @property
    def takes_batches(self) -> bool:
        return self.inner.takes_batches

    @property
    def warnings(self) -> Sequence[str]:
        return self.inner.warnings

    @property
    def epsilon(self) -> float:
        return self.inner.epsilon

    def values(
        self, x: np.ndarray, wanted: np.ndarray | None = None, trial: bool = False
    ) -> np.ndarray:
        return self.inner.values(x, wanted, trial)


@dataclass(frozen=True)
class Trial(Wrapper):
    """A model on the first few points of a run, which decide whether its calling works."""

    inner: Model

    def values(self, x: np.ndarray, wanted: np.ndarray | None = None) -> np.ndarray:
        return self.inner.values(x, wanted, trial=True)


def settle(candidates: Iterable[Model], attempt: Callable[[Model], T]) -> T:
    """The first attempt that works. If none does, the error on plain rows is the true one.

    But a function that refuses rows and then fails on a float, as `math.exp` does when it
    overflows, has shown its true error there.
    """
    failure: Exception | None = None
    for model in candidates:
        try:
            return attempt(model)
        except Exception as error:
            got_further = isinstance(failure, TypeError) and not isinstance(error, OF_FORM)
            if model.calling is Calling.ROWS or (
                got_further and model.calling is not Calling.STACKED
            ):
                failure = error
    assert failure is not None, "every function is offered rows"
    raise failure


def booby_trapped(t: np.ndarray) -> np.ndarray:
    """A view of the same points, with a NaN after each number in memory.

    NumPy code cannot tell. Compiled code that assumes C order either refuses it or reads the
    NaNs, and is then given rows for the rest of the run.
    """
    padded = np.full((*t.shape[::-1], 2), np.nan)
    padded[..., 0] = t.T
    return padded[..., 0].T
