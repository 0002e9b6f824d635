"""Fitting a Gaussian to a peak: Laplace's approximation, from central differences of its log."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np


class Gaussian(NamedTuple):
    """The distribution of `mean + root @ z`, for a standard normal z.

    The columns of `root` are the principal axes, the longest first.
    """

    mean: np.ndarray
    root: np.ndarray


def stencil(d: int) -> np.ndarray:
    """The d² + d + 1 offsets (count, d) at which `derivatives` needs values. The last is 0."""
    unit = np.eye(d)
    i, j = np.triu_indices(d, 1)
    half = np.r_[unit, unit[i] + unit[j]]
    return np.r_[half, -half, np.zeros((1, d))]


def derivatives(values: np.ndarray, d: int) -> tuple[np.ndarray, np.ndarray]:
    """The gradient (..., d) and minus the Hessian (..., d, d), in units of the steps.

    Args:
        values: Of shape (count, ...), at a point plus `stencil(d)` times each coordinate's step.
    """
    ahead, behind, middle = np.split(np.moveaxis(values, 0, -1), [len(values) // 2, -1], -1)
    second = 2 * middle - ahead - behind
    i, j = np.triu_indices(d, 1)
    precision = np.empty((*values.shape[1:], d, d))
    precision[..., i, j] = (second[..., d:] - second[..., i] - second[..., j]) / 2
    precision[..., j, i] = precision[..., i, j]
    precision[..., range(d), range(d)] = second[..., :d]
    return (ahead - behind)[..., :d] / 2, precision


def laplace(
    log_density: Callable[[np.ndarray], np.ndarray],
    near: np.ndarray,
    steps: np.ndarray,
    longest: float,
) -> Gaussian | None:
    """The Gaussian whose log has the same gradient and Hessian at a point near a mode.

    Its mean is one step of Newton's method. It is None if a value is not finite.

    Args:
        log_density: From points (n, d) to n values. It is called once, on `stencil(d)`.
        steps: Of the differences: a matrix (d, d) whose columns are the steps, such as a small
            multiple of an earlier fit's root.
        longest: The most for the standard deviation along an axis. An axis along which the log is
            flat or convex gets it too.
    """
    values = log_density(near + stencil(len(near)) @ steps.T)
    if not np.isfinite(values).all():
        return None
    gradient, precision = derivatives(values, len(near))
    inverse = np.linalg.inv(steps)
    curvatures, axes = np.linalg.eigh(inverse.T @ precision @ inverse)
    root = axes / np.sqrt(np.maximum(curvatures, longest**-2))
    return Gaussian(near + root @ (root.T @ (inverse.T @ gradient)), root)
