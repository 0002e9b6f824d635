"""A domain of integration: whether it is surveyed, and how it is mapped onto the unit cube."""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from ..._arguments import ArgumentError
from ...integrands.cube import CubeFunction
from ...maps.fit import Fit
from ...nets.seeds import FIT_KEY, child_seed
from ...spaces.base import checked_inputs, outside_error
from ...spaces.limits.box import Box, OverBox
from ...spaces.limits.components import SCALE, default_factors, draw
from ...spaces.limits.mixture import OverMixture
from ...spaces.limits.ranges import Limits, with_valid_points
from ..base import Search, Start
from .choice import Requirements
from .log_integrand import MOST_GROUPS, LogIntegrand, place
from .survey import SHARE, survey
from .truncation import Truncated

# A range is wide if it is this long, or this many times its distance from 0. It is then surveyed
# whatever a pilot would show, since a feature of size 1 can lie between all of a pilot's points.
_WIDE = 1e3
_MOST_WIDE = 64  # Coordinates. An ascent costs 15 evaluations for each, in every sweep.
_MOST_NUMBERS = 2**25  # The coordinates and values that the survey of a batch may keep in memory.


@dataclass(frozen=True)
class SurveyFit:
    """What a checkpoint keeps of a survey. The names of the fields are its keys.

    Attributes:
        channels: The mixture's components, unless the default map suffices.
        boxes: If a tail is truncated, what is kept, and `refuge` a point at which f is finite.
        cut_short: Present if the search lacked evaluations or memory.
    """

    channels: np.ndarray | None = None
    boxes: np.ndarray | None = None
    refuge: np.ndarray | None = None
    cut_short: np.ndarray | None = None


class Domain(Search):
    """The range between the limits. If it is wide, or has `points`, it can be surveyed.

    Args:
        tolerances: The least abs_tol and rel_tol, or None if there may be no survey.
        pilot: Whether a pilot sample looks for narrow peaks in the ranges that are not wide.
    """

    counts_trial = True
    trial_scales = (1.0, *(10.0**power for k in (4, 8, 12, 16, 21, 28) for power in (-k, k)))

    def __init__(
        self,
        limits: Limits,
        points: np.ndarray,
        tolerances: tuple[float, float] | None,
        pilot: bool = False,
    ) -> None:
        self.limits, self.points, self._tolerances = limits, points, tolerances
        self.empty = (limits.numbers[0] == limits.numbers[1]).any(-1).reshape(limits.batch)
        self._box = Box(*limits.numbers[:, 0]) if limits.is_box and not self.empty else None
        if self._box is not None and not 0 < abs(self._box.volume) < np.inf:
            raise ArgumentError(
                "The volume between a and b is outside the range of doubles: rescale."
            )
        self._wide = self._wide_coordinates()
        if len(points):
            self._check_points()
            self._wide[:] = True
        self.takes_points = tolerances is not None and limits.d <= _MOST_WIDE
        self._pilot, wide = pilot and limits.d <= _MOST_WIDE, int(self._wide.sum())
        self.must_fit = tolerances is not None and (self._pilot or 0 < wide <= _MOST_WIDE)

    @property
    def _default(self) -> np.ndarray:
        return default_factors(1, self.limits.members, self.limits.d)

    @np.errstate(all="ignore")
    def _wide_coordinates(self) -> np.ndarray:
        (a, b), dependent = self.limits.numbers, self.limits.dependent
        if dependent:  # A few points show their kind, and bring their errors out at once.
            u = np.add.outer(np.arange(7) / 7, 0.618 * np.arange(self.limits.d)) % 0.9 + 0.05
            t, ranges, _ = draw(self.limits, self._default[0], u)
            ends = [[np.broadcast_to(end, t.shape[:2]).ravel() for end in pair] for pair in ranges]
            a, b = np.transpose(ends, (1, 2, 0))
        nearest = np.where(a * b > 0, np.minimum(np.minimum(abs(a), abs(b)), 1), 1)
        wide = (abs(b - a) >= _WIDE * nearest).any(0)
        if dependent:
            wide[dependent] = wide.any()
        return wide

    @np.errstate(all="ignore")
    def _check_points(self) -> None:
        if self._tolerances is None:
            raise ArgumentError(
                "points guide the survey, which adapt=False turns off. Leave out one of the two."
            )
        if self.limits.d > _MOST_WIDE:
            raise ArgumentError(
                f"points guide the survey, which takes at most {_MOST_WIDE} dimensions, not "
                f"{self.limits.d}. Leave them out."
            )
        t = np.repeat(self.points[:, None], self.limits.members, 1)
        within = np.ones(t.shape[:2], bool)
        for j in range(self.limits.d):
            low, high, _ = self.limits.of(j, t)
            within &= (low <= t[..., j]) & (t[..., j] <= high)
            t[..., j] = np.clip(t[..., j], low, high)
        if not (known := within.any(1)).all():
            raise outside_error(self.points, ~known, "range of integration")

    @np.errstate(all="ignore")
    def trial_points(self, x: np.ndarray, scale: float = 1.0) -> np.ndarray:
        """Points within `scale` of where the range comes nearest to 0."""
        limits = self.limits.exploring()
        t, low, high, _ = place(limits, np.zeros((len(x), limits.members, limits.d)))
        step = np.minimum(np.maximum(scale, 1e-9 * abs(t)), (high - low) / 2) * x[:, None]
        t, low, high, _ = place(limits, np.where(t + step < high, t + step, t - step))
        return limits.reshape_points(with_valid_points(t, (low < high).all(-1)))

    def fit(self, start: Start) -> Fit:
        assert self._tolerances is not None
        evaluator, shape, members = start.evaluator, start.tried.shape[:-1], self.limits.members
        stored = members * (self.limits.d + min(math.prod(shape) // members, MOST_GROUPS))
        most = min(int(SHARE * evaluator.left), _MOST_NUMBERS // stored)
        needs = Requirements(*self._tolerances, evaluator.left - most, start.level_cost)
        with evaluator.limit(most):
            log_f = LogIntegrand(
                self.limits, self._wide, self.points, evaluator, start.model, shape
            )
            rng = np.random.default_rng(child_seed(start.seed, FIT_KEY))
            choice, truncation, cut_short = survey(log_f, needs, rng, self._pilot)
        found = SurveyFit(cut_short=np.array(True) if cut_short else None)
        if choice is None:
            return Fit.of(found)
        components, lost, unseen = choice
        if components[..., SCALE].any():
            found = replace(found, channels=components)
        if truncation is not None:
            found = replace(found, boxes=truncation.boxes, refuge=truncation.safe_point)
            lost = lost + truncation.lost
        bounds = lost.reshape(shape), unseen.reshape(-1, *shape)
        return Fit.of(found, *(array if array.any() else None for array in bounds))

    def cube_map(self, fit: Fit) -> tuple[Callable[[Any], np.ndarray], float] | None:
        if self._box is None or fit.parameters(SurveyFit).channels is not None:
            return None
        a, b = self.limits.numbers[:, 0]
        return lambda x: (checked_inputs(x, len(a)) - a) / (b - a), float(self._box.volume)

    def is_cut_short(self, fit: Fit) -> bool:
        return fit.parameters(SurveyFit).cut_short is not None

    def warnings(self, fit: Fit) -> list[str]:
        if not self.is_cut_short(fit):
            return []
        return [
            "The search for peaks was cut short, so a narrow or distant one may have been missed. "
            "Raise n_limit, or integrate fewer outputs or a smaller batch at a time."
        ]

    def over(self, model: CubeFunction, fit: Fit) -> CubeFunction:
        found = fit.parameters(SurveyFit)
        if found.boxes is not None and found.refuge is not None:
            model = Truncated(model, found.boxes, found.refuge)
        if found.channels is not None:
            return OverMixture(model, self.limits, found.channels)
        if self._box is None:
            return OverMixture(model, self.limits, self._default)
        return model if self._box.is_cube else OverBox(model, self._box)
