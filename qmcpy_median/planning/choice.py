"""Rating the plans that could be used, by the cost of certifying under each."""

import math
from collections.abc import Iterable
from typing import NamedTuple

from ..surrogates.train import Train
from . import tuning
from .branch import Branch, Candidate
from .brief import NEVER, Brief, Position, Round
from .forecast import is_heavy

HELD = True


class Option(NamedTuple):
    """A plan that could be used.

    Attributes:
        rating: log2 of the cost, with the margins by which it must win.
        cost: Of certifying under it, in points of f.
        level: The forecast of the last level.
        first: The next level under it.
    """

    rating: float
    cost: float
    level: float
    first: int
    branch: Branch
    candidate: Candidate


class _Choice(NamedTuple):
    """What was chosen at a position, and the level at which it started."""

    key: tuple[Branch, Train | None]
    first: int
    at: Position


class Chooser:
    """Rates candidates, and remembers which have been run without finishing."""

    def __init__(self, brief: Brief, plain: Branch) -> None:
        self._brief = brief
        self._choices = [_Choice((plain, None), brief.first, Position(-1, 0, 0))]

    def choose(self, option: Option, at: Position) -> None:
        """Note that the replicates are to run under this option."""
        self._choices, key = self._in_effect(at), (option.branch, option.candidate.train)
        if key != self._choices[-1].key:
            self._choices.append(_Choice(key, option.first, at))

    def _in_effect(self, at: Position) -> list[_Choice]:
        """A run may have been interrupted before it opened a stage for the last choice."""
        return [choice for choice in self._choices if choice.at.stage < at.stage]

    def ranked(self, branches: Iterable[Branch], asked: Round) -> list[Option]:
        """Each branch with its surrogate and without, the best first."""
        options = [
            self.rated(branch, candidate, asked)
            for branch in branches
            for candidate in [branch.bare] + [branch.best] * bool(branch.best.train)
        ]
        return sorted(options, key=lambda option: option.rating)

    def rated(self, branch: Branch, candidate: Candidate, asked: Round) -> Option:
        key, level = (branch, candidate.train), branch.forecast(asked.tolerances, candidate)
        level = min(level, 2 * NEVER)
        if HELD and candidate.train and self._is_held_by_its_tail(branch, asked):
            level = max(level, self.rated(branch, branch.bare, asked).level)
        margin = tuning.SURROGATE_MARGIN * bool(candidate.train)
        margin += tuning.MAP_MARGIN * bool(branch.map)
        reach = tuning.REACH_MARGIN * max(level - branch.level, 0)
        doubt = min(reach, tuning.MOST_DOUBT)
        margin += reach * bool(margin) + doubt
        if (reached := self._last_level(key, asked)) is not None:
            overrun = min(max(reached - level, 0), tuning.MOST_OVERRUN)
            level = max(level, reached + tuning.OVERRUN * overrun)
        first, paid = asked.at.first_level(branch.cost), 0.0
        factor = tuning.CHANGE if asked.at.stage or asked.at.level > self._brief.first else 1.0
        if key == self._in_effect(asked.at)[-1].key:
            first = asked.at.level
            if reached is not None:
                paid, margin, factor = 2.0**reached, doubt, 1.0
        elif reached is not None:
            first = max(first, reached + 1)
        price = self._brief.replicates * self._brief.costs.of_point(branch.map, candidate.train)
        bias = tuning.IN_SAMPLE_BIAS * bool(candidate.train) * (reached is None)
        cost, rated = (price * (_points(level + more, first) - paid) for more in (bias, margin))
        return Option(math.log2(factor * rated), cost, level, first, branch, candidate)

    def _is_held_by_its_tail(self, branch: Branch, asked: Round) -> bool:
        """Whether a heavy tail has kept f beyond its forecast. A surrogate leaves such a tail."""
        reached = self._last_level((branch, None), asked)
        late = reached is not None and reached > branch.forecast(asked.tolerances, branch.bare)
        return late and is_heavy(branch.values)

    def _last_level(self, key: tuple[Branch, Train | None], asked: Round) -> int | None:
        """The last level that was run under a candidate, if any was."""
        level = asked.at.level
        for choice in reversed(self._in_effect(asked.at)):
            if choice.key == key and level > choice.first:
                return level - 1
            level = choice.at.level
        return None


def _points(level: float, first: int) -> float:
    """The points in a replicate that a forecast leads one to expect: levels are whole, and vary."""
    return math.hypot(2.0**first, 2.0 ** (level + 0.6))
