"""The search before Sobol' indices: a surrogate that grows until certifying it is cheap."""

import contextlib
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from ..estimands.indices import Decomposition, Indices, tilt_points
from ..integrands.cube import EDGE, CubeFunction, Wrapper
from ..integrands.failures import checked_values
from ..integrands.normal import scores
from ..integrands.values import ShapeError, non_finite_error
from ..maps.fit import Fit
from ..nets.seeds import FIT_KEY, child_seed
from ..rule.replicates import LEAST_LEVEL
from ..spaces.distributions.model import OverDistribution
from ..spaces.distributions.space import UnderDistribution
from ..surrogates.expansion import Expansion, LeastSquares
from ..surrogates.far_points import FarPoints, far_count
from ..surrogates.least_squares import Design, fitted_expansion
from .base import Search, Start
from .evaluator import Evaluator, Exhausted

_FIRST_POINTS, _MOST_POINTS = 128, 8192  # Of the fit, whose time grows with them.
_SHARE = 0.6  # Of a small budget, for the fit.
# The spread of an index's replicates over √(∫ r² / Var f / n): twice its integrand's factor 2.
_SPREAD = 4.0
_PROGRESS = 0.8  # A doubling that leaves more of the residual's variance than this ends a poor fit.
_UNIMPORTANT = 0.1  # Of the tolerance. Groups with a smaller total index may share a mix.
_TEST_POINTS = 256  # On which that is tested.
# The tail guard excuses 3% of this many variances. A squared residual has a heavy tail by nature,
# but while its range is below the variance of f, that need not withhold a bound.
_BACKGROUND = 30.0
_ROUNDING = 1e-14  # Of a column's size: the error of the surrogate's known integrals.
# The kurtosis from which points are tilted to the tail, and the longest tilt. Without one, a
# lognormal diffusion's bounds hardly fall in 200,000 evaluations.
_HEAVY, _FARTHEST, _VIRTUAL_POINTS = 10.0, 4.0, 4096


@dataclass(frozen=True)
class _Decomposed(Wrapper):
    """The columns of all outputs. `inner` is f on the cube."""

    frozen: Decomposition
    offsets: np.ndarray

    @property
    def cost(self) -> int:
        return self.frozen.cost

    def values(self, x: np.ndarray, wanted: np.ndarray | None = None) -> np.ndarray:
        u, weights = self.frozen.points(x)
        values = _real(checked_values(self.inner, u.reshape(-1, u.shape[-1]), None)).reshape(
            -1, *u.shape[:2]
        )
        each = zip(self.frozen.surrogate.rows, values, strict=True)
        return (
            np.concatenate([self.frozen.columns(g, u, weights, own) for g, own in each])
            + self.offsets[:, None]
        )

    def locate(self, x: np.ndarray) -> tuple[np.ndarray, str]:
        return self.inner.locate(x[: len(x) // 2])


def _real(values: np.ndarray) -> np.ndarray:
    if values.dtype.kind == "c":
        raise ShapeError(
            "f must return real numbers here. Return the real and the imaginary part as two "
            "outputs."
        )
    return values.reshape(-1, values.shape[-1])


class ForIndices(Search):
    """Args:
    tolerance: The least, which for a budget is about what it will reach.
    fits: False leaves the surrogate constant, which is pick-freeze on f itself.
    """

    must_fit = counts_trial = explores = True
    trial_may_miss = False
    first_level, fit_evaluations = LEAST_LEVEL, 32

    def __init__(
        self, space: UnderDistribution, estimand: Indices, tolerance: float, fits: bool
    ) -> None:
        self._space, self._sets, self._tolerance, self._fits = space, estimand.sets, tolerance, fits
        self.tables = (space.law,)

    def trial_points(self, x: np.ndarray, scale: float = 1.0) -> np.ndarray:
        return self._space.law.draw(x[:, : self._space.d])

    def fit(self, start: Start) -> Fit:
        evaluator, function = start.evaluator, OverDistribution(start.model, self._space.law)
        design, shape = (
            Design(self._space.d, child_seed(start.seed, FIT_KEY)),
            start.tried.shape[:-1],
        )
        whole = evaluator.left + start.level_cost
        most = max(min(int(_SHARE * whole), evaluator.left - 4, _MOST_POINTS), 8)
        d, rng = self._space.d, np.random.default_rng(child_seed(start.seed, FIT_KEY, 0))
        u, weights, values = np.empty((0, d)), np.empty(0), _real(start.tried)[:, :0]
        tilt, left = np.zeros(d), np.inf
        while True:
            count = min(max(2 * len(u), _FIRST_POINTS, 2 * d), most)
            points, own = tilt_points(design.points(len(u), count), tilt)
            new = _real(evaluator(function, points))
            if not np.isfinite(new).all():
                raise non_finite_error(function, points, new.reshape(*shape, -1))
            u, weights, values, before = (
                np.r_[u, points],
                np.r_[weights, own],
                np.c_[values, new],
                left,
            )
            variances = (values - np.average(values, 1, weights)[:, None]) ** 2 @ weights / count
            with evaluator.own_arithmetic():
                rows = tuple(self._fit_row(u.T, row, weights) for row in values)
                shares = np.array([float(g.error) for g in rows]) ** 2 / variances
                left = float(np.max(shares, where=np.ptp(values, axis=1) > 0, initial=0.0))
                tilt = _tilt_to_the_tail(rows, rng)
            stalled = (
                left > max(_PROGRESS * before, 4 * self._tolerance) and count >= 16 * _FIRST_POINTS
            )
            if (
                count == most
                or stalled
                or not self._fits
                or self._forecast(left, start) < 2 * count
            ):
                break
        frozen = Decomposition(
            LeastSquares(rows), self._sets, np.full(len(self._sets), -1), np.array(shape, int), tilt
        )
        # A fit has seen fewer of its outliers than the replicates will.
        if left > self._tolerance or not self._fits:
            mixed = frozen._replace(mixes=self._mixes(frozen, function, variances, start))
            frozen = (
                mixed
                if mixed.cost * start.level_cost <= evaluator.left + start.level_cost
                else frozen
            )
        unseen = self._unseen_mass(frozen, function, design.points(0, count), evaluator)
        deviations = np.sqrt(variances)
        variances = np.c_[deviations, np.outer(variances, np.ones(1 + 4 * len(self._sets)))]
        fit = Fit(
            {
                "cut_short": np.array(count == most < _MOST_POINTS),
                "evaluations": np.array(evaluator.spent),
            }
        )
        lost, size = _ROUNDING * frozen.offsets, _BACKGROUND * variances.ravel()
        return replace(fit, lost=lost, unseen=unseen, size=size).plus(frozen.fit())

    def _unseen_mass(
        self, frozen: Decomposition, function: CubeFunction, u: np.ndarray, evaluator: Evaluator
    ) -> np.ndarray | None:
        """For each level and column, what the residual may hold beyond the fit's points.

        Args:
            u: Those points before any tilt, so that each is as likely as the next.
        """
        surrogate, shape = frozen.surrogate, tuple(frozen.shape.tolist())
        far = FarPoints.beyond(surrogate, u, far_count(u.shape[1], min(len(u), evaluator.left)))
        if not (len(far.u) and self._fits):
            return None
        values = evaluator.explore(function, np.zeros(shape), far.u).reshape(-1, len(far.u))
        r = far.excess(surrogate, values)
        squares = r * (r + 2 * abs(surrogate(far.u.T) - surrogate.integral[:, None]))
        sizes = np.concatenate([r[:, None], squares[:, None].repeat(1 + 4 * len(self._sets), 1)], 1)
        # The replicates reach a face sooner where the tilt makes their points denser.
        z, tilt = scores(far.u.T), frozen.tilt
        density = (1 + np.exp(tilt @ z - tilt @ tilt / 2)) / 2
        return far.unseen(sizes.reshape(-1, len(far.u)), density)

    def _fit_row(self, u: np.ndarray, values: np.ndarray, weights: np.ndarray) -> Expansion:
        if self._fits:
            return fitted_expansion(u, values, self._space.edges, weights)
        constant = fitted_expansion(u, np.full(len(values), values.mean()), {})
        return replace(constant, error=np.array(values.std()))

    def _forecast(self, left: float, start: Start) -> float:
        """The replicates' evaluations, if the residual has this share of the variance."""
        if left > self._tolerance:
            return np.inf
        points = (_SPREAD / (self._tolerance - left / 2)) ** 2 * left
        return float(start.source.replicates * points)

    def _mixes(
        self, frozen: Decomposition, function: CubeFunction, variances: np.ndarray, start: Start
    ) -> np.ndarray:
        """One for each group, but those that a test finds unimportant share one."""
        count, rows = len(self._sets), frozen.surrogate.rows
        totals = np.array([frozen.variances(g)[-count:] for g in rows])
        minor = (totals <= _UNIMPORTANT * self._tolerance * variances[:, None]).all(0)
        rng = np.random.default_rng(child_seed(start.seed, FIT_KEY, _TEST_POINTS))
        if minor.sum() > 2 and self._fits:
            with contextlib.suppress(Exhausted):
                shared = np.where(minor, 0, np.cumsum(~minor))
                x = rng.uniform(EDGE, 1, (_TEST_POINTS, 2 * self._space.d))
                u = frozen._replace(mixes=shared, tilt=0 * frozen.tilt).points(x)[0]
                u = u[[0, 2]].reshape(-1, self._space.d)
                a, mixed = np.split(
                    _real(start.evaluator(function, u)) - frozen.surrogate(u.T), 2, 1
                )
                if (((a - mixed) ** 2).mean(1) / 2 <= self._tolerance / 2 * variances).all():
                    return np.asarray(shared)
        return np.arange(count)

    def is_cut_short(self, fit: Fit) -> bool:
        return bool(fit.arrays()["cut_short"])

    def over(self, model: Any, fit: Fit) -> CubeFunction:
        frozen = Decomposition.of(fit)
        return _Decomposed(OverDistribution(model, self._space.law), frozen, frozen.offsets)


def _tilt_to_the_tail(rows: tuple[Expansion, ...], rng: np.random.Generator) -> np.ndarray:
    """The mean normal scores under the surrogates' fourth powers, if those have a heavy tail.

    That is where the integrands of a variance have their own variance. It takes no evaluation.
    """
    d = len(rows[0].warps)
    tilt = np.zeros(d)
    variances = [g.variances(np.ones((1, d), bool))[0] for g in rows]
    for _ in range(3):
        u, weights = tilt_points(rng.uniform(EDGE, 1, (_VIRTUAL_POINTS, d)), tilt)
        each = [
            ((g(u.T) - g.mean) ** 2 / v) ** 2 for g, v in zip(rows, variances, strict=True) if v
        ]
        weights = weights * np.max(each or [0.0], 0)
        if not _HEAVY < weights.mean() < np.inf:
            return np.zeros(d)
        weights = np.minimum(weights, weights.sum() / 16)
        tilt = scores(u.T) @ weights / weights.sum()
        tilt *= min(1.0, _FARTHEST / np.linalg.norm(tilt))
    return tilt
