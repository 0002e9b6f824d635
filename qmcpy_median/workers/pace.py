"""How long evaluations take, and so how many points a task should have.

This is the only use of the clock that touches evaluations. It decides where a batch is cut, and
never which points are evaluated or in which order their values are added.
"""

import math

# BLAS rounds the last n mod 4 rows of a product in its own way, so cuts come at multiples of 4.
GRANULE = 4
_SLOW_GRANULE = 1.0  # Seconds, beyond which progress matters more than a product's last bit.
_CALLS_WORTH = 4  # A piece lasts at least this many times a call's fixed cost.


class Pace:
    """The measured cost of the integrand.

    Attributes:
        takes_singles: Whether it can be given one point alone.
    """

    def __init__(self) -> None:
        self.takes_singles = False
        self._single = math.inf  # Seconds for a call with one point.
        self._points, self._seconds = 1, math.inf  # Of the latest call with more.

    def measure(self, points: int, seconds: float) -> None:
        """Note the time of one call."""
        if points == 1:
            self._single = max(seconds, 1e-9)
        else:
            self._points, self._seconds = points, max(seconds, 1e-9)

    def seconds(self, points: int) -> float:
        """The time of a call, erring on the long side."""
        # The first call may have paid for a compilation, and a single point is then the guide.
        return points * min(self._seconds / self._points, self._single)

    @property
    def shortest(self) -> float:
        """The least time that is worth a call, given what an empty one would take."""
        if math.inf in (self._single, self._seconds):
            return 0.0
        slope = max(0.0, (self._seconds - self._single) / (self._points - 1))
        return _CALLS_WORTH * max(0.0, self._single - slope)

    def piece(self, seconds: float) -> int:
        """The points that take about so long."""
        points = max(seconds, self.shortest) / self.seconds(1)
        if self.takes_singles and points < GRANULE and self.seconds(GRANULE) > _SLOW_GRANULE:
            return max(1, int(points))
        return GRANULE * max(1, int(points / GRANULE))
