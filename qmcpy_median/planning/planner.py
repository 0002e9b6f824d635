"""The planner: rounds of growing effort, for as long as they promise to pay."""

import math
from collections.abc import Callable

import numpy as np

from ..search.evaluator import Exhausted
from . import tuning
from .brief import NEVER, Aim, Brief, Decision, Position, Round, Unusable
from .candidates import Trials

_MOST_VALUES = 2**20  # That the planner keeps, so that memory does not grow with n.
_MOST_LOST = 0.25  # Of the integral. If more lies beyond the doubles, f may diverge.


class Planner:
    """Finds plans. Its state is a function of `rounds` and of f, so it can be replayed."""

    def __init__(self, brief: Brief, rounds: list[np.ndarray]) -> None:
        """`rounds` has what earlier rounds were asked, and each new one is added as it begins."""
        self._brief, self._rounds, self._trials = brief, rounds, Trials(brief)
        self._fruitless, self._ended, self._held_back = 0, False, False

    def replay(self, diverged: Callable[[], bool]) -> None:
        """Repeat the stored rounds, for as long as f's stored answers fit them."""
        for done, stored in enumerate(self._rounds, 1):
            self._play(Round.from_array(stored))
            if diverged() or self._ended:
                del self._rounds[done:]

    def decide(self, at: Position, room: int) -> Decision:
        """Choose how the run goes on, given the evaluations that are left for all that follows."""
        trials = self._trials
        if trials.plain.level < 0:
            self._begin(Round(Aim.SAMPLE, at, 0.0, np.ones(self._brief.rows)))
            if self._ended:
                return Decision(None, at.level, NEVER, self._held_back)
            if (reused := self._as_it_stands(at)) is not None:
                return reused
        while (asked := self._next(at, room / self._brief.cost)).aim is not Aim.CHOOSE:
            self._begin(asked)
        left = tuning.BUDGET_SHARE * room / self._brief.cost - trials.spent
        self._begin(asked._replace(budget=left))
        plan = trials.plan(best := trials.best(asked))
        # Going on plainly wastes nothing, so it is worth asking again at each level.
        until = (
            best.first
            if best.candidate is trials.plain.bare
            else math.ceil(min(best.level, NEVER)) + 1
        )
        until = NEVER if self._ended else max(until, best.first)
        held_back = self._held_back or left <= 0
        return Decision(plan, best.first, until, held_back)

    def _as_it_stands(self, at: Position) -> Decision | None:
        """An earlier run's plan, if the first pilots show that it still serves."""
        trials, asked = self._trials, Round(Aim.CHOOSE, at, 0.0, self._tolerances())
        if (own := trials.earlier_option(asked)) is None:
            return None
        if own.level > own.first and own.branch.map is None:
            return None  # Refitting a surrogate alone usually costs less than one more level.
        if own.level > own.first + tuning.REUSED_LEVELS:
            plain = trials.chooser.rate(trials.plain, trials.plain.bare, asked)
            if own.level > plain.level - tuning.REUSED_GAIN:
                return None
        self._begin(asked._replace(aim=Aim.REUSE))
        return Decision(trials.plan(own), own.first, math.ceil(max(own.level, own.first)) + 2)

    def _next(self, at: Position, room: float) -> Round:
        """The next round: more effort if that promises to pay, and otherwise the choice."""
        trials = self._trials
        asked = Round(Aim.CHOOSE, at, 0.0, self._tolerances())
        most = min(tuning.BUDGET_SHARE * room, _MOST_VALUES / self._brief.rows)
        if self._ended or trials.spent >= most:
            return asked
        cost = min(trials.best(asked).cost, 2 * room)
        budget = self._budget(cost, room, at)
        if trials.effort < budget and self._fruitless < tuning.MOST_FRUITLESS:
            most += trials.effort - trials.spent  # Arithmetic takes nothing from n_limit.
            return asked._replace(aim=Aim.IMPROVE, budget=min(budget, most))
        return asked

    def _budget(self, cost: float, room: float, at: Position) -> float:
        """The effort that planning may take, if certifying is expected to cost so much."""
        gains, least = self._trials.gains, self._brief.replicates * 2 ** at.first_level(1)
        is_gaining = len(gains) < 2 or max(gains[-2:]) > tuning.GAIN
        share = tuning.GAINING_SHARE if is_gaining else tuning.IDLE_SHARE
        return share * (cost - least) + (cost > room) * tuning.LAST_RESORT / self._brief.costs.point

    def _tolerances(self) -> np.ndarray:
        """Absolute tolerances, from the estimate of the pilots that know best."""
        branches = self._trials.branches
        estimates, errors = np.stack([branch.estimate() for branch in branches], 1)
        # Plain pilots that have missed a peak are sure of a small value, so relative errors decide.
        surest = np.argmin(np.nan_to_num(errors / abs(estimates), nan=np.inf), 0)
        best = surest, np.arange(self._brief.rows)
        asked, plain = self._brief.tolerances(estimates[best], errors[best]), self._trials.plain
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
        trials, before = self._trials, self._trials.spent
        try:
            if asked.aim is Aim.CHOOSE:
                trials.choose(asked)
            elif asked.aim is Aim.REUSE:
                trials.chooser.choose(trials.earlier_option(asked) or trials.best(asked), asked)
            elif asked.aim is Aim.SAMPLE:
                trials.sample(asked)
            else:
                trials.improve(asked)
                self._fruitless += 1
        except Exhausted:
            self._ended = self._held_back = True
        except Unusable:  # f fails at ordinary points: the plain rule will say so.
            self._ended = True
        if trials.spent > (1 + tuning.FRUITFUL) * before:
            self._fruitless = 0
