"""Integrals that are given by their logs, and means under a weight, as a framing for the engine.

The replicates integrate rows that are divided by the exponential of a frozen offset, so that they
are of order 1. With a weight w the rows are w and then (f − centre) · w, whose ratio is the mean.
"""

import contextlib
import math
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np

from ...integrands.cube import CubeFunction, Evaluate, Wrapper
from ...integrands.failures import Exploring
from ...integrands.normal import scores
from ...maps.fit import Fit
from ...maps.flow import log_normal
from ...maps.mixture import Mixture
from ...nets.seeds import FIT_KEY, child_seed
from ...nets.sources import Source
from ..effort import Evaluations, Exhausted, stratified
from ..findings import Doubt, Findings, Searching
from ..old_models import Logs, LogsAlone, refusal, values_at
from .posterior import FIRST_POINTS, Found, PosteriorSearch, unmoved

LARGEST_LOG = 300.0  # A weight is cut off here, where its square is still a double.
_CENTRE_POINTS = 64  # They put f's centre within an eighth of its standard deviation.


class Rows(NamedTuple):
    """How the rows make the estimates.

    Attributes:
        shape: Of the estimates, and `batch` of the limits.
        weights: The number of leading rows that are weights: one for each limit in a batch, or 0.
        offsets: For each row that is given by its log.
        centres: For each of the other rows.
    """

    shape: np.ndarray
    batch: np.ndarray
    weights: np.ndarray
    offsets: np.ndarray
    centres: np.ndarray

    @property
    def size(self) -> int:
        return len(self.offsets) + len(self.centres)

    @property
    def weight_of(self) -> np.ndarray:
        """For each row after the weights, the row of its weight."""
        weights = int(self.weights)
        return np.repeat(np.arange(weights), (self.size - weights) // weights)

    @np.errstate(all="ignore")
    def combine(self, low: np.ndarray, high: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """From bounds on the rows' integrals to bounds on the estimates."""
        weights = int(self.weights)
        if len(self.centres):
            least, most = low[self.weight_of], high[self.weight_of]
            ratios = np.array([end[weights:] / by for end in (low, high) for by in (least, most)])
            low = np.where(least > 0, self.centres + ratios.min(0), -np.inf)
            high = np.where(least > 0, self.centres + ratios.max(0), np.inf)
        else:
            low, high = np.log(np.maximum([low, high], 0))
            offsets = self.offsets[weights:]
            if weights:
                own = self.weight_of
                low, high = low[weights:] - high[own], high[weights:] - low[own]
                offsets = offsets - self.offsets[own]
            low, high = low + offsets, high + offsets
        return low.reshape(self.shape), high.reshape(self.shape)

    def needs(self, flags: np.ndarray) -> np.ndarray:
        """From flags on the estimates to flags on the rows that they depend on."""
        flags = np.ravel(flags)
        return np.r_[flags.reshape(int(self.weights), -1).any(1), flags] if self.weights else flags


def _check(
    model: CubeFunction, rows: Rows, y: np.ndarray, values: np.ndarray, excused: Any = False
) -> np.ndarray:
    """Refuse NaN and +inf, but flag them at the points that are excused."""
    bad = np.isnan(values) | (values == np.inf)
    bad[len(rows.offsets) :] |= values[len(rows.offsets) :] == -np.inf
    if (refused := bad & ~np.asarray(excused)).any():
        i, row = np.argwhere(refused.T)[0].tolist()
        if row < rows.weights:
            raise refusal(model, "log log_weight", y[:, i], values[row, i])
        output = np.unravel_index(row - int(rows.weights), tuple(rows.shape))
        name = "log f" if row < len(rows.offsets) else "f"
        raise refusal(model, name, y[:, i], values[row, i], tuple(map(int, output)))
    return np.asarray(bad.any(0))


@dataclass(frozen=True)
class _Weighted(Wrapper):
    """The rows, as functions on the cube."""

    rows: Rows
    mixture: Mixture | None

    @property
    def by_columns(self) -> bool:
        return True

    @property
    def cost(self) -> int:
        return self.mixture.cost if self.mixture else 1

    @np.errstate(all="ignore")
    def values(self, x: np.ndarray, wanted: np.ndarray | None = None) -> np.ndarray:
        rows, mixture = self.rows, self.mixture
        drawn = mixture and mixture.draw(x[:, 0], scores(x.T[1:]))
        y, far = (drawn.y, drawn.far) if drawn else (scores(x.T), np.zeros(len(x), bool))
        values = values_at(self.inner, y, far, np.zeros(rows.size))
        failed = _check(self.inner, rows, y, values, far)
        logs = np.where(failed, -np.inf, values[: len(rows.offsets)]) - rows.offsets[:, None]
        if drawn:
            weights = drawn.weights(logs, LARGEST_LOG)
        else:
            weights = np.exp(np.minimum(logs - log_normal(y), LARGEST_LOG))
        if len(rows.centres):
            own = weights[rows.weight_of]
            terms = (values[len(weights) :] - rows.centres[:, None]) * own
            weights = np.concatenate([weights, np.where(own > 0, terms, 0.0)])
        return mixture.averaged(weights) if mixture else weights

    def locate(self, x: np.ndarray) -> tuple[np.ndarray, str]:
        z = scores(x[:, None])
        return self.inner.locate((self.mixture.moved(z) if self.mixture else z)[:, 0])


def rows_of(fit: Fit) -> Rows:
    return Rows(**Findings.of(fit).own)


def mixture_of(fit: Fit) -> Mixture | None:
    arrays = Findings.of(fit).mixture
    return Mixture.from_arrays(arrays) if arrays else None


class Evidence(Searching):
    """The framing of a `Logs` model."""

    def fit(  # type: ignore[override]
        self,
        model: Logs,
        tried: np.ndarray,
        evaluate: Evaluate,
        source: Source,
        seed: np.random.SeedSequence,
        spare: int,
        level_cost: int,
    ) -> Fit:
        size, rng = math.prod(model.shape), np.random.default_rng(child_seed(seed, FIT_KEY))
        weights = len(tried) - size
        logs = len(tried) if model.f is None or model.f_is_log else weights
        shapes = np.array(model.shape, int), np.array(self.space.batch, int)
        rows = Rows(*shapes, np.array(weights), np.zeros(logs), np.zeros(len(tried) - logs))
        alone = LogsAlone(model)
        explored = Exploring(alone, rows.offsets, pointwise=True)

        def log_densities(y: np.ndarray) -> np.ndarray:
            values = evaluate(explored, y.T)
            return np.where(values < np.inf, values, -np.inf)

        counted, given = Evaluations(log_densities, spare), self.places.shape[1]
        first = max(1, min(FIRST_POINTS, counted.most))
        y = np.c_[self.places, rng.standard_normal((self.space.d, first))]
        values = evaluate(alone, y.T)
        _check(model, rows, y[:, given:], values[:, given:])
        values, counted.spent = np.where(values < np.inf, values, -np.inf), y.shape[1]
        with counted.searching():
            if self.tolerances is None:
                found = unmoved(self.space, y, values, Doubt.NONE)
            else:
                search = PosteriorSearch(counted, self.space, max(self.tolerances), rng)
                found = search.run(y, values, given, self._earlier())
        sizes = np.ones(len(tried))
        if len(rows.centres) and found.sample is not None:
            with contextlib.suppress(Exhausted):
                counted.charge(_CENTRE_POINTS)
                chosen = np.searchsorted(
                    np.cumsum(found.sample.weights)[:-1], stratified(_CENTRE_POINTS, rng)
                )
                everything = Exploring(model, sizes, pointwise=True)
                centres, sizes[logs:] = _centres(
                    evaluate(everything, found.sample.y.T[chosen])[logs:]
                )
                rows = rows._replace(centres=centres)
        affordable = spare - counted.spent >= level_cost
        return self._frozen(found, rows, sizes, counted.spent, affordable)

    def _earlier(self) -> Mixture | None:
        if self.earlier is None or "flow0_centre" not in self.earlier.mixture:
            return None
        return Mixture.from_arrays(self.earlier.mixture) if "offsets" in self.earlier.own else None

    @staticmethod
    def _frozen(found: Found, rows: Rows, sizes: np.ndarray, spent: int, pairs: bool) -> Fit:
        mixture = found.mixture and replace(
            found.mixture, antithetic=found.mixture.antithetic and pairs
        )
        own = rows._replace(offsets=found.offsets)._asdict()
        # A log of size 1e6 is known only to 1e-10, and so is the integral's.
        lost = np.r_[np.spacing(abs(found.offsets)), np.zeros(len(rows.centres))]
        unseen = None if found.unseen is None else np.outer(found.unseen, sizes)
        return Findings(found.doubt, spent, mixture.arrays() if mixture else {}, own).fit(
            lost, unseen
        )

    def over(self, model: Any, fit: Fit) -> CubeFunction:
        return _Weighted(model, rows_of(fit), mixture_of(fit))

    def defensive_share(self, fit: Fit) -> float:
        mixture = mixture_of(fit)
        return mixture.start if mixture else 0.0


@np.errstate(all="ignore")
def _centres(values: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """What to subtract from each row of f, and the size of what is left.

    A row whose mean is small keeps its zeros, by which the rule knows a rare event. So does a
    constant one keep its value, or the rule would take it for one.
    """
    mean, deviation = np.nan_to_num([values.mean(1), values.std(1)], posinf=0.0, neginf=0.0)
    centres = np.where((abs(mean) > deviation) & (np.ptp(values, axis=1) > 0), mean, 0.0)
    return centres, np.hypot(deviation, mean - centres)
