"""Adaptive importance sampling: rounds of pilot points, each followed by a better mixture."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ...maps.flow import Flow, log_normal
from ...maps.mixture import CAP, DEFENSIVE, Mixture
from ...maps.sharing import log_shares
from ..effort import forecast, stratified_uniforms, unseen_early, variance_within
from ..findings import Doubt
from ..regression import (
    Sample,
    effective,
    gaussian,
    join_samples,
    refine_flow,
    scale_first,
    skew_first,
    uncorrelated,
)
from .ascent import MOST_MODES, LogDensity
from .chains import metropolis_steps, subset_simulation

_FIRST_POINTS, _MOST_POINTS = 512, 4096  # Of a round, for up to four components.
_ROUNDS = 24  # A cap, for a fit that keeps gaining a little, as in a funnel.

_MOST_TURNED = 16  # Dimensions up to which third moments are known well enough to choose axes by.
# Each mode is tried so many times wider, with so many points, for a broad shoulder under it.
_WIDER, _WIDER_POINTS = 2.0 ** np.arange(1, 8), 16
# A shoulder gets a component if its estimate is this share of the mode's. It is far too small
# unless the width happens to be right. A higher share overlooks shoulders in ten dimensions.
_SHOULDER = 1e-5
# The rounds may cost this share of the run that is forecast, since one often halves it.
_WORTH = 0.6
# Above this relative variance the weights rest on a few points, and no forecast is believed.
_POOR = 1.0
# Below this relative variance a mixture is good enough to need no test, and little patience.
_GOOD = 0.05
# For each dimension: below this no chains test a mixture. That of a funnel, whose neck no pilot
# sees, stays above it.
_FINE = 0.002
_TESTS = 5  # After each that fails, the rounds go on.
# A mixture whose estimate has a log this much below the best has lost the mass. One lucky point
# can raise an estimate by less.
_LOST = 3.0
_PROGRESS, _MOST_STALLS = 0.7, 4  # A round has stalled unless the variance falls to this share.
# Of the tolerance. A component with less of the mass is dropped, and left to the defensive one.
_NEGLIGIBLE = 1e-3
# The chains are short, so they find only a part of the mass that is uncovered: from a fifth to a
# tenth in the neck of Neal's funnel in ten dimensions.
_UNSEEN_MARGIN = 8.0
# A mixture is in doubt if that mass, at weights above 2 to this power, may exceed the tolerance.
_UNCOVERED_LEVEL = 9


class TriedMixture(NamedTuple):
    """A mixture, and what random points have shown of it. Variances are relative, for one point.

    Attributes:
        excess: The share of the integral that is above the cap on the weights.
    """

    mixture: Mixture
    sample: Sample
    log_integral: float
    variance: float
    excess: float

    def is_better(self, earlier: "TriedMixture") -> bool:
        """A mixture that finds more mass is better. So is a later one that is hardly noisier."""
        noise = np.sqrt(sum(one.variance / len(one.sample.log_target) for one in (self, earlier)))
        gain = self.log_integral - earlier.log_integral
        return bool(gain > 3 * noise or (self.variance < 1.3 * earlier.variance and gain > -_LOST))

    def finish(self) -> Mixture:
        """The mixture for the replicates: a larger defensive share where it has work to do."""
        defensive = DEFENSIVE * (1 + (self.excess > 0.02))
        masses = np.exp(_responsibilities(self.mixture, self.sample.y)) @ self.sample.weights
        return Mixture.of(self.mixture.flows, masses, defensive)


def try_mixture(
    f: LogDensity, mixture: Mixture, n: int, rng: np.random.Generator
) -> TriedMixture | None:
    """Try a mixture on n points, in antithetic pairs. It gives None if f is 0 at them all."""
    drawn = replace(mixture, antithetic=True).draw(
        stratified_uniforms(n // 2, rng), rng.standard_normal((mixture.d - 1, n // 2))
    )
    usable = np.isfinite(drawn.y).all(0) & np.isfinite(drawn.log_all)
    logs = np.where(usable, f(np.where(usable, drawn.y, 0.0)), -np.inf)
    if logs.max() == -np.inf:
        return None
    sample = Sample(drawn.y[:, usable], logs[usable], drawn.log_all[usable])
    log_integral = float(np.logaddexp.reduce(sample.log_target - sample.log_source) - np.log(n))
    weights = drawn.weights(logs - log_integral)
    variance = variance_within(weights, drawn.component)
    excess = (weights - np.minimum(weights, CAP) * (drawn.component >= 0)).mean()
    return TriedMixture(mixture, sample, log_integral, variance, float(excess))


def _responsibilities(mixture: Mixture, y: np.ndarray) -> np.ndarray:
    """The log of each flow's share of the mixture's density."""
    logs = np.array([flow.log_density(y) for flow in mixture.flows])
    return log_shares(np.nan_to_num(logs, nan=-1e300) + np.log(mixture.shares)[:, None], 1)


def _beyond(pilot: TriedMixture, mixture: Mixture, sample: Sample) -> np.ndarray:
    """For each m, the share of a sample's mass at which a mixture's weight is above 2^m."""
    logs = sample.log_target - pilot.log_integral - mixture.log_densities(sample.y)[1]
    return np.asarray((logs > np.log(2.0) * np.arange(33)[:, None]) @ sample.weights)


def _pool(samples: list[tuple[Sample, float]]) -> Sample:
    """Samples as one, each with a total weight."""
    parts = []
    for sample, weight in samples:
        log_sum = np.logaddexp.reduce(sample.log_target - sample.log_source)
        parts.append(sample._replace(log_source=sample.log_source + log_sum - np.log(weight)))
    return join_samples(parts)


def _refit(flow: Flow, sample: Sample, afresh: bool) -> tuple[Flow, float]:
    """The flow refined or, with `afresh`, the best of that and of new ones, and its loss.

    A flow bends each coordinate by the earlier ones, so a funnel's scale must come first. So must
    the axis along which a banana lies, or its run is ten times dearer.
    """
    sample = sample.cap_weights(20 + 8 * flow.d)
    fits = [refine_flow(flow, sample)]
    if afresh and effective(sample.log_target - sample.log_source) > 2 * flow.d:
        order = scale_first(sample)
        starts = [gaussian(sample, flow, order)]
        if 1 < flow.d <= _MOST_TURNED:
            turn = skew_first(sample, starts[0])
            turns = [turn, turn[:, ::-1]] if flow.d <= 3 else [turn]
            starts += [replace(starts[0], root=starts[0].root @ one) for one in turns]
        starts[0] = uncorrelated(starts[0], order) or starts[0]
        fits += [refine_flow(start, sample) for start in starts]
    return min(fits, key=lambda fit: fit[1])


def _remainder(flow: Flow, sample: Sample) -> Flow:
    """A Gaussian for the mass that a flow leaves, on the side where it leaves the most.

    Without it, heavy tails, hard edges and funnels cost a third more, and more of them warn.
    """
    logs = sample.log_target - sample.log_source
    fitted = flow.log_density(sample.y) - sample.log_source
    left = np.maximum(sample.weights - np.exp(fitted - np.logaddexp.reduce(fitted)), 0)
    v = flow.whiten(sample.y)
    left *= v[:, left.argmax()] @ v > 0
    logs = np.where(left > 0, np.log(left), -np.inf)
    return gaussian(Sample(sample.y, logs, np.zeros(len(logs))).cap_weights(4 * flow.d + 10), flow)


class Adaptation:
    """Improves a mixture for as long as that pays. `best` is up to date even if f raises."""

    def __init__(self, f: LogDensity, tolerance: float, rng: np.random.Generator) -> None:
        """`tolerance` is the run's relative one."""
        self._f, self._tolerance, self._rng = f, tolerance, rng
        self.best: TriedMixture | None = None
        self._tested: Sample | None = None  # From the chains that tested the last mixture.

    def run(self, flows: list[Flow], masses: np.ndarray) -> None:
        d, spent, stalls, retries = flows[0].d, 0, 0, _TESTS
        samples: list[tuple[Sample, float]] = []
        n = max(_FIRST_POINTS, 8 * d)
        pilot = self.best = self._pilot(flows, masses, n)
        if pilot and (more := self._shoulders(pilot)):
            shares = np.r_[masses / masses.sum(), np.full(len(more), 1 / len(more))]
            pilot = self._pilot([*flows, *more], shares, 2 * n) or pilot
        self.best = pilot
        for _ in range(_ROUNDS):
            if pilot is None or self.best is None:
                return
            spent += len(pilot.sample.log_target)
            n = min(2 * n, max(_MOST_POINTS, 16 * d))
            if self._is_enough(self.best, spent + n, stalls):
                if self._passes(self.best) or not (retries := retries - 1):
                    return
                pilot, stalls = self.best, min(stalls + 1, 2 * _MOST_STALLS - 2)
            sample = pilot.sample.cap_weights(20 + 8 * d)
            samples = [*samples[-1:], (sample, effective(sample.log_target - sample.log_source))]
            # The rare, high points of a test are given more than their due, or a fit forgets them.
            tested = (
                [(self._tested.cap_weights(np.inf), samples[-1][1] / 4)] if self._tested else []
            )
            flows, masses = self._em_step(pilot, _pool(samples + tested), stalls)
            pilot = self._pilot(flows, masses, n)
            if pilot is not None:
                gained = pilot.log_integral > self.best.log_integral + 0.5
                gained |= pilot.variance < _PROGRESS * self.best.variance
                stalls = 0 if gained else stalls + 1
                self.best = pilot if pilot.is_better(self.best) else self.best
            if pilot is None or pilot.log_integral < self.best.log_integral - _LOST:
                pilot, stalls = self.best, stalls + 1

    def _passes(self, pilot: TriedMixture) -> bool:
        """Whether chains find too little mass at heavy weights to matter. A fine fit needs none."""
        if pilot.variance < min(_FINE * pilot.mixture.d, _GOOD) and self._tested is None:
            return True
        chains = metropolis_steps(self._f, pilot.mixture, pilot.sample, 20, self._rng)
        self._tested = subset_simulation(self._f, chains, self._rng)
        return bool(_beyond(pilot, pilot.mixture, self._tested)[5] < self._tolerance / 16)

    def _shoulders(self, pilot: TriedMixture) -> list[Flow]:
        """Wider copies of the components, where those find mass that the mixture does not cover."""
        mixture, wider = pilot.mixture, []
        # A skewed mode has some such mass too. Its own flow will reach that, once it is refined.
        least = _SHOULDER if pilot.variance < _GOOD else 0.02
        widths = np.repeat(_WIDER, _WIDER_POINTS)
        for k in np.argsort(-mixture.shares, kind="stable")[:8].tolist():
            flow, w = mixture.flows[k], self._rng.standard_normal((mixture.d, len(widths)))
            y = flow.centre[:, None] + flow.root @ (widths * w)
            logs = self._f(y) - pilot.log_integral
            source = log_normal(w) - flow.log_determinant - flow.d * np.log(widths)
            beyond = logs - mixture.log_densities(y)[0] > np.log(1000)
            masses = np.where(beyond, np.exp(logs - source), 0).reshape(len(_WIDER), -1).mean(1)
            if masses.max() > least:
                wider.append(Flow(flow.centre, _WIDER[masses.argmax()] * flow.root))
        return wider

    def _is_enough(self, best: TriedMixture, spent: int, stalls: int) -> bool:
        if best.variance > _POOR:
            return stalls >= 2 * _MOST_STALLS
        ahead = forecast(best.variance, 1, best.mixture.d, self._tolerance)
        return spent > _WORTH * ahead or stalls >= (_MOST_STALLS if best.variance > _GOOD else 2)

    def _pilot(self, flows: list[Flow], masses: np.ndarray, n: int) -> TriedMixture | None:
        mixture = Mixture.of(flows, masses + 0.1 * masses.mean(), DEFENSIVE)
        return try_mixture(self._f, mixture, n * -(-len(flows) // 4), self._rng)

    def _em_step(
        self, pilot: TriedMixture, sample: Sample, stalls: int
    ) -> tuple[list[Flow], np.ndarray]:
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
            flow, loss = _refit(
                flow, part, afresh or (not len(flow.terms) and pilot.variance > 0.2)
            )
            fits.append((flow, mass, mass * loss, part))
        flows, masses = [fit[0] for fit in fits], [fit[1] for fit in fits]
        flow, mass, loss, part = max(fits, key=lambda fit: fit[2])
        if stalls >= 2 and pilot.variance > _GOOD and loss > 0 and len(flows) < MOST_MODES:
            flows, masses = [*flows, _remainder(flow, part)], [*masses, mass / 4]
        return flows, np.array(masses)

    def finish(self) -> tuple[Mixture, np.ndarray, Doubt]:
        """The mixture for the replicates, and for each level the share of the mass it may miss.

        That is the mass to which it gives large weights, among the pilots and the chains.
        """
        best = self.best
        assert best is not None
        mixture, samples = best.finish(), [best.sample]
        doubt = Doubt.CUT_SHORT if self._tested is None and best.variance > _GOOD else Doubt.NONE
        samples += [self._tested] if self._tested else []
        beyond = np.max([_beyond(best, mixture, sample) for sample in samples], 0)
        if _UNSEEN_MARGIN * beyond[_UNCOVERED_LEVEL] > min(self._tolerance, 0.02):
            doubt = Doubt.UNCOVERED
        # A replicate reaches weights up to about 2^m, and the farthest of them a few times that.
        unseen = _UNSEEN_MARGIN * beyond[2:] / (1 - np.minimum(beyond[2:], 0.99))
        early = unseen_early(best.sample.weights.max() * len(best.sample.log_target))
        unseen[: len(early)] = np.maximum(unseen[: len(early)], early)
        return mixture, unseen, doubt
