"""Rating the plans that could be used, by the cost of certifying under each."""

import math
from collections.abc import Iterable
from typing import NamedTuple

from ..surrogates.train import Train
from .branch import Branch, Candidate
from .brief import Ask, Brief
from .forecast import is_heavy

NEVER = 64  # A level that no run reaches.
# Levels by which a surrogate and a map must win. Less lets the noise of forecasts choose them;
# more passes over real gains.
_SURROGATE_MARGIN, _MAP_MARGIN = 0.5, 0.8
# And by this much for each level that its forecast reaches beyond the pilots: what a plan leaves
# gains less from a longer net than f does, which few pilots do not show.
_REACH_MARGIN = 0.25
# Any forecast that reaches far may be too low, which costs more than being too high saves. So
# each is raised at that rate, up to this many levels. Less keeps a run plain until it is too late;
# more lets the farthest forecasts, which are the noisiest, decide.
_MOST_DOUBT = 2.0
# Levels by which the pilots flatter a surrogate, which was steered by them and has rare large
# errors. Less ends planning a round early; more plans on for nothing.
_FLATTERY = 1.0
# A change of plan discards the replicates' work, so it must win by this factor besides. Less makes
# runs on steps change plans at their last level; more keeps a poor plan for a level longer.
_CHANGE = 1.4
# A plan that has outlasted its forecast by k levels is expected to need this times k more. Less
# never leaves a plan whose pilots missed a peak; more leaves one that was merely unlucky.
_OVERRUN, _MOST_OVERRUN = 0.4, 5


class Option(NamedTuple):
    """A plan that could be used. Its cost is in points of f, and `rating` includes the margins."""

    rating: float
    cost: float
    level: float
    branch: Branch
    candidate: Candidate


class _Choice(NamedTuple):
    least: int
    branch: Branch
    train: Train | None


class Options:
    """Rates candidates, and remembers which have been run without finishing."""

    def __init__(self, brief: Brief, plain: Branch) -> None:
        self._brief, self.prices = brief, brief.prices
        self._choices = [_Choice(brief.first, plain, None)]

    def choose(self, option: Option, least: int) -> None:
        """Note that the replicates run under this option from level `least` on."""
        earlier = [choice for choice in self._choices if choice.least < least]
        self._choices = [*earlier, _Choice(least, option.branch, option.candidate.train)]

    def ranked(self, branches: Iterable[Branch], ask: Ask) -> list[Option]:
        """Each branch with its surrogate and without, the best first."""
        options = [
            self.rated(branch, candidate, ask)
            for branch in branches
            for candidate in [branch.bare] + [branch.best] * bool(branch.best.train)
        ]
        return sorted(options, key=lambda option: option.rating)

    def rated(self, branch: Branch, candidate: Candidate, ask: Ask) -> Option:
        level = min(branch.forecast(ask.tolerances, candidate), 2 * NEVER)
        if candidate.train and self._is_held_by_its_tail(branch, ask):
            level = max(level, self.rated(branch, branch.bare, ask).level)
        margin = _SURROGATE_MARGIN * bool(candidate.train) + _MAP_MARGIN * bool(branch.map)
        reach = _REACH_MARGIN * max(level - branch.level, 0)
        doubt = min(reach, _MOST_DOUBT)
        margin += reach * bool(margin)
        margin, failed = margin + doubt, self._failed_at(branch, candidate.train, ask.least)
        if failed is not None:
            level = max(level, failed + _OVERRUN * min(max(failed - level, 0), _MOST_OVERRUN))
        paid, factor = 0.0, _CHANGE if ask.least > self._brief.first else 1.0
        if failed == ask.least - 1:
            paid, factor, margin = 2.0**failed, 1.0, doubt
        price = self._brief.replicates * self.prices.of_point(branch.map, candidate.train)
        flattery = _FLATTERY * bool(candidate.train) * (failed is None)
        cost, rated = (price * (_points(level + k, ask.least) - paid) for k in (flattery, margin))
        return Option(math.log2(factor * rated), cost, level, branch, candidate)

    def _is_held_by_its_tail(self, branch: Branch, ask: Ask) -> bool:
        """Whether a heavy tail has kept f beyond its forecast. A surrogate leaves such a tail."""
        failed = self._failed_at(branch, None, ask.least)
        late = failed is not None and failed > branch.forecast(ask.tolerances, branch.bare)
        return late and is_heavy(branch.values)

    def _failed_at(self, branch: Branch, train: Train | None, least: int) -> int | None:
        """The last level that was run under this candidate, if any was."""
        for choice in reversed(self._choices):
            if choice.least < least:
                if choice.branch is branch and choice.train is train:
                    return least - 1
                least = choice.least
        return None


def _points(level: float, least: int) -> float:
    """The points in a replicate that a forecast leads one to expect: levels are whole, and vary."""
    return math.hypot(2.0**least, 2.0 ** (level + 0.6))
