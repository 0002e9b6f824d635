"""Rotations that put the main directions of f first (Liu and Owen, arXiv 2212.13232)."""

import numpy as np

from ..integrands.normal import probabilities
from ..surrogates.cross import Evaluate

_STEP = 1e-4  # In normal scores: small beside curvature, and large beside single precision.
_MOST_GRADIENTS = 16


def gradient_cost(d: int) -> int:
    return min(d + 2, _MOST_GRADIENTS) * (d + 1)


def rotation(evaluate: Evaluate, z: np.ndarray, values: np.ndarray) -> np.ndarray | None:
    """An orthogonal matrix, whose first column points the way in which f grows.

    Args:
        evaluate: Maps points (n, d) to values (rows, n).
        z: The normal scores (n, d) of random points, with their `values`.
    """
    d, varying = z.shape[1], np.flatnonzero((values != np.median(values, 1)[:, None]).any(0))
    if not len(varying):
        return None
    around = z[varying[: gradient_cost(d) // (d + 1)], None] + _STEP * np.eye(d + 1, d, -1)
    found = evaluate(probabilities(around.reshape(-1, d))).reshape(-1, d + 1)
    gradients = found[:, 1:] - found[:, :1]
    sizes = np.linalg.norm(gradients, axis=1)
    slopes = (values - values.mean(1, keepdims=True)) @ z
    slope = slopes[np.linalg.norm(slopes, axis=1).argmax()]
    # Steep places must not drown the rest. A step has no gradient, but the samples show its way.
    directions = (
        gradients[sizes > 0] / np.sqrt(sizes[sizes > 0, None]) if sizes.any() else slope[None]
    )
    _, strengths, principal = np.linalg.svd(directions, full_matrices=False)
    matrix = completed(principal[strengths > 1e-4 * strengths[0]].T)
    matrix[:, 0] *= np.copysign(1, matrix[:, 0] @ slope)
    return matrix


def completed(columns: np.ndarray) -> np.ndarray:
    """An orthogonal matrix that starts with these directions, and disturbs the axes little."""
    matrix, triangle = np.linalg.qr(columns, "complete")
    matrix[:, : columns.shape[1]] *= np.where(np.diag(triangle) < 0, -1, 1)
    return matrix
