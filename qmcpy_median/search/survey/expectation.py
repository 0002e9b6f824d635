"""An expectation as a framing for the engine: rare values and tables, and then any survey."""

from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np

from ...integrands.calling import Model
from ...integrands.cube import CubeFunction, Evaluate
from ...integrands.failures import Exploring, checked_values
from ...maps.fit import Fit, Framing
from ...nets.seeds import FIT_KEY, child_seed
from ...nets.sources import Source
from ...spaces.distributions.base import Distribution, Independent, points_in_cube
from ...spaces.distributions.marginals import Marginals
from ...spaces.distributions.model import AtValues, OverDistribution
from ...spaces.distributions.rare import rare_variables
from ...spaces.distributions.reweighting import Cells, ExpectationFit, Reweighted, cells_for
from ...spaces.distributions.tabulated import Discrete, Tabulated
from ...spaces.limits.ranges import Limits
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


class Expectation(Framing):
    """The cube of a distribution. Its models are `OverDistribution`s.

    Args:
        by_scipy: Gives the distribution with SciPy's quantiles in place of tables.
        points: The user's, as values of X.
        tolerances: The least abs_tol and rel_tol, or None if there may be no survey.
    """

    counts_trial = True

    def __init__(
        self,
        distribution: Independent,
        by_scipy: Callable[[], Distribution],
        points: np.ndarray,
        tolerances: tuple[float, float] | None,
    ) -> None:
        self._distribution, self._by_scipy = distribution, by_scipy
        self._points, self._tolerances = points, tolerances
        self._cube = Limits.checked(
            np.zeros(distribution.cube_d), np.ones(distribution.cube_d), True
        )
        self._rare = rare_variables(distribution)
        parts = [part.distribution for part in distribution.parts]
        self._table_errors = [part.error for part in parts if isinstance(part, Tabulated)]
        # A few points show whether f grows in the tails so fast that it needs a survey.
        pilot = not self._rare and not are_discrete(distribution).any()
        self.domain = Domain(self._cube, points_in_cube(distribution, points), tolerances, pilot)
        self.must_fit = bool(self.domain.must_fit or self._rare or self._table_errors)
        self.trial_scales = self.domain.trial_scales if self.domain.must_fit else (1.0,)

    def trial_points(self, x: np.ndarray, scale: float = 1.0) -> np.ndarray:
        return self.domain.trial_points(x, scale) if self.domain.must_fit else x

    def fit(
        self,
        model: Model,
        tried: np.ndarray,
        evaluate: Evaluate,
        source: Source,
        seed: np.random.SeedSequence,
        spare: int,
        level_cost: int,
    ) -> Fit:
        pilot = _Pilot(model, tried, evaluate)
        rng = np.random.default_rng(child_seed(seed, FIT_KEY, _PILOT_KEY))
        own, lost, unseen = ExpectationFit(), None, None
        if self._rare:
            own, unseen = self._fit_rare(pilot, rng, (spare + level_cost) // 2)
        if self._table_errors:
            x = self._distribution.draw(rng.random((_RANGE_POINTS, source.d)))
            values = np.nan_to_num(pilot.values(x, np.zeros(len(x))))
            lost = 2 * sum(self._table_errors) * abs(values - values[0]).max(0).reshape(pilot.shape)
            own = replace(own, tabulated=np.array(True))
        fit = Fit.of(own, lost, unseen)
        if not self.domain.must_fit:
            return fit
        domain = self.domain
        if (cells := self._cells(own)) is not None:
            domain = Domain(self._cube, cells.moved(domain.points, self._points), self._tolerances)
            model = self._on_cube(model, own)
        return _merged(
            fit, domain.fit(model, tried, evaluate, source, seed, spare - pilot.spent, level_cost)
        )

    def _fit_rare(
        self, pilot: "_Pilot", rng: np.random.Generator, most: int
    ) -> tuple[ExpectationFit, np.ndarray | None]:
        effects = probe(self._distribution, self._rare, pilot.values, rng, most)
        if effects is None:
            return ExpectationFit(rare_unprobed=np.array(True)), None
        tolerances = self._tolerances or _USUAL_TOLERANCES
        shares = shares_of(effects, *tolerances)
        both = zip(effects.bands, shares, strict=True)
        if any(share > band.mass and len(band.pieces) > 1 for band, share in both):
            # f matters in a band of several values, within which it may still vary much.
            left = most - pilot.spent
            effects = (
                probe(self._distribution, self._rare, pilot.values, rng, left, True) or effects
            )
            shares = shares_of(effects, *tolerances)
        unseen = out_of_sight(effects, shares).reshape(-1, *pilot.shape)
        own = ExpectationFit()
        if (shares > [band.mass for band in effects.bands]).any():
            # A value that f has taken, so that where f is constant the weights change nothing.
            offset = np.sort(np.nan_to_num(effects.common), 0)[len(effects.common) // 2]
            offset = offset if offset.imag.any() else offset.real
            own = ExpectationFit(
                *cells_for(self._rare, effects.bands, shares), offset.reshape(pilot.shape)
            )
        return own, unseen if unseen.any() else None

    def warnings(self, fit: Fit) -> list[str]:
        is_unprobed = fit.parameters(ExpectationFit).rare_unprobed is not None
        return [_UNPROBED] * is_unprobed + self.domain.warnings(fit)

    def over(self, model: CubeFunction, fit: Fit) -> CubeFunction:
        return self.domain.over(self._on_cube(model, fit.parameters(ExpectationFit)), fit)

    def defensive_share(self, fit: Fit) -> float:
        return self.domain.defensive_share(fit)

    def _on_cube(self, model: Any, own: ExpectationFit) -> Model:
        if (cells := self._cells(own)) is not None and own.rare_offset is not None:
            return Reweighted(AtValues(model), self._distribution, cells, own.rare_offset)
        if self._table_errors and own.tabulated is None:
            return OverDistribution(AtValues(model), self._by_scipy())
        return model

    def _cells(self, own: ExpectationFit) -> Cells | None:
        if own.rare_pieces is None or own.rare_shares is None:
            return None
        return Cells(self._rare, own.rare_pieces, own.rare_shares)


class _Pilot:
    """Evaluates f at values of X that the user never asked for, and counts them."""

    def __init__(self, model: Model, tried: np.ndarray, evaluate: Evaluate) -> None:
        self.shape, self.spent = tried.shape[:-1], 0
        self._function, self._evaluate = AtValues(model), evaluate

    def values(self, x: np.ndarray, masses: np.ndarray) -> np.ndarray:
        """With the axes (point, output). Where f fails it is NaN, or an error if that is likely."""
        explored = Exploring(self._function, np.zeros(self.shape, complex), pointwise=True)
        values = self._evaluate(explored, x).reshape(-1, len(x)).T
        self.spent += len(x)
        if (failed := ~np.isfinite(values).all(1) & (masses >= _NEVER_MET)).any():
            checked_values(self._function, x[failed], None)
        values = np.where(np.isfinite(values), values, np.nan)
        return values if values.imag.any() else values.real


def are_discrete(distribution: Independent) -> np.ndarray:
    """Flags the discrete variables."""
    flags = np.zeros(distribution.d, bool)
    for part, columns, _ in distribution.parts:
        is_wide = isinstance(part, Marginals) and part.law.is_discrete
        flags[columns] = is_wide or isinstance(part, Discrete)
    return flags


def _merged(one: Fit, other: Fit) -> Fit:
    """Both fits' parameters, and the sums of their terms for the bound."""
    arrays = one.arrays() | other.arrays()
    if one.lost is not None and other.lost is not None:
        arrays["lost"] = one.lost + other.lost
    if one.unseen is not None and other.unseen is not None:
        levels = np.arange(max(len(one.unseen), len(other.unseen)))
        arrays["unseen"] = one.unseen.take(levels, 0, mode="clip") + other.unseen.take(
            levels, 0, mode="clip"
        )
    return Fit.from_arrays(arrays)
