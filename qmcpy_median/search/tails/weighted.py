"""Quantiles under a weight: the search for its modes, and then grids from weighted pilots."""

import math
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from ...estimands.grids import USUAL_RANGE, Grids
from ...estimands.tails import Quantile
from ...integrands.cube import CubeFunction
from ...maps.fit import Fit
from ...nets.seeds import FIT_KEY, child_seed
from ..base import Start
from ..modes.search import ForLogs
from .anchors import NETS, Anchor, TailSample
from .choice import Served, pilot_nets
from .search import grids_for

_NET_POINTS = 256


class ForCredibleLimits(ForLogs):
    """Args:
    least: The least abs_tol and rel_tol, which the grids need even if no point is moved.
    """

    fit_evaluations = 4 * NETS

    def __init__(self, estimand: Quantile, least: tuple[float, float], *guidance: Any) -> None:
        super().__init__(*guidance)
        self.estimand, self._least = estimand, least

    def fit(self, start: Start) -> Fit:
        model, evaluator = start.model, start.evaluator
        with evaluator.limit(evaluator.left - NETS):
            fit = super().fit(start)
        function = replace(self._weighted(model, fit), columns=_values_and_weights)
        size = min(_NET_POINTS, 2 ** max((evaluator.left // (4 * NETS)).bit_length() - 1, 0))
        rng = np.random.default_rng(child_seed(start.seed, FIT_KEY, NETS))
        *values, weights = evaluator(function, pilot_nets(self.space.d, size, rng))
        weights = weights / weights.mean() if weights.any() else np.ones(len(weights))
        outputs = np.tile(np.arange(len(values)), self.estimand.given.size)
        signs, tails = (one.repeat(len(values)) for one in self.estimand.tails())
        served = []
        for output, sign, p in zip(outputs, signs, tails, strict=True):
            own = np.where(weights > 0, sign * values[output], np.nan)
            sample = TailSample.of(own[None], weights[None], NETS)
            root = sample.root(p)
            spread = (sample.beyond(root) - p * sample.weights.sum(1)).std(ddof=1) / p
            deviation = sample.width(max(p, 8 / len(own))) * (
                spread / math.sqrt(NETS) + 1 / (p * len(own))
            )
            served.append(Served(0.0, Anchor(), sample, root, p, deviation))
        shape, ones = (*self.estimand.given.shape, *model.shape), np.ones(len(served))
        grids = grids_for(served, outputs, signs, ones, 0 * ones, shape, model.epsilon, self._least)
        # What the weight's integral may lack, every column may.
        count = grids.thresholds.size + 1
        lost, unseen = (
            a if a is None else a[..., :1].repeat(count, -1) for a in (fit.lost, fit.unseen)
        )
        usual = USUAL_RANGE * (np.arange(count) < count - 1)
        return replace(fit, lost=lost, unseen=unseen, usual=usual).plus(grids.fit())

    def over(self, model: Any, fit: Fit) -> CubeFunction:
        columns = partial(_columns, self.estimand, Grids.of(fit))
        return replace(self._weighted(model, fit), columns=columns)


def _values_and_weights(values: np.ndarray, weights: np.ndarray) -> np.ndarray:
    return np.concatenate([values[1:], weights])


def _columns(
    estimand: Quantile, grids: Grids, values: np.ndarray, weights: np.ndarray
) -> np.ndarray:
    (targets, count), tails = grids.thresholds.shape, estimand.tails()[1]
    out, wanted = np.empty((targets * count + 1, values.shape[1])), np.ones(targets * count, bool)
    for target, output in enumerate(grids.outputs.tolist()):
        estimand.columns(grids, target, values[1 + output, None], weights, out, wanted)
    out[:-1] -= tails.repeat(targets * count // len(tails))[:, None] * weights
    out[-1] = weights[0]
    return out
