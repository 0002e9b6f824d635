"""The search for the mass of one or several densities: their modes, and then a mixture."""

import contextlib
from collections.abc import Callable
from functools import partial
from itertools import compress
from typing import NamedTuple

import numpy as np

from ...maps.flow import Flow, log_normal, log_total
from ...maps.mixture import Mixture
from ...spaces.base import Space
from ..evaluator import Exhausted
from ..findings import Doubt
from ..regression import Sample, effective, normalize_logs
from ..screening import batches
from .adaptation import Adaptation, try_mixture
from .ascent import MOST_MODES, LogDensity, Mode, ModeSearch
from .screening import Prediction, screen

FIRST_POINTS = 128  # From the standard normal, for a first offset and a first start.
_MOST_STARTS = 2**16  # That are tried while the density is 0 at them all.
_MOST_DIMENSIONS = 1024  # An ascent keeps a d by d matrix.
_TRIAL_POINTS = 512  # They test whether a further density can share the first ones' modes.
_MOST_SCREENED = 8  # Densities. More share the modes of the first few, if those serve them.
_GAUSSIAN = 0.1  # The excess up to which the modes' Gaussians are held against the replicates.
_COVERED = 0.2  # A mixture serves another density if this share of its points count for it.


class Found(NamedTuple):
    """What the search has found.

    Attributes:
        mixture: None if the points are not to be moved.
        offsets: About the log of each density's integral.
        unseen: For each level, the share of the mass that its points may not reach.
        sample: Weighted points from the densities together.
        starts: How many were screened for each density.
        prediction: For the first density, if its modes explain the starts.
    """

    mixture: Mixture | None
    offsets: np.ndarray
    doubt: Doubt
    unseen: np.ndarray | None = None
    sample: Sample | None = None
    starts: int = 0
    prediction: Prediction | None = None


def without_search(space: Space, y: np.ndarray, logs: np.ndarray, doubt: Doubt) -> Found:
    """No search, given the logs (rows, n) at normal points. Infinite ranges need heavy tails."""
    offsets = np.logaddexp.reduce(logs - log_normal(y), 1, initial=-np.inf) - np.log(len(y.T) or 1)
    wide = None if space.is_normal else Mixture.of([Flow.standard(space.d)], np.ones(1), 1 / 2)
    return Found(wide, np.nan_to_num(offsets, neginf=0.0), doubt)


class PosteriorSearch:
    """Args:
    logs: From points (d, n) to the logs of the densities (rows, n). It may raise `Exhausted`.
    tolerance: The relative error that the run will aim at.
    starts: How many to screen for each density.
    """

    def __init__(
        self,
        logs: Callable[[np.ndarray], np.ndarray],
        space: Space,
        tolerance: float,
        starts: int,
        rng: np.random.Generator,
    ) -> None:
        self._logs, self._space, self._rng = logs, space, rng
        self._adaptation = Adaptation(self._together, tolerance, rng)
        self._flows: list[Flow] = []
        self._masses: list[float] = []
        self._offsets, self._doubt = np.empty(0), Doubt.NONE
        self._starts, self._screened = starts, list[int]()
        self._prediction: Prediction | None = None

    def run(self, y: np.ndarray, logs: np.ndarray, given: int, earlier: Mixture | None) -> Found:
        """Search, from first points y with their logs.

        Args:
            given: How many of the first points are the user's. The others are normal.
            earlier: A mixture that may serve again.
        """
        plain = without_search(self._space, y[:, given:], logs[:, given:], Doubt.NONE)
        if len(y) > _MOST_DIMENSIONS:
            return plain
        self._offsets = plain.offsets.copy()
        if earlier is not None:
            self._flows, self._masses = list(earlier.flows), list(earlier.shares)
        try:
            for row in range(len(logs)):
                screens = row < _MOST_SCREENED and earlier is None
                covered = not (given and not row) and self._covers(row)
                if earlier is not None and not row and not covered:
                    self._flows, self._masses, earlier = [], [], None
                if screens or not covered:
                    self._add_modes(row, y, logs[row], given, covered)
        except Exhausted:
            self._doubt = Doubt.CUT_SHORT
        starts = min(self._screened) if len(self._screened) == len(logs) else 0
        if not self._flows:
            return plain._replace(doubt=self._doubt or Doubt.NO_MASS, starts=starts)
        with contextlib.suppress(Exhausted):
            self._adaptation.run(self._flows, np.array(self._masses))
        if (best := self._adaptation.best) is None:
            mixture = Mixture.of(self._flows, np.array(self._masses), 1 / 4)
            return Found(mixture, self._offsets, self._doubt or Doubt.CUT_SHORT, starts=starts)
        mixture, unseen, doubt = self._adaptation.finish()
        # The densities together have the integral len(offsets), if their offsets are right.
        offsets = self._offsets + best.log_integral - np.log(len(self._offsets))
        doubt = self._doubt or doubt
        return Found(mixture, offsets, doubt, unseen, best.sample, starts, self._prediction)

    def _together(self, y: np.ndarray) -> np.ndarray:
        return log_total(self._logs(y) - self._offsets[:, None])

    def _row(self, row: int, y: np.ndarray) -> np.ndarray:
        return np.asarray(self._logs(y)[row])

    def _covers(self, row: int) -> bool:
        """Whether the components so far serve a density too. If so, that sets its offset."""
        if not self._flows:
            return False
        mixture = Mixture.of(self._flows, np.array(self._masses), 1 / 8)
        pilot = try_mixture(partial(self._row, row), mixture, _TRIAL_POINTS, self._rng)
        if pilot is None:
            return False
        self._offsets[row] = pilot.log_integral
        logs = pilot.sample.log_target - pilot.sample.log_source
        return effective(logs) > _COVERED * _TRIAL_POINTS

    def _add_modes(
        self, row: int, y: np.ndarray, heights: np.ndarray, given: int, covered: bool
    ) -> None:
        """Find a density's modes. If it is `covered`, keep only those that screening adds."""
        f, draw = partial(self._row, row), partial(self._space.starts, rng=self._rng)
        search, known = ModeSearch(f, self._rng), list[Mode]()
        try:
            if covered:
                centres = np.transpose([flow.centre for flow in self._flows])
                search.climb_from(centres, f(centres))
                known = search.modes
            else:
                for k in range(given):
                    search.climb_from(y[:, k, None], heights[k, None])
                while heights.max() == -np.inf and len(heights) < _MOST_STARTS:
                    y = draw(4 * len(heights))
                    heights = f(y)
                if heights.max() > -np.inf:
                    best = [int(heights.argmax())]
                    search.climb_from(y[:, best], heights[best])
                    search.explore(draw)
                    self._doubt = self._doubt if search.finished else Doubt.MANY_MODES
            if row < _MOST_SCREENED and self._doubt is not Doubt.MANY_MODES:
                self._screen(search, f, row)
        finally:
            log_masses = np.array([mode.log_mass for mode in search.modes])
            if new := [not any(mode is one for one in known) for mode in search.modes]:
                if any(new):
                    self._offsets[row] = np.logaddexp.reduce(log_masses)
                if len(self._flows) < 2 * MOST_MODES:
                    self._flows += compress([mode.gaussian for mode in search.modes], new)
                    self._masses += compress(normalize_logs(log_masses), new)

    def _screen(self, search: ModeSearch, f: LogDensity, row: int) -> None:
        """The starts follow the prior. Infinite limits have none, and get theirs at all scales."""
        space, excess = self._space, 0.0
        self._screened.append(0)
        for size in batches(self._starts, space.d):
            y = self._rng.standard_normal((space.d, size))
            y = y if space.is_normal else space.starts(size, self._rng)
            excess = max(excess, screen(search, f, y, f(y)))
            self._screened[-1] += size
        if not row and self._starts and search.tops and excess < _GAUSSIAN:
            self._prediction = Prediction.of(search.tops)._replace(excess=np.array(excess))
