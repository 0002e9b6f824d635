"""The directions in which a function varies most, from its gradients.

Two kinds of candidate compete. One is the principal components of the gradients: the active
subspace of Constantine, as Liu and Owen (arXiv 2212.13232) use it. The other is the main direction,
followed by the principal components of Brownian paths whose increments are the coordinates. Those
cost nothing, and have no noise.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from ...maps.base import ScoreFunction
from ...maps.rotation import Rotation
from .base import in_batches

# That a rotation puts first. The first 16 components hold 99% of a Brownian path's variance.
MOST_DIRECTIONS = 16
GRADIENTS = 16  # One for each of those directions.
# Beyond this many coordinates, gradients are taken within a subspace of half as many, so that their
# cost does not grow with d.
FULL = 64
# That the coordinates may be dealt out to. With one, an Asian option on a basket of four assets is
# many times dearer.
_MOST_PATHS = 16
_NET_GAIN = 0.25  # The variance of a regression on a pilot's net, over that on random points.
_STEP = 1e-4  # In normal scores: small beside curvature, and large beside single precision.


def gradients(
    f: ScoreFunction, z: np.ndarray, basis: np.ndarray | None = None, step: float = _STEP
) -> np.ndarray:
    """Forward differences (rows · n, d) at the points z (d, n), along a basis (d, k) if given."""
    (d, n), k = z.shape, len(z) if basis is None else basis.shape[1]

    def values_at(chosen: slice) -> np.ndarray:
        point, direction = np.divmod(np.arange(n * (k + 1))[chosen], k + 1)
        moved, x = np.flatnonzero(direction < k), np.ascontiguousarray(z[:, point])
        if basis is None:
            x[direction[moved], moved] += step
        else:
            x[:, moved] += step * basis[:, direction[moved]]
        return f(x)

    values = in_batches(values_at, n * (k + 1), d).reshape(-1, k + 1)
    slopes = (values[:, :k] - values[:, k:]) / step
    return slopes if basis is None else slopes @ basis.T


def spanned_gradients(f: ScoreFunction, z: np.ndarray, step: float = _STEP) -> np.ndarray:
    """`gradients`, but in many dimensions only the first is whole, and chooses a subspace."""
    if len(z) <= FULL:
        return gradients(f, z, None, step)
    whole = np.nan_to_num(gradients(f, z[:, :1], None, step))
    if not whole.any():
        return whole
    return gradients(f, z, _subspace(whole[abs(whole).max(1).argmax()]), step)


class Slope(NamedTuple):
    """A regression's direction, of unit length, and the variance of its angle."""

    direction: np.ndarray
    noise: float


def slope(z: np.ndarray, values: np.ndarray) -> Slope:
    """Of a linear regression at points z (d, n), for the steepest row of `values`.

    In many dimensions most of it is noise. So it is shrunk towards the leading coordinates and the
    leading components of a Brownian path. Of the rest it keeps what both pilots agree on.
    """
    slopes, (d, n) = (values - values.mean(1, keepdims=True)) @ z.T / z.shape[1], z.shape
    row = abs(slopes).max(1).argmax()
    found, noise = slopes[row], d * values[row].var() / n
    if d > FULL:
        basis = np.linalg.qr(np.c_[np.eye(d, 4), next(_brownian_layouts(d, 4))])[0]
        centred = values[row] - values[row].mean()
        halves = (
            np.array([z[:, half] @ centred[half] for half in np.split(np.arange(n), 2)]) * 2 / n
        )
        halves -= halves @ basis @ basis.T
        rest, shared = halves.mean(0), halves.prod(0)
        signal = max(shared.sum() - 2 * np.linalg.norm(shared), 0)  # Less two standard errors.
        found = found - rest * (1 - np.clip(signal / (rest @ rest), 1 / d, 1))
    return Slope(found / np.linalg.norm(found), _NET_GAIN * noise / (found @ found))


def _subspace(gradient: np.ndarray) -> np.ndarray:
    """An orthonormal basis (d, FULL / 2) that holds this gradient, and is likely to hold others."""
    count, d = FULL // 2 - 1, len(gradient)
    layouts = [np.eye(d, count), *_brownian_layouts(d, count)]
    left = [1 - ((gradient @ one) ** 2).sum() / (gradient @ gradient) for one in layouts]
    # A noisy gradient leaves about as much under any layout, so the simplest gets the tie.
    best = int(np.argmin((np.array(left) + 1e-12) * np.r_[1, 0.8, np.ones(len(left) - 2)]))
    return np.linalg.qr(np.c_[gradient, layouts[best]])[0]


def best_rotation(found: np.ndarray, main: Slope) -> Rotation:
    """The rotation that moves most of the gradients `found` (count, d) into early coordinates.

    Its first axis weighs their first component against `main`, by the noise of each, and points
    the way that `main` does.
    """
    sizes, d = np.linalg.norm(found, axis=1), found.shape[1]
    if not sizes.any():
        brownian = next(_brownian_layouts(d, MOST_DIRECTIONS))
        return Rotation.onto(np.c_[main.direction, brownian[:, 1:]])
    found = found[sizes > 0] / np.sqrt(sizes[sizes > 0, None])  # So that steep places do not rule.
    components = _components(found)
    own = components[:, 0] * np.copysign(1, components[:, 0] @ main.direction)
    noise = max(sizes.sum() / ((found @ own) ** 2).sum() - 1, 0) / len(found)
    first = (main.noise * own + noise * main.direction)[:, None]
    first /= np.linalg.norm(first)
    rest = found - found @ first @ first.T
    candidates = [first] + [
        np.c_[first, _strongest(layout, rest)]
        for layout in _brownian_layouts(d, 2 * MOST_DIRECTIONS)
    ]
    lateness = [_lateness(rest, directions) for directions in candidates]
    if len(rest) > 1:  # Components fit their own gradients too well, so the others judge them.
        halves = (rest[::2], rest[1::2]), (rest[1::2], rest[::2])
        lateness.append(sum(_lateness(one, np.c_[first, _components(two)]) for one, two in halves))
        candidates.append(np.c_[first, components[:, 1:]])
    return Rotation.onto(candidates[int(np.argmin(lateness))])


def _components(found: np.ndarray) -> np.ndarray:
    _, strengths, principal = np.linalg.svd(found, full_matrices=False)
    return principal[strengths > 1e-4 * strengths[0]][:MOST_DIRECTIONS].T


def _strongest(layout: np.ndarray, found: np.ndarray) -> np.ndarray:
    order = np.argsort(-((found @ layout) ** 2).sum(0), kind="stable")
    return layout[:, order[: min(MOST_DIRECTIONS, len(layout)) - 1]]


def _lateness(found: np.ndarray, directions: np.ndarray) -> float:
    """The gradients' squares after a rotation, weighted by how late their coordinates come."""
    vectors = Rotation.onto(directions).vectors
    for vector in vectors:
        found = found - 2 * np.outer(found @ vector, vector)
    return float((found**2).sum(0) @ np.log(np.arange(found.shape[1]) + 1.0))


def _brownian_layouts(d: int, count: int) -> Iterator[np.ndarray]:
    """About `count` leading components, as columns: of one path, and of several in either order."""
    for paths in range(1, min(_MOST_PATHS, max(d // 4, 1)) + 1):
        if d % paths == 0:
            steps = d // paths
            waves = np.outer(np.arange(steps) + 0.5, np.arange(min(steps, count // paths)) + 0.5)
            one = np.cos(np.pi * waves / (steps + 0.5))
            one /= np.linalg.norm(one, axis=0)
            yield np.kron(one, np.eye(paths))  # Step by step.
            if paths > 1:
                yield np.kron(np.eye(paths), one)  # Path by path.
