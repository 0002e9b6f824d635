"""Adaptive importance sampling: rounds of pilot points, each followed by a better mixture."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ..maps.flow import Flow
from ..maps.mixture import CAP, DEFENSIVE, Mixture
from ..maps.sharing import log_shares
from .chains import CHAINS, wandered
from .effort import Exhausted, forecast, stratified, unseen_early, variance_within
from .findings import Doubt
from .modes import MOST_MODES, LogDensity
from .regression import Sample, effective, gaussian, refined, scale_first

_FIRST_POINTS, _MOST_POINTS = 512, 4096  # Of a round, for up to four components.
_ROUNDS = 24
# The rounds may cost this share of the run that is forecast. Less stops while a round still halves
# the run; more shows at loose tolerances.
_WORTH = 0.6
# Above this relative variance the pilots' weights rest on a few points, and so Markov chains help
# and no forecast is believed. Less spends chains on good fits; more trusts a lucky pilot.
_POOR = 1.0
# Below this no chains test the finished mixture, and it gets no more components.
_GOOD = 0.05
# A mixture whose estimate has a log this much below the best has lost the mass. One lucky point
# can raise an estimate by less.
_LOST = 3.0
_PROGRESS, _MOST_STALLS = 0.7, 4  # A round has stalled unless the variance falls to this share.
# Of the tolerance. A component with less of the mass is dropped, and left to the defensive one.
_NEGLIGIBLE = 1e-3
# A mixture is in doubt if the chains find so much of the mass at weights above 2 to this power.
# Less warns of fits that the bound copes with; more lets a funnel's neck go unmentioned.
_UNCOVERED, _UNCOVERED_LEVEL = 0.01, 7
_UNSEEN_MARGIN = 2.0  # The chains are short, so they have found only a part of what is uncovered.


class Pilot(NamedTuple):
    """A mixture, and what random points have shown of it. Variances are relative, for one point.

    Attributes:
        paired: The variance of the mean of a point and its mirror image.
        excess: The share of the integral that is above the cap on the weights.
    """

    mixture: Mixture
    sample: Sample
    log_integral: float
    variance: float
    paired: float
    excess: float

    @property
    def antithetic(self) -> bool:
        """Whether pairs pay. Nets gain more from twice the points than random points do."""
        return 3 * self.paired < self.variance

    @property
    def work(self) -> float:
        return min(self.variance, 3 * self.paired)

    def is_better(self, earlier: "Pilot") -> bool:
        """A mixture that finds more mass is better. So is a later one that is hardly noisier."""
        noise = np.sqrt(sum(one.variance / len(one.sample.log_target) for one in (self, earlier)))
        gain = self.log_integral - earlier.log_integral
        return bool(gain > 3 * noise or (self.work < 1.3 * earlier.work and gain > -_LOST))

    def finished(self) -> Mixture:
        """The mixture for the replicates: a larger defensive share where it has work to do."""
        defensive = DEFENSIVE * (1 + (self.excess > 0.02))
        masses = np.exp(_responsibilities(self.mixture, self.sample.y)) @ self.sample.weights
        mixture = Mixture.of(self.mixture.flows, masses, defensive, self.mixture.heavy)
        return replace(mixture, antithetic=self.antithetic)


def piloted(f: LogDensity, mixture: Mixture, n: int, rng: np.random.Generator) -> Pilot | None:
    """Try a mixture on n points. It gives None if f is 0 at them all."""
    pairs = replace(mixture, antithetic=True)
    drawn = pairs.draw(stratified(n // 2, rng), rng.standard_normal((mixture.d - 1, n // 2)))
    usable = np.isfinite(drawn.y).all(0) & np.isfinite(drawn.log_all)
    logs = np.where(usable, f(np.where(usable, drawn.y, 0.0)), -np.inf)
    if logs.max() == -np.inf:
        return None
    sample = Sample(drawn.y[:, usable], logs[usable], drawn.log_all[usable])
    log_integral = float(np.logaddexp.reduce(sample.log_target - sample.log_source) - np.log(n))
    weights = drawn.weights(logs - log_integral)
    variance = variance_within(weights, drawn.component)
    paired = variance_within(pairs.averaged(weights), drawn.component[: n // 2])
    excess = (weights - np.minimum(weights, CAP) * (drawn.component >= 0)).mean()
    return Pilot(mixture, sample, log_integral, variance, paired, float(excess))


def _responsibilities(mixture: Mixture, y: np.ndarray) -> np.ndarray:
    """The log of each flow's share of the mixture's density."""
    logs = np.array([flow.log_density(y) for flow in mixture.flows])
    return log_shares(np.nan_to_num(logs, nan=-1e300) + np.log(mixture.shares)[:, None], 1)


def _pooled(samples: list[tuple[Sample, float]]) -> Sample:
    """Samples as one, each with a total weight."""
    parts = []
    for sample, weight in samples:
        log_sum = np.logaddexp.reduce(sample.log_target - sample.log_source)
        parts.append(sample._replace(log_source=sample.log_source + log_sum - np.log(weight)))
    return Sample(*(np.concatenate(part, -1) for part in zip(*parts, strict=True)))


def _refitted(flow: Flow, sample: Sample, afresh: bool) -> tuple[Flow, float]:
    """The flow refined or, with `afresh`, the best of that and of new ones in other orders."""
    sample = sample.capped(20 + 8 * flow.d)
    fits = [refined(flow, sample)]
    if afresh and effective(sample.log_target - sample.log_source) > 2 * flow.d:
        order = scale_first(sample)
        orders = [order, order[::-1]] if 1 < flow.d <= 3 else [order]
        fits += [refined(gaussian(sample, flow, one), sample) for one in orders]
    return min(fits, key=lambda fit: fit[1])


def _remainder(flow: Flow, sample: Sample) -> Flow:
    """A Gaussian for the mass that a flow leaves, on the side where it leaves the most."""
    logs = sample.log_target - sample.log_source
    fitted = flow.log_density(sample.y) - sample.log_source
    left = np.maximum(sample.weights - np.exp(fitted - np.logaddexp.reduce(fitted)), 0)
    v = flow.whitened(sample.y)
    left *= v[:, left.argmax()] @ v > 0
    logs = np.where(left > 0, np.log(left), -np.inf)
    return gaussian(Sample(sample.y, logs, np.zeros(len(logs))).capped(4 * flow.d + 10), flow)


class Adaptation:
    """Improves a mixture for as long as that pays. `best` is up to date even if f raises."""

    def __init__(
        self,
        f: LogDensity,
        tolerance: float,
        rng: np.random.Generator,
        heavy: bool = True,
        rounds: int = _ROUNDS,
    ) -> None:
        """`tolerance` is the run's relative one, and `heavy` is as for a `Mixture`."""
        self._f, self._tolerance, self._rng = f, tolerance, rng
        self._heavy, self._rounds = heavy, rounds
        self.best: Pilot | None = None

    def run(self, flows: list[Flow], masses: np.ndarray) -> None:
        d, spent, stalls = flows[0].d, 0, 0
        samples: list[tuple[Sample, float]] = []
        n = max(_FIRST_POINTS, 8 * d)
        pilot = self._pilot(flows, masses, n)
        if pilot is None or pilot.variance > _POOR:
            # A mode may lie far from the mass, as in a funnel, so the origin gets a try too.
            pilot = self._pilot([*flows, Flow.standard(d)], np.r_[masses, masses.sum()], 2 * n)
        self.best = pilot
        for _ in range(self._rounds):
            if pilot is None or self.best is None:
                return
            spent += len(pilot.sample.log_target)
            n = min(2 * n, max(_MOST_POINTS, 16 * d))
            if self._is_enough(self.best, spent + n, stalls):
                return
            sample = pilot.sample.capped(20 + 8 * d)
            samples = [*samples[-1:], (sample, effective(sample.log_target - sample.log_source))]
            if pilot.variance > _POOR:
                chains = wandered(self._f, pilot.mixture, pilot.sample, 24, self._rng)
                samples = [(pilot.sample, len(sample.y.T) / (1 + pilot.variance)), (chains, CHAINS)]
                spent += 24 * CHAINS
            flows, masses = self._improved(pilot, _pooled(samples), stalls)
            pilot = self._pilot(flows, masses, n)
            if pilot is not None:
                gained = pilot.log_integral > self.best.log_integral + 0.5
                stalls = 0 if gained or pilot.work < _PROGRESS * self.best.work else stalls + 1
                self.best = pilot if pilot.is_better(self.best) else self.best
            if pilot is None or pilot.log_integral < self.best.log_integral - _LOST:
                pilot, stalls = self.best, stalls + 1

    def _is_enough(self, best: Pilot, spent: int, stalls: int) -> bool:
        if best.variance > _POOR:
            return stalls >= 2 * _MOST_STALLS
        ahead = forecast(best.work, 1, best.mixture.d, self._tolerance)
        return spent > _WORTH * ahead or stalls >= (_MOST_STALLS if best.work > _GOOD else 2)

    def _pilot(self, flows: list[Flow], masses: np.ndarray, n: int) -> Pilot | None:
        mixture = Mixture.of(flows, masses + 0.1 * masses.mean(), DEFENSIVE, self._heavy)
        return piloted(self._f, mixture, n * -(-len(flows) // 4), self._rng)

    def _improved(self, pilot: Pilot, sample: Sample, stalls: int) -> tuple[list[Flow], np.ndarray]:
        """One step of expectation and maximization, and after two stalls one more component."""
        mixture, fits = pilot.mixture, []
        afresh = pilot.variance > _POOR or stalls % 2 == 1
        for flow, shares in zip(mixture.flows, _responsibilities(mixture, sample.y), strict=True):
            mass = np.exp(shares) @ sample.weights
            if mass < _NEGLIGIBLE * min(self._tolerance, 1e-3):
                continue
            own = shares > -10
            part = Sample(*(one[..., own] for one in sample))
            part = part._replace(log_target=part.log_target + shares[own])
            if np.isfinite(part.log_target).sum() < 8:
                fits.append((flow, mass, 0.0, part))
                continue
            flow, loss = _refitted(flow, part, afresh or (not len(flow.terms) and pilot.work > 0.2))
            fits.append((flow, mass, mass * loss, part))
        flows, masses = [fit[0] for fit in fits], [fit[1] for fit in fits]
        flow, mass, loss, part = max(fits, key=lambda fit: fit[2])
        if stalls >= 2 and pilot.work > _GOOD and loss > 0 and len(flows) < MOST_MODES:
            flows, masses = [*flows, _remainder(flow, part)], [*masses, mass / 4]
        return flows, np.array(masses)

    def finished(self) -> tuple[Mixture, np.ndarray, Doubt]:
        """The mixture for the replicates, and for each level the share of the mass it may miss.

        Unless the fit is good, Markov chains look for mass to which it gives large weights.
        """
        best = self.best
        assert best is not None
        mixture, samples, doubt = best.finished(), [best.sample], Doubt.NONE
        if best.variance > _GOOD:
            try:
                samples.append(wandered(self._f, mixture, best.sample, 32, self._rng))
            except Exhausted:
                doubt = Doubt.CUT_SHORT if best.variance > _POOR else doubt
        limits, beyond = np.log(2.0) * np.arange(33)[:, None], np.zeros(33)
        for sample in samples:
            logs = sample.log_target - best.log_integral - mixture.log_densities(sample.y)[1]
            beyond = np.maximum(beyond, (logs > limits) @ sample.weights)
        if beyond[_UNCOVERED_LEVEL] > _UNCOVERED:
            doubt = Doubt.UNCOVERED
        # A replicate reaches weights up to about 2^m, and the farthest of them a few times that.
        unseen = _UNSEEN_MARGIN * beyond[2:] / (1 - np.minimum(beyond[2:], 0.99))
        early = unseen_early(best.sample.weights.max() * len(best.sample.log_target))
        unseen[: len(early)] = np.maximum(unseen[: len(early)], early)
        return mixture, unseen, doubt
