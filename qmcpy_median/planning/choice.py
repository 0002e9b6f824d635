"""Rating the plans that could be used, by the cost of certifying under each."""

import math
from collections.abc import Iterable
from typing import NamedTuple

from ..surrogates.train import Train
from . import tuning
from .branch import Branch, Candidate
from .brief import NEVER, Brief, Position, Round
from .outliers import Outliers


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
    """What was chosen at a position, the level at which it started, and its pilots' forecast."""

    key: tuple[Branch, Train | None]
    first: int
    at: Position
    forecast: float = NEVER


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
        forecast = max(self._forecast(option.branch, option.candidate, asked), self._brief.first)
        self._choices[-1] = self._choices[-1]._replace(forecast=forecast)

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
        level = forecast = self._forecast(branch, candidate, asked)
        margin = tuning.MARGIN * (bool(candidate.train) + bool(branch.map))
        if (reached := self._last_level(key, asked)) is not None:
            level, first = self._overrun_level(level, reached), max(first, reached + 1)
        present = self._in_effect(asked.at)[-1]
        if key == present.key:  # A change would discard the replicates' work.
            first, margin, paid = asked.at.level, 0.0, 0.0 if reached is None else 2.0**reached
        elif asked.at.level > present.first:
            # What has misled the pilots about the present plan may have about this one too.
            shared = self._overrun_level(present.forecast, asked.at.level - 1) - present.forecast
            level = max(level, forecast + tuning.SHARED_OVERRUN * shared)
        price = self._brief.replicates * self._brief.costs.of_point(branch.map, candidate.train)
        cost, rated = (price * (_points(level + more, first) - paid) for more in (0, margin))
        return Option(math.log2(rated), cost, level, first, branch, candidate)

    def _forecast(self, branch: Branch, candidate: Candidate, asked: Round) -> float:
        level = branch.forecast(asked.tolerances, candidate)
        if (unseen := self._outliers.unseen(branch, candidate.train)) is not None:
            level = max(level, float((unseen > asked.tolerances).any(1).sum()))
        return min(level, 2 * NEVER)

    def _overrun_level(self, forecast: float, reached: int) -> float:
        """The last level to expect of a plan that has run to a level without finishing."""
        overrun = reached - max(forecast, self._brief.first)
        return max(forecast, reached + tuning.OVERRUN * overrun)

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
