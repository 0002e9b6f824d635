"""Independent variables of one family, through SciPy's quantile function."""

import contextlib
import warnings
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np
from scipy import special

from ..._arguments import ArgumentError
from ...integrands.cube import EDGE
from .base import DEEPEST_SCORE, reachable, score_of_tails
from .inversion import Tables, table_for
from .laws import Law
from .panels import NEGLIGIBLE

# Beyond this score a tail is taken from its own side, by a second call of SciPy. Here 1 − p still
# has ten digits of the tail, and few blocks reach farther.
_FAR = 4.5
_DEPTHS = (1e-9, 1e-13, 1e-16, 1e-30, 1e-100, 1e-300)  # Tails at which quantiles are checked.
_STEP = 1e-3  # The relative change of a tail in that check, and the error that it may show.


@dataclass(frozen=True)
class Marginals:
    """Variables whose parameters are the entries of one law's, or all those of a scalar law."""

    law: Law
    d: int
    _verdicts: dict[tuple[str, float], np.ndarray] = field(default_factory=dict)
    _tables: dict[object, Tables | None] = field(default_factory=dict)

    @property
    def cube_d(self) -> int:
        return self.d

    @cached_property
    def support(self) -> np.ndarray:
        ends = np.array([-np.inf, np.inf])
        if not self.law.is_discrete and hasattr(self.law.given, "support"):
            ends = self.law("support")
        return np.broadcast_to(ends.reshape(2, -1), (2, self.d))

    def draw(self, u: np.ndarray) -> np.ndarray:
        x = self.law("ppf", u)
        if not np.isfinite(x).all():  # Rounding may have taken a probability to 0 or 1.
            bad = ~np.isfinite(x)
            z = special.ndtri(np.clip(np.where(bad, u, 0.5), EDGE, 1 - EDGE))[bad.any(1)]
            x = x.copy()
            x[bad] = self.from_scores(z)[bad[bad.any(1)]]
        return x

    def in_cube(self, x: np.ndarray) -> np.ndarray:
        low, high = self.law("support")
        u = np.where((low <= x) & (x <= high), self.law("cdf", x), np.nan)
        reachable(np.where((low < x) & (x < high), u, 0.5), x)
        return u

    def from_scores(self, z: np.ndarray) -> np.ndarray:
        far = abs(z) > _FAR
        x = np.array(self.law("ppf", np.where(far, 0.5, special.ndtr(z))))
        for method, sign in ("ppf", -1), ("isf", 1):
            if (rows := (sign * z > _FAR).any(1)).any():
                depth = np.clip(sign * z[rows], 0, DEEPEST_SCORE)
                x[rows] = np.where(depth > _FAR, self._in_tail(method, sign, depth), x[rows])
        if np.isnan(x).any():
            raise ArgumentError(
                f"distribution {self.law.name} has the quantile NaN at the normal score "
                f"{z[np.isnan(x)][0]:.3g}. Check its parameters and its quantile function."
            )
        return x

    def to_scores(self, x: np.ndarray) -> np.ndarray:
        law, (low, high) = self.law, self.law("support")
        half = law("pmf", x) / 2 if law.is_discrete else 0
        z = score_of_tails(law("cdf", x) - half, law("sf", x) + half)
        return np.where((low <= x) & (x <= high), z, np.nan)

    @np.errstate(all="ignore")
    def _in_tail(self, method: str, sign: int, depth: np.ndarray) -> np.ndarray:
        """Many of SciPy's formulas subtract a tail from 1. Where that shows, a table takes over."""
        tail, far = special.ndtr(-depth), depth > _FAR
        if self.law.is_discrete:
            return self._by_bisection(sign, np.where(far, tail, 0.5))
        levels = np.minimum(np.searchsorted(-np.array(_DEPTHS), -tail), len(_DEPTHS) - 1)
        unsound = np.zeros(tail.shape, bool)
        for level in np.unique(levels[far]):
            unsound |= far & (levels == level) & ~self._is_sound(method, _DEPTHS[level])
        x, members = np.empty(tail.shape), list(self.law.members()) if unsound.any() else []
        for j in np.flatnonzero(unsound.any(0)):
            if members and (table := self._table(*members[j % len(members)][:2])) is not None:
                shift, scale = members[j % len(members)][2:]
                x[:, j] = shift + scale * table.at(sign * depth[:, j, None])[:, 0]
            else:
                unsound[:, j] = False
        return np.where(unsound, x, self._quantiles(method, np.where(far & ~unsound, tail, 0.5)))

    def _quantiles(self, method: str, tail: np.ndarray) -> np.ndarray:
        try:
            return self.law(method, tail)
        except AttributeError:  # Not one of SciPy's, and it only has a ppf.
            return self.law("ppf", 1 - np.maximum(tail, EDGE))

    def _is_sound(self, method: str, tail: float) -> np.ndarray:
        """For each variable, whether its quantile moves with the tail as its density says."""
        if (method, tail) not in self._verdicts:
            verdict = np.zeros(self.d, bool)
            with contextlib.suppress(ArithmeticError, AttributeError, RuntimeError, ValueError):
                with warnings.catch_warnings():
                    warnings.simplefilter("ignore")
                    x = self.law(
                        method, tail * np.outer([1 - _STEP, 1, 1 + _STEP], np.ones(self.d))
                    )
                    density = self.law("pdf", x[1])
                expected, moved = 2 * _STEP * tail / density, abs(x[2] - x[0])
                slack = _STEP * expected + 8 * np.spacing(abs(x[1]))
                verdict = np.where(density > NEGLIGIBLE, abs(moved - expected) <= slack, moved > 0)
            self._verdicts[method, tail] = verdict
        return self._verdicts[method, tail]

    def _table(self, key: object, member: Law) -> Tables | None:
        if key not in self._tables:
            try:
                self._tables[key] = Tables([table_for(member)], np.zeros(1, int))
            except (ArgumentError, AttributeError):
                self._tables[key] = None
        return self._tables[key]

    def _by_bisection(self, sign: int, tail: np.ndarray) -> np.ndarray:
        """The quantiles of a discrete law, from its distribution function on the tail's side."""

        def is_reached(k: np.ndarray) -> np.ndarray:
            return self.law("sf", k) <= tail if sign > 0 else self.law("cdf", k) >= tail

        median = np.broadcast_to(self.law("ppf", 0.5), tail.shape)
        low, high = median - 1, median.copy()
        while (short := ~is_reached(high) & (high < 1e300)).any():
            high = np.where(short, 2 * high - median + 1, high)
        while (short := is_reached(low) & (low > -1e300)).any():
            low = np.where(short, 2 * low - median, low)
        while ((low < (middle := np.floor(low / 2 + high / 2))) & (middle < high)).any():
            reached = is_reached(middle)
            low, high = np.where(reached, low, middle), np.where(reached, middle, high)
        return high
