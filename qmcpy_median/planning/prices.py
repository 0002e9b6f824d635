"""What things cost, by a fixed model. The clock is never read, so a seed gives one plan."""

import math
from dataclasses import dataclass, replace

from ..maps.affine import Map
from ..surrogates.train import Train

# Nanoseconds on one core with AVX2: for each number of a point under a plan, and for planning.
_QUANTILE, _MULTIPLY, _PASS = 2.5, 0.07, 1.0
_CROSS_MOVE, _STEP, _PILOT_POINT, _PILOT_NUMBER = 1.2e5, 2.5e6, 150.0, 10.0
_EXPENSIVE = 1e5  # An evaluation of a model beside which a plan's arithmetic hardly counts.
# An evaluation of a cheap formula in NumPy: a fixed part, each coordinate or output, and more for
# the first few coordinates, since only a few get formulas of their own. Less passes over plans
# that would save time; more makes plans that are slower than none.
_CHEAP, _CHEAP_NUMBER, _OWN_FORMULA, _FEW = 6.0, 1.5, 3.0, 16
_OWN_QUANTILE = 8.0  # With what f then does with it. SciPy's alone takes longer.
# The arithmetic that a cheap f's run may lose on a hunch. Less puts off plans that take a few
# rounds to show; more is felt in a run of a tenth of a second.
_STAKE = 2e7


@dataclass(frozen=True)
class Prices:
    """Costs in points of f, each of which is taken to need `point` nanoseconds.

    Attributes:
        stake: The arithmetic that may be risked however short the run has been.
    """

    d: int
    rows: int
    point: float
    stake: float = math.inf

    @classmethod
    def in_evaluations(cls, d: int, rows: int, cost: int) -> "Prices":
        """For an expensive f, of which a point takes `cost` evaluations."""
        return cls(d, rows, cost * _EXPENSIVE)

    @classmethod
    def in_time(cls, d: int, rows: int, cost: int) -> "Prices":
        """For a cheap f."""
        point = cost * (_CHEAP + _CHEAP_NUMBER * (d + rows) + _OWN_FORMULA * min(d, _FEW))
        return cls(d, rows, point, _STAKE / point)

    def with_normals(self, count: int) -> "Prices":
        """For an f that has been seen to take the normal quantiles of so many coordinates."""
        return replace(self, point=self.point + _OWN_QUANTILE * count)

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
        each = _PILOT_POINT + _PILOT_NUMBER * (self.d + self.rows)
        return (steps * _STEP + moves * _CROSS_MOVE + points * each) / self.point
