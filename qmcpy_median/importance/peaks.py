"""A shift and a scale, fitted to a peak or to a rare event."""

import contextlib
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ..integrands.normal import probabilities
from ..maps.affine import Map
from ..maps.base import ScoreFunction
from ..maps.flow import Flow, log_normal
from ..maps.mixture import DEFENSIVE, Mixture
from ..surrogates.cross import Evaluate
from .adaptation import Adaptation, piloted
from .effort import forecast, in_company
from .modes import LogDensity, ModeSearch
from .regression import Sample, completed, gaussian, normalized

_STEPS = 5
_SEARCH_WIDTH = 2.5  # Of the normal from which a first few hits are sought.
_MOST_FULL = 16  # Coordinates, beyond which a fit has no cross terms.
_SETTLED = 0.3  # The share of the samples that count, once a fit is good.
_NARROWEST = 1e-5


class _Samples(NamedTuple):
    z: np.ndarray  # (n, d) normal scores.
    sizes: np.ndarray  # |f − centre|, summed over the rows.
    log_ratios: np.ndarray  # The standard normal density over the one that z was drawn from.

    def effective(self, power: float = 1.0) -> tuple[np.ndarray, float]:
        """Weights in proportion to size^power, and the number of samples that they rest on."""
        logs = np.where(self.sizes > 0, power * np.log(self.sizes) + self.log_ratios, -np.inf)
        if not self.sizes.any():
            return self.sizes, 0.0
        weights = np.exp(logs - logs.max())
        return weights / weights.sum(), weights.sum() ** 2 / (weights @ weights)


def _count(d: int) -> int:
    """The samples of one step."""
    return max(48, (d + 1) * (d + 2) if d <= _MOST_FULL else 8 * d)


def peak_cost(d: int) -> int:
    return 3 * _count(d)


def is_peaked(values: np.ndarray) -> bool:
    """Whether a small share of the samples (rows, n) holds most of the variation."""
    sizes = abs(values - np.median(values, 1)[:, None]).sum(0)
    return bool(sizes.sum() ** 2 <= 0.25 * len(sizes) * (sizes @ sizes))


def peak_map(
    evaluate: Evaluate,
    z: np.ndarray,
    values: np.ndarray,
    scales: np.ndarray,
    rng: np.random.Generator,
) -> Map | None:
    """A normal distribution that covers |f − centre| times the standard one, or None.

    Args:
        z: The normal scores (n, d) of random points, with their `values` (rows, n).
        scales: The size that matters, in each row.
    """
    n, d = z.shape
    centre = np.median(values, 1)
    centre = np.where(abs(centre) < abs(values - centre[:, None]).mean(1), 0.0, centre)

    def sizes(found: np.ndarray) -> np.ndarray:
        return (abs(found - centre[:, None]) / scales[:, None]).sum(0)

    def draw(mean: np.ndarray, root: np.ndarray, count: int) -> _Samples:
        w = rng.standard_normal((count // 2, d))
        w = np.r_[w, -w]
        z = mean + w @ root.T
        return _Samples(z, sizes(evaluate(probabilities(z))), ((w**2).sum(1) - (z**2).sum(1)) / 2)

    samples = _Samples(z, sizes(values), np.zeros(n))
    if np.count_nonzero(samples.sizes) < d + 6:
        samples = draw(np.zeros(d), _SEARCH_WIDTH * np.eye(d), n)
    for step in range(_STEPS):
        if np.count_nonzero(samples.sizes) < 4:  # A map fitted to so few hits would collapse.
            return None
        mean, root = _by_regression(samples) or _by_moments(samples)
        if step == _STEPS - 1 or (step and samples.effective()[1] > _SETTLED * len(samples.z)):
            break
        samples = draw(mean, 1.15 * root, _count(d))
    widened = root * np.sqrt(1 + 1.2 / np.sqrt(d))
    return Map.bounded("a shift and a scale that fit a peak", mean, widened, centre)


def _by_regression(samples: _Samples) -> tuple[np.ndarray, np.ndarray] | None:
    """From a quadratic fit of log |f|, if that varies enough to say where f is going."""
    hits, d = np.flatnonzero(samples.sizes), samples.z.shape[1]
    first, second = np.triu_indices(d) if d <= _MOST_FULL else (np.arange(d),) * 2
    terms = 1 + d + len(first)
    if len(hits) < 1.5 * terms:
        return None
    z, logs = samples.z[hits], np.log(samples.sizes[hits])
    if (
        len(hits) < len(samples.z) and np.ptp(logs) < 20
    ):  # An event, and not a peak that underflows.
        return None
    target = logs - (z**2).sum(1) / 2
    power = 1.0
    while (weights := np.exp(power * (target - target.max()))).sum() ** 2 < 1.4 * terms * (
        weights @ weights
    ):
        power *= 0.7
    middle = weights @ z / weights.sum()
    y, roots = z - middle, np.sqrt(weights)
    design = np.c_[np.ones(len(y)), y, y[:, first] * y[:, second]]
    fit = np.linalg.lstsq(design * roots[:, None], target * roots, rcond=None)[0]
    precision = np.zeros((d, d))
    precision[first, second] = -fit[1 + d :]
    curvatures, directions = np.linalg.eigh(precision + precision.T)
    if not -0.5 < curvatures[0] <= curvatures[-1] < _NARROWEST**-2:
        return None
    curvatures = np.maximum(curvatures, 0.3)
    mean = middle + directions @ (directions.T @ fit[1 : 1 + d] / curvatures)
    if abs(mean).max() > 7:
        return None
    return mean, _root(mean, directions, 1 / curvatures)


def _by_moments(samples: _Samples) -> tuple[np.ndarray, np.ndarray]:
    """From the weighted mean and covariance, with weights that are evened out until many count."""
    d, power = samples.z.shape[1], 1.0
    while (found := samples._replace(log_ratios=power * samples.log_ratios).effective(power))[
        1
    ] < 2 * d + 4 and power > 0.01:
        power *= 0.7
    weights, count = found
    mean = weights @ samples.z
    covariance = (samples.z - mean).T @ ((samples.z - mean) * weights[:, None])
    trust = count / (count + d * d)
    typical = max(np.trace(covariance) / d, 1 / (1 + count))
    variances, directions = np.linalg.eigh(trust * covariance + (1 - trust) * typical * np.eye(d))
    return mean, _root(mean, directions, variances)


def _root(mean: np.ndarray, directions: np.ndarray, variances: np.ndarray) -> np.ndarray:
    """A root of the covariance. Its first column is the way in which the peak is off centre."""
    root = directions * np.sqrt(variances)
    return root @ completed(np.linalg.solve(root, mean)[:, None]) if mean.any() else root


_ROUNDS = 4
_WIDTH = 2.5  # Of the normal from which a first few hits are sought.
_FITS = 0.7  # A relative variance at which the mixture needs no further round.
_MOST_PEAKS = 4
# The largest score at which f is tried. Less cuts off a far peak; more makes f overflow, and a
# failure ends the search.
_FARTHEST = 12.0
# Up to so many dimensions a surrogate fits what a Gaussian leaves. In more, before a run of more
# than _LONG evaluations, the Gaussians are refined to flows, which are kept if their variance is
# below _EXACT. A higher limit keeps flows whose tails are too light.
_MOST_FOR_SURROGATE, _LONG, _EXACT = 5, 300_000, 0.03
_UNEXPLAINED = 30.0  # The weight at which a pilot point is taken for a sign of another peak.


def peak_mixture(
    f: ScoreFunction,
    z: np.ndarray,
    values: np.ndarray,
    scales: np.ndarray,
    rng: np.random.Generator,
) -> Mixture | None:
    """A mixture that covers |f − centre| times the normal density, or None.

    Its components are plain Gaussians, a little wider than the peaks, so that the weighted function
    is smooth and falls to 0 at the faces of the cube. That suits nets and surrogates.

    Args:
        z: The normal scores (d, n) of random points, with their `values` (rows, n).
        scales: The size that matters, in each row.
    """
    (d, n), centre = z.shape, np.median(values, 1)
    centre = np.where(abs(centre) < abs(values - centre[:, None]).mean(1), 0.0, centre)

    def log_sizes(values: np.ndarray) -> np.ndarray:
        return np.log((abs(values - centre[:, None]) / scales[:, None]).sum(0))

    def log_density(z: np.ndarray) -> np.ndarray:
        logs = log_sizes(in_company(f, np.clip(z, -_FARTHEST, _FARTHEST, order="C"))) + log_normal(
            z
        )
        return np.where(abs(z).max(0) < _FARTHEST, logs, -np.inf)

    sample = Sample(z, log_sizes(values) + log_normal(z), log_normal(z))
    if np.isfinite(sample.log_target).sum() < 4:
        wide = _WIDTH * rng.standard_normal((d, n))
        sample = Sample(wide, log_density(wide), log_normal(wide / _WIDTH) - d * np.log(_WIDTH))
    if not np.isfinite(sample.log_target).any():
        return None
    with contextlib.suppress(np.linalg.LinAlgError):
        flows, masses = _at_modes(log_density, sample, rng)
        for _ in range(_ROUNDS):
            mixture = Mixture.of([*map(_widened, flows)], masses, DEFENSIVE, heavy=False)
            if (pilot := piloted(log_density, mixture, 2 * (_count(d) // 2), rng)) is None:
                return None
            if pilot.variance < _FITS or len(flows) > 1:
                break
            flows = [gaussian(pilot.sample.capped(2 * d + 4), flows[0])]
        assert pilot is not None
        tolerance = np.exp(-pilot.log_integral)  # The sizes are in units of the tolerance.
        if d > _MOST_FOR_SURROGATE and forecast(pilot.variance, 1, d, tolerance) > _LONG:
            adaptation = Adaptation(log_density, tolerance, rng, heavy=False, rounds=3)
            adaptation.run(flows, masses)
            if adaptation.best is not None and adaptation.best.work < _EXACT:
                mixture = adaptation.best.finished(tolerance)
        return replace(mixture, centre=centre)
    return None


def _at_modes(
    f: LogDensity, sample: Sample, rng: np.random.Generator
) -> tuple[list[Flow], np.ndarray]:
    """Gaussians at the modes above the highest point, and above those that these leave out."""
    search, start = ModeSearch(f, rng), int(sample.log_target.argmax())
    for _ in range(_MOST_PEAKS):
        if not search.climb_from(sample.y[:, [start]], sample.log_target[[start]])[0]:
            break
        masses = np.array([mode.log_mass for mode in search.modes])
        fits = [_widened(mode.gaussian).log_density(sample.y) for mode in search.modes]
        fitted, whole = np.logaddexp.reduce(masses[:, None] + fits), np.logaddexp.reduce(masses)
        left = sample.log_target - fitted > np.log(_UNEXPLAINED)
        left &= sample.log_target - sample.log_source > whole - np.log(_UNEXPLAINED)
        if not left.any():
            break
        start = int(np.where(left, sample.log_target, -np.inf).argmax())
    if not (modes := search.modes):
        return [gaussian(sample.capped(4), Flow.standard(len(sample.y)))], np.ones(1)
    return [mode.gaussian for mode in modes], normalized(np.array([one.log_mass for one in modes]))


def _widened(flow: Flow) -> Flow:
    """A wider Gaussian, whose first score moves the way in which the peak is off centre."""
    root = flow.root * np.sqrt(1 + 1.2 / np.sqrt(flow.d))
    way = np.linalg.solve(root, flow.centre)[:, None]
    return Flow(flow.centre, root @ completed(way) if way.any() else root)
