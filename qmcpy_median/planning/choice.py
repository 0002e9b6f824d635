"""Rating the plans that could be used, by the cost of certifying under each."""

import math
from collections.abc import Iterable
from typing import NamedTuple

from ..surrogates.train import Train
from .branch import Branch, Candidate
from .brief import NEVER, Brief, Position, Round
from .outliers import Outliers


class Option(NamedTuple):
    """A plan that could be used.

    Attributes:
        cost: Of certifying under it, in points of f.
        level: The forecast of the last level.
        first: The next level under it.
    """

    cost: float
    level: float
    first: int
    branch: Branch
    candidate: Candidate

    @property
    def rating(self) -> float:
        """The cost in levels."""
        return math.log2(self.cost)


class _Choice(NamedTuple):
    """What was chosen at a position, and the level at which it started."""

    key: tuple[Branch, Train | None]
    first: int
    at: Position


class Chooser:
    """Rates candidates, and remembers which have been run without finishing."""

    def __init__(self, brief: Brief, plain: Branch, outliers: Outliers) -> None:
        self._brief, self._outliers = brief, outliers
        self._choices = [_Choice((plain, None), brief.first, Position(-1, 0, 0))]

    def choose(self, option: Option, asked: Round) -> None:
        """Note that the replicates are to run under this option."""
        self._choices, key = self._in_effect(asked.at), (option.branch, option.candidate.train)
        if key != self._choices[-1].key:
            self._choices.append(_Choice(key, option.first, asked.at))

    def _in_effect(self, at: Position) -> list[_Choice]:
        """A run may have been interrupted before it opened a stage for the last choice."""
        return [choice for choice in self._choices if choice.at.stage < at.stage]

    def rank(self, branches: Iterable[Branch], asked: Round) -> list[Option]:
        """Each branch with its surrogate and without, the best first."""
        options = [
            self.rate(branch, candidate, asked)
            for branch in branches
            for candidate in [branch.bare] + [branch.best] * bool(branch.best.train)
        ]
        return sorted(options, key=lambda option: option.rating)

    def rate(self, branch: Branch, candidate: Candidate, asked: Round) -> Option:
        key, first, paid = (branch, candidate.train), asked.at.first_level(branch.cost), 0.0
        level, present = self._forecast(branch, candidate, asked), self._in_effect(asked.at)[-1]
        if (reached := self._last_level(key, asked)) is not None:
            level, first = max(level, reached), max(first, reached + 1)
        if key == present.key:  # Its replicates' work is paid for.
            first, paid = asked.at.level, 0.0 if reached is None else 2.0**reached
        price = self._brief.replicates * self._brief.costs.of_point(branch.map, candidate.train)
        # Levels are whole and vary, so a run ends about 0.6 of one above its forecast.
        cost = price * (math.hypot(2.0**first, 2.0 ** (level + 0.6)) - paid)
        return Option(cost, level, first, branch, candidate)

    def _forecast(self, branch: Branch, candidate: Candidate, asked: Round) -> float:
        level = branch.forecast(asked.tolerances, candidate)
        if (unseen := self._outliers.unseen(branch, candidate.train)) is not None:
            level = max(level, float((unseen > asked.tolerances).any(1).sum()))
        return min(level, 2 * NEVER)

    def _last_level(self, key: tuple[Branch, Train | None], asked: Round) -> int | None:
        """The last level that was run under a candidate, if any was."""
        level = asked.at.level
        for choice in reversed(self._in_effect(asked.at)):
            if choice.key == key and level > choice.first:
                return level - 1
            level = choice.at.level
        return None
