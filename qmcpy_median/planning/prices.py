"""What things cost, by a fixed model. The clock is never read, so a seed gives one plan."""

from dataclasses import dataclass

from .maps import Map
from .train import Train

# Nanoseconds on one core with AVX2.
_QUANTILE, _MULTIPLY, _PASS = 3.0, 0.1, 1.0
_CROSS_MOVE, _ROUND, _SCOUT_POINT = 1.2e5, 1.5e6, 60.0


@dataclass(frozen=True)
class Prices:
    """Costs in evaluations of f, which is taken to need `fixed` + `each` · d nanoseconds."""

    fixed: float
    each: float

    def _evaluations(self, nanoseconds: float, d: int) -> float:
        return nanoseconds / (self.fixed + self.each * d)

    def of_point(self, d: int, map_: Map | None, train: Train | None) -> float:
        """One point under a plan."""
        channels, time = 2 if map_ and map_.channel else 1, 0.0
        if map_ is not None:
            time += channels * (d * (2 * _QUANTILE + d * _MULTIPLY) + 10 * _PASS)
        for one in filter(None, (train, map_ and map_.kink)):
            time += one.warped * _QUANTILE + len(one.numbers) * _MULTIPLY + (d + 3) * _PASS
        return channels + self._evaluations(time, d)

    def of_thought(self, d: int, rounds: int, moves: int, points: int) -> float:
        """The planner's own arithmetic."""
        return self._evaluations(rounds * _ROUND + moves * _CROSS_MOVE + points * _SCOUT_POINT, d)


EVALUATIONS = Prices(1e5, 0.0)  # An expensive model.
TIME = Prices(12.0, 6.0)  # A cheap formula in NumPy, so that no plan is much slower than none.
