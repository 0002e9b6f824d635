"""The pilots' view of f under one map, or under none, and the surrogate that is fitted there."""

from collections.abc import Callable
from functools import cached_property
from typing import NamedTuple

import numpy as np

from ..integrands.normal import scores
from ..maps.affine import Map
from ..nets.sources import Source
from ..rule.allowance import Allowance
from ..surrogates.bases import HERMITE, Warp
from ..surrogates.fitting import Fitting
from ..surrogates.train import Train
from . import depths
from .forecast import forecast, resolving_levels
from .plan import Plan, surrogate_values

# The rounding of a map or of a surrogate's integral, as a share of the values' size.
_ROUNDING = 4e-15
# Standard errors by which a map's estimate may fall short of the plain pilots'. Fewer drop sound
# maps under a heavy tail; more keep one that has collapsed on a part of the mass.
_DISAGREEMENT = 5.0
# A surrogate that leaves less than this share of the range has found the peak on whose flank the
# pilots are. More credits one that has merely fitted the largest value.
_FITTED = 0.02
# The usual rate of convergence of nets. A surrogate takes away the part on which they do best.
_SLOPE, _REMAINDER_SLOPE = 1.0, 0.75


class Unusable(Exception):
    """f failed at a point that the planner chose, or a fit broke down."""


class Candidate(NamedTuple):
    """A surrogate, or none, with its values at the pilots' points (rows, pilots, n)."""

    train: Train | None
    values: np.ndarray | float
    allowance: Allowance | None


class Branch:
    """All branches use the same points u, so that a plain channel costs the pilots nothing.

    Attributes:
        values: Of the mapped function less its centre, of shape (rows, pilots, n).
        main: The same without the plain channel. A surrogate is fitted to that.
        best: The best surrogate so far.
        lost: Of the plain branch: the mass that no double reaches, once that has been measured.
        stalls: The refinements in a row that did not help.
    """

    def __init__(
        self,
        evaluate: Callable[[np.ndarray], np.ndarray],
        source: Source,
        rng: np.random.Generator,
        plain: "Branch | None" = None,
        map_: Map | None = None,
    ) -> None:
        self._f, self.source, self._plain, self.map = evaluate, source, plain, map_
        self.start = map_.start if map_ else 0.0
        self.fitting: Fitting | None = Fitting(self._squeezed, rng)
        self._rng, self.is_inherited = rng, False
        self._forecasts: dict[tuple[Train | None, bool, bytes], float] = {}
        self.level, self.stalls, self.refinements = -1, 0, 0
        self.values = self.main = np.empty(0)
        self.lost = np.zeros(1)
        self.best = Candidate(None, 0.0, None)

    @property
    def is_folded(self) -> bool:
        return self.start > 0

    @property
    def normals(self) -> int:
        """The coordinates in whose normal score f has proved to be smooth."""
        if self.is_folded:
            return self.source.d
        train = self.best.train
        return int((train.warps == HERMITE).all(1).sum()) if train and not self.map else 0

    def inherit(self, train: Train) -> None:
        """Fit with an earlier surrogate's polynomials, and start from it if it has these rows."""
        warps = [Warp(*pair) for pair in train.warps.tolist()]
        self.fitting, self.is_inherited = Fitting(self._squeezed, self._rng, warps), True
        if len(train.integral) == len(self.main):
            self.best = self.candidate(train)

    def evaluate(self, u: np.ndarray) -> np.ndarray:
        """The main channel at points (n, d)."""
        return self._f(u) if self.map is None else self.map.main_channel(self._f, u.T)

    def _squeezed(self, v: np.ndarray) -> np.ndarray:
        if self.start:
            v = np.c_[np.minimum(self.start + (1 - self.start) * v[:, 0], 1 - 2.0**-53), v[:, 1:]]
        return self.evaluate(v)

    def points(self, start: int = 0, stop: int | None = None) -> np.ndarray:
        """The pilots' points, of shape (pilots · n, d)."""
        return self.source.columns(range(self.source.replicates), start, stop or 2**self.level)

    def _by_pilot(self, values: np.ndarray) -> np.ndarray:
        return values.reshape(len(values), self.source.replicates, -1)

    def extend(self, level: int) -> None:
        """Have 2^level points in each pilot."""
        if level <= self.level:
            return
        start = 0 if self.level < 0 else 2**self.level
        u = self.points(start, 2**level)
        new = main = self._by_pilot(self.evaluate(u))
        if self.map is not None and self.map.channel:
            assert self._plain is not None
            self._plain.extend(level)
            plain = self._plain.values[..., start : 2**level] - self.map.centre[:, None, None]
            new = main + plain * self._by_pilot(self.map.plain_weights(scores(u.T))[None])
        if start:
            new, main = (np.concatenate(p, -1) for p in ((self.values, new), (self.main, main)))
        if (train := self.best.train) is not None:
            more = self._by_pilot(surrogate_values(train, self.start, u.T))
            self.best = self.best._replace(values=np.concatenate([self.best.values, more], -1))
        self.values, self.main, self.level, self._forecasts = new, main, level, {}

    def misses_mass(self, tolerances: np.ndarray) -> bool:
        """Whether the plain pilots have found clearly more than these have.

        Finding less is no fault of a map: plain pilots often miss the peak that it is there for.
        """
        assert self.map is not None and self._plain is not None
        plain = self._plain.values - self.map.centre[:, None, None]
        theirs, ours = plain.mean((1, 2)), self.values.mean((1, 2))
        unit = abs(plain).max((1, 2), keepdims=True) + 1e-300  # Squares may underflow.
        deviations = (one.std((1, 2)) for one in (plain / unit, self.values / unit))
        error = unit.ravel() * np.hypot(*deviations) / np.sqrt(plain[0].size)
        allowed = _DISAGREEMENT * error + tolerances + _ROUNDING * abs(self.map.centre)
        return bool((abs(theirs) - np.sign(theirs) * ours > allowed).any())

    def misfit(self, tolerances: np.ndarray, candidate: Candidate) -> float:
        """The standard deviation of the remainder, in tolerances."""
        left = (self.values - candidate.values) / tolerances[:, None, None]
        return float(np.clip(np.nan_to_num(left.std((1, 2)).max(), nan=np.inf), 1e-150, 1e150))

    def estimate(self) -> tuple[np.ndarray, np.ndarray]:
        """Each row's integral, and a rough standard error."""
        left = self.values - self.best.values
        known = (1 - self.start) * self.best.train.integral if self.best.train else 0.0
        quarters = left.reshape(len(left), 4 * self.source.replicates, -1).mean(-1)
        centre = self.map.centre if self.map else 0.0
        return centre + known + quarters.mean(1), quarters.std(1) / np.sqrt(quarters.shape[1])

    @cached_property
    def deep(self) -> tuple[np.ndarray, np.ndarray]:
        """Points near the faces, and the main channel's values there."""
        sizes = abs(self.main / (abs(self.main).max((1, 2), keepdims=True) + 1e-300)).sum(0).ravel()
        # Anchors where f is large, but not at its largest.
        chosen = np.argsort(sizes, kind="stable")[-len(sizes) // 8 :][:8]
        unusual = abs(self.main - np.median(self.main, (1, 2), keepdims=True))
        extreme = (unusual / (unusual.mean((1, 2), keepdims=True) + 1e-300)).sum(0).argmax()
        x = self.points()
        u = depths.deep_points(x[chosen[np.arange(self.source.d) % len(chosen)]], x[extreme])
        try:
            return u, self.evaluate(u)
        except Unusable:
            if self.map is not None:
                raise
        return u[:0], np.empty((len(self.main), 0))  # The replicates will hardly go there.

    @cached_property
    def bare(self) -> Candidate:
        """The candidate without a surrogate."""
        return self.candidate(None)

    def candidate(self, train: Train | None) -> Candidate:
        """A surrogate's values, and what the rule must allow for under it."""
        if train is None and self.map is None:
            return Candidate(None, 0.0, None)
        (u, deep), rows = self.deep, len(self.main)
        size = np.zeros(rows)
        values: np.ndarray | float = 0.0
        if train is not None:
            values = self._by_pilot(surrogate_values(train, self.start, self.points().T))
            deep = deep - surrogate_values(train, self.start, u.T)
            # The tail guard excuses a share of this, so one that explains nothing gets none.
            whole, left = (np.ptp(v, axis=(1, 2)) for v in (self.main, self.main - values))
            size = np.where(left < whole / 2, whole, _ROUNDING * np.ptp(values, axis=(1, 2)))
        unseen = depths.unseen_mass(deep) if len(u) else np.zeros((1, rows))
        # Neither a map nor a surrogate holds the mass beyond the last double, and both hide it.
        plain = self._plain or self
        if (beyond := plain.deep[1]).size:
            plain.lost = depths.out_of_reach(beyond)
        lost = plain.lost + np.zeros(rows)
        scale = abs(self.main).mean((1, 2)) + (abs(self.map.centre) if self.map else 0.0)
        unseen = unseen + lost + _ROUNDING * np.sqrt(self.source.d) * scale
        return Candidate(train, values, Allowance(size, unseen, lost))

    def forecast(self, tolerances: np.ndarray, candidate: Candidate) -> float:
        """The level at which the rule should stop."""
        key = candidate.train, candidate.allowance is None, tolerances.tobytes()
        if key not in self._forecasts:
            self._forecasts[key] = self._forecast(tolerances, candidate)
        return self._forecasts[key]

    def _forecast(self, tolerances: np.ndarray, candidate: Candidate) -> float:
        left, allowance = self.values - candidate.values, candidate.allowance
        slope = _SLOPE if candidate.train is None else _REMAINDER_SLOPE
        level = forecast(left, tolerances, slope if self.source.balanced else 0.5)
        unfitted = np.ptp(left, axis=(1, 2)) > _FITTED * np.ptp(self.values, axis=(1, 2))
        if unfitted.any():
            level = max(level, float(resolving_levels(self.values[unfitted]).max()))
        if allowance is None:
            return level
        covered = (allowance.unseen <= tolerances).all(1)
        return max(level, float(covered.argmax()) if covered.any() else np.inf)

    def refined(self, tolerances: np.ndarray, budget: int, target: float) -> Candidate:
        """The surrogate after more evaluations. `target` is in units of the tolerances."""
        assert self.fitting is not None
        u, rows = self.points(), len(self.main)
        inside = u[:, 0] >= self.start
        v = u[inside]
        v[:, 0] = (v[:, 0] - self.start) / (1 - self.start)
        values = self.main.reshape(rows, -1)[:, inside]
        self.refinements += 1
        try:
            train = self.fitting.refined(v, values, tolerances, budget, target)
        except np.linalg.LinAlgError:
            raise Unusable from None
        return self.candidate(train)

    def plan(self, candidate: Candidate) -> Plan | None:
        if candidate.allowance is None:
            return None
        return Plan(0, self.map, candidate.train, candidate.allowance)
