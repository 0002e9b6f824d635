"""A ceiling on the jumps of f across one coordinate, from its means in slabs.

A difference of order k removes a polynomial of lower degree, and keeps a jump times a binomial
coefficient (polynomial annihilation). Each order gives a ceiling, and the least is taken: low
orders amplify noise less, and high ones leave less of a smooth function.
"""

from math import comb

import numpy as np

from .._jit import kernel

ORDER = 8  # Lower leaves curvature above tight tolerances; higher amplifies rounding errors.
# Standard errors. Fewer send noise to be bisected; more overlook a jump where points are not nets.
_SIGNIFICANT = 4.5
# The factors by which a difference of each order multiplies a jump, and a standard error.
_OF_A_JUMP = np.array([comb(k - 1, k // 2) for k in range(1, ORDER + 1)])
_OF_NOISE = np.sqrt([comb(2 * k, k) for k in range(1, ORDER + 1)])


def profile_ceiling(means: np.ndarray, noise: np.ndarray) -> np.ndarray:
    """The largest jump not ruled out, and the same where it is more than noise and else 0.

    Args:
        means: With the axes (output, coordinate, slab).
        noise: The standard error of one mean, with the axes (output, coordinate).

    Returns:
        An array of shape (outputs, 2).
    """
    by_slab = means.reshape(-1, means.shape[-1]).T.copy()
    return _ceilings(by_slab, noise.ravel()).reshape(*noise.shape, 2).max(1)


@kernel
def _ceilings(differences: np.ndarray, noise: np.ndarray) -> np.ndarray:
    """The two ceilings for each column of means, which are overwritten by their differences."""
    slabs, columns = differences.shape
    ceilings = np.zeros((columns, 2))
    ceilings[:, 0] = np.inf
    for k in range(1, min(ORDER, (slabs - 2) // 2) + 1):
        count, largest = slabs - 2 * k, np.zeros(columns)
        for i in range(count):
            # Over two slabs, so that one difference spans a step in the middle of a slab.
            here, beyond = differences[i], differences[i + 2]
            for j in range(columns):
                here[j] = beyond[j] - here[j]
                largest[j] = np.maximum(largest[j], abs(here[j]))
        for j in range(columns):
            found = largest[j] / _OF_A_JUMP[k - 1]
            # A step near a face is in the first or last differences only, with the coefficient 1.
            for i in (0, 1, count - 2, count - 1):
                found = np.maximum(found, abs(differences[i, j]))
            if found < ceilings[j, 0]:
                stands_out = largest[j] > _SIGNIFICANT * _OF_NOISE[k - 1] * noise[j]
                ceilings[j] = found, found * stands_out
    return ceilings
