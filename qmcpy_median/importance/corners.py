"""Lines through a corner of the failure region, where several components must fail together.

The tangent planes that meet there are a model of the margin that costs no evaluation. It gives
each line a first guess at its root, and the density of the lines is fitted to it.
"""

from dataclasses import replace

import numpy as np
from scipy import linalg, special

from ..maps.flow import Flow, log_normal
from .design_points import DesignPoint
from .lines import Family
from .regression import Sample, completed, gaussian, refined

# Planes whose normals have a larger cosine than the first are one plane. With one above the second
# they belong to one curved face, and make no corner.
_SAME, _SMOOTH = 0.995, 0.9
_ACTIVE = 0.05  # The farthest that a plane of the corner lies from the design point.
_CROSSED = 0.02  # The least cosine between a plane's normal and the lines.
_POINTS, _ROUNDS = 2048, 7


def _distinct(planes: np.ndarray, cosine: float) -> np.ndarray:
    """The latest plane of each direction."""
    kept: list[np.ndarray] = []
    for plane in planes[::-1]:
        if all(plane[2:] @ other[2:] < cosine for other in kept):
            kept.append(plane)
    return np.array(kept)


def cornered(family: Family, point: DesignPoint, rng: np.random.Generator) -> Family:
    """The family of a design point, fitted to its corner if it lies in one."""
    assert family.direction is not None
    planes = point.planes[point.planes[:, 2:] @ family.direction > _CROSSED]
    if len(_distinct(planes[planes[:, 2:] @ point.z - planes[:, 0] < _ACTIVE], _SMOOTH)) < 2:
        return family
    family = replace(family, planes=(planes := _distinct(planes, _SAME)))
    # The roots depend only on the few directions across the lines in which the normals lean.
    leaning = linalg.orth(family.reflected(planes[:, 2:].T)[1:], 1e-2)
    flow = Flow(np.zeros(k := leaning.shape[1]), 0.5 * np.eye(k))
    for done in range(_ROUNDS):
        w = rng.standard_normal((k, _POINTS))
        v, log_jacobian = flow.forward(1.2 * w)
        roots = family.guessed(family.through(leaning @ v))[0]
        sample = Sample(v, log_normal(v) + special.log_ndtr(-roots), log_normal(w) - log_jacobian)
        sample = sample.capped(100)
        flow = gaussian(sample, flow) if done < _ROUNDS - 3 else refined(flow, sample)[0]
    axes = completed(leaning)
    root = np.c_[axes[:, :k] @ flow.root, axes[:, k:]]
    across = replace(flow, centre=leaning @ flow.centre, root=root)
    return replace(family, depth=float(roots @ sample.weights), across=across)
