"""An importance mixture as a planner's map, for a peak, a rare event or a heavy tail."""

import contextlib
from dataclasses import replace

import numpy as np

from ...maps.base import ScoreFunction
from ...maps.flow import Flow, log_normal
from ...maps.mixture import DEFENSIVE, Mixture
from ..regression import Sample, complete_basis, gaussian, normalize_logs
from .adaptation import try_mixture
from .ascent import LogDensity, ModeSearch

_ROUNDS = 4  # Of refitting one Gaussian to its own weighted points, for a rare payoff's edge.
_WIDTH = 2.5  # Of the normal from which a first few hits are sought.
_FITS = 0.7  # A relative variance at which the mixture needs no further round.
_MOST_PEAKS = 4  # With one alone, a sum of two or three bumps costs four times as much.
# The largest score at which f is tried. Farther out a lognormal model overflows, and a failure ends
# the search.
_FARTHEST = 12.0
_UNEXPLAINED = 30.0  # The weight at which a pilot point is taken for a sign of another peak.


def _count(d: int) -> int:
    """The points of one round."""
    return max(48, (d + 1) * (d + 2) if d <= 16 else 8 * d)


def peak_cost(d: int) -> int:
    """About the evaluations of `peak_mixture`: an ascent, a Hessian and a round."""
    return 3 * _count(d)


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
        values = f(np.clip(z, -_FARTHEST, _FARTHEST, order="C"))
        logs = log_sizes(values) + log_normal(z)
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
            mixture = Mixture.of([*map(_widen, flows)], masses, DEFENSIVE, heavy=False)
            if (pilot := try_mixture(log_density, mixture, 2 * (_count(d) // 2), rng)) is None:
                return None
            if pilot.variance < _FITS or len(flows) > 1:
                break
            flows = [gaussian(pilot.sample.cap_weights(2 * d + 4), flows[0])]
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
        fits = [_widen(mode.gaussian).log_density(sample.y) for mode in search.modes]
        fitted, whole = np.logaddexp.reduce(masses[:, None] + fits), np.logaddexp.reduce(masses)
        left = sample.log_target - fitted > np.log(_UNEXPLAINED)
        left &= sample.log_target - sample.log_source > whole - np.log(_UNEXPLAINED)
        if not left.any():
            break
        start = int(np.where(left, sample.log_target, -np.inf).argmax())
    if not (modes := search.modes):
        return [gaussian(sample.cap_weights(4), Flow.standard(len(sample.y)))], np.ones(1)
    return [mode.gaussian for mode in modes], normalize_logs(
        np.array([one.log_mass for one in modes])
    )


def _widen(flow: Flow) -> Flow:
    """A wider Gaussian, whose first score moves the way in which the peak is off centre."""
    root = flow.root * np.sqrt(1 + 1.2 / np.sqrt(flow.d))
    way = np.linalg.solve(root, flow.centre)[:, None]
    return Flow(flow.centre, root @ complete_basis(way) if way.any() else root)
