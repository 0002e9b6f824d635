"""Rating the plans that could be used, by the cost of certifying under each."""

import math
from collections.abc import Iterable
from typing import NamedTuple

from ..surrogates.train import Train
from . import tuning
from .branch import Branch, Candidate
from .brief import NEVER, Brief, Position, Round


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
        key, first, paid = (branch, candidate.train), asked.at.first_level(branch.cost), 0.0
        level = min(branch.forecast(asked.tolerances, candidate), 2 * NEVER)
        margin = tuning.MARGIN * (bool(candidate.train) + bool(branch.map))
        if (reached := self._last_level(key, asked)) is not None:
            overrun = reached - max(level, self._brief.first)
            level, first = max(level, reached + tuning.OVERRUN * overrun), max(first, reached + 1)
        if key == self._in_effect(asked.at)[-1].key:  # A change would discard the replicates' work.
            first, margin, paid = asked.at.level, 0.0, 0.0 if reached is None else 2.0**reached
        price = self._brief.replicates * self._brief.costs.of_point(branch.map, candidate.train)
        cost, rated = (price * (_points(level + more, first) - paid) for more in (0, margin))
        return Option(math.log2(rated), cost, level, first, branch, candidate)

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
