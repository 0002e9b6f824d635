"""The work of a round: more pilots, trials of maps, and refinements of surrogates."""

import contextlib
import math
from dataclasses import replace

import numpy as np

from ..integrands.normal import scores
from ..maps.base import Map
from ..rule.allowance import NO_ALLOWANCE
from ..surrogates.cross import Evaluate
from ..surrogates.fitting import START_COST, START_MOVES
from ..surrogates.train import Train
from . import depths, tuning
from .branch import Branch
from .brief import BREAKDOWNS, PILOTS, Brief, Round, Unusable
from .choice import Chooser, Option
from .outliers import Outliers
from .plan import Plan
from .proposers import proposers
from .proposers.base import PlainSample, Proposer

_PILOT_NUMBERS = 2**22  # The most coordinates or values in a branch's pilots, for flat memory.
_MOST_SAMPLES = 2**12  # Of each pilot, that a map is fitted to. More only take time.
_LARGEST = 1e150  # A value whose square overflows counts as a failure of f, as NaN does.


class Trials:
    """The plain branch and the mapped ones, and the work that improves them.

    Attributes:
        spent: The points at which f was evaluated.
        gains: For each round of improvement, the levels by which it came nearer to a good plan.
    """

    def __init__(self, brief: Brief) -> None:
        evaluate, at_scores = (
            self._with_counting(brief.evaluate),
            self._with_counting(brief.at_scores, True),
        )
        self._brief = brief = replace(brief, evaluate=evaluate, at_scores=at_scores)
        self._outliers = Outliers()
        self._rng = np.random.default_rng(brief.seed)
        self.plain = Branch(brief, self._rng)
        self._mapped: dict[Proposer | None, Branch] = {}  # None is for an earlier run's map.
        self.chooser = Chooser(brief, self.plain, self._outliers)
        self._untried = [] if brief.defensive_share else proposers(is_mixture=brief.cost > 1)
        self.gains: list[float] = []
        self.spent, self._steps, self._moves = 0, 0, 0
        self._explored: set[Branch] = set()
        numbers = PILOTS * max(brief.source.d, brief.rows)
        self._top = max(tuning.FIRST_LEVEL, (_PILOT_NUMBERS // numbers).bit_length() - 1)

    @property
    def effort(self) -> float:
        """What planning has cost, its arithmetic included, in points of f."""
        return self.spent + self._brief.costs.overhead(self._steps, self._moves, self.spent)

    @property
    def branches(self) -> list[Branch]:
        return [self.plain, *self._mapped.values()]

    @property
    def _is_splitting(self) -> bool:
        """Whether line splitting was proposed here, and its surrogate is still improving."""
        own = (branch for key, branch in self._mapped.items() if key is not None)
        return any(branch.is_split and branch.stalls < tuning.MOST_STALLS for branch in own)

    def best(self, asked: Round) -> Option:
        return self.chooser.rank(self.branches, asked)[0]

    def earlier_option(self, asked: Round) -> Option | None:
        """The earlier run's plan with all its parts, unless the pilots have ruled one out."""
        earlier = self._brief.earlier
        if (
            earlier is None
            or (branch := self._mapped.get(None) if earlier._map else self.plain) is None
        ):
            return None
        if branch.best.train is not earlier._surrogate:
            return None
        return self.chooser.rate(branch, branch.best if earlier._surrogate else branch.bare, asked)

    def plan(self, option: Option) -> Plan | None:
        """The option as a plan, with an allowance for a narrow feature that it does not cover."""
        plan = option.branch.plan(option.candidate)
        if (unseen := self._outliers.unseen(option.branch, option.candidate.train)) is None:
            return plan
        nothing = np.zeros(self._brief.rows)
        allowance = NO_ALLOWANCE._replace(size=nothing, lost=nothing)
        plan = plan or Plan(0, self._brief.source.d, None, None, allowance)
        return replace(plan, _allowance=plan._allowance.with_unseen(unseen))

    def choose(self, asked: Round) -> None:
        """Settle on the best option."""
        self._explore(self.best(asked).branch, asked.budget)
        self._outliers.examine(self.branches, asked.tolerances, self._brief.evaluate, self._rng)
        self.chooser.choose(self.best(asked), asked)

    def _explore(self, branch: Branch, budget: float) -> None:
        """Where a map gives few points, look for outliers as densely as a first plain level does.

        Otherwise it would lose a narrow feature that the plain rule meets, or even one that the
        replicates have met: their sums are discarded, and the planner never sees them.
        """
        if (map_ := branch.thinning_map) is None or branch in self._explored:
            return
        each = min(self._brief.replicates * 2**self._brief.first // PILOTS, 2**self._top)
        if 2**self.plain.level < each <= budget / PILOTS:
            self._explored.add(branch)
            u = self.plain.points(2**self.plain.level, each)
            if (sparse := map_.sparse_share(scores(u.T)) > map_.start).any():
                self._brief.evaluate(u[sparse])

    def sample(self, asked: Round) -> None:
        """Begin the pilots."""
        self._steps += 1
        self.plain.extend(min(max(asked.at.level - tuning.LAG, tuning.FIRST_LEVEL), self._top))
        if self._brief.earlier is not None:
            self._adopt(self._brief.earlier)

    def improve(self, asked: Round) -> None:
        """Add about `tuning.GROWTH` to the evaluations."""
        share = tuning.PILOT_SHARE * self.spent / max(branch.cost for branch in self.branches)
        self._extend(round(math.log2(share / PILOTS)), asked)
        before, fall = self.best(asked).rating, 0.0
        left = (asked.budget - self.effort) * self.spent / self.effort
        budget = int(max(min(tuning.GROWTH * self.spent, left), tuning.LEAST_ROUND))
        self._try_maps(asked)
        ranked = dict.fromkeys(one.branch for one in self.chooser.rank(self.branches, asked))
        for place, branch in enumerate(ranked, 1):
            if self._is_worth_refining(branch, asked):
                fall = max(fall, self._refine(branch, asked, budget // place))
                if (best := self.best(asked)).level < best.first - 1:
                    break  # No other can end sooner.
        self._outliers.examine(self.branches, asked.tolerances, self._brief.evaluate, self._rng)
        self.gains.append(max(before - self.best(asked).rating, fall))
        self._mapped = {k: b for k, b in self._mapped.items() if self._is_contending(b, asked)}

    def _with_counting(self, f: Evaluate, in_scores: bool = False) -> Evaluate:
        def counted(x: np.ndarray) -> np.ndarray:
            values = f(x)
            self.spent += values.shape[1]
            if not (abs(values) < _LARGEST).all():
                raise Unusable
            self._outliers.see(x, values, in_scores)
            return values

        return counted

    def _extend(self, level: int, asked: Round) -> None:
        """Lengthen the pilots, and drop the maps that they discredit."""
        if min(level, self._top) <= self.plain.level:
            return
        self.plain.extend(min(level, self._top))
        for key, branch in list(self._mapped.items()):
            try:
                branch.extend(self.plain.level)
                if branch.misses_mass(asked.tolerances):
                    del self._mapped[key]
            except Unusable:
                del self._mapped[key]

    def _pilot_branch(self, map_: Map) -> Branch:
        branch = Branch(self._brief, self._rng, self.plain, map_)
        branch.extend(self.plain.level)
        _ = branch.bare  # It probes the tails, where f may fail.
        return branch

    def _adopt(self, plan: Plan) -> None:
        """Take an earlier plan's map, its polynomials and its surrogate, as far as they fit."""
        map_, rows = plan._map, self._brief.rows
        if map_ is not None and len(plan._allowance.size) != rows:
            map_ = map_.for_rows(np.median(self.plain.values, (1, 2)))
        try:
            branch = self.plain if map_ is None else self._pilot_branch(map_)
            if isinstance(plan._surrogate, Train):
                branch.inherit(plan._surrogate)
        except Unusable:
            return
        if map_ is not None and not branch.misses_mass(np.zeros(rows)):
            self._mapped[None] = branch

    def _pilot(self, asked: Round) -> PlainSample:
        n = min(2**self.plain.level, _MOST_SAMPLES)
        values = self.plain.values[..., :n].reshape(self._brief.rows, -1)
        z = scores(self.plain.points(0, n).T)
        return PlainSample(z, values, asked.tolerances, asked.at.first_level(1))

    def _try_maps(self, asked: Round) -> None:
        """Give each proposer its one trial once that is affordable, but only one guess a round."""
        pilot, pilots = self._pilot(asked), PILOTS * 2**self.plain.level
        for proposer in [*self._untried]:
            if self._is_splitting:
                return
            if (cost := proposer.cost(pilot)) is None:
                continue
            effort = self._effort_of(cost + pilots, steps=1)
            if effort > asked.budget or self._can_wait(proposer, effort, asked):
                continue
            self._steps += 1
            self._untried.remove(proposer)
            with contextlib.suppress(Unusable, *BREAKDOWNS):
                if (map_ := proposer.propose(pilot, self._brief.at_scores, self._rng)) is not None:
                    new = self._pilot_branch(map_)
                    if new.varies and not new.misses_mass(asked.tolerances):
                        self._mapped[proposer] = new
                    if not proposer.is_evident:
                        return

    def _can_wait(self, proposer: Proposer, effort: float, asked: Round) -> bool:
        """Whether a surrogate may do without this map, at less cost."""
        leader = self.best(asked).branch
        if proposer.is_evident and leader is not self._mapped.get(None):
            return False
        if leader.fitting is not None and not leader.fitting.begun:
            return self._first_fit(leader) <= min(tuning.FIT_FIRST * effort, asked.budget)
        return leader.fitting is not None and (
            leader.refinements < 2 or self.gains[-1] > tuning.GAIN
        )

    def _is_contending(self, branch: Branch, asked: Round) -> bool:
        """Whether it is near the best, or may yet get there by a better surrogate."""
        own = self.chooser.rank([branch], asked)[0]
        patience = tuning.MOST_STALLS if branch.is_split else 1
        young = branch.fitting is not None and (branch.refinements < 2 or branch.stalls < patience)
        return young or own.rating < self.best(asked).rating + tuning.CONTENDING

    def _is_worth_refining(self, branch: Branch, asked: Round) -> bool:
        if branch.fitting is None or not branch.varies or not self._is_contending(branch, asked):
            return False
        if branch.fitting.begun:
            return True
        if not branch.is_split and self._is_splitting:
            return False  # No polynomial fits a kink or a jump.
        return self._first_fit(branch) <= asked.budget

    def _first_fit(self, branch: Branch) -> float:
        """About the effort that it takes to start a surrogate."""
        points = (START_COST + depths.COST) * branch.coordinates * branch.cost
        return self._effort_of(points, moves=START_MOVES * branch.coordinates)

    def _effort_of(self, points: int, steps: int = 0, moves: int = 0) -> float:
        return points + self._brief.costs.overhead(steps, moves, points)

    def _refine(self, branch: Branch, asked: Round, budget: int) -> float:
        """Give the levels by which the residual fell, if the branch is near the best."""
        fitting = branch.fitting
        assert fitting is not None
        held, moves = self.chooser.rate(branch, branch.best, asked), fitting.moves
        target = tuning.TARGET * 2 ** (asked.at.first_level(branch.cost) / 2)
        try:
            candidate = branch.refine(asked.tolerances, budget, target)
        except Unusable:
            branch.fitting = None
            return 0.0
        self._steps += 1
        self._moves += fitting.moves - moves
        option = self.chooser.rate(branch, candidate, asked)
        now, before = (branch.residual(asked.tolerances, one) for one in (candidate, branch.best))
        fall = math.log2(before / now)
        branch.stalls = (
            0 if max(held.level - option.level, fall) > tuning.GAIN else branch.stalls + 1
        )
        if branch.best.train is None or fall > 0:
            branch.best = candidate
        return fall * (option.rating < self.best(asked).rating + tuning.CONTENDING)
