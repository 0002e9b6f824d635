"""The planner: rounds of growing effort, for as long as they promise to pay."""

import math
from collections.abc import Callable

import numpy as np

from .branch import Unusable
from .brief import CHOOSE, PILOT, PILOTS, Ask, Brief, OutOfBudget
from .options import NEVER
from .plan import Plan
from .search import Search

_MOST_VALUES = 2**20  # That the planner keeps, so that memory does not grow with n.
# The share of what a perfect plan would save that planning may cost: once no fit makes progress,
# while one does, in the first two rounds or under a fold, and while the best plan improves. Less
# stops short on fits that start slowly; more shows on integrands that no plan helps.
_IDLE_SHARE, _PATIENT_SHARE, _FIRST_SHARE, _GAINING_SHARE = 0.04, 0.12, 0.25, 0.5
_GAINING = 0.8  # Levels in two rounds.
_BUDGET_SHARE = 0.25  # Of n_limit. More costs the replicates a level.
# The most that a doubling of the pilots may take of n_limit, and its arithmetic of the run. More
# shows on cheap integrands; less chooses by forecasts that reach too far.
_PILOTS_SHARE = 0.015
# Planning rests after so many rounds that each add less than this share to its evaluations. Fewer
# end it before maps are guessed at; more only take time.
_MOST_FRUITLESS, _FRUITFUL = 3, 0.1
# Effort is sized by a forecast only up to so many levels beyond the pilots. More spends in vain on
# an f whose convergence speeds up; less stops short at tight tolerances.
_MOST_REACH = 7
# The plain rule can end long before its forecast, so planning that shows no promise may cost only
# this share of the next level. More makes such runs slower than plain ones; less puts off plans.
_HUNCH_SHARE = 0.25
# Nanoseconds of arithmetic that are granted besides if n_limit is in the way, since only a plan can
# then finish the run. Less allows no first fit under a small n_limit; more delays the warning.
_LAST_HOPE = 3e7
_MOST_LOST = 0.25  # Of the integral.


class Planner:
    """Finds plans. Its state is a function of `rounds` and of f, so it can be replayed."""

    def __init__(self, brief: Brief, rounds: list[np.ndarray]) -> None:
        """`rounds` has what earlier rounds were asked, and each new one is added as it begins."""
        self._brief, self._rounds, self._search = brief, rounds, Search(brief)
        self._fruitless, self._ended = 0, False

    def replay(self, diverged: Callable[[], bool]) -> None:
        """Repeat the stored rounds, for as long as f's stored answers fit them."""
        for done, stored in enumerate(self._rounds, 1):
            self._play(Ask.from_array(stored))
            if diverged() or self._ended:
                del self._rounds[done:]

    def decide(self, least: int, room: int) -> tuple[Plan | None, int]:
        """The plan for level `least`, and the last level for which it stands.

        Args:
            room: The evaluations that are left for planning and certifying.
        """
        search = self._search
        if search.plain.level < 0:
            self._begin(Ask(least, PILOT, np.ones(self._brief.rows)))
            if self._ended:
                return None, NEVER
        while (ask := self._next(least, room / self._brief.cost)).allowance != CHOOSE:
            self._begin(ask)
        best = search.best(ask)
        self._begin(ask)
        plan = best.branch.plan(best.candidate)
        # Going on plainly wastes nothing, so it is worth asking again at each level.
        until = least if plan is None else max(least, math.ceil(min(best.level, NEVER)) + 1)
        return plan, NEVER if self._ended else until

    def _next(self, least: int, room: float) -> Ask:
        """The next round: more effort if that promises to pay, then pilots enough to choose by."""
        search, ask = self._search, Ask(least, CHOOSE, self._tolerances())
        most = min(_BUDGET_SHARE * room, _MOST_VALUES / self._brief.rows)
        if self._ended or search.spent >= most:
            return ask
        best, floor = search.best(ask), self._brief.replicates * 2**least
        on_a_hunch = best.candidate is search.plain.bare
        on_a_hunch &= not (search.helped or search.has_live_fold)
        if on_a_hunch and search.effort > search.options.prices.stake + _HUNCH_SHARE * floor:
            return ask
        unproven = max(best.level - max(search.plain.level + _MOST_REACH, least), 0)
        cost = min(best.cost / 2**unproven, 2 * room)
        allowance = self._share(cost > 2 * floor) * (cost - floor)
        if best.cost > room:
            allowance += _LAST_HOPE / search.options.prices.point
        if search.effort < allowance and self._fruitless < _MOST_FRUITLESS:
            most += search.effort - search.spent  # Arithmetic takes nothing from n_limit.
            return ask._replace(allowance=min(allowance, most))
        doubling = len(search.branches) * PILOTS * 2**search.plain.level
        affordable = doubling <= min(most - search.spent, _PILOTS_SHARE * room)
        affordable &= search.options.prices.of_thought(0, 0, doubling) <= _PILOTS_SHARE * cost
        if affordable and search.plain.level < search.pilot_level(ask):
            return ask._replace(allowance=PILOT)
        return ask

    def _share(self, promising: bool) -> float:
        gains = self._search.gains
        if sum(gains[-2:]) > _GAINING:
            return _GAINING_SHARE
        if (len(gains) < 2 or self._search.has_live_fold) and promising:
            return _FIRST_SHARE
        return _PATIENT_SHARE if self._search.helped else _IDLE_SHARE

    def _tolerances(self) -> np.ndarray:
        """Absolute tolerances, from the estimate of the pilots that know best."""
        estimates, errors = np.stack([branch.estimate() for branch in self._search.branches], 1)
        # Plain pilots that have missed a peak are sure of a small value, so relative errors decide.
        surest = np.argmin(np.nan_to_num(errors / abs(estimates), nan=np.inf), 0)
        best = surest, np.arange(self._brief.rows)
        asked, plain = self._brief.tolerances(estimates[best], errors[best]), self._search.plain
        # What doubles cannot give is not aimed at, unless so much is lost that f may diverge.
        lost = np.where(plain.lost < _MOST_LOST * abs(estimates[best]), plain.lost, 0.0)
        least = np.maximum(3 * lost, 1e-18 * abs(plain.values).mean((1, 2)))
        return np.clip(np.maximum(asked, least), 1e-300, 1e300)

    def _begin(self, ask: Ask) -> None:
        self._rounds.append(ask.array())
        self._play(ask)

    def _play(self, ask: Ask) -> None:
        search, before = self._search, self._search.spent
        try:
            if ask.allowance == CHOOSE:
                search.options.choose(search.best(ask), ask.least)
            elif ask.allowance == PILOT:
                search.pilot(ask)
            else:
                search.improve(ask)
                self._fruitless += 1
        except (OutOfBudget, Unusable):  # f fails at ordinary points: the plain rule will say so.
            self._ended = True
        if search.spent > (1 + _FRUITFUL) * before:
            self._fruitless = 0
