"""What things cost, by a fixed model. The clock is never read, so a seed gives one plan."""

from dataclasses import dataclass

from .maps import Map
from .train import Train

# Nanoseconds on one core with AVX2: for each number of a point under a plan, and for planning.
_QUANTILE, _MULTIPLY, _PASS = 2.5, 0.06, 1.0
_CROSS_MOVE, _STEP, _SCOUT_POINT = 8e4, 1.5e6, 60.0
_EXPENSIVE = 1e5  # An evaluation of a model beside which a plan's arithmetic hardly counts.
# An evaluation of a cheap formula in NumPy: this, and so much for each coordinate. Less passes
# over plans that would save time; more makes plans that are slower than none.
_CHEAP, _CHEAP_COORDINATE = 12.0, 6.0


@dataclass(frozen=True)
class Prices:
    """Costs in points of f, each of which is taken to need `point` nanoseconds."""

    d: int
    point: float

    @classmethod
    def in_evaluations(cls, d: int, cost: int) -> "Prices":
        """For an expensive f, of which a point takes `cost` evaluations."""
        return cls(d, cost * _EXPENSIVE)

    @classmethod
    def in_time(cls, d: int, cost: int) -> "Prices":
        """For a cheap f."""
        return cls(d, cost * (_CHEAP + _CHEAP_COORDINATE * d))

    def of_point(self, map_: Map | None, train: Train | None) -> float:
        """One point under a plan."""
        d, channels, time = self.d, 2 if map_ and map_.channel else 1, 0.0
        if map_ is not None:
            time += channels * (d * (2 * _QUANTILE + d * _MULTIPLY) + 10 * _PASS)
        for one in filter(None, (train, map_.kink if map_ else None)):
            time += one.warped * _QUANTILE + len(one.numbers) * _MULTIPLY + (d + 3) * _PASS
        return channels + time / self.point

    def of_thought(self, steps: int, moves: int, points: int) -> float:
        """The planner's own arithmetic."""
        return (steps * _STEP + moves * _CROSS_MOVE + points * _SCOUT_POINT) / self.point
