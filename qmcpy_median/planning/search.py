"""One round of planning: more pilots, trials of maps, and refinements of surrogates."""

import math
from dataclasses import replace

import numpy as np

from ..maps.affine import Map
from ..surrogates.fitting import START_COST, START_MOVES
from . import depths
from .branch import Branch, Unusable
from .brief import PILOTS, Ask, Brief
from .options import Option, Options
from .plan import Plan
from .proposals import Kind, Proposer

_FIRST_LEVEL = 7  # Of the pilots. Fewer points give no forecast; more show in a short run.
# The pilots stay within this many levels of the replicates, which costs 1% for each branch. Fewer
# cost more; with more, forecasts reach too far.
_LAG = 4
# The same before a plan is chosen. With more, a net that stalls on f for a few levels makes a poor
# surrogate look good.
_PLANNED_LAG = 2
_PILOT_NUMBERS = 2**22  # The most coordinates or values in a branch's pilots, for flat memory.
_PILOT_SHARE = 0.12  # Of the effort, for a branch's pilots. Less lets noise pick the surrogate.
# A round's evaluations for a fit, over all before it. Less takes more rounds; more overshoots.
_GROWTH, _LEAST_BUDGET = 0.6, 200
# The share of the cost of certifying that a map's trial may take, if f shows the feature that the
# map is for and if it is only a guess; and that a first fit may take. More shows where none helps.
_EVIDENT_SHARE, _GUESS_SHARE, _START_SHARE = 0.25, 0.04, 0.15
_RETRY = 8  # A kind of map is tried again once the effort has grown by this factor.
# Guesses at maps wait while a round gains this many levels, as a surrogate may do without one.
_BRISK = 1.5
_LEAD = 0.4  # Levels by which a map must beat the rest to be kept, and a refinement count as help.
_HOPELESS = 2.5  # A branch that is so many levels behind after two refinements gets no more.
_HELPED = 0.6  # A refinement has also helped if it left this share of the remainder, or less.
# The root mean square remainder to aim at, over tolerance · √n at the first level that is left.
# More costs a level whenever the remainder has a tail; less fits further than is needed.
_TARGET = 0.15
_LARGEST = 1e150  # A value whose square overflows counts as a failure of f, as NaN does.


class Search:
    """The plain branch and the best mapped one, and the work that improves them.

    Attributes:
        spent: The points at which f was evaluated.
        gains: For each round, the levels by which it lowered the best rating.
        helped: Whether a refinement in the last two rounds has made progress.
    """

    def __init__(self, brief: Brief) -> None:
        self._brief, self._d = brief, brief.source.d
        self._rng = np.random.default_rng(brief.seed)
        self.plain = Branch(self._evaluate, brief.source, self._rng)
        self._mapped: Branch | None = None
        self.options = Options(brief, self.plain)
        self._proposer = Proposer(self._evaluate, self.plain, self._rng)
        self._next_trial: dict[Kind, float] = {}
        self.gains: list[float] = []
        self.spent, self._steps, self._moves, self._helped_in = 0, 0, 0, -2
        numbers = PILOTS * max(self._d, brief.rows)
        self._top = max(_FIRST_LEVEL, (_PILOT_NUMBERS // numbers).bit_length() - 1)

    @property
    def effort(self) -> float:
        """What planning has cost, its arithmetic included, in points of f."""
        return self.spent + self.options.prices.of_thought(self._steps, self._moves, self.spent)

    @property
    def helped(self) -> bool:
        return len(self.gains) - self._helped_in <= 2

    @property
    def has_live_fold(self) -> bool:
        """Under a fold f is smooth, so a fit that is behind will catch up unless it stalls."""
        return self._mapped is not None and self._mapped.is_folded and self._mapped.stalls < 2

    @property
    def branches(self) -> list[Branch]:
        return [self.plain] + ([self._mapped] if self._mapped else [])

    def best(self, ask: Ask) -> Option:
        return self.options.ranked(self.branches, ask)[0]

    def pilot_level(self, ask: Ask) -> int:
        """The level that the pilots need, for the best option's forecast to be trusted."""
        level = max(_FIRST_LEVEL, ask.least + 1 - _LAG)
        if self.plain.level >= 0:
            best = self.best(ask)
            lag = _LAG if best.candidate is self.plain.bare else _PLANNED_LAG
            level = max(level, math.floor(best.level) - lag)
        return min(level, self._top)

    def pilot(self, ask: Ask) -> None:
        """Begin the pilots, or double them."""
        self._steps += 1
        if self.plain.level >= 0:
            self._extend(self.plain.level + 1, ask)
            return
        self.plain.extend(self.pilot_level(ask))
        if self._brief.start is not None:
            self._adopt(self._brief.start)

    def improve(self, ask: Ask) -> None:
        """Spend about as much again as has been spent."""
        self._steps += 1
        self._extend(round(math.log2(_PILOT_SHARE * self.spent / PILOTS)), ask)
        before = self.best(ask).rating
        left = (ask.allowance - self.effort) * self.spent / self.effort
        budget = int(max(min(_GROWTH * self.spent, left), _LEAST_BUDGET))
        self._try_maps(ask)
        ranked = dict.fromkeys(option.branch for option in self.options.ranked(self.branches, ask))
        for place, branch in enumerate(ranked, 1):
            if self._worth_refining(branch, ask):
                self._refine(branch, ask, budget // place)
        normals = max(branch.normals for branch in self.branches)
        self.options.prices = self._brief.prices.with_normals(normals)
        self.gains.append(before - self.best(ask).rating)

    def _evaluate(self, x: np.ndarray) -> np.ndarray:
        values = self._brief.evaluate(x)
        self.spent += len(x)
        if not (abs(values) < _LARGEST).all():
            raise Unusable
        return values

    def _extend(self, level: int, ask: Ask) -> None:
        """Lengthen the pilots, and drop the mapped branch if they discredit it."""
        self.plain.extend(min(level, self._top))
        if self._mapped is not None:
            try:
                self._mapped.extend(self.plain.level)
                if self._mapped.misses_mass(ask.tolerances):
                    self._mapped = None
            except Unusable:
                self._mapped = None

    def _piloted(self, map_: Map) -> Branch:
        branch = Branch(self._evaluate, self._brief.source, self._rng, self.plain, map_)
        branch.extend(self.plain.level)
        _ = branch.bare  # It probes the tails, where f may fail.
        return branch

    def _adopt(self, plan: Plan) -> None:
        """Take an earlier plan's map, its polynomials and its surrogate, as far as they fit."""
        map_ = plan._map
        if map_ is not None and len(map_.centre) != self._brief.rows:
            map_ = replace(map_, centre=np.median(self.plain.values, (1, 2)))
        try:
            branch = self.plain if map_ is None else self._piloted(map_)
            if plan._train is not None:
                branch.inherit(plan._train)
        except Unusable:
            return
        if map_ is not None and not branch.misses_mass(np.zeros(self._brief.rows)):
            self._mapped = branch

    def _try_maps(self, ask: Ask) -> None:
        """Give a trial to each kind of map that is due and affordable."""
        stalled = len(self.gains) >= 2 and self.gains[-1] < _BRISK
        for proposal in self._proposer.proposals(ask.tolerances):
            kind, cost = proposal.kind, proposal.cost + PILOTS * 2**self.plain.level
            share = _EVIDENT_SHARE if kind.is_evident else _GUESS_SHARE * stalled
            due = self.spent >= self._next_trial.get(kind, 0)
            if not due or self._cost(cost) > share * self.best(ask).cost:
                continue
            if self._mapped and self._mapped.is_folded and not self._mapped.is_inherited:
                return
            self._steps += 1
            self._next_trial[kind] = _RETRY * (self.spent + cost)
            try:
                if (map_ := proposal.make()) is not None:
                    self._compare(self._piloted(map_), ask)
            except (Unusable, np.linalg.LinAlgError):
                continue

    def _compare(self, rival: Branch, ask: Ask) -> None:
        """Keep the rival as the mapped branch, if it looks better than what there is."""
        if rival.misses_mass(ask.tolerances) or not np.ptp(rival.values, axis=(1, 2)).any():
            return
        level, held = (
            max(self.options.rated(branch, branch.bare, ask).level, ask.least - 1)
            for branch in (rival, self.branches[-1])
        )
        # A fold pays through its surrogate, and pilots that saw nothing forecast nothing.
        if rival.is_folded or level < held - _LEAD or np.ptp(self.plain.values) == 0:
            self._mapped = rival

    def _worth_refining(self, branch: Branch, ask: Ask) -> bool:
        if branch.fitting is None or not np.ptp(branch.main, axis=(1, 2)).any():
            return False
        if branch.stalls >= 2 and len(self.gains) % 2:
            return False
        own = self.options.ranked([branch], ask)[0]
        if branch.fitting.begun:
            young = branch.refinements < 2 or (branch.is_folded and self.has_live_fold)
            return young or own.rating < self.best(ask).rating + _HOPELESS
        if branch is self.plain and self._has_sound_fold(ask):
            return False  # No polynomial fits a kink.
        cost = self._cost((START_COST + depths.COST) * self._d, START_MOVES * self._d)
        return cost <= max(ask.allowance, _START_SHARE * own.cost)

    def _has_sound_fold(self, ask: Ask) -> bool:
        """Whether there is a fold that is yet untried, or is not far behind."""
        if self._mapped is None or not self._mapped.is_folded:
            return False
        own = self.options.ranked([self._mapped], ask)[0]
        return self._mapped.refinements < 2 or own.level < self.best(ask).level + _HOPELESS

    def _cost(self, points: int, moves: int = 0) -> float:
        return points + self.options.prices.of_thought(0, moves, points)

    def _refine(self, branch: Branch, ask: Ask, budget: int) -> None:
        fitting = branch.fitting
        assert fitting is not None
        held, moves = self.options.rated(branch, branch.best, ask), fitting.moves
        try:
            candidate = branch.refined(ask.tolerances, budget, _TARGET * 2 ** (ask.least / 2))
        except Unusable:
            branch.fitting = None
            return
        self._steps += 1
        self._moves += fitting.moves - moves
        option = self.options.rated(branch, candidate, ask)
        now, before = (branch.misfit(ask.tolerances, one) for one in (candidate, branch.best))
        if now < _HELPED * before and option.rating < self.best(ask).rating + _HOPELESS:
            self._helped_in = len(self.gains)
        helped = option.level < held.level - _LEAD or now < _HELPED * before
        branch.stalls = 0 if helped else branch.stalls + 1
        # The forecasts are noisy and the misfits are not, so each has half a say.
        if branch.best.train is None or option.rating - held.rating < math.log2(before / now):
            branch.best = candidate
