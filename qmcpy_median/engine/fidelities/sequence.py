"""The sequence of looks: what a multilevel run does next, decided without any replicate.

An *allocation* gives each fidelity its number of points, and a *look* tests the replicates' error
at one allocation against the tolerance. The pilots forecast the cheapest allocation that would
pass. If its look fails, the next aims at a smaller error, and costs a fixed factor more at least.

Each decision is a function of the pilots, the settings, and the allocations so far, so a resumed
run repeats it. The replicates only say at which look the run stops.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ...rule.replicates import LEVELS
from ...rule.verdict import Goal, integral_tolerances
from ...storage.multilevel import Look
from .allocation import Forecast, after_failure, more_points, needs_fidelity, shrink_to_trend
from .fidelity import Fidelity
from .hierarchy import PILOTS, Hierarchy
from .terms import MEASURED, Terms

# After k looks, the next costs at least 1 + k times this as much as the last. Less takes more looks
# to mend a poor forecast, and the proof allows only LEVELS; more overshoots the tolerance.
_GROWTH = 0.15
# The first look aims at this many tolerances, since the spread is often below its forecast. More
# takes more looks; less overshoots.
_FIRST_TARGET = 1.15
# The next aims at this share of the error that was expected of the last, and at no less than the
# second share of the tolerance. Lower ones overshoot; higher ones take more looks to add a fidelity
# that the pilots think needless.
_TIGHTER, _TIGHTEST = 0.85, 0.3
# By far means within this share of the aim. More adds fidelities after ordinary bad luck; less
# spends many looks on corrections that do not shrink.
_BY_FAR = 0.7
# A look is also taken on the way, whenever the cost has grown by this factor, so that an
# interrupted run has a result. Less wastes time, and points if a plan follows.
_ON_THE_WAY = 16.0
# Of the tolerance, for the sampling error that plans aim at. More plans for too few points; less
# spends too much on planning.
_PLANNED_SHARE = 0.6
_GROWN = 60  # Twice the multiple of a rare correction that the bias allows for, while it may grow.


@dataclass(frozen=True)
class NextStep:
    """The decisions that follow from the pilots of the present allocation."""

    hierarchy: Hierarchy
    fidelities: Sequence[Fidelity]
    allocation: tuple[int, ...]
    looks: Sequence[Look]
    goal: Goal
    m_init: int
    n_limit: int

    @cached_property
    def forecast(self) -> Forecast:
        levels = np.array(self.allocation)
        seen, spreads = zip(*map(Fidelity.forecast, self.fidelities, self.allocation), strict=True)
        terms = Terms.stack(seen)
        # Their guards are those of pilots as many as the replicates.
        terms = terms._replace(points=terms.points * self.hierarchy.replicates / PILOTS)
        terms = terms.with_shared_guards(self.goal.alpha)
        rows, shape = terms.sizes.shape[1], self.fidelities[0].shape
        spread = np.zeros(terms.sizes.shape)
        for own, one in zip(spread, spreads, strict=True):
            own[: len(one)] = one
        guards = terms.bounds.guards * 2.0 ** (np.maximum(levels - 1, 0) - levels)[:, None]
        unbounded = np.isinf(guards)
        guards = np.where(unbounded, 0.0, guards)
        means = terms.estimates.mean(-1)
        parts = rows // math.prod(shape), *shape
        tolerances = integral_tolerances(self.goal, parts, means.sum(0), spread.max(0))
        tolerances = tolerances.clip(1e-300, 1e300)
        if self.looks:  # The last one has failed, whatever the pilots expected of it.
            expected = np.resize(self.looks[-1].expected, rows) / tolerances
            tolerances *= np.clip(_TIGHTER * expected.max(), _TIGHTEST, _FIRST_TARGET)
        else:
            tolerances *= _FIRST_TARGET
        # A rare correction that may matter is measured before another fidelity is added.
        rough = terms.may_grow & (terms.counts < 2 * MEASURED) & (terms.sizes > tolerances / _GROWN)
        unbounded[1:] |= rough[1:]
        return Forecast(
            levels,
            np.array([one.cost for one in self.fidelities]),
            shrink_to_trend(means, np.maximum(spread, guards)),
            spread,
            guards,
            unbounded.any(1),
            (terms.bounds.constant & (means == 0)).any(1),
            tolerances,
            terms.negligible,
            self.hierarchy.fixed,
            self.hierarchy.rate,
            terms.may_grow,
        )

    @property
    def planned_tolerances(self) -> np.ndarray:
        """Each fidelity's part of the tolerance, for each row."""
        return _PLANNED_SHARE * self.forecast.tolerances / math.sqrt(len(self.allocation) + 1)

    @cached_property
    def evaluations(self) -> tuple[int, ...]:
        """Of each fidelity, once the present allocation has been reached."""
        return tuple(map(int, map(Fidelity.evaluations, self.fidelities, self.allocation)))

    @property
    def look(self) -> Look:
        """The look at the present allocation."""
        expected = tuple(self.forecast.path.present.tolist())
        return Look(self._stages, self.allocation, self.evaluations, expected)

    @property
    def _stages(self) -> tuple[int, ...]:
        return tuple(len(one.session.record.stages) - 1 for one in self.fidelities)

    @property
    def was_looked_at(self) -> bool:
        return bool(self.looks) and self.looks[-1][:2] == (self._stages, self.allocation)

    @property
    def _bias_is_suspect(self) -> bool:
        """Whether a look has just failed that the pilots expected to pass by far.

        The replicates then may have seen that small corrections do not shrink, which only further
        fidelities can settle.
        """
        if not (self.was_looked_at and self.forecast.last_is_resolved):
            return False
        return bool(self.forecast.path.total[0] < _BY_FAR)

    @cached_property
    def wanted(self) -> tuple[int, ...]:
        """The next allocation. It is the present one if that is due a look, or the limit."""
        forecast, count = self.forecast, len(self.allocation)
        further = self.hierarchy.most - count
        at_finest = further <= 0 or (count >= self.hierarchy.usual and forecast.fails_by(further))
        if not at_finest and (self._bias_is_suspect or needs_fidelity(forecast, self.m_init)):
            first = (self.hierarchy.replicates + PILOTS) * 2**self.m_init
            if sum(self.evaluations) + first <= self.n_limit:
                return (*self.allocation, self.m_init)
            at_finest = True
        least_cost, levels = 0.0, forecast.levels
        if self.looks:
            growth = 1 + _GROWTH * len(self.looks)
            missing = growth * self._cost(self.looks[-1].evaluations) - self._cost(self.evaluations)
            per_point = self.hierarchy.replicates + PILOTS / 2
            least_cost = forecast.costs @ 2.0**levels + missing / per_point
        steps = more_points(forecast, least_cost, at_finest)
        if self.was_looked_at:
            steps[-1] = np.maximum(steps[-1], after_failure(levels, forecast.costs))
        each = map(Fidelity.evaluations, self.fidelities, steps.T)
        capacities = [one.term.problem.capacity for one in self.fidelities]
        possible = (sum(each) <= self.n_limit) & (2.0**steps <= capacities).all(1)
        return tuple(steps[possible][-1].tolist()) if possible.any() else self.allocation

    @property
    def look_is_due(self) -> bool:
        if len(self.looks) >= LEVELS or self.was_looked_at:
            return False
        if self.wanted == self.allocation:
            return True
        if len(self.wanted) > len(self.allocation):
            return False
        first = [self.hierarchy.replicates * 2**self.m_init] * self.hierarchy.fewest
        before = self.looks[-1].evaluations if self.looks else first
        return self._cost(self.evaluations) >= _ON_THE_WAY * self._cost(before)

    def _cost(self, evaluations: Sequence[int]) -> float:
        return sum(one.term.cost * n for one, n in zip(self.fidelities, evaluations, strict=False))
