"""What lies too deep in the tails for the replicates to see.

A surrogate can fit a tail as far as the replicates reach, and so hide the evidence of the mass
beyond. So the remainder is measured at set depths towards each face of the cube,
and towards the corner in which f is most extreme.
"""

from collections.abc import Callable

import numpy as np
from scipy.integrate import trapezoid

from ..integrands.normal import scores
from ..maps.mixture import Mixture
from ..rule.probes import probed_steps
from ..rule.replicates import LEVELS

_DEPTHS = np.array([13, 19, 27, 38, 53])  # A point lies 2^-depth from a face.
COST = 2 * len(_DEPTHS)  # For each coordinate.
# Level m's replicates reach a depth of about m + 4 between them, and the tail guard a little more.
_REACH = 5
# A corner's mass, over the volume of its box times the value at the box's far end. With less, 1/(x
# + y) is missed.
_CORNER = 5.0
_NEAR = 1 / 8  # To a face, for it to count as a side of the corner.
# The mass beyond the last depth is extrapolated from the last two, with this margin, as if the
# singularity were no worse than x^-0.97.
_MARGIN, _SLOWEST = 1.6, 0.03
_COMMON = 200  # Values that one in so many points take are sure to be met by a first level.


def deep_points(anchors: np.ndarray, extreme: np.ndarray) -> np.ndarray:
    """Points near the faces of the first k coordinates, and then in one corner: (k · COST + 5, d).

    Args:
        anchors: For each of the k coordinates, a point from which to go to its two faces.
        extreme: Where f is farthest from its usual value. The faces near it make the corner.
    """
    k, d = anchors.shape
    x = np.repeat(anchors[:, None], COST, 1)
    x[np.arange(k), :, np.arange(k)] = np.r_[0.5**_DEPTHS, 1 - 0.5**_DEPTHS]
    # The box between each point and the corner has the volume 2^-depth.
    gaps = np.minimum(extreme, 1 - extreme)
    near = gaps <= max(_NEAR, gaps.min())
    shares = np.log(gaps) * near / np.log(gaps[near]).sum()
    inside = 0.5 ** (_DEPTHS[:, None] * shares)
    corner = np.where(near, np.where(extreme < 0.5, inside, 1 - inside), extreme)
    return np.r_[x.reshape(-1, d), corner]


def most_extreme(deviations: np.ndarray) -> int:
    """The point whose deviations (rows, n) are largest, each row's taken against their mean."""
    sizes = abs(deviations)
    return int((sizes / (sizes.mean(1, keepdims=True) + 1e-300)).sum(0).argmax())


def _masses(values: np.ndarray) -> np.ndarray:
    """The mass for a factor e in depth, of shape (rows, faces, depths)."""
    return abs(values).reshape(len(values), -1, len(_DEPTHS)) * 0.5**_DEPTHS


def out_of_reach(
    values: np.ndarray, usual: np.ndarray | float = 0.0, integral: np.ndarray | float = 0.0
) -> np.ndarray:
    """For each row, the mass nearer to a face than any double, given values at `deep_points`.

    If the integral lies in a corner, a line through an ordinary point holds little of it. So what
    a line loses counts as that share of the integral.

    Args:
        usual: The mean size of each row's values at ordinary points.
        integral: The size of each row's integral, if a surrogate or a map has found it.
    """
    masses = _masses(values)[:, :-1] + 5e-324
    before, last = masses[..., -2], masses[..., -1]
    rate = np.log2(before / last) / (_DEPTHS[-1] - _DEPTHS[-2])
    lost = _MARGIN * last / np.clip(rate, _SLOWEST, 1)
    held = np.log(2) * trapezoid(masses, _DEPTHS) + np.reshape(usual, (-1, 1))
    return np.maximum(lost, lost / held * np.reshape(integral, (-1, 1))).sum(1)


def unseen_mass(values: np.ndarray, ordinary: np.ndarray) -> np.ndarray:
    """The mass that each level misses, of shape (levels, rows), given values at `deep_points`.

    Args:
        ordinary: The pilots' values, of shape (rows, n), sorted.
    """
    logs = np.log(_masses(values) + 5e-324)
    logs[:, -1] += np.log(_CORNER)
    depths = np.arange(_DEPTHS[-1] + 1)
    masses = np.exp(logs @ np.array([np.interp(depths, _DEPTHS, e) for e in np.eye(len(_DEPTHS))]))
    # No integrable power gains mass with depth. That is a step, which may lie at the last probe.
    for k in np.flatnonzero((np.diff(logs) > 0).any((0, 1))):
        between, deeper = slice(*_DEPTHS[k : k + 2]), logs[..., k + 1, None]
        stepped = np.exp(deeper) * 2.0 ** (_DEPTHS[k + 1] - depths[between])
        masses[..., between] = np.where(deeper > logs[..., k, None], stepped, masses[..., between])
    beyond = np.log(2) * np.cumsum(masses[..., ::-1], -1)[..., ::-1]
    in_tails = beyond.max(1).T[_REACH : _REACH + LEVELS + 1]
    return np.maximum(in_tails, _behind_steps(values, ordinary)) + out_of_reach(values)


def thinned_mass(
    mixture: Mixture,
    x: np.ndarray,
    values: np.ndarray,
    evaluate: Callable[[np.ndarray], np.ndarray],
    coordinates: int,
) -> np.ndarray:
    """`unseen_mass` of the share of f that a mixture leaves to its few unmoved points.

    Args:
        x: Uniform points, of shape (n, d), and `values` those of f there, of shape (rows, n).
        coordinates: The number of leading ones whose faces are probed.
    """
    centre, shares = mixture.centre[:, None], mixture.sparse_share(scores(x.T))
    left = (values - centre) * shares
    anchors = np.resize(np.flatnonzero(shares >= shares.max() / 2), coordinates)
    u, usual = deep_points(x[anchors], x[most_extreme(left)]), np.median(left, 1, keepdims=True)
    deep = (evaluate(u) - centre) * mixture.sparse_share(scores(u.T))
    unseen, later = unseen_mass(deep - usual, np.sort(left) - usual), -np.log2(mixture.start)
    return np.asarray(unseen[np.maximum(np.arange(len(unseen)) - round(later), 0)])


def _behind_steps(values: np.ndarray, ordinary: np.ndarray) -> np.ndarray:
    """A step has no flank to give it away, so the replicates must reach it themselves."""
    lines = values.reshape(len(values), -1, len(_DEPTHS))
    trim = ordinary.shape[1] // _COMMON
    low, high = ordinary[:, trim, None], ordinary[:, -1 - trim, None]
    start = np.clip(lines[..., 0], low, high)[..., None].repeat(2, -1)
    lines = np.concatenate([start, lines], -1).transpose(1, 2, 0)
    return probed_steps(lines, 0.5 ** np.r_[0, 0, _DEPTHS])
