"""The pilots' view of f under one map, or under none, and the surrogate that is fitted there."""

import contextlib
from dataclasses import replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from ..integrands.cube import EDGE
from ..integrands.normal import scores
from ..maps.base import Map
from ..maps.mixture import Mixture
from ..maps.rotation import Rotation
from ..maps.splitting import LineSplitting
from ..rule.allowance import Allowance
from ..rule.jumps import TIE
from ..rule.replicates import LEVELS
from ..rule.spread import middle
from ..surrogates.bases import Warp
from ..surrogates.fitting import Fitting
from ..surrogates.train import Train
from . import depths, tuning
from .brief import BREAKDOWNS, Brief, Unusable
from .forecast import forecast, resolving_levels
from .plan import Plan, surrogate_values, with_inexact_quadrature
from .proposers.base import in_batches
from .proposers.directions import MOST_DIRECTIONS

# The rounding of a map or of a surrogate's integral, as a share of the values' size.
_ROUNDING = 4e-15
# Standard errors by which a map's estimate may fall short of the plain pilots', as it does under a
# heavy tail. A map that falls farther has collapsed on a part of the mass.
_DISAGREEMENT = 5.0

# A surrogate that leaves less than this share of the range has found the peak or the tail on whose
# flank the pilots are, and has not merely fitted their largest value.
_FITTED = 0.02
_CUT_LINES = 16  # On which a cut is checked, since a barrier's boundary is wrong only in places.
_MOST_COORDINATES = 512  # That a surrogate reads. The time of its fit grows with their square.


class Candidate(NamedTuple):
    """A surrogate, or none, with its values at the pilots' points (rows, pilots, n)."""

    train: Train | None
    values: np.ndarray | float
    allowance: Allowance | None


class Branch:
    """A map, or none, with its pilots and its best surrogate. All branches use the same points.

    Attributes:
        coordinates: The number of leading coordinates that a surrogate reads.
        values: Of the mapped function, of shape (rows, pilots, n).
        best: The best surrogate so far.
        lost: The mass that no double reaches, once that has been measured.
        stalls: The refinements in a row that did not help.
    """

    def __init__(
        self,
        brief: Brief,
        rng: np.random.Generator,
        plain: "Branch | None" = None,
        map_: Map | None = None,
    ) -> None:
        self._brief, self._rng, self._plain, self.map = brief, rng, plain or self, map_
        self.start, d = map_.start if map_ else brief.defensive_share, brief.source.d
        is_ordered = isinstance(map_, Rotation | LineSplitting) or d > _MOST_COORDINATES
        self.coordinates = min(d, MOST_DIRECTIONS) if is_ordered else d
        self.fitting: Fitting | None = Fitting(self._on_leading, rng)
        self._forecasts: dict[tuple[Train | None, bool, bytes], float] = {}
        self.level, self.stalls, self.refinements = -1, 0, 0
        self.values, self.lost = np.empty(0), np.zeros(brief.rows)
        self.best = Candidate(None, 0.0, None)

    @property
    def cost(self) -> int:
        """The points of f that one of its own takes."""
        return self.map.cost if self.map else 1

    @property
    def is_split(self) -> bool:
        return isinstance(self.map, LineSplitting)

    @property
    def thinning_map(self) -> Mixture | LineSplitting | None:
        """The map, if it takes f for constant somewhere, and gives that part few points."""
        return self.map if isinstance(self.map, Mixture | LineSplitting) and self.start else None

    @property
    def varies(self) -> bool:
        return bool(np.ptp(self.values, axis=(1, 2)).any())

    def inherit(self, train: Train) -> None:
        """Fit with an earlier surrogate's polynomials, and start from it if it has these rows."""
        if train.d == self.coordinates:
            warps = [Warp(*pair) for pair in train.warps.tolist()]
            self.fitting = Fitting(self._on_leading, self._rng, warps)
        if len(train.integral) == len(self.values) and train.d <= self.coordinates:
            self.best = self.candidate(train)

    def evaluate(self, u: np.ndarray) -> np.ndarray:
        """The mapped function at points (n, d)."""
        brief = self._brief
        return self.map.apply(brief.at_scores, scores(u.T)) if self.map else brief.evaluate(u)

    def _on_leading(self, v: np.ndarray) -> np.ndarray:
        """What a surrogate is fitted to: u₀ above `start`, and the trailing coordinates at 1/2."""

        def values_at(chosen: slice) -> np.ndarray:
            u = np.full((len(v[chosen]), self._brief.source.d), 0.5)
            u[:, : v.shape[1]] = v[chosen]
            u[:, 0] = np.minimum(self.start + (1 - self.start) * u[:, 0], 1 - EDGE)
            return self.evaluate(u) - self._offset[:, None]

        return in_batches(values_at, len(v), self._brief.source.d)

    @cached_property
    def _offset(self) -> np.ndarray:
        """The usual value below `start`. The surrogate is 0 there, so it leaves this out above."""
        below = self.points()[:, 0] < self.start
        values = self.values.reshape(len(self.values), -1)[:, below]
        return np.median(values, 1) if below.any() else np.zeros(len(values))

    def points(self, start: int = 0, stop: int | None = None) -> np.ndarray:
        """The pilots' points, of shape (pilots · n, d)."""
        source = self._brief.source
        return source.columns(range(source.replicates), start, stop or 2**self.level)

    def _by_pilot(self, values: np.ndarray) -> np.ndarray:
        return values.reshape(len(values), self._brief.source.replicates, -1)

    def extend(self, level: int) -> None:
        """Have 2^level points in each pilot."""
        if level <= self.level:
            return
        start = 0 if self.level < 0 else 2**self.level
        u = self.points(start, 2**level)
        values = self._by_pilot(self.evaluate(u))
        if (train := self.best.train) is not None:
            more = self._by_pilot(surrogate_values(train, self.start, u.T))
            self.best = self.best._replace(values=np.concatenate([self.best.values, more], -1))
        self.values = np.concatenate([self.values, values], -1) if start else values
        self.level, self._forecasts = level, {}

    def misses_mass(self, tolerances: np.ndarray) -> bool:
        """Whether the plain pilots have found clearly more than these have.

        Finding less is no fault of a map: plain pilots often miss the peak that it is there for.
        """
        usual = np.median(self._plain.values, (1, 2), keepdims=True)
        plain, mapped = self._plain.values - usual, self.values - usual
        theirs, ours = plain.mean((1, 2)), mapped.mean((1, 2))
        unit = abs(plain).max((1, 2), keepdims=True) + 1e-300  # Squares may underflow.
        deviations = (one.std((1, 2)) for one in (plain / unit, mapped / unit))
        error = unit.ravel() * np.hypot(*deviations) / np.sqrt(mapped[0].size)
        allowed = _DISAGREEMENT * error + tolerances + _ROUNDING * abs(usual.ravel())
        return bool(((abs(theirs) - np.sign(theirs) * ours > allowed) & (theirs != 0)).any())

    def residual(self, tolerances: np.ndarray, candidate: Candidate) -> float:
        """The standard deviation of what a surrogate leaves, in tolerances."""
        left = (self.values - candidate.values) / tolerances[:, None, None]
        return float(np.clip(np.nan_to_num(left.std((1, 2)).max(), nan=np.inf), 1e-150, 1e150))

    def estimate(self) -> tuple[np.ndarray, np.ndarray]:
        """Each row's integral, and a rough standard error."""
        left = self.values - self.best.values
        known = (1 - self.start) * self.best.train.integral if self.best.train else 0.0
        quarters = left.reshape(len(left), 4 * left.shape[1], -1).mean(-1)
        return known + quarters.mean(1), quarters.std(1) / np.sqrt(quarters.shape[1])

    @cached_property
    def deep(self) -> tuple[np.ndarray, np.ndarray]:
        """Points near the faces, and the values there."""
        values = self.values - self._offset[:, None, None]
        sizes = abs(values / (abs(values).max((1, 2), keepdims=True) + 1e-300)).sum(0).ravel()
        # Anchors where f is large, and no smaller than its mean, but not at its largest.
        large = np.clip(np.count_nonzero(sizes >= sizes.mean()), 1, len(sizes) // 8)
        chosen = np.argsort(sizes, kind="stable")[-large:][:8]
        deviations = values - np.median(values, (1, 2), keepdims=True)
        extreme = depths.most_extreme(deviations.reshape(len(values), -1))
        x, count = self.points(), self.coordinates
        u = depths.deep_points(x[chosen[np.arange(count) % len(chosen)]], x[extreme])
        try:
            return u, self.evaluate(u) - self._offset[:, None]
        except Unusable:
            if self.map is not None:
                raise
        return u[:0], np.empty((len(values), 0))  # The replicates will hardly go there.

    @cached_property
    def _beside_cut(self) -> np.ndarray | float:
        """For each level, the mass that a misplaced cut may hide on its flat side."""
        if not (self.is_split and self.start):
            return 0.0
        u = self.points()[:_CUT_LINES].copy()
        u[:, 0] = self.start * (1 - 2.0**-20)
        heights = abs(self.evaluate(u) - self._offset[:, None]).mean(1)
        return np.asarray(TIE * heights / 2.0 ** np.arange(LEVELS + 1)[:, None])

    @cached_property
    def _in_thinned_tails(self) -> np.ndarray | float:
        """For each level, the mass at the faces that a mixture leaves to its few unmoved points."""
        if isinstance(self.map, Mixture):
            x, values = self._plain.points(), self._plain.values.reshape(len(self.values), -1)
            with contextlib.suppress(Unusable):  # The replicates will hardly go there.
                return depths.thinned_mass(
                    self.map, x, values, self._brief.evaluate, self.coordinates
                )
        return 0.0

    @cached_property
    def bare(self) -> Candidate:
        """The candidate without a surrogate."""
        return self.candidate(None)

    def candidate(self, train: Train | None) -> Candidate:
        """A surrogate's values, and what the rule must allow for under it."""
        if train is None and self.map is None:
            return Candidate(None, 0.0, None)
        (u, deep), rows = self.deep, len(self.values)
        size = np.zeros(rows)
        values: np.ndarray | float = 0.0
        if train is not None:
            values = self._by_pilot(surrogate_values(train, self.start, self.points().T))
            deep = deep - surrogate_values(train, self.start, u.T)
            # The tail guard excuses a share of this, so one that explains nothing gets none.
            whole, left = (np.ptp(v, axis=(1, 2)) for v in (self.values, self.values - values))
            size = np.where(left < whole / 2, whole, _ROUNDING * np.ptp(values, axis=(1, 2)))
        # The replicates do integrate the residual's usual value, however deep.
        residuals = np.sort((self.values - values).reshape(rows, -1)) - self._offset[:, None]
        usual, unseen = middle(residuals)[:, None], np.zeros((1, rows))
        if len(u):
            unseen = depths.unseen_mass(deep - usual, residuals - usual)
        # A map or a surrogate hides the mass beyond the last double, and does not hold it. Only
        # importance sampling can go there, if f takes scores.
        widest = self if isinstance(self.map, Mixture) and self._brief.takes_scores else self._plain
        if (beyond := widest.deep[1]).size:
            known = (1 - self.start) * train.integral if train else 0.0
            integral = abs(known + (self.values - values).mean((1, 2)))
            self.lost = depths.out_of_reach(beyond, abs(widest.values).mean((1, 2)), integral)
        lost = self.lost
        rounding = _ROUNDING * np.sqrt(self._brief.source.d) * abs(self.values).mean((1, 2))
        unseen = np.maximum(unseen, self._in_thinned_tails) + self._beside_cut
        allowance = Allowance(size, unseen + lost + rounding, lost)
        if train is not None and not train.has_present_bases:
            allowance = with_inexact_quadrature(allowance)
        return Candidate(train, values, allowance)

    def forecast(self, tolerances: np.ndarray, candidate: Candidate) -> float:
        """The level at which the rule should stop."""
        key = candidate.train, candidate.allowance is None, tolerances.tobytes()
        if key not in self._forecasts:
            self._forecasts[key] = self._forecast(tolerances, candidate)
        return self._forecasts[key]

    def _forecast(self, tolerances: np.ndarray, candidate: Candidate) -> float:
        left, allowance = self.values - candidate.values, candidate.allowance
        slope = tuning.SLOPE if candidate.train is None else tuning.RESIDUAL_SLOPE
        level = forecast(left, tolerances, slope if self._brief.source.balanced else 0.5)
        earlier = self._brief.earlier and self._brief.earlier._surrogate
        level += tuning.IN_SAMPLE_BIAS * (candidate.train not in (None, earlier))
        unfitted = np.ptp(left, axis=(1, 2)) > _FITTED * np.ptp(self.values, axis=(1, 2))
        if unfitted.any():
            level = max(level, float(resolving_levels(self.values[unfitted]).max()))
        if allowance is None:
            return level
        covered = (allowance.unseen <= tolerances).all(1)
        return max(level, float(covered.argmax()) if covered.any() else np.inf)

    def refine(self, tolerances: np.ndarray, budget: int, target: float) -> Candidate:
        """The surrogate after more evaluations. `target` is in units of the tolerances."""
        assert self.fitting is not None
        u = self.points()[:, : self.coordinates]
        inside = u[:, 0] >= self.start
        v = u[inside]
        v[:, 0] = (v[:, 0] - self.start) / (1 - self.start)
        values = self.values.reshape(len(self.values), -1)[:, inside] - self._offset[:, None]
        self.refinements += 1
        try:
            train = self.fitting.refine(v, values, tolerances, budget // self.cost, target)
        except BREAKDOWNS:
            raise Unusable from None
        return self.candidate(train)

    def plan(self, candidate: Candidate) -> Plan | None:
        if candidate.allowance is None:
            return None
        d = self._brief.source.d
        plan = Plan(0, d, self.map, candidate.train, candidate.allowance, self.start)
        residuals = np.sqrt(((self.values - candidate.values) ** 2).mean((1, 2)))
        return replace(plan, _residuals=residuals if candidate.train else None)
