"""A ceiling on the jumps of f across one coordinate, from its means in slabs.

A difference of order k removes a polynomial of lower degree, and keeps a jump times a binomial
coefficient (polynomial annihilation). Each order gives a ceiling, and the least is taken: low
orders amplify noise less, and high ones leave less of a smooth function.
"""

from math import comb

import numpy as np

ORDER = 8  # High enough to remove the curvature of a smooth f at tight tolerances.
_SIGNIFICANT = 4.5  # Standard errors. Noise exceeds them in about one difference of 150,000.
# The factors by which a difference of each order multiplies a jump, and a standard error.
_OF_A_JUMP = np.array([comb(k - 1, k // 2) for k in range(1, ORDER + 1)])
_OF_NOISE = np.sqrt([comb(2 * k, k) for k in range(1, ORDER + 1)])
_ENDS = np.array([0, 1, -2, -1])


@np.errstate(all="ignore")
def profile_ceiling(means: np.ndarray, noise: np.ndarray) -> np.ndarray:
    """The largest jump not ruled out, and the same where it is more than noise and else 0.

    Args:
        means: With the axes (output, coordinate, slab).
        noise: The standard error of one mean, with the axes (output, coordinate).

    Returns:
        An array of shape (outputs, 2).
    """
    least, stands_out = np.full(noise.shape, np.inf), np.zeros(noise.shape, bool)
    for k in range(min(ORDER, (means.shape[-1] - 2) // 2)):
        # Over two slabs, so that one difference spans a step in the middle of a slab.
        means = means[..., 2:] - means[..., :-2]
        largest = (sizes := abs(means)).max(-1)
        # A step near a face is in the first or last differences only, with the coefficient 1.
        found = np.maximum(largest / _OF_A_JUMP[k], sizes[..., _ENDS].max(-1))
        lower = found < least
        least[lower] = found[lower]
        stands_out[lower] = (largest > _SIGNIFICANT * _OF_NOISE[k] * noise)[lower]
    return np.stack([least.max(1), np.where(stands_out, least, 0.0).max(1)], -1)
