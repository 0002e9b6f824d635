"""Lines through a corner of the failure region, where several components must fail together.

The tangent planes that meet there are a model of the margin that costs no evaluation. It gives
each line a first guess at its root, and the density of the lines is fitted to it.
"""

from dataclasses import replace

import numpy as np
from scipy import linalg, special

from ...maps.flow import Flow, log_normal
from ...maps.lines import Family
from ..regression import Sample, complete_basis, gaussian, refine_flow
from .design_points import DesignPoint, linearize, nearest_within
from .reaching import MarginAt

# Planes whose normals have a larger cosine than the first are one plane. With one above the second
# they belong to one curved face, and make no corner.
_SAME, _SMOOTH = 0.995, 0.9
_ACTIVE = 0.05  # The farthest that a plane of the corner lies from the design point.
_CROSSED = 0.02  # The least cosine between a plane's normal and the lines.
_POINTS, _ROUNDS = 2048, 7  # Of the fit of a flow to the corner, which takes no evaluation of f.
# The planes are tested at so many points, this far from the corner in each score. Farther out, the
# curvature of a face passes for more faces.
_TESTS, _AROUND = 256, 0.5
_BELOW = 0.002  # The share of those points at which the margin may lie below a face.
_LACKING = 0.15  # A face is added where the margin lies this far above all others.
_FLAT = 0.95  # The share of those points at which flat faces agree with the margin.
_MOST_FACES = 32  # A barrier that is watched monthly has 12, or 24 with two sides.
_WIDER = 1.15  # Than the fit, whose tails are too light.


def _distinct(planes: np.ndarray, cosine: float) -> np.ndarray:
    """The latest plane of each direction."""
    kept: list[np.ndarray] = []
    for plane in planes[::-1]:
        if all(plane[2:] @ other[2:] < cosine for other in kept):
            kept.append(plane)
    return np.array(kept)


def corner_family(margin: MarginAt, point: DesignPoint, rng: np.random.Generator) -> Family | None:
    """A family for a design point, if that lies in a corner."""
    planes = point.planes
    if len(_distinct(planes[planes[:, 2:] @ point.z - planes[:, 0] < _ACTIVE], _SMOOTH)) < 2:
        return None
    corner = point.z
    if (faces := _flat_faces(margin, planes, point.z, rng)) is not None:
        nearest = nearest_within(faces[:, 2:], faces[:, 0])
        planes, corner = faces, corner if nearest is None or not nearest.any() else nearest
    direction = corner / np.linalg.norm(corner)
    if not len(planes := _distinct(planes[planes[:, 2:] @ direction > _CROSSED], _SAME)):
        return None
    slope = float(point.gradient @ direction)
    return _spread(Family(direction, point.distance, slope, planes=planes), rng)


def _flat_faces(
    margin: MarginAt, planes: np.ndarray, z: np.ndarray, rng: np.random.Generator
) -> np.ndarray | None:
    """The planes that are faces of the corner z, with those they lack, or None if any is curved.

    Near a corner a difference straddles faces, and so the design point's own planes are not enough.
    """
    around = z[:, None] + _AROUND * rng.standard_normal((len(z), _TESTS))
    values, untried = margin(around), np.ones(_TESTS, bool)

    def excess(planes: np.ndarray) -> np.ndarray:
        """How far the margin lies above each plane, as a distance: (planes, points)."""
        return np.asarray(values / planes[:, 1:2] - planes[:, :1] + planes[:, 2:] @ around)

    # The margin falls below a plane that is no face. The least such plane is kept in any case.
    below = (excess(planes) < -_ACTIVE).mean(1)
    faces = _distinct(planes[below <= max(below.min(), _BELOW)], _SAME)
    for _ in range(_MOST_FACES):
        above = np.where(untried & np.isfinite(values), excess(faces).min(0), 0.0)
        if above[k := above.argmax()] < _LACKING:
            break
        untried[k] = False
        if (found := linearize(margin, around[:, k])) is not None:
            size = np.linalg.norm(found[1])
            face = np.r_[(found[0] - found[1] @ around[:, k]) / size, size, -found[1] / size]
            faces = _distinct(np.r_[faces, face[None]], _SAME)
    for j in reversed(range(len(faces))):
        if len(faces) > 2 and not _is_face(margin, faces[j], np.delete(faces, j, 0)):
            faces = np.delete(faces, j, 0)
    return faces if (abs(excess(faces).min(0)) < _ACTIVE).mean() > _FLAT else None


def _is_face(margin: MarginAt, plane: np.ndarray, others: np.ndarray) -> bool:
    """Whether the margin is safe just outside a plane, where all the others have failed."""
    offsets = np.r_[others[:, 0], -plane[0]] + _ACTIVE
    z = nearest_within(np.r_[others[:, 2:], -plane[None, 2:]], offsets)
    return z is not None and bool(margin(z[:, None])[0] > 0)


def _spread(family: Family, rng: np.random.Generator) -> Family:
    """The family with the density of its lines fitted to the probability beyond its planes."""
    assert family.planes is not None
    # The roots depend only on the few directions across the lines in which the normals lean.
    leaning = linalg.orth(family.reflect(family.planes[:, 2:].T)[1:], 1e-2)
    if not (k := leaning.shape[1]):
        return family
    flow = Flow(np.zeros(k), 0.5 * np.eye(k))
    for done in range(_ROUNDS):
        w = rng.standard_normal((k, _POINTS))
        v, log_jacobian = flow.forward(1.2 * w)
        roots = family.guess_roots(family.through(leaning @ v))[0]
        sample = Sample(v, log_normal(v) + special.log_ndtr(-roots), log_normal(w) - log_jacobian)
        sample = sample.cap_weights(100)
        flow = gaussian(sample, flow) if done < _ROUNDS - 3 else refine_flow(flow, sample)[0]
    axes = complete_basis(leaning)
    root = np.c_[axes[:, :k] @ flow.root * _WIDER, axes[:, k:]]
    across = replace(flow, centre=leaning @ flow.centre, root=root)
    return replace(family, depth=float(roots @ sample.weights), across=across)
