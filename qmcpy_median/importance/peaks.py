"""A shift and a scale, fitted to a peak or to a rare event."""

from typing import NamedTuple

import numpy as np

from ..integrands.normal import probabilities
from ..maps.affine import Map
from ..maps.rotation import completed
from ..surrogates.cross import Evaluate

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
