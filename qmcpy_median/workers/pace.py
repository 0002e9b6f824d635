"""How long evaluations take, and so how many points a task should have.

This is the only use of the clock that touches evaluations. It decides where a batch is cut, and
never which points are evaluated or in which order their values are added.
"""

import math

# BLAS rounds the last n mod 4 rows of a product in its own way, so cuts come at multiples of 4.
GRANULE = 4
# Seconds for 4 points, beyond which they go singly: progress matters more than a last bit.
_SLOW_GRANULE = 1.0
_CALLS_WORTH = 4  # A piece lasts at least this many times a call's fixed cost.
# To spread a fixed cost, a piece grows to at most this many times the latest batch, so that one
# slow call cannot keep the workers idle.
_GROWTH = 16
# The weight that earlier calls keep at each new one, so that about four calls count.
_MEMORY = 0.75
_FIRST_CALLS = 2  # Those that may have paid for a compilation: of a batch, and of one point.


class Pace:
    """The measured cost of the integrand.

    Attributes:
        takes_singles: Whether it can be given one point alone.
    """

    def __init__(self) -> None:
        self.takes_singles = False
        self._calls = 0
        self._points, self._seconds = 1.0, math.inf  # Sums with exponentially falling weights.
        self._quickest = self._single = math.inf  # Seconds for any call, and for one point.
        self._batch = 0, math.inf  # The points and the seconds of the latest call with more.

    def measure(self, points: int, seconds: float) -> None:
        """Note the time of one call."""
        seconds = max(seconds, 1e-9)
        self._calls, self._quickest = self._calls + 1, min(self._quickest, seconds)
        if points == 1:
            self._single = min(self._single, seconds)
        else:
            self._batch = points, seconds
        if self._calls > _FIRST_CALLS + 1:
            self._points = _MEMORY * self._points + points
            self._seconds = _MEMORY * self._seconds + seconds
        elif self._calls > _FIRST_CALLS or seconds < self.seconds(points):
            self._points, self._seconds = points, seconds

    def seconds(self, points: int) -> float:
        """The expected time of a call."""
        return points * self._seconds / self._points

    @property
    def fewest(self) -> float:
        """The fewest points that are worth a call, given what an empty one would take."""
        points, seconds = self._batch
        # A single point that took far longer than a whole batch was waiting for something else.
        if seconds == math.inf or self._single > 2 * self._quickest:
            return 0.0
        slope = max(1e-12, (seconds - self._single) / (points - 1))
        empty = max(0.0, self._single - slope)
        return min(_CALLS_WORTH * empty / slope, _GROWTH * points)

    @property
    def granule(self) -> int:
        """The number of points of which a piece has a multiple."""
        return 1 if self.takes_singles and self.seconds(GRANULE) > _SLOW_GRANULE else GRANULE
