"""All that a restart needs: small, immutable, and made of plain values."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple

import numpy as np

from ..integrands.calling import Calling
from ..integrands.failures import Caught
from ..maps.fit import Fit
from ..planning.plan import Plan
from ..search.journal import Entry
from ..tally.state import State


class PlannerLog(NamedTuple):
    """The planner's progress, from which it can be replayed without evaluating f.

    Attributes:
        rounds: What each round was asked.
        entries: What f answered.
        spent: Every evaluation of the planner, and `charged` those that `charges` has.
        until: The last level for which the present plan stands. With None, none has been chosen.
        limit: The `n_limit` that has held planning back, or 0.
        batches: Where each batch of a least-squares fit has ended. They are the first entries.
    """

    rounds: tuple[np.ndarray, ...] = ()
    entries: tuple[Entry, ...] = ()
    spent: int = 0
    charged: int = 0
    until: int | None = None
    limit: int = 0
    batches: Sequence[int] = ()


class SearchLog(NamedTuple):
    """The values of a search that an `n_limit` has cut short, so that it can be taken further."""

    entries: tuple[Entry, ...] = ()
    limit: int = 0


class Charge(NamedTuple):
    """Evaluations other than the replicates', which count from one level of one stage on."""

    level: int
    evaluations: int
    stage: int = 0


@dataclass(frozen=True)
class Stage:
    """The replicates' work under one plan, or under none.

    Attributes:
        first: The first level that is judged under it.
        cost: The evaluations of f for a point.
    """

    plan: Plan | None
    first: int
    cost: int
    state: State

    @property
    def removed(self) -> np.ndarray | float:
        """The size of what the plan subtracts from each row, which rounds too."""
        return self.plan._allowance.size if self.plan else 0.0

    def evaluations(self, level: int) -> int:
        return self.cost * self.state.replicates * 2**level if level >= 0 else 0


@dataclass(frozen=True)
class Record:
    """What a run has learned, and of which problem.

    Attributes:
        identity: Named facts that tell this problem from others.
        seed: The arguments of the run's `SeedSequence`.
        ptransform: The periodizing transform.
        may_plan: False for a run from a release that had no planning.
        fit: The search's fit, or None before it is made.
        charges: The evaluations of a fit, of planning and of inspections.
        stages: The first is always plain. There is none until the first block has ended.
        pending: Values that no stage or fit has taken in yet.
        variables: Checksums of the code and the variables that the integrand was seen to use.
        caught: The exceptions that the run has carried on after.
    """

    identity: dict[str, str]
    seed: dict[str, Any]
    calling: Calling
    ptransform: str
    may_plan: bool = True
    fit: Fit | None = None
    charges: tuple[Charge, ...] = ()
    stages: tuple[Stage, ...] = ()
    planning: PlannerLog = PlannerLog()  # noqa: RUF009
    pending: tuple[Entry, ...] = ()
    variables: Mapping[str, int] = field(default_factory=dict)
    search: SearchLog = SearchLog()  # noqa: RUF009
    caught: tuple[Caught, ...] = ()

    @property
    def stage(self) -> Stage:
        return self.stages[-1]

    @property
    def state(self) -> State:
        return self.stage.state

    def with_state(self, state: State) -> "Record":
        return replace(self, stages=(*self.stages[:-1], replace(self.stage, state=state)))

    def without_unfinished_work(self) -> "Record":
        record = self.with_state(replace(self.state, partial=None)) if self.stages else self
        return replace(record, pending=())

    def restart(self, fit: Fit | None) -> "Record":
        """Without sums or plans, whose evaluations stay charged. With None, to search again."""
        pending, search = (self.search.entries, SearchLog()) if fit is None else ((), self.search)
        charge = Charge(0, self.spent - sum(entry.values.shape[-1] for entry in pending))
        fresh = replace(self, stages=(), planning=PlannerLog(), charges=(charge,))
        return replace(fresh, fit=fit, pending=pending, search=search)

    def charge(self, level: int, evaluations: int) -> "Record":
        charge = Charge(level, evaluations, max(len(self.stages) - 1, 0))
        return replace(self, charges=(*self.charges, charge))

    def evaluations(self, level: int, stage: int = -1) -> int:
        """All evaluations, by the time that a stage has reached a level."""
        earlier = sum(one.evaluations(one.state.level) for one in self.stages[:stage])
        now = stage % len(self.stages), level
        charged = sum(one.evaluations for one in self.charges if (one.stage, one.level) <= now)
        return earlier + charged + self.stages[stage].evaluations(level)

    @property
    def charges_total(self) -> int:
        return sum(charge.evaluations for charge in self.charges)

    @property
    def spent(self) -> int:
        """All evaluations so far, those of unfinished work included."""
        total = self.charges_total + self.planning.spent
        total += sum(stage.evaluations(stage.state.level) for stage in self.stages)
        points = sum(entry.values.shape[-1] for entry in self.pending)
        if self.stages:
            partial = self.state.partial
            points += partial.points if partial and partial.last > self.state.level else 0
            points *= self.stage.cost
        return total + points - self.planning.charged
