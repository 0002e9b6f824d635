"""The search before an expectation: rare values and tables, and then any survey."""

import contextlib
from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from ...integrands.cube import CubeFunction
from ...integrands.failures import checked_values
from ...maps.fit import Fit
from ...nets.seeds import FIT_KEY, child_seed
from ...spaces.distributions.base import points_in_cube
from ...spaces.distributions.model import OverDistribution
from ...spaces.distributions.rare import rare_variables
from ...spaces.distributions.reweighting import Cells, ExpectationFit, Reweighted, cells_for
from ...spaces.distributions.space import UnderDistribution, are_discrete
from ...spaces.distributions.tabulated import Tabulated
from ...spaces.limits.ranges import Limits
from ..base import Search, Start
from ..evaluator import Exhausted
from .domain import Domain
from .probing import probe
from .shares import out_of_sight, shares_of

_PILOT_KEY = 1  # Under FIT_KEY, whose own stream is the survey's.
# f may fail at a value that is less likely than this, as a lookup in a finite table does. A run of
# the default n_limit would meet a likelier one.
_NEVER_MET = 1e-9
_USUAL_TOLERANCES = (0.0, 1e-4)
_RANGE_POINTS = 16  # That show the range of f, by which an error in probability is multiplied.
_UNPROBED = (
    "n_limit is too small to try f at the rare values of the distribution, so the result may miss "
    "them. Raise n_limit."
)


class Expectation(Search):
    """Its models take values of X, and its function is on the distribution's cube.

    Args:
        points: The user's, as values of X.
        tolerances: The least abs_tol and rel_tol, or None if there may be no survey.
        pilot: Whether a pilot sample may look for a need of one.
    """

    counts_trial = True

    def __init__(
        self,
        space: UnderDistribution,
        points: np.ndarray,
        tolerances: tuple[float, float] | None,
        pilot: bool = True,
    ) -> None:
        distribution = self._distribution = space.law
        self._space, self.tables = space, (distribution,)
        self._points, self._tolerances = points, tolerances
        self._cube = Limits.checked(
            np.zeros(distribution.cube_d), np.ones(distribution.cube_d), True
        )
        self._rare = rare_variables(distribution)
        parts = [part.distribution for part in distribution.parts]
        self._table_errors = [part.error for part in parts if isinstance(part, Tabulated)]
        # A few points show whether f grows in the tails so fast that it needs a survey.
        pilot = pilot and not self._rare and not are_discrete(distribution).any()
        self.domain = Domain(self._cube, points_in_cube(distribution, points), tolerances, pilot)
        self.points, self.takes_points = self.domain.points, self.domain.takes_points
        self.must_fit = bool(self.domain.must_fit or self._rare or self._table_errors)
        self.trial_scales = self.domain.trial_scales if self.domain.must_fit else (1.0,)

    def trial_points(self, x: np.ndarray, scale: float = 1.0) -> np.ndarray:
        u = self.domain.trial_points(x, scale) if self.domain.must_fit else x
        return self._distribution.draw(u)

    def fit(self, start: Start) -> Fit:
        shape = start.tried.shape[:-1]
        rng = np.random.default_rng(child_seed(start.seed, FIT_KEY, _PILOT_KEY))
        own, lost, unseen = ExpectationFit(), None, None
        if self._rare:
            own, unseen = self._fit_rare(start, rng)
        if self._table_errors:
            x = self._distribution.draw(rng.random((_RANGE_POINTS, self._space.d)))
            values = start.tried.reshape(-1, start.tried.shape[-1]).T
            with contextlib.suppress(Exhausted):
                values = _values(start, x, np.zeros(len(x)))
            values = np.nan_to_num(values)
            lost = 2 * sum(self._table_errors) * abs(values - values[0]).max(0).reshape(shape)
            own = replace(own, tabulated=np.array(True))
        fit = Fit.of(own, lost, unseen)
        if not self.domain.must_fit:
            return fit
        domain = self.domain
        if (cells := self._cells(own)) is not None:
            domain = Domain(self._cube, cells.move(domain.points, self._points), self._tolerances)
        return fit.plus(domain.fit(start._replace(model=self._on_cube(start.model, own))))

    def _fit_rare(
        self, start: Start, rng: np.random.Generator
    ) -> tuple[ExpectationFit, np.ndarray | None]:
        evaluator, shape = start.evaluator, start.tried.shape[:-1]
        values, kept = partial(_values, start), max(evaluator.left - start.level_cost, 0) // 2
        effects = probe(self._distribution, self._rare, values, rng, evaluator.left - kept)
        if effects is None:
            return ExpectationFit(rare_unprobed=np.array(True)), None
        tolerances = self._tolerances or _USUAL_TOLERANCES
        shares = shares_of(effects, *tolerances)
        both = zip(effects.bands, shares, strict=True)
        if any(share > band.mass and len(band.pieces) > 1 for band, share in both):
            # f matters in a band of several values, within which it may still vary much.
            left = evaluator.left - kept
            effects = probe(self._distribution, self._rare, values, rng, left, True) or effects
            shares = shares_of(effects, *tolerances)
        unseen = out_of_sight(effects, shares).reshape(-1, *shape)
        own = ExpectationFit()
        if (shares > [band.mass for band in effects.bands]).any():
            # A value that f has taken, so that where f is constant the weights change nothing.
            offset = np.sort(np.nan_to_num(effects.common), 0)[len(effects.common) // 2]
            offset = offset if offset.imag.any() else offset.real
            own = ExpectationFit(
                *cells_for(self._rare, effects.bands, shares), offset.reshape(shape)
            )
        return own, unseen if unseen.any() else None

    def edges(self, fit: Fit) -> dict[int, np.ndarray]:
        return self._space.edges if self.cube_map(fit) else {}

    def cube_map(self, fit: Fit) -> tuple[Callable[[Any], np.ndarray], float] | None:
        is_plain = self.domain.cube_map(fit) and self._cells(fit.parameters(ExpectationFit)) is None
        return (self._space.in_cube, 1.0) if is_plain else None

    def is_cut_short(self, fit: Fit) -> bool:
        is_unprobed = fit.parameters(ExpectationFit).rare_unprobed is not None
        return is_unprobed or self.domain.is_cut_short(fit)

    def warnings(self, fit: Fit) -> list[str]:
        is_unprobed = fit.parameters(ExpectationFit).rare_unprobed is not None
        return [_UNPROBED] * is_unprobed + self.domain.warnings(fit)

    def over(self, model: CubeFunction, fit: Fit) -> CubeFunction:
        return self.domain.over(self._on_cube(model, fit.parameters(ExpectationFit)), fit)

    def _on_cube(self, model: CubeFunction, own: ExpectationFit) -> CubeFunction:
        if (cells := self._cells(own)) is not None and own.rare_offset is not None:
            return Reweighted(model, self._distribution, cells, own.rare_offset)
        is_format_2 = self._table_errors and own.tabulated is None
        return OverDistribution(model, self._space.by_scipy if is_format_2 else self._distribution)

    def _cells(self, own: ExpectationFit) -> Cells | None:
        if own.rare_pieces is None or own.rare_shares is None:
            return None
        return Cells(self._rare, own.rare_pieces, own.rare_shares)


def _values(start: Start, x: np.ndarray, masses: np.ndarray) -> np.ndarray:
    """f at values of X, with the axes (point, output).

    Where f fails it is NaN, or an error if a run is likely to meet that value.
    """
    like = np.zeros(start.tried.shape[:-1], complex)
    values = start.evaluator.explore(start.model, like, x).reshape(-1, len(x)).T
    if (failed := ~np.isfinite(values).all(1) & (masses >= _NEVER_MET)).any():
        checked_values(start.model, x[failed], None)
    values = np.where(np.isfinite(values), values, np.nan)
    return values if values.imag.any() else values.real
