"""The face guard: a singularity at a face of the cube, however large the rest of f.

Nets integrate a smooth part away, so where such a singularity makes the error, each replicate's
estimate follows how near its points have come to the face. A power law fitted to that says what
the estimates would average over all draws, though every replicate may have stayed far away.
"""

from functools import cache

import numpy as np
from scipy.special import betaincinv

from .._jit import kernel

NEAREST = 4  # The points of a replicate, at each face, that the fit uses.
# The coordinates that are checked, and their number times the rows. They bound the guard's time, so
# a singular face in a later coordinate is left to the tail guard.
_COORDINATES, _PAIRS = 64, 2**12
# The chance, at one level, of fitting a face that has nothing to do with the error, which costs a
# smooth integrand a level. It is large enough to find x^-1/2 beside 30y.
_BY_CHANCE = 0.004
FITTED_LEVELS = 7  # The levels that share one fit. From level 8 they reach back to four points.
_FIRST = FITTED_LEVELS + 1  # The first level whose fit has NEAREST points at each of its levels.
# So many multiples of the step are tried as exponents, up to tails that barely have a mean.
_EXPONENTS, _STEP = 19, 0.05
# The largest exponent within this of the best log likelihood is taken, since the fit is often
# loose. It still tells a logarithm from a power.
_PLAUSIBLE = 3.5
_MARGIN = 1.25  # Times the fitted bias, for the noise of the fit.


def checked_coordinates(rows: int, d: int) -> int:
    """The number of leading coordinates whose faces are checked."""
    return min(d, _COORDINATES, _PAIRS // rows)


@np.errstate(all="ignore")
def face_guard(estimates: np.ndarray, median: np.ndarray, distances: np.ndarray) -> np.ndarray:
    """The median's likely distance from the integral, with the axes (level, output).

    Args:
        estimates: With the axes (level, output, replicate).
        distances: The least ones, with the axes (level, output or 1, face, replicate, NEAREST).
            If they have only the last few levels, those without a whole fit get 0.
    """
    if len(median) <= _FIRST:
        return np.zeros(median.shape)
    errors = estimates - median[..., None]
    scale = abs(errors[: _FIRST + 1]).max((0, 2))  # So that squares stay in range.
    errors /= scale[:, None]
    least = _significant(*distances.shape[2:4])
    faces, lowest = _likeliest_faces(errors, distances, least), len(median) - len(distances)
    biases = np.zeros(median.shape)
    for m, k in np.argwhere(faces >= 0).tolist():  # Most runs have none, and never compile the fit.
        near = distances[: m + 1 - lowest, k % distances.shape[1], faces[m, k]]
        biases[m, k] = _bias(errors[:, k].copy(), near.copy(), m)
    return np.fmax(_MARGIN * scale * biases, 0.0)


@cache
def _significant(faces: int, replicates: int) -> float:
    return float(1 - betaincinv((replicates - 2) / 2, 0.5, _BY_CHANCE / faces))


def _likeliest_faces(errors: np.ndarray, distances: np.ndarray, least: float) -> np.ndarray:
    """The face that explains most at a level or the one before, if that is over `least`, or −1."""
    levels, lowest = len(errors), len(errors) - len(distances)
    first, faces = max(_FIRST, lowest + FITTED_LEVELS - 1), np.full(errors.shape[:2], -1)
    reach = NEAREST / 2.0 ** np.arange(first - 1, levels).reshape(-1, 1, 1, 1, 1)
    x = np.sqrt(np.maximum(reach / distances[first - 1 - lowest :], 1.0)).sum(-1)
    x -= x.mean(-1, keepdims=True)
    y = (errors[first - 1 :] - errors[first - 1 :].mean(-1, keepdims=True))[:, :, None]
    squares = (x * x).sum(-1) * (y * y).sum(-1)
    shares = np.where(squares > 0, (x * y).sum(-1) ** 2 / squares, 0.0)  # Of the errors' variance.
    shares = np.maximum(shares[1:], shares[:-1])
    faces[first:] = np.where(shares.max(-1) > least, shares.argmax(-1), -1)
    return faces


@kernel
def _moments(x: np.ndarray, y: np.ndarray) -> tuple[float, float, float]:
    """The sums of squares and products about the means."""
    x_sum, y_sum, xx, xy, yy = 0.0, 0.0, 0.0, 0.0, 0.0
    for i in range(len(x)):
        x_sum, y_sum = x_sum + x[i], y_sum + y[i]
    x_mean, y_mean = x_sum / len(x), y_sum / len(y)
    for i in range(len(x)):
        dx, dy = x[i] - x_mean, y[i] - y_mean
        xx, xy, yy = xx + dx * dx, xy + dx * dy, yy + dy * dy
    return xx, xy, yy


@kernel
def _regressors(distances: np.ndarray, n: float) -> np.ndarray:
    """For each ξ and replicate, the mean of distance^-ξ less its value at NEAREST / n.

    Only the points within that distance count. The expectation is known, since every point is
    uniform, and is subtracted.
    """
    reach, g = NEAREST / n, np.zeros((_EXPONENTS, len(distances)))
    for i in range(len(distances)):
        for point in range(NEAREST):
            factor, power = min(distances[i, point] / reach, 1.0) ** -_STEP, 1.0
            for e in range(_EXPONENTS):
                power *= factor
                g[e, i] += power - 1
    for e in range(_EXPONENTS):
        xi = _STEP * (e + 1)
        unit = reach**-xi / n
        for i in range(len(distances)):
            g[e, i] = unit * (g[e, i] - NEAREST * xi / (1 - xi))
    return g


@kernel
def _bias(errors: np.ndarray, distances: np.ndarray, level: int) -> float:
    """Fit A · distance^-ξ up to a level, at which the distances (level, replicate, point) end."""
    moments, replicates = np.empty((_EXPONENTS, FITTED_LEVELS, 3)), errors.shape[1]
    for m in range(level + 1 - FITTED_LEVELS, level + 1):
        g = _regressors(distances[m - level - 1], 2.0**m)
        for e in range(_EXPONENTS):
            own = moments[e, level - m]
            own[0], own[1], own[2] = _moments(g[e], errors[m])
    likelihood, biases = np.zeros(_EXPONENTS), np.empty(_EXPONENTS)
    for e in range(_EXPONENTS):
        above, below = 0.0, 0.0
        for xx, xy, yy in moments[e]:
            # Each level has its own noise: the smooth part's, which is larger early on.
            weight = 1 / (yy - xy**2 / xx + 1e-9 * yy)
            above, below = above + weight * xy, below + weight * xx
        height = above / below
        for xx, xy, yy in moments[e]:
            left = max(yy - 2 * height * xy + height**2 * xx, 1e-9 * yy)
            # Levels share their points, so together they count for less than independent ones.
            likelihood[e] -= replicates / 4 * np.log(left)
        biases[e] = abs(errors[level].sum() - height * g[e].sum()) / replicates
    bias, plausible = 0.0, likelihood.max() - _PLAUSIBLE
    for e in range(_EXPONENTS):
        if likelihood[e] >= plausible:
            bias = max(bias, biases[e])
    return bias
