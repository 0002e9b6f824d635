"""What the planner is given, what one of its rounds is asked, and what it answers."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from enum import IntEnum
from typing import NamedTuple

import numpy as np

from ..maps.base import ScoreFunction
from ..nets.sources import Source
from .costs import CostModel
from .plan import Plan

PILOTS = 2  # The nets of each candidate.
NEVER = 64  # A level that no run reaches.
# Beyond these the pilots alone take too much memory, or no plan was found to pay.
_MOST_DIMENSIONS, _MOST_ROWS = 2**14, 128


class Unusable(Exception):
    """f failed at a point that the planner chose, or a fit broke down."""


BREAKDOWNS = np.linalg.LinAlgError, ArithmeticError  # What a fit raises on values of wild sizes.


def can_pay(d: int, rows: int) -> bool:
    return d <= _MOST_DIMENSIONS and rows <= _MOST_ROWS


@dataclass(frozen=True)
class Brief:
    """All that the planner is given. Nothing here depends on the replicates.

    Attributes:
        evaluate: Maps points (n, d) to values (rows, n), which are NaN where f fails.
        at_scores: The same, for normal scores.
        cost: The evaluations of f for one point.
        source: The pilots' points, and `seed` the planner's other random numbers.
        tolerances: Maps each row's estimate and error to its absolute tolerance.
        first: The first level that the run judges.
        earlier: An earlier run's plan.
        defensive_share: If f is an importance mixture already, the u₀ at which it jumps.
        takes_scores: Whether `at_scores` reaches beyond the cube.
        edges: For each discrete coordinate, the u at which its value changes.
    """

    evaluate: Callable[[np.ndarray], np.ndarray]
    at_scores: ScoreFunction
    cost: int
    source: Source
    seed: np.random.SeedSequence
    rows: int
    replicates: int
    tolerances: Callable[[np.ndarray, np.ndarray], np.ndarray]
    costs: CostModel
    first: int
    earlier: Plan | None = None
    defensive_share: float = 0.0
    takes_scores: bool = False
    edges: Mapping[int, np.ndarray] = field(default_factory=dict)


class Aim(IntEnum):
    """What a round does. Checkpoints store the values."""

    SAMPLE = 0  # Begin the pilots, or double them.
    IMPROVE = 1  # Try maps, and refine surrogates.
    CHOOSE = 2  # Settle on a plan.
    REUSE = 3  # Settle on an earlier run's.


class Position(NamedTuple):
    """Where a run stands. None of it depends on what the replicates have seen.

    Attributes:
        stage: The number of times that the plan has changed.
        level: The level that comes next if the plan stays.
        lowest: The lowest level at which a new plan may start.
    """

    stage: int
    level: int
    lowest: int

    def first_level(self, cost: int) -> int:
        """Where a new plan starts if its points take `cost` evaluations.

        That is where it evaluates f about as often as the last level did, and so explores as much.
        """
        return max(self.lowest, self.level - cost.bit_length())


class Round(NamedTuple):
    """All that a round depends on, besides the rounds before it.

    Attributes:
        budget: For IMPROVE, the effort that planning may have taken by the round's end. For
            CHOOSE, the points that are left for checking the choice.
    """

    aim: Aim
    at: Position
    budget: float
    tolerances: np.ndarray

    def array(self) -> np.ndarray:
        return np.r_[self.aim, self.at, self.budget, self.tolerances]

    @classmethod
    def from_array(cls, array: np.ndarray) -> "Round":
        aim, *position = map(int, array[:4])
        return cls(Aim(aim), Position(*position), float(array[4]), array[5:])

    @classmethod
    def from_format_2(cls, array: np.ndarray) -> "Round":
        """It has the level and the budget, where 0 means to sample and −1 to choose."""
        aim, level = {0: Aim.SAMPLE, -1: Aim.CHOOSE}.get(array[1], Aim.IMPROVE), int(array[0])
        return cls(aim, Position(0, level, level), max(float(array[1]), 0.0), array[2:])


class Decision(NamedTuple):
    """A plan, the level at which it starts if it is new, and the last for which it stands.

    Attributes:
        held_back: Whether more room might have given a better plan.
    """

    plan: Plan | None
    first: int
    until: int
    held_back: bool = False
