"""The cost model. The clock is never read, so a seed gives one plan."""

from dataclasses import dataclass

from ..maps.base import Map
from ..surrogates.base import Surrogate

# Nanoseconds on one core with AVX2. Under a plan: a multiplication, and taking one coordinate to
# its normal score and back.
_MULTIPLY, _SCORE = 0.07, 5.0
# While planning: one core of a cross, one step, and a point with each of its coordinates.
_CROSS_MOVE, _STEP, _POINT, _NUMBER = 1e5, 1.5e6, 150.0, 10.0
_EXPENSIVE = 1e5  # An evaluation of a model beside which a plan's arithmetic hardly counts.
# An evaluation of a cheap formula in NumPy, such as Keister's: a fixed part, each coordinate and
# each output.
_CHEAP, _COORDINATE, _OUTPUT = 10.0, 14.0, 1.5


@dataclass(frozen=True)
class CostModel:
    """Costs in points of f, each of which is taken to need `point` nanoseconds."""

    d: int
    rows: int
    point: float

    @classmethod
    def in_evaluations(cls, d: int, rows: int, cost: int) -> "CostModel":
        """For an expensive f, of which a point takes `cost` evaluations."""
        return cls(d, rows, cost * max(_EXPENSIVE, 100 * _COORDINATE * d))

    @classmethod
    def in_time(cls, d: int, rows: int, cost: int) -> "CostModel":
        """For a cheap f."""
        return cls(d, rows, cost * (_CHEAP + _COORDINATE * d + _OUTPUT * rows))

    def of_point(self, map_: Map | None, surrogate: Surrogate | None) -> float:
        """One point under a plan."""
        time = _MULTIPLY * sum(part.operations for part in (map_, surrogate) if part)
        return map_.cost + (time + _SCORE * self.d) / self.point if map_ else 1 + time / self.point

    def overhead(self, steps: int, moves: int, points: int) -> float:
        """The planner's own arithmetic, for so many steps, moves of a cross, and points."""
        each = _POINT + _NUMBER * (min(self.d, 64) + self.rows)
        return (steps * _STEP + moves * _CROSS_MOVE + points * each) / self.point
