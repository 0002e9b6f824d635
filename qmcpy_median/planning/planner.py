"""The planner: rounds of growing effort, for as long as they promise to pay."""

import math
from collections.abc import Callable

import numpy as np

from ..search.evaluator import Exhausted
from . import tuning
from .brief import NEVER, PILOTS, Aim, Brief, Decision, Position, Round, Unusable
from .candidates import Trials
from .choice import Option

_MOST_VALUES = 2**20  # That the planner keeps, so that memory does not grow with n.
_MOST_LOST = 0.25  # Of the integral. If more lies beyond the doubles, f may diverge.


class Planner:
    """Finds plans. Its state is a function of `rounds` and of f, so it can be replayed."""

    def __init__(self, brief: Brief, rounds: list[np.ndarray]) -> None:
        """`rounds` has what earlier rounds were asked, and each new one is added as it begins."""
        self._brief, self._rounds, self._search = brief, rounds, Trials(brief)
        self._fruitless, self._ended, self._held_back = 0, False, False

    def replay(self, diverged: Callable[[], bool]) -> None:
        """Repeat the stored rounds, for as long as f's stored answers fit them."""
        for done, stored in enumerate(self._rounds, 1):
            self._play(Round.from_array(stored))
            if diverged() or self._ended:
                del self._rounds[done:]

    def decide(self, at: Position, room: int) -> Decision:
        """Choose how the run goes on, given the evaluations that are left for all that follows."""
        search = self._search
        if search.plain.level < 0:
            self._begin(Round(Aim.SAMPLE, at, 0.0, np.ones(self._brief.rows)))
            if self._ended:
                return Decision(None, at.level, NEVER, self._held_back)
            if (reused := self._as_it_stands(at)) is not None:
                return reused
        while (asked := self._next(at, room / self._brief.cost)).task is not Aim.CHOOSE:
            self._begin(asked)
        self._begin(asked)
        plan = search.plan(best := search.best(asked))
        # Going on plainly wastes nothing, so it is worth asking again at each level.
        until = (
            best.first
            if best.candidate is search.plain.bare
            else math.ceil(min(best.level, NEVER)) + 1
        )
        until = NEVER if self._ended else max(until, best.first)
        held_back = self._held_back or search.spent >= tuning.BUDGET_SHARE * room / self._brief.cost
        return Decision(plan, best.first, until, held_back)

    def _as_it_stands(self, at: Position) -> Decision | None:
        """An earlier run's plan, if the first pilots show that it still serves."""
        search, asked = self._search, Round(Aim.CHOOSE, at, 0.0, self._tolerances())
        if (own := search.adopted(asked)) is None:
            return None
        plain = search.chooser.rated(search.plain, search.plain.bare, asked)
        if own.level > max(own.first + tuning.REUSED_LEVELS, plain.level - tuning.REUSED_GAIN):
            return None
        self._begin(asked._replace(task=Aim.REUSE))
        return Decision(search.plan(own), own.first, math.ceil(max(own.level, own.first)) + 2)

    def _next(self, at: Position, room: float) -> Round:
        """The next round: more effort if that promises to pay, then pilots enough to choose by."""
        search, costs = self._search, self._brief.costs
        asked = Round(Aim.CHOOSE, at, 0.0, self._tolerances())
        most = min(tuning.BUDGET_SHARE * room, _MOST_VALUES / self._brief.rows)
        if self._ended or search.spent >= most:
            return asked
        best = search.best(asked)
        unproven = max(best.level - max(search.plain.level + tuning.MOST_REACH, at.level), 0)
        cost = min(best.cost / 2**unproven, 2 * room)
        budget = self._budget(best, cost, at) + tuning.EXPLORATION / costs.point * (
            best.cost > room
        )
        if search.effort < budget and self._fruitless < tuning.MOST_FRUITLESS:
            most += search.effort - search.spent  # Arithmetic takes nothing from n_limit.
            return asked._replace(task=Aim.IMPROVE, budget=min(budget, most))
        doubling = sum(branch.cost for branch in search.branches) * PILOTS * 2**search.plain.level
        effort = doubling + costs.overhead(0, 0, doubling)
        affordable = doubling <= min(most - search.spent, tuning.DOUBLING_SHARE * room)
        affordable &= effort <= tuning.DOUBLING_SHARE * cost
        if affordable and search.plain.level < search.pilot_level(asked):
            return asked._replace(task=Aim.SAMPLE)
        return asked

    def _budget(self, best: Option, cost: float, at: Position) -> float:
        """The effort that planning may take, if certifying is expected to cost so much."""
        search, costs = self._search, self._brief.costs
        least = self._brief.replicates * 2 ** at.first_level(1)  # Under any plan.
        has_gained = max(search.gains[-2:], default=0) > tuning.GAIN
        share = tuning.GAINING_SHARE if has_gained or len(search.gains) < 2 else tuning.IDLE_SHARE
        if costs.is_cheap and not has_gained and best.candidate is search.plain.bare:
            # The plain rule can end long before its forecast.
            exploration = tuning.EXPLORATION / costs.point + tuning.BUDGET_SHARE * least
            return min(share * (cost - least), exploration + tuning.IDLE_SHARE / 2 * cost)
        return share * (cost - least)

    def _tolerances(self) -> np.ndarray:
        """Absolute tolerances, from the estimate of the pilots that know best."""
        branches = self._search.branches
        estimates, errors = np.stack([branch.estimate() for branch in branches], 1)
        # Plain pilots that have missed a peak are sure of a small value, so relative errors decide.
        surest = np.argmin(np.nan_to_num(errors / abs(estimates), nan=np.inf), 0)
        best = surest, np.arange(self._brief.rows)
        asked, plain = self._brief.tolerances(estimates[best], errors[best]), self._search.plain
        # What doubles cannot give is not aimed at, unless so much is lost that f may diverge.
        measured = [branch.lost for branch in branches if branch.map or branch.best.train]
        lost = np.min(measured or [plain.lost], 0)
        lost = np.where(lost < _MOST_LOST * abs(estimates[best]), lost, 0.0)
        sizes = abs(plain.values).mean((1, 2))
        asked = np.where(np.isinf(asked), 1e9 * sizes + 1, asked)  # Such a row is ignored.
        return np.clip(np.maximum(asked, np.maximum(3 * lost, 1e-18 * sizes)), 1e-300, 1e300)

    def _begin(self, asked: Round) -> None:
        self._rounds.append(asked.array())
        self._play(asked)

    def _play(self, asked: Round) -> None:
        search, before = self._search, self._search.spent
        try:
            if asked.task is Aim.CHOOSE:
                search.choose(asked)
            elif asked.task is Aim.REUSE:
                search.chooser.choose(search.adopted(asked) or search.best(asked), asked)
            elif asked.task is Aim.SAMPLE:
                search.sample(asked)
            else:
                search.improve(asked)
                self._fruitless += 1
        except Exhausted:
            self._ended = self._held_back = True
        except Unusable:  # f fails at ordinary points: the plain rule will say so.
            self._ended = True
        if search.spent > (1 + tuning.FRUITFUL) * before:
            self._fruitless = 0
