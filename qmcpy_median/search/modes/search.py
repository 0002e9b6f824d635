"""The search before an integral of logs, and the weighted function that it freezes."""

import contextlib
import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from ...estimands.base import in_space, unusable_value, values_at
from ...estimands.logs import LogColumns, LogsAlone
from ...integrands.cube import CubeFunction, Wrapper
from ...integrands.normal import scores
from ...maps.base import prefixed, within
from ...maps.fit import Fit
from ...maps.flow import log_normal, log_total
from ...maps.mixture import Mixture
from ...nets.seeds import FIT_KEY, child_seed
from ..base import Start
from ..effort import resample, search_budget
from ..evaluator import Exhausted
from ..findings import Doubt, Findings, Searching
from .edges import beyond_doubles
from .posterior import FIRST_POINTS, PosteriorSearch, without_search
from .screening import Prediction

LARGEST_LOG = 300.0  # A weight is cut off here, where its square is still a double.
_CENTRE_POINTS = 64  # They put f's centre within an eighth of its standard deviation.


def _check(
    model: CubeFunction, rows: LogColumns, y: np.ndarray, values: np.ndarray, excused: Any = False
) -> np.ndarray:
    """Refuse NaN and +inf, but flag them at the points that are excused."""
    bad = np.isnan(values) | (values == np.inf)
    bad[len(rows.offsets) :] |= values[len(rows.offsets) :] == -np.inf
    if (refused := bad & ~np.asarray(excused)).any():
        i, row = np.argwhere(refused.T)[0].tolist()
        if row < rows.weights:
            raise unusable_value(model, "log log_weight", y[:, i], values[row, i])
        output = np.unravel_index(row - int(rows.weights), tuple(rows.shape))
        name = "log f" if row < len(rows.offsets) else "f"
        raise unusable_value(model, name, y[:, i], values[row, i], tuple(map(int, output)))
    return np.asarray(bad.any(0))


@dataclass(frozen=True)
class Weighted(Wrapper):
    """The rows, as functions on the cube."""

    rows: LogColumns
    mixture: Mixture | None
    prediction: Prediction | None
    columns: Callable[[np.ndarray, np.ndarray], np.ndarray]  # From the values and the weights.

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
        if drawn and self.prediction is not None and drawn.unmoved.any():
            self._watch(self.prediction, y[:, drawn.unmoved], values[0, drawn.unmoved])
        if drawn:
            weights = drawn.weights(logs, LARGEST_LOG)
        else:
            weights = np.exp(np.minimum(logs - log_normal(y), LARGEST_LOG))
        weights = self.columns(values, weights)
        return mixture.average(weights) if mixture else weights

    def _watch(self, prediction: Prediction, y: np.ndarray, heights: np.ndarray) -> None:
        model = in_space(self.inner)
        if not model.doubts and (odd := prediction.unexplained(y, heights)).any():
            model.doubts.append(
                f"The log density at {model.locate(y[:, odd.argmax()])[1]} is far above what the "
                "modes that were found predict there, so another mode may have been missed. Give "
                "that place as points, or lower resolution."
            )

    def locate(self, x: np.ndarray) -> tuple[np.ndarray, str]:
        z = scores(x[:, None])
        return self.inner.locate((self.mixture.move(z) if self.mixture else z)[:, 0])


def mixture_of(fit: Fit) -> Mixture | None:
    arrays = Findings.of(fit).mixture
    return Mixture.from_arrays(arrays) if arrays else None


class ForLogs(Searching):
    """Searches a `Logs` model for its modes."""

    def fit(self, start: Start) -> Fit:
        model, tried, evaluator = start[:3]
        rng = np.random.default_rng(child_seed(start.seed, FIT_KEY))
        size, budget = math.prod(model.shape), search_budget(evaluator, self.resolution.starts)
        weights = len(tried) - size
        logs = len(tried) if model.f is None or model.f_is_log else weights
        shapes = np.array(model.shape, int), np.array(self.space.batch, int)
        rows = LogColumns(*shapes, np.array(weights), np.zeros(logs), np.zeros(len(tried) - logs))
        alone = LogsAlone(model)

        def log_densities(y: np.ndarray) -> np.ndarray:
            values = evaluator.explore(alone, rows.offsets, y.T)
            return np.where(values < np.inf, values, -np.inf)

        before, given, sizes = evaluator.spent, self.places.shape[1], np.ones(len(tried))
        y = np.c_[self.places, rng.standard_normal((self.space.d, min(FIRST_POINTS, budget)))]
        found, beyond = (
            without_search(self.space, y[:, :0], np.empty((logs, 0)), Doubt.CUT_SHORT),
            0.0,
        )
        with contextlib.suppress(Exhausted):
            values = evaluator(alone, y.T) if budget > 1 else None
            with evaluator.limit(budget - y.shape[1]), evaluator.own_arithmetic():
                if values is not None:
                    _check(model, rows, y[:, given:], values[:, given:])
                    values = np.where(values < np.inf, values, -np.inf)
                    found = without_search(self.space, y, values, Doubt.NONE)
                if values is not None and self.tolerances is not None:
                    # A start takes up to two evaluations, and half of the budget is for the rest.
                    starts = min(self.resolution.starts, budget // 4 // min(logs, 8))
                    aims = max(self.tolerances), starts
                    search = PosteriorSearch(log_densities, self.space, *aims, rng)
                    found = search.run(y, values, given, self._earlier())
            if (sample := found.sample) is not None:
                centre = sample.y[:, sample.log_target.argmax()]
                width = np.sqrt((sample.y - centre[:, None]) ** 2 @ sample.weights)
                with evaluator.own_arithmetic():
                    beyond = beyond_doubles(
                        lambda y: log_total(log_densities(y) - found.offsets[:, None]),
                        self.space,
                        centre,
                        width,
                    )
            if len(rows.centres) and found.sample is not None:
                chosen = resample(found.sample.y, found.sample.weights, _CENTRE_POINTS, rng).T
                centres, sizes[logs:] = _centres(evaluator.explore(model, sizes, chosen)[logs:])
                rows = rows._replace(centres=centres)
        own = rows._replace(offsets=found.offsets)._asdict()
        # A log of size 1e6 is known only to 1e-10, or in single precision to 0.1, and so is the
        # integral's. A centre that is subtracted takes the rounding of f's size out of sight.
        lost = model.epsilon * abs(np.r_[found.offsets, 2 * rows.centres]) + 2 * beyond * sizes
        unseen = None if found.unseen is None else np.outer(found.unseen, sizes)
        arrays = found.mixture.arrays() if found.mixture else {}
        spent, resolution = evaluator.spent - before, self.resolution.of(found.starts)
        fit = Findings(found.doubt, spent, arrays, own, resolution).fit(lost, unseen)
        predicted = found.prediction._asdict() if found.prediction else {}
        return fit.plus(Fit(prefixed(predicted, "modes_")))

    def has_failed(self, fit: Fit) -> bool:
        return Findings.of(fit).doubt is Doubt.NO_MASS

    def _earlier(self) -> Mixture | None:
        if self.earlier is None or "flow0_centre" not in self.earlier.mixture:
            return None
        return Mixture.from_arrays(self.earlier.mixture) if "offsets" in self.earlier.own else None

    def over(self, model: Any, fit: Fit) -> CubeFunction:
        return self._weighted(model, fit)

    def _weighted(self, model: Any, fit: Fit) -> Weighted:
        rows, prediction = LogColumns.of(fit), Prediction.stored(within(fit.arrays(), "modes_"))
        return Weighted(model, rows, mixture_of(fit), prediction, rows.columns)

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
