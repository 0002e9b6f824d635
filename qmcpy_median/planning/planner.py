"""The planner: rounds of growing effort, for as long as they promise to pay."""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from ..nets.sources import Source
from . import depths
from .bases import Warp
from .branch import Branch, Candidate, Unusable
from .fitting import START_COST
from .maps import Map
from .plan import Plan
from .prices import Prices
from .proposals import Proposer
from .train import Train

SCOUTS = 2
_FIRST_LEVEL = 7
_MOST_DIMENSIONS, _MOST_ROWS = 512, 128  # Beyond these no plan was found to pay.
_MOST_VALUES = 2**21  # That the planner keeps, so that memory does not grow with n.
# The planner may spend this share of the forecast cost of certifying; the larger one while it gains.
_PATIENT_SHARE, _GAINING_SHARE = 0.12, 0.5
_GROWTH = 0.6  # Of a round's effort, over all before it.
_SCOUT_SHARE = 0.12  # Of the effort, for the scouts of a branch.
# Levels by which a surrogate and a map must win, or noise would choose them.
_SURROGATE_MARGIN, _MAP_MARGIN = 0.5, 0.5
_NEVER = 64
LOG = None


class OutOfBudget(Exception):
    """An evaluation was refused, as `n_limit` leaves no room for it."""


def can_pay(d: int, rows: int) -> bool:
    return d <= _MOST_DIMENSIONS and rows <= _MOST_ROWS


@dataclass(frozen=True)
class Brief:
    """All that the planner is given. Nothing here depends on the replicates.

    Attributes:
        evaluate: Maps points (n, d) to values (rows, n), which are NaN where f fails.
        cost: The evaluations of f for one point.
        source: The scouts' points, and `seed` the planner's other random numbers.
        tolerances: Maps each row's estimate and error to its absolute tolerance.
        start: An earlier run's plan.
    """

    evaluate: Callable[[np.ndarray], np.ndarray]
    cost: int
    source: Source
    seed: np.random.SeedSequence
    rows: int
    replicates: int
    tolerances: Callable[[np.ndarray, np.ndarray], np.ndarray]
    prices: Prices
    first: int
    start: Plan | None = None


class _Option(NamedTuple):
    """A plan that could be used. Its cost is in points of f, and `rating` includes the margins."""

    rating: float
    cost: float
    level: float
    branch: Branch
    candidate: Candidate


class _Ask(NamedTuple):
    """All that a round depends on, besides the rounds before it."""

    least: int  # The first level that a plan could serve.
    allowance: float  # The points that it may take.
    tolerances: np.ndarray


class Planner:
    """Finds plans. Its state is a function of `rounds` and of f, so it can be replayed."""

    def __init__(self, brief: Brief, rounds: list[np.ndarray]) -> None:
        self._brief, self._rounds, self._d = brief, rounds, brief.source.d
        self._rng = np.random.default_rng(brief.seed)
        self._plain = Branch(self._evaluate, brief.source, self._rng)
        self._mapped: Branch | None = None
        self._proposer = Proposer(self._evaluate, self._plain, self._rng)
        self._next_trial: dict[str, float] = {}
        self._held: tuple[Branch, Train | None] | None = None
        self._idle, self._still = -1, 0
        self._ratings: list[float] = []
        self._spent, self._thoughts, self._moves, self._ended = 0, 0, 0, False

    def replay(self, diverged: Callable[[], bool]) -> None:
        """Repeat the stored rounds, for as long as f's stored answers fit them."""
        for done, stored in enumerate(self._rounds, 1):
            self._play(_Ask(int(stored[0]), stored[1], stored[2:]))
            if diverged():
                del self._rounds[done:]

    def decide(self, least: int, top: int, room: int) -> tuple[Plan | None, int]:
        """The plan for level `least`, and the last level for which it stands.

        Args:
            top: The sampler's last level.
            room: The evaluations that are left for planning and certifying.
        """
        if self._held is None and least > self._brief.first:
            self._held = self._plain, None
        while not self._ended and (ask := self._next_ask(least, top, room)) is not None:
            self._rounds.append(np.r_[ask.least, ask.allowance, ask.tolerances])
            self._play(ask)
        if self._plain.level < 0:
            return None, _NEVER
        best = self._options(least, self._tolerances())[0]
        plan, self._held = best.branch.plan(best.candidate), (best.branch, best.candidate.train)
        # Going on plainly wastes nothing, so it is worth asking again at each level.
        until = least if plan is None else max(least, math.ceil(min(best.level, _NEVER)) + 1)
        return plan, _NEVER if self._ended else until

    def _evaluate(self, x: np.ndarray) -> np.ndarray:
        values = self._brief.evaluate(x)
        self._spent += len(x)
        if not np.isfinite(values).all():
            raise Unusable
        return values

    @property
    def _effort(self) -> float:
        """What planning has cost, in points of f."""
        return self._spent + self._brief.prices.of_thought(
            self._d, self._thoughts, self._moves, self._spent
        )

    def _branches(self) -> list[Branch]:
        return [self._plain] + ([self._mapped] if self._mapped else [])

    def _tolerances(self) -> np.ndarray:
        """Absolute tolerances, from the estimate of the scouts that know best."""
        estimates, errors = np.array([branch.estimate() for branch in self._branches()]).swapaxes(
            0, 1
        )
        # Plain scouts that have missed a peak are sure of a small value, so relative errors decide.
        best = (
            np.argmin(np.nan_to_num(errors / abs(estimates), nan=np.inf), 0),
            np.arange(self._brief.rows),
        )
        return np.clip(self._brief.tolerances(estimates[best], errors[best]), 1e-300, 1e300)

    def _option(
        self, branch: Branch, candidate: Candidate, least: int, tolerances: np.ndarray
    ) -> _Option:
        level = min(branch.forecast(tolerances, candidate), 2 * _NEVER)
        price = self._brief.replicates * self._brief.prices.of_point(
            self._d, branch.map, candidate.train
        )
        margin = _SURROGATE_MARGIN * bool(candidate.train) + _MAP_MARGIN * bool(branch.map)
        paid = 0.0
        if self._held == (branch, candidate.train):  # It has not finished at the level before.
            level, paid, margin = max(level, least - 0.3), 2.0 ** (least - 1), 0.0
        cost, rated = (price * (_points(level + extra, least) - paid) for extra in (0, margin))
        return _Option(math.log2(rated), cost, level, branch, candidate)

    def _options(self, least: int, tolerances: np.ndarray) -> list[_Option]:
        """The best first."""
        options = [
            self._option(branch, candidate, least, tolerances)
            for branch in self._branches()
            for candidate in [branch.candidate(None)] + [branch.best] * bool(branch.best.train)
        ]
        return sorted(options, key=lambda option: option.rating)

    def _next_ask(self, least: int, top: int, room: int) -> _Ask | None:
        """The next round, or None if it would not pay."""
        brief, left = self._brief, room / self._brief.cost - self._spent
        if self._plain.level < 0:
            return _Ask(least, 0, np.ones(brief.rows))
        tolerances = self._tolerances()
        best = self._options(least, tolerances)[0]
        saving = best.cost - brief.replicates * 2**least
        recent = self._ratings[-3:]
        gaining = len(recent) > 1 and max(recent) - recent[-1] > 0.8
        allowance = min(
            (_GAINING_SHARE if gaining else _PATIENT_SHARE) * saving, 0.25 * room / brief.cost
        )
        if len(self._ratings) < 2 and saving > brief.replicates * 2**least:
            allowance = max(allowance, min(0.25 * saving, 0.25 * left))
        used = self._effort if best.cost < left or brief.prices.fixed > 1e3 else self._spent
        if used >= allowance or self._idle >= least or self._spent * brief.rows > _MOST_VALUES / 2:
            return None
        return _Ask(least, allowance, tolerances)

    def _play(self, ask: _Ask) -> None:
        self._thoughts += 1
        try:
            self._round(ask)
        except (OutOfBudget, Unusable):  # f fails at ordinary points: the plain rule will say so.
            self._ended = True

    def _round(self, ask: _Ask) -> None:
        if self._plain.level < 0:
            self._plain.extend(min(max(_FIRST_LEVEL, ask.least - 3), 14))
            if self._brief.start is not None:
                self._adopt(self._brief.start)
            return
        before = self._spent
        level = max(self._plain.level, round(math.log2(_SCOUT_SHARE * self._spent / SCOUTS)))
        for branch in self._branches():
            self._attempt(branch, lambda branch=branch: branch.extend(level))
        budget = int(max(_GROWTH * self._spent, 200))
        self._try_maps(ask)
        leader, *others = dict.fromkeys(o.branch for o in self._options(ask.least, ask.tolerances))
        self._refine(leader, ask, budget)
        for branch in others:
            self._refine(branch, ask, budget // 2)
        if self._spent == before:
            self._still += 1
            if self._still >= 2:
                if SCOUTS * 2**self._plain.level > ask.allowance / 6:
                    self._idle = ask.least
                else:
                    self._plain.extend(self._plain.level + 1)
        else:
            self._still = 0
        best = self._options(ask.least, ask.tolerances)[0]
        self._ratings.append(best.rating)
        if LOG is not None:
            LOG(self, ask)

    def _attempt(self, branch: Branch, work: Callable[[], None]) -> None:
        """Work on a branch, and drop it if it is mapped and f fails there."""
        try:
            work()
        except Unusable:
            if branch is self._plain:
                raise
            self._mapped = None

    def _adopt(self, plan: Plan) -> None:
        """Take an earlier plan's map, its polynomials and its surrogate, as far as they fit."""
        rows, map_, train = self._brief.rows, plan._map, plan._train
        warps = [Warp(*pair) for pair in train.warps.tolist()] if train else None
        if map_ is not None and len(map_.centre) != rows:
            map_ = replace(map_, centre=np.median(self._plain.values, (1, 2)))
        try:
            branch = self._plain if map_ is None else self._scouted(map_)
            if branch.fitting is not None:
                branch.fitting._warps = warps
            if train is not None and len(train.integral) == rows:
                branch.best = branch.candidate(train)
        except Unusable:
            return
        self._mapped = branch if map_ else None

    def _scouted(self, map_: Map) -> Branch:
        branch = Branch(self._evaluate, self._brief.source, self._rng, self._plain, map_)
        branch.extend(self._plain.level)
        return branch

    def _try_maps(self, ask: _Ask) -> None:
        """Give a trial to each kind of map that is due and affordable."""
        for proposal in self._proposer.proposals(ask.tolerances):
            best = self._options(ask.least, ask.tolerances)[0]
            cost = proposal.cost + SCOUTS * 2**self._plain.level
            due = self._spent >= self._next_trial.get(proposal.kind, 0)
            eager = proposal.kind in ("fold", "peak")
            stalled = len(self._ratings) >= 2 and self._ratings[-2] - self._ratings[-1] < 1.5
            if not due or not (eager or stalled) or cost > (0.25 if eager else 0.04) * best.cost:
                continue
            self._thoughts += 1
            self._next_trial[proposal.kind] = (
                6 * (self._spent + cost) if proposal.kind == "peak" else np.inf
            )
            try:
                if (map_ := proposal.make()) is not None:
                    self._compare(self._scouted(map_), ask)
            except (Unusable, np.linalg.LinAlgError):
                continue

    def _compare(self, rival: Branch, ask: _Ask) -> None:
        """Keep the rival as the mapped branch, if it looks better than what there is."""
        bare = Candidate(None, 0.0, None)
        level, plain = (branch.forecast(ask.tolerances, bare) for branch in (rival, self._plain))
        held = self._mapped.forecast(ask.tolerances, bare) if self._mapped else plain - 0.3
        if LOG is not None:
            print(
                "      trial",
                rival.map.name,
                round(level, 1),
                "plain",
                round(plain, 1),
                "held",
                round(held, 1),
                self._spent,
            )
        folded = rival.map is not None and rival.map.kink is not None
        if self._mapped and self._mapped.map.kink is not None and not folded:
            return
        if folded or level < held - 0.5 * bool(self._mapped) or np.ptp(self._plain.values) == 0:
            rival.candidate(None)
            self._mapped = rival

    def _refine(self, branch: Branch, ask: _Ask, budget: int) -> None:
        if branch.fitting is None or (branch.stalls >= 2 and len(self._ratings) % 2):
            return
        options = self._options(ask.least, ask.tolerances)
        now = next(option for option in options if option.branch is branch)
        if now.rating > options[0].rating + 2.5 and branch.refinements >= 2:
            return
        if branch.fitting.cross is None:
            if (START_COST + depths.COST) * self._d > max(ask.allowance, 0.15 * now.cost):
                return
            if branch is self._plain and self._mapped and self._mapped.map.kink:
                return
        if not np.ptp(branch.main, axis=(1, 2)).any():
            return
        held = self._option(branch, branch.best, ask.least, ask.tolerances)
        # The remainder's size at which the rule would stop at its first level.
        target = 0.15 * 2 ** (ask.least / 2)
        moves = branch.fitting.cross.moves if branch.fitting.cross else 0
        try:
            candidate = branch.refined(ask.tolerances, budget, target)
        except Unusable:
            branch.fitting = None
            return
        self._thoughts += 1
        self._moves += branch.fitting.cross.moves - moves
        option = self._option(branch, candidate, ask.least, ask.tolerances)
        branch.stalls = 0 if option.level < held.level - 0.4 else branch.stalls + 1
        if option.rating < held.rating or branch.best.train is None:
            branch.best = candidate


def _points(level: float, least: int) -> float:
    """The points in a replicate that a forecast leads one to expect: levels are whole, and vary."""
    return float(np.hypot(2.0**least, 2.0 ** (level + 0.6)))
