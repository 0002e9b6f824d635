"""How many replicates a failure probability needs, and how many of them may be ignored."""

import math
from functools import cache

from scipy.special import bdtr

# The most levels that the union bound pays for. They cover a net's 2^32 points, and the proof at
# alpha = 0.01 allows no more.
LEVELS = 32
# One level must hold even if a replicate falls on one side this often, as on a skewed integrand.
LOPSIDED = 0.7
LEAST_LEVEL = 4  # With fewer than 16 points in a replicate, the guards give no bound.


def r_for(alpha: float) -> int:
    """The paper's r = ⌈log2(1/alpha)⌉, at least 2. There are 2r − 1 replicates.

    >>> r_for(0.01), r_for(0.125), r_for(0.9)
    (7, 3, 2)
    """
    return max(2, 1 - math.frexp(alpha)[1])  # Exact, where log2 would round.


def miss_probability(replicates: int, trim: int, p: float = 0.5) -> float:
    """The chance that all but `trim` replicates fall on one side, each with probability p."""
    return float(bdtr(trim, replicates, p) + bdtr(trim, replicates, 1 - p))


@cache
def trim_for(replicates: int, alpha: float) -> int:
    """How many of the outermost replicates on each side the bound can leave out.

    >>> trim_for(13, 0.01), trim_for(25, 0.01)
    (0, 2)
    """
    trim = 0
    while (
        LEVELS * miss_probability(replicates, trim + 1) <= alpha
        and miss_probability(replicates, trim + 1, LOPSIDED) <= alpha
    ):
        trim += 1
    return trim
