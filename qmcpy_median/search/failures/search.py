"""The search before a probability, and the weighted indicator that it freezes."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from ...estimands.base import unusable_value, values_at
from ...integrands.cube import CubeFunction, Wrapper
from ...integrands.normal import scores
from ...maps.fit import Fit
from ...maps.lines import LineMixture
from ...maps.tilting import Tilting
from ...nets import replication
from ...nets.samplers import ScrambledSobol
from ...nets.seeds import FIT_KEY, child_seed
from ..base import Start
from ..effort import SHORTEST_RUN, forecast, search_budget
from ..findings import Doubt, Findings, Searching
from .regions import COMMON, Regions, RegionSearch
from .samplers import Sampler, affordable, nearby_point, stored_sampler, weighted_points

_NETS, _NET_POINTS = 4, 64  # Of the first points, whose spread forecasts the plain rule.
_FEWEST_POINTS = 4  # In each, under a small n_limit.
_MOST_DIMENSIONS = 2**13  # A gradient takes d² numbers.
# Of the tolerance. A point that could add no more than this may have no margin: far out, a model is
# often undefined. The bound allows for it.
_NEGLIGIBLE = 1e-3
# For a common event the search may take so many evaluations, and this share of the plain rule's.
_COMMON_SEARCH, _COMMON_SHARE = 1500, 0.15
_ZERO_OR_ONE = (
    "margin has returned only 0 and 1, and a failure is margin <= 0, so this is the probability "
    "of a 0. If 1 marks the event, return booleans, as with margin(x) == 1. If 0 marks it, return "
    "margin(x) == 0."
)
_LEAST_RUN = 13 * 256  # The evaluations of a short run.


@dataclass(frozen=True)
class _Failing(Wrapper):
    """A function on the cube whose integral is the probability.

    Attributes:
        typical: About the probability.
        negligible: A weight at which a point's margin is not needed.
    """

    mixture: Sampler | None
    typical: float
    negligible: float

    @property
    def by_columns(self) -> bool:
        return True

    @property
    def cost(self) -> int:
        return self.mixture.cost if self.mixture else 1

    def values(self, x: np.ndarray, wanted: np.ndarray | None = None) -> np.ndarray:
        z, weights = weighted_points(self.mixture, self._margins, self.typical, x)
        return np.where(self._margins(z, weights) <= 0, weights, 0.0).reshape(-1, len(x)).sum(0)

    def _margins(self, z: np.ndarray, weights: np.ndarray) -> np.ndarray:
        optional = weights <= self.negligible
        values = values_at(self.inner, z, optional, np.zeros(()))
        if (refused := np.isnan(values) & ~optional).any():
            raise unusable_value(self.inner, "margin", z[:, refused.argmax()], np.nan)
        return values

    def locate(self, x: np.ndarray) -> tuple[np.ndarray, str]:
        return self.inner.locate(nearby_point(self.mixture, x))


class ForFailures(Searching):
    """Searches a `Margin` model for its failure regions."""

    def fit(self, start: Start) -> Fit:
        self._is_zero_or_one = not start.model.inner.booleans
        self._see(start.tried)
        if self._is_zero_or_one and self.tolerances is None:
            rng, n = np.random.default_rng(0), min(_NETS * _NET_POINTS, start.evaluator.left // 2)
            if n > 1:
                self._see(start.evaluator(start.model, rng.standard_normal((n, self.space.d))))
        fit = self._search(start)
        return fit.plus(Fit({"zero_or_one": np.array(True)})) if self._is_zero_or_one else fit

    def _see(self, values: np.ndarray) -> np.ndarray:
        self._is_zero_or_one &= not ((values != 0) & (values != 1) & np.isfinite(values)).any()
        return values

    def warnings(self, fit: Fit) -> list[str]:
        return [_ZERO_OR_ONE] * ("zero_or_one" in fit.arrays()) + super().warnings(fit)

    def _search(self, start: Start) -> Fit:
        model, evaluator, d = start.model, start.evaluator, self.space.d
        before, budget = evaluator.spent, search_budget(evaluator, self.resolution.starts)
        found = Regions(None, 0.0, np.empty((d, 0)))
        if self.tolerances is None or d > _MOST_DIMENSIONS:
            return self._freeze(found, 0)
        if (size := min(_NET_POINTS, budget // (2 * _NETS))) < _FEWEST_POINTS:
            return self._freeze(found._replace(doubt=Doubt.CUT_SHORT), 0)

        def margin(z: np.ndarray) -> np.ndarray:
            return np.fmin(self._see(evaluator.explore(model, np.zeros(()), z.T)), np.inf)

        own = child_seed(start.seed, FIT_KEY)
        nets = replication.source_for(ScrambledSobol(d, _NETS, own), _NETS, own)
        z = scores(nets.rows(range(_NETS), 0, 2 ** (size.bit_length() - 1)).T)
        values = self._see(evaluator(model, z.T))
        if np.isnan(values).any():
            raise unusable_value(model, "margin", z[:, np.isnan(values).argmax()], np.nan)
        plain = self._plain_forecast(values <= 0)
        starts = min(self.resolution.starts, budget // 3)
        if common := (values <= 0).mean() >= COMMON:
            starts *= self.resolution.asked is not None  # What the usual one adds is below 1%.
            budget = min(budget, int(_COMMON_SEARCH + _COMMON_SHARE * plain) + starts)
        earlier = self.earlier and stored_sampler(self.earlier.mixture)
        rng = np.random.default_rng(child_seed(own, FIT_KEY))
        with evaluator.limit(budget - len(values)), evaluator.own_arithmetic():
            search = RegionSearch(margin, self.space, self.tolerances, starts, rng)
            found = search.run(
                z, values, self.places, earlier if isinstance(earlier, LineMixture) else None
            )
            ahead, variance = search.ahead()
        # Nets often do better on an indicator than is forecast, so noisy lines must win clearly.
        # The forecast is too noisy to show that they need few points, except in one dimension.
        ahead = max(ahead * (1 if variance < 0.01 else 2), _LEAST_RUN)
        if common and ahead > max(plain, _LEAST_RUN * (d > 1)):
            found = found._replace(mixture=None, unseen=None)
        most = (evaluator.left + start.level_cost) // min(start.level_cost, SHORTEST_RUN)
        found = found._replace(mixture=affordable(found.mixture, most))
        return self._freeze(found, evaluator.spent - before, search.screened)

    def _plain_forecast(self, failing: np.ndarray) -> float:
        """The plain rule's evaluations, at the rate that has led from one point to these nets."""
        assert self.tolerances is not None
        p, spread = failing.mean(), failing.reshape(_NETS, -1).mean(1).var(ddof=1)
        if not 0 < p < 1:
            return 0.0
        tolerance = max(self.tolerances[0] / p, self.tolerances[1])
        gain = p * (1 - p) / max(spread, 0.1 / _NET_POINTS**2)
        rate = np.clip(np.log(gain) / np.log(_NET_POINTS) / 2, 0.55, 1)
        return forecast((1 - p) / p, 1, self.space.d, tolerance, float(rate))

    def _freeze(self, found: Regions, spent: int, starts: int = 0) -> Fit:
        negligible = 0.0
        if found.mixture is not None and self.tolerances is not None:
            tolerance = max(self.tolerances[0], self.tolerances[1] * found.probability)
            negligible = _NEGLIGIBLE * min(tolerance, 0.01 * found.probability)
        own: dict[str, Any] = {"design_points": found.design_points.T}
        own |= {"probability": found.probability, "negligible": negligible}
        arrays = found.mixture.arrays() if found.mixture else {}
        unseen = found.unseen
        unseen = None if unseen is None or not found.mixture else unseen * found.probability
        findings = Findings(found.doubt, spent, arrays, own, self.resolution.of(starts))
        return findings.fit(np.array(2 * negligible), unseen)

    def over(self, model: Any, fit: Fit) -> CubeFunction:
        findings = Findings.of(fit)
        numbers = (float(findings.own[name]) for name in ("probability", "negligible"))
        return _Failing(model, stored_sampler(findings.mixture), *numbers)

    def defensive_share(self, fit: Fit) -> float:
        mixture = stored_sampler(Findings.of(fit).mixture)
        if isinstance(mixture, LineMixture | Tilting):
            return float(mixture.shares[0])
        return mixture.start if mixture else 0.0
