"""A ceiling on the jumps of f across one coordinate, from its means in slabs.

A difference of order k removes a polynomial of lower degree, and keeps a jump times a binomial
coefficient (polynomial annihilation). Each order gives a ceiling, and the least is taken: low
orders amplify noise less, and high ones leave less of a smooth function.
"""

from math import comb

import numpy as np

ORDER = 8  # Lower leaves curvature above tight tolerances; higher amplifies rounding errors.
# Standard errors. Fewer send noise to be bisected; more overlook a jump where points are not nets.
_SIGNIFICANT = 4.5


@np.errstate(all="ignore")
def profile_ceiling(means: np.ndarray, noise: np.ndarray) -> np.ndarray:
    """The largest jump not ruled out, and the same where it is more than noise and else 0.

    Args:
        means: With the axes (output, coordinate, slab).
        noise: The standard error of one mean, with the axes (output, coordinate).

    Returns:
        An array of shape (outputs, 2).
    """
    ceiling, significant = np.full(noise.shape, np.inf), np.zeros(noise.shape, bool)
    differences = means
    for k in range(1, min(ORDER, (means.shape[-1] - 2) // 2) + 1):
        # Over two slabs, so that one difference spans a step in the middle of a slab.
        differences = differences[..., 2:] - differences[..., :-2]
        sizes = abs(differences)
        # A step near a face is in the first or the last differences only, with the coefficient 1.
        at_faces = np.maximum(sizes[..., :2], sizes[..., -2:]).max(-1)
        largest = sizes.max(-1)
        found = np.maximum(largest / comb(k - 1, k // 2), at_faces)
        stands_out = largest > _SIGNIFICANT * comb(2 * k, k) ** 0.5 * noise
        significant = np.where(found < ceiling, stands_out, significant)
        ceiling = np.fmin(ceiling, found)
    return np.stack([ceiling.max(-1), ceiling.max(-1, where=significant, initial=0.0)], -1)
