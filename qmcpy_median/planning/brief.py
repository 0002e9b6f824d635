"""What the planner is given, and what one of its rounds is asked."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ..nets.sources import Source
from .plan import Plan
from .prices import Prices

PILOTS = 2
# A plan's arithmetic and its first fit grow with both. Beyond these no plan was found to pay.
_MOST_DIMENSIONS, _MOST_ROWS = 512, 128


class OutOfBudget(Exception):
    """An evaluation was refused, as `n_limit` leaves no room for it."""


def can_pay(d: int, rows: int) -> bool:
    return d <= _MOST_DIMENSIONS and rows <= _MOST_ROWS


@dataclass(frozen=True)
class Brief:
    """All that the planner is given. Nothing here depends on the replicates.

    Attributes:
        evaluate: Maps points (n, d) to values (rows, n), which are NaN where f fails.
        cost: The evaluations of f for one point.
        source: The pilots' points, and `seed` the planner's other random numbers.
        tolerances: Maps each row's estimate and error to its absolute tolerance.
        first: The first level that the run judges.
        start: An earlier run's plan.
    """

    evaluate: Callable[[np.ndarray], np.ndarray]
    cost: int
    source: Source
    seed: np.random.SeedSequence
    rows: int
    replicates: int
    tolerances: Callable[[np.ndarray, np.ndarray], np.ndarray]
    prices: Prices
    first: int
    start: Plan | None = None


class Ask(NamedTuple):
    """All that a round depends on, besides the rounds before it.

    Attributes:
        least: The first level that a plan could serve.
        allowance: The points that planning may have taken by its end, or one of the two marks.
    """

    least: int
    allowance: float
    tolerances: np.ndarray

    def array(self) -> np.ndarray:
        return np.r_[self.least, self.allowance, self.tolerances]

    @classmethod
    def from_array(cls, array: np.ndarray) -> "Ask":
        return cls(int(array[0]), float(array[1]), array[2:])


# In place of an allowance: a round that only adds to the pilots, and one that only picks a plan.
PILOT, CHOOSE = 0.0, -1.0
