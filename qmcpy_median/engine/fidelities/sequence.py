"""What a multilevel run does next: more points, one more fidelity, or a look.

An *allocation* gives each fidelity its number of points. A *look* runs the replicates at one
allocation, and compares the bound on their sum with the tolerance. It *fails* if that is too large.

Between looks only the pilots run. They forecast the cheapest allocation that would pass, and when
they have reached it, a look is due. After a failure they aim at a smaller error, and at a cost that
has grown by a set factor. So the whole sequence of allocations is a function of the pilots and the
settings, and the replicates only say at which look it ends. The proof needs that, and it lets a
resumed run repeat the sequence.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ...rule.replicates import LEVELS
from ...rule.verdict import Goal, integral_tolerances
from ...storage.multilevel import Look
from .allocation import Forecast, more_points, needs_fidelity, shrink_to_trend
from .fidelity import Fidelity
from .hierarchy import PILOTS, Hierarchy
from .terms import MEASURED, Terms

# After k looks, the next costs at least 1 + k times this as much as the last. So the LEVELS looks
# that the proof allows reach beyond any n_limit.
_GROWTH = 0.15
# After a look that failed, the next aims at this share of the error that was expected of it, but at
# no less than the second share of the tolerance.
_TIGHTER, _TIGHTEST = 0.85, 0.3
# A look is also taken whenever the cost has grown by this factor, so that an interrupted run has a
# result.
_ON_THE_WAY = 16.0
# Of the tolerance, for the sampling error that plans aim at. The rest is left to the bias.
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
            tolerances *= np.clip(_TIGHTER * expected.max(), _TIGHTEST, 1)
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

    @cached_property
    def wanted(self) -> tuple[int, ...]:
        """The next allocation. It is the present one if that is due a look, or the limit."""
        forecast, count = self.forecast, len(self.allocation)
        further = self.hierarchy.most - count
        at_finest = further <= 0 or (count >= self.hierarchy.usual and forecast.fails_by(further))
        if not at_finest and needs_fidelity(forecast, self.m_init):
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
