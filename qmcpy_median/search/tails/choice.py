"""Choosing the anchors for one tail of one output, by the forecast of a run's evaluations.

Subset simulation gives rough thresholds. Unmoved points serve if they are cheap. Otherwise the
search for failure regions studies the deepest threshold, and a ladder of tilts follows its design
points. Further thresholds get lines of their own for as long as that shortens the forecast.
"""

import contextlib
from collections.abc import Callable
from typing import NamedTuple, cast

import numpy as np
from scipy import special

from ...integrands.cube import EDGE
from ...maps.flow import log_total
from ...maps.lines import LineMixture
from ...nets.matrices import SOBOL_DIMENSIONS
from ...nets.replication import source_for
from ...nets.samplers import ScrambledSobol
from ...spaces.base import Space
from ..effort import LEAST_POINTS, resample, unseen_early
from ..evaluator import Exhausted
from ..failures.reaching import subsets
from ..failures.regions import RegionSearch, unseen_shares
from ..findings import Doubt
from .anchors import NET_POINTS, NETS, Anchor, LossesAt, TailSample, margin_of
from .ladder import first_ladder, fitted_ladder

_SEARCH_COST = 15_000  # About that of one search for failure regions. A shorter run needs none.
_SEEN = 0.03  # In a likelier tail, unmoved points meet every region that matters.
_DEEPEST = 1e-18  # A threshold that subset simulation has not reached by then is left to the run.
_MOST_LINES = 4  # Searches for failure regions, in one tail.
_RATE = 0.55  # At which the error of nets on an indicator is taken to fall beyond the pilots.
_REPLICATES, _BOUND = 13, 2.5  # The bound, in their standard deviations, with the grid's rounding.
_MOVES, _NEAR = 3, 0.05  # Lines get another pilot after a move of this much in log probability.
# In tolerances: by how much lines end short of a quantile. At 0 a run takes a third more.
_SHORT = 2
# The ratio of the probabilities that one set of lines serves. 4 doubles a curve's cost.
_RUNG = 2.0
_ON_ATOMS = 0.05  # The relative error in a probability that is aimed at where a loss has atoms.


class Target(NamedTuple):
    """One of sign · f's upper tail: by its probability, or if that is NaN by its threshold.

    Attributes:
        excess: Whether the mean excess over the threshold is wanted.
    """

    probability: float
    threshold: float
    excess: bool


class Served(NamedTuple):
    """How an anchor serves a target.

    Attributes:
        points: The forecast of the points in a replicate.
        threshold: The target's, and `probability` its own, whether given or estimated.
        deviation: The standard error of that threshold.
        unseen: For each level, the share of the probability that its points may not reach.
    """

    points: float
    anchor: Anchor
    sample: TailSample
    threshold: float
    probability: float
    deviation: float
    unseen: np.ndarray = np.zeros(1)


class TailSearch:
    """`served` is up to date even if the evaluator is exhausted.

    Args:
        plain: Normal points (d, n), with the sample that they give.
        allowed: From a target's threshold and probability, and the tail's width there, to the
            relative error that the probability may have.
        starts: How many to screen.
    """

    def __init__(
        self,
        losses: LossesAt,
        space: Space,
        side: Anchor,
        targets: list[Target],
        plain: tuple[np.ndarray, TailSample],
        allowed: Callable[[float, float, float], float],
        starts: int,
        rng: np.random.Generator,
    ) -> None:
        self._losses, self._space, self._side, self._targets = losses, space, side, targets
        self._z, self._plain = plain
        self._allowed, self._starts, self._rng = allowed, starts, rng
        self.doubt, self.screened = Doubt.NONE, 0
        self.served = [self._rate(Anchor(), self._plain, target) for target in targets]
        self._options = [self.served]
        self._lines: Anchor | None = None  # Those of the first search.
        self._chains: list[np.ndarray] = []  # For each target, points beyond its threshold.

    def _loss(self, z: np.ndarray) -> np.ndarray:
        values = self._losses(z, np.zeros(z.shape[1]))[self._side.output]
        return np.asarray(np.fmax(self._side.sign * values, -np.inf))

    def run(self, given: np.ndarray, tails: int) -> None:
        """Search, from the user's points too. `tails` is how many share the run."""
        self._simulate()
        if self._forecast(self.served) < _SEARCH_COST * tails and not given.size:
            return
        reached = [k for k, z in enumerate(self._chains) if z.size]
        if not reached:
            return
        deepest, design_points = max(reached, key=lambda k: self.served[k].threshold), given[:, :0]
        done, rare = [], [k for k in reached if self.served[k].probability < _SEEN]
        # In case the budget ends before any pilot: a tilt to the mean of each target's chains.
        self.served = [*self.served]
        if rare and (first := first_ladder([self._chains[k] for k in rare], self._space.cells)):
            for k in rare:
                self.served[k] = self.served[k]._replace(anchor=self._side._replace(sampler=first))
        if self.served[deepest].probability < _SEEN or given.size:
            design_points, done = self._add_lines(deepest, given), [deepest]
        if (
            self._forecast(self.served) > _SEARCH_COST
            or len(reached) > 1
            or self._targets[0].excess
        ):
            self._add_ladder(reached, design_points)
        lines, is_long = self._lines, self._forecast(self.served) > 10 * _SEARCH_COST
        if len(reached) > 1 and is_long and lines and isinstance(lines.sampler, LineMixture):
            self._add_rungs_of_lines(lines, reached)
            if any(one is own for one, own in zip(self.served, self._options[-1], strict=True)):
                return
        while (
            len(done) < _MOST_LINES and (before := self._forecast(self.served)) > 4 * _SEARCH_COST
        ):
            worst = max(reached, key=lambda k: self.served[k].points)
            if worst in done:
                break
            done.append(worst)
            self._add_lines(worst, given[:, :0])
            if self._forecast(self.served) >= before:
                break

    def _simulate(self) -> None:
        """Subset simulation down to the deepest target. It corrects the unmoved points' ratings."""
        levels, values = [], self._plain.values.ravel()
        with contextlib.suppress(Exhausted):
            for probability, z, margins in subsets(
                lambda z: -self._loss(z), self._z, -values, self._rng
            ):
                levels.append((probability, z, -margins))
                top = np.quantile(-margins, 0.75, method="lower")
                left = [
                    one
                    for one in self._targets
                    if one.probability < probability / 4 or one.threshold > top
                ]
                if not left or probability < min(
                    [_DEEPEST, *(one.probability / 4 for one in left if one.probability > 0)]
                ):
                    break
        # Each level stands for the values below the next one's.
        floors = [own.min() for _, _, own in levels[1:]] + [np.inf]
        weights = [
            p * (own < floor) / len(own) for (p, _, own), floor in zip(levels, floors, strict=True)
        ]
        whole = TailSample(np.hstack([one[2] for one in levels])[None], np.hstack(weights)[None])
        z = np.hstack([one[1] for one in levels])
        for k, target in enumerate(self._targets):
            threshold, probability = _locate_target(whole, target)
            beyond = whole.values[0] > threshold
            if not beyond.any() and np.isnan(target.threshold):  # The last level is an atom.
                beyond = whole.values[0] == threshold
            masses = whole.weights[0] * beyond
            self._chains.append(resample(z, masses, 128, self._rng) if masses.any() else z[:, :0])
            if 0 < probability < _SEEN:
                width = whole.width(probability)
                spread = (
                    2
                    / np.sqrt(probability * NET_POINTS)
                    / self._allowed(threshold, probability, width)
                )
                points = max(NET_POINTS * spread ** (1 / _RATE), 8 / probability)
                self.served[k] = self.served[k]._replace(
                    points=points, threshold=threshold, probability=probability, deviation=width / 3
                )

    def _rate(self, anchor: Anchor, sample: TailSample, target: Target) -> Served:
        threshold, probability = _locate_target(sample, target)
        if not probability > 0 or not (sample.values >= threshold).any():
            return Served(
                0.0 if anchor.sampler is None else np.inf, anchor, sample, threshold, 0.0, 0.0
            )
        if anchor.sampler and np.count_nonzero(sample.values >= threshold) < NETS:
            return Served(np.inf, anchor, sample, threshold, probability, 0.0)
        width = sample.width(probability)
        allowed = (
            self._allowed(threshold, probability, width)
            if width or target.threshold == threshold
            else _ON_ATOMS
        )
        # A quantile's run must tell the thresholds at a tolerance's distance from it.
        away = min(allowed, 0.3) * width / 2 * np.isnan(target.threshold)
        spread = (
            np.mean([sample.beyond(threshold + step).std(ddof=1) for step in (-away, away)])
            / probability
        )
        if target.excess and width:  # The probability then counts only in the second order.
            beyond = np.fmax(sample.values - threshold, 0) * sample.weights / (probability * width)
            spread = max(float(beyond.sum(1).std(ddof=1)), spread * allowed**0.5)
        size = len(self._z.T) // NETS if anchor.sampler is None else NET_POINTS
        points = max(size * (_BOUND * spread / allowed) ** (1 / _RATE), LEAST_POINTS)
        deviation = width * (spread / np.sqrt(NETS) + 1 / sample.values.size)
        return Served(points, anchor, sample, threshold, probability, deviation)

    def _run_pilot(self, anchor: Anchor) -> TailSample:
        x = pilot_nets(self._space.d, NET_POINTS, self._rng)
        values, weights = anchor.weighted_values(self._losses, x)
        return TailSample.of(anchor.sign * values[anchor.output], weights, NETS)

    def _region_search(self, now: Served, starts: int) -> RegionSearch:
        def margin(z: np.ndarray) -> np.ndarray:
            return margin_of(self._loss(z), 1.0, now.threshold)

        width = now.sample.width(now.probability) or 3 * now.deviation
        tolerances = 0.0, min(2 * self._allowed(now.threshold, now.probability, width), 0.05)
        return RegionSearch(margin, self._space, tolerances, starts, self._rng)

    def _add_lines(self, k: int, given: np.ndarray) -> np.ndarray:
        """Search for one target's failure regions, and give their design points."""
        target, now = self._targets[k], self.served[k]
        search = self._region_search(now, 0 if self.screened else self._starts)
        found = search.run(
            self._z, margin_of(self._plain.values.ravel(), 1.0, now.threshold), given, None
        )
        self.screened, self.doubt = self.screened or search.screened, self.doubt or found.doubt
        if found.mixture is None:
            return found.design_points
        anchor = Anchor(found.mixture, *self._side[1:3], now.threshold, found.probability)
        unseen = np.zeros(1) if found.unseen is None else found.unseen
        self.served = [*self.served]
        self.served[k] = now._replace(anchor=anchor, unseen=unseen)  # In case no pilot is paid for.
        anchor, sample = self._move_lines(anchor, target)
        option = [self._rate(anchor, sample, one)._replace(unseen=unseen) for one in self._targets]
        # Its search has studied no tail that is much likelier than its own.
        most = 4 * max(anchor.probability, now.probability)
        self._add(
            [one if one.probability < most else one._replace(points=np.inf) for one in option]
        )
        self._lines = self._lines or anchor
        return found.design_points

    def _move_lines(self, anchor: Anchor, target: Target) -> tuple[Anchor, TailSample]:
        """Lines that pilots have brought to a target, and the last pilot.

        They end a little short of it. A whole grid then lies beyond their roots, where the points
        have even weights.
        """
        for _ in range(_MOVES):
            sample = self._run_pilot(anchor)
            threshold, probability = _locate_target(sample, target)
            if not isinstance(anchor.sampler, LineMixture) or not probability > 0:
                break
            if np.isnan(target.threshold):
                allowed = self._allowed(threshold, probability, sample.width(probability))
                threshold = sample.root(probability * (1 + _SHORT * allowed))
            before = sample.beyond(anchor.threshold).mean() or anchor.probability
            anchor = _shift_lines(
                anchor._replace(probability=before),
                threshold,
                sample.beyond(threshold).mean() or probability,
            )
            if abs(np.log(anchor.probability / before)) < _NEAR:
                break
        return anchor, sample

    def _add_rungs_of_lines(self, lines: Anchor, reached: list[int]) -> None:
        """The deepest lines, moved to the likeliest target of each rung."""
        option = [one._replace(points=np.inf) for one in self.served]
        anchor, sample = None, self._plain
        for k in sorted(reached, key=lambda k: -self.served[k].probability):
            now = self.served[k]
            if anchor is None or now.probability < anchor.probability / _RUNG:
                start = _shift_lines(lines, now.threshold, now.probability)
                if (
                    now.probability < 0.5
                ):  # Otherwise the origin fails, and there is no design point.
                    own = self._region_search(now, 0).follow(
                        cast(LineMixture, start.sampler), self._chains[k]
                    )
                    start = start._replace(sampler=own or start.sampler)
                anchor, sample = self._move_lines(start, self._targets[k])
            mixture = cast(LineMixture, anchor.sampler)
            logs = mixture.log_weights(mixture.log_densities(self._chains[k]))
            unseen = unseen_shares(logs - np.log(4), unseen_early(1.0))[0]
            option[k] = self._check_coverage(
                self._rate(anchor, sample, self._targets[k]), unseen, now
            )
        self._add([one if k in reached else self.served[k] for k, one in enumerate(option)])

    @staticmethod
    def _check_coverage(one: Served, unseen: np.ndarray, rival: Served) -> Served:
        """With what Markov chains have found out of its reach, unless a rival has found more."""
        own, theirs = (sample.beyond(rival.threshold) for sample in (one.sample, rival.sample))
        # The rival was chosen for the agreement of its nets, so their spread understates its error.
        terms = rival.sample.weights * (rival.sample.values > rival.threshold)
        noise = max(theirs.std(), 3 * np.linalg.norm(terms) / len(terms))
        lacks = own.mean() + own.std() + noise < 0.95 * theirs.mean()
        least = 2.0 ** np.count_nonzero(unseen) * unseen[8:].any()
        return one._replace(unseen=unseen, points=np.inf if lacks else max(one.points, least))

    def _add_ladder(self, reached: list[int], design_points: np.ndarray) -> None:
        depths = {
            round(-np.log(self.served[k].probability + 1e-300) / np.log(5)): k for k in reached
        }
        rungs = [(self.served[k].threshold, self._chains[k]) for k in depths.values()]
        ladder = fitted_ladder(
            self._loss, rungs, design_points, self._space.cells, self._targets[0].excess, self._rng
        )
        if ladder is None:
            return
        anchor = self._side._replace(sampler=ladder)
        sample, option = self._run_pilot(anchor), []
        for target, z, rival in zip(self._targets, self._chains, self.served, strict=True):
            one, unseen = self._rate(anchor, sample, target), np.zeros(1)
            if z.size and one.probability > 0:
                logs = -log_total(ladder.log_densities(ladder.statistics(z))) - np.log(
                    one.probability
                )
                unseen = unseen_shares(
                    logs - np.log(4 * len(rungs)), unseen_early(np.median(np.exp(logs)))
                )[0]
            option.append(self._check_coverage(one, unseen, rival))
        self._add(option)

    def _add(self, option: list[Served]) -> None:
        """Take one more way to serve the targets, and choose among all ways anew."""
        self._options.append(option)
        choices = []
        for bits in range(1, 2 ** len(self._options)):
            chosen = [one for k, one in enumerate(self._options) if bits >> k & 1]
            choices.append(
                [min(each, key=lambda one: one.points) for each in zip(*chosen, strict=True)]
            )
        self.served = min(choices, key=self._forecast)

    @staticmethod
    def _forecast(served: list[Served]) -> float:
        cost = sum({id(one.anchor.sampler): one.anchor.cost for one in served}.values())
        return _REPLICATES * cost * max(one.points for one in served)


def pilot_nets(d: int, points: int, rng: np.random.Generator) -> np.ndarray:
    """The points (n, d) of NETS independent nets, one after another."""
    if d > SOBOL_DIMENSIONS:
        return rng.uniform(EDGE, 1, (NETS * points, d))
    seed = np.random.SeedSequence(int(rng.integers(2**63)))
    return source_for(ScrambledSobol(d, NETS, seed), NETS, seed).rows(range(NETS), 0, points)


def _shift_lines(anchor: Anchor, threshold: float, probability: float) -> Anchor:
    """Lines for another threshold, whose probability gives their depth."""
    assert isinstance(anchor.sampler, LineMixture)
    old, new = special.ndtri(np.minimum([anchor.probability, probability], 0.99))
    return anchor._replace(
        sampler=anchor.sampler.shift_depths(old - new), threshold=threshold, probability=probability
    )


def _locate_target(sample: TailSample, target: Target) -> tuple[float, float]:
    """The target's threshold and probability, one of which the sample estimates."""
    if np.isnan(target.probability):
        return target.threshold, float(sample.beyond(target.threshold).mean())
    return sample.root(target.probability), target.probability
