"""A domain of integration, as a framing for the engine."""

from functools import partial
from typing import Any

import numpy as np

from ..._arguments import ArgumentError
from ...nets.sources import Source
from ..calling import Model
from ..cube import CubeFunction, Evaluate
from ..failures import Exploring
from ..framing import Fitted, Framing
from ..values import as_numbers, format_point
from .box import Box, OverBox
from .channels import Chart, OverChart
from .limits import Limits
from .survey import survey
from .terrain import Terrain

# A finite range is wide if it is this many times its distance from 0, or from 1 if it holds 0.
_WIDE = 1e3
_MOST_POINTS = 64
_SURVEY_SHARE = 0.5  # Of the evaluations that the first level leaves.
_LEAST_SURVEY = 256


def checked_points(points: Any, d: int) -> np.ndarray:
    """The `points` argument, as an array of shape (k, d)."""
    if points is None:
        return np.empty((0, d))
    values = as_numbers(points)
    if values is not None and (values.size == 0 or (d == 1 and values.ndim < 2)):
        values = values.reshape(-1, d)
    if values is None or values.dtype.kind == "c" or values.shape[1:] != (d,):
        raise ArgumentError(
            f"points must be real places of shape (k, {d}), not {repr(points)[:200]}."
        )
    if not np.isfinite(values).all() or len(values) > _MOST_POINTS:
        raise ArgumentError(f"points must be finite, and at most {_MOST_POINTS} in number.")
    return np.array(values)


class Domain(Framing):
    """The range between the limits. If it is wide, or has `points`, it can be surveyed."""

    counts_trial = True

    def __init__(self, limits: Limits, points: np.ndarray, may_survey: bool) -> None:
        self.limits, self.points = limits, points
        self.empty = (limits.numbers[0] == limits.numbers[1]).any(-1).reshape(limits.batch)
        self._box = Box(*limits.numbers[:, 0]) if limits.is_box and not self.empty else None
        if self._box is not None and not 0 < abs(self._box.volume) < np.inf:
            raise ArgumentError(
                "The volume between a and b is outside the range of doubles: rescale."
            )
        self._refuse_outside()
        if len(points) and not may_survey:
            raise ArgumentError(
                "points guide the survey, which adapt=False turns off. Leave out one of the two."
            )
        self._wide = self._wide_coordinates() | bool(len(points))
        self.must_fit = may_survey and bool(self._wide.any())

    @np.errstate(all="ignore")
    def _wide_coordinates(self) -> np.ndarray:
        ends, dependent = self.limits.numbers, sorted({j for _, j in self.limits.functions})
        low, high = ends.min(0)[None], ends.max(0)[None]
        if dependent:  # A few points show their kind, and bring their errors out at once.
            u = np.add.outer(np.arange(7) / 7, 0.618 * np.arange(self.limits.d)) % 0.9 + 0.05
            t = Chart.fixed(self.limits).draw(0, u)[0]
            low, high = np.repeat([low, high], len(t), 1)
            for j in dependent:
                low[..., j], high[..., j], _ = self.limits.of(j, t)
        nearest = abs(np.clip(0, low, high))
        wide = (high - low >= _WIDE * np.where(nearest > 0, nearest, 1)).any((0, 1))
        wide[dependent] |= wide.any()
        return wide

    def _refuse_outside(self) -> None:
        t = np.repeat(self.points[:, None], self.limits.members, 1)
        within = np.ones(t.shape[:2], bool)
        for j in range(self.limits.d if len(t) else 0):
            low, high, _ = self.limits.of(j, t)
            within &= (low <= t[..., j]) & (t[..., j] <= high)
            t[..., j] = np.clip(t[..., j], low, high)
        if not (known := within.any(1)).all():
            raise ArgumentError(
                f"points holds {format_point(self.points[~known][0])}, which is outside the "
                "range of integration. Leave it out."
            )

    def _terrain(self, evaluate: Any, left: int) -> Terrain:
        return Terrain(self.limits, self._wide, self.points, evaluate, left)

    @np.errstate(all="ignore")
    def trial_points(self, x: np.ndarray) -> np.ndarray:
        """Points within 1 of where the range comes nearest to 0, at which f is least likely to fail."""
        terrain = self._terrain(None, 0)
        t, low, high = terrain.place(np.zeros((len(x), self.limits.members, self.limits.d)))
        step = np.minimum(np.maximum(1, 1e-9 * abs(t)), (high - low) / 2) * x[:, None]
        return self.limits.shaped(terrain.place(np.where(t + step < high, t + step, t - step)).t)

    def fit(
        self,
        model: Model,
        tried: np.ndarray,
        evaluate: Evaluate,
        source: Source,
        seed: np.random.SeedSequence,
        spare: int,
        level_cost: int,
    ) -> Fitted:
        if (most := int(_SURVEY_SHARE * spare)) < _LEAST_SURVEY:
            return {}
        like = np.zeros(tried.shape[:-1], complex)  # f may be real near 0 and complex far away.
        terrain = self._terrain(partial(evaluate, Exploring(model, like, pointwise=True)), most)
        # The survey draws no point that enters the answer, so its stream can be a fixed one.
        chart, lost = survey(terrain, 1 + (spare - most) // level_cost, np.random.default_rng(0))
        if len(chart.channels) == 1 and np.isinf(chart.cuts).all():
            return {}
        lost = np.broadcast_to(lost, (len(lost), like.size // len(lost))).reshape(like.shape)
        return {"channels": chart.channels, "cuts": chart.cuts, "lost": lost}

    def over(self, model: CubeFunction, fitted: Fitted) -> CubeFunction:
        if "channels" in fitted:
            return OverChart(model, Chart(self.limits, fitted["channels"], fitted["cuts"]))
        if self._box is None:
            return OverChart(model, Chart.fixed(self.limits))
        return OverBox(model, self._box)
