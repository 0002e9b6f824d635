"""The face guard: a singularity at a face of the cube, however large the rest of f.

Nets integrate a smooth part away, so where such a singularity makes the error, each replicate's
estimate follows how near its points have come to the face. A power law fitted to that says what
the estimates would average over all draws, though every replicate may have stayed far away.
"""

from functools import cache

import numpy as np
from scipy.special import betaincinv

NEAREST = 4  # The points of a replicate, at each face, that the fit uses.
# The coordinates that are checked, and their number times the rows. Fewer miss a singularity in a
# later coordinate; more slow down short runs.
_COORDINATES, _PAIRS = 64, 2**12
# The chance, at one level, of fitting a face that has nothing to do with the error. More costs
# smooth integrands a level now and then; less overlooks a singularity beside other noise.
_BY_CHANCE = 0.004
# The levels that share one fit. Fewer leave the exponent loose; more reach back to a few points.
_LEVELS = 7
_FIRST = _LEVELS + 1  # The first level whose fit has NEAREST points at each of its levels.
_FITS = 128  # At a time, which bounds the memory.
# The exponents that are tried. A larger last one makes a chance fit dear; a smaller one misses
# tails that barely have a mean.
_EXPONENTS = np.arange(0.05, 0.96, 0.05)
# The largest exponent within this of the best log likelihood is taken. Less misses where the
# exponent is loose; more charges a logarithm as a power.
_PLAUSIBLE = 3.5
# Times the fitted bias. Lower misses by the noise of the fit; higher costs evaluations.
_MARGIN = 1.25


def checked_coordinates(rows: int, d: int) -> int:
    """The number of leading coordinates whose faces are checked."""
    return min(d, _COORDINATES, _PAIRS // rows)


def face_guard(estimates: np.ndarray, median: np.ndarray, distances: np.ndarray) -> np.ndarray:
    """The median's likely distance from the integral, with the axes (level, output).

    Args:
        estimates: With the axes (level, output, replicate).
        distances: The least ones, with the axes (level, output or 1, face, replicate, NEAREST).
    """
    bias = np.zeros(median.shape)
    if len(median) <= _FIRST:
        return bias
    errors = estimates - median[..., None]
    scale = abs(errors[: _FIRST + 1]).max((0, 2))  # So that squares stay in range.
    errors /= scale[:, None]
    explained = _explained(errors, distances)
    least = _significant(*distances.shape[2:4])
    level, row = np.nonzero(explained.max(-1) > least)
    for first in range(0, len(level), _FITS):
        m, k = _FIRST + level[first : first + _FITS], row[first : first + _FITS]
        face = explained[m - _FIRST, k].argmax(-1)[:, None]
        window = m[:, None] + np.arange(1 - _LEVELS, 1)
        near = distances[window, k[:, None] % distances.shape[1], face]
        fitted = _MARGIN * scale[k] * _bias(errors[window, k[:, None]], near, window)
        bias[m, k] = np.fmax(fitted, 0.0)
    return bias


def _explained(errors: np.ndarray, distances: np.ndarray) -> np.ndarray:
    """The share of the errors' variance that each face explains, at a level or the one before."""
    reach = NEAREST / 2.0 ** np.arange(_FIRST - 1, len(errors)).reshape(-1, 1, 1, 1, 1)
    nearness = np.sqrt(np.maximum(reach / distances[_FIRST - 1 :], 1)).sum(-1)
    x, y = _centred(nearness), _centred(errors[_FIRST - 1 :])
    products = (x * x).sum(-1) * (y * y).sum(-1)[..., None]
    shares = np.fmax((x @ y[..., None])[..., 0] ** 2 / products, 0.0)
    return np.maximum(shares[1:], shares[:-1])


@cache
def _significant(faces: int, replicates: int) -> float:
    return 1 - betaincinv((replicates - 2) / 2, 0.5, _BY_CHANCE / faces)


def _centred(a: np.ndarray) -> np.ndarray:
    return a - a.sum(-1, keepdims=True) / a.shape[-1]


def _bias(errors: np.ndarray, distances: np.ndarray, levels: np.ndarray) -> np.ndarray:
    """Fit A · distance^-ξ, given arrays with the axes (fit, level, replicate, point).

    The regressor is the mean of that power less its value at NEAREST / n, over the points within
    that distance. Its expectation is known, since every point is uniform.
    """
    xi, n = _EXPONENTS[:, None, None, None], 2.0 ** levels[..., None]
    reach = NEAREST / n
    powers = np.exp(-xi[..., None] * np.log(np.minimum(distances / reach[..., None], 1)))
    g = reach**-xi / n * ((powers - 1).sum(-1) - NEAREST * xi / (1 - xi))  # With expectation 0.
    x, y = _centred(g), _centred(errors)
    xx, xy, yy = (x * x).sum(-1), (x * y).sum(-1), (y * y).sum(-1)
    # Each level has its own noise: the smooth part's, which is larger early on.
    weights = 1 / (yy - xy**2 / xx + 1e-9 * yy)
    height = ((weights * xy).sum(-1) / (weights * xx).sum(-1))[..., None]
    left = np.maximum(yy - 2 * height * xy + height**2 * xx, 1e-9 * yy)
    # Levels share their points, so together they count for less than independent ones would.
    likelihood = -errors.shape[-1] / 4 * np.log(left).sum(-1)
    biases = abs(errors[:, -1].mean(-1) - height[..., 0] * g[:, :, -1].mean(-1))
    return biases.max(0, where=likelihood >= likelihood.max(0) - _PLAUSIBLE, initial=0.0)
