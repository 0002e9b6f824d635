"""Telling a pole from a narrow peak, for the wording of a warning.

To the replicates, 1/x² and 1/(x² + 1e-10) look the same. The second levels off, so the difference
shows to a search that closes in on the largest value.
"""

from collections.abc import Callable

import numpy as np

from ...integrands.cube import EDGE

# A window round the largest value is halved this often, after which doubles barely resolve it.
_HALVINGS = 46
# The points in a window, and the most windows. Fewer lose a singular point in several dimensions.
_SAMPLE, _MOST_WINDOWS = 24, 160
# A pole grows by this factor over the last halvings. 1/x grows by 1,000, which leaves room for a
# first point that came close to the pole by chance.
_GROWTH, _LAST_HALVINGS = 8.0, 10


@np.errstate(all="ignore")
def is_unbounded(f: Callable[[np.ndarray], np.ndarray], near: np.ndarray) -> bool:
    """Whether a function on the cube keeps growing, as near to some point as doubles reach.

    Args:
        f: From points (n, d) to n values, which are NaN where it fails.
        near: Where the search starts, of shape (d,).
    """
    rng = np.random.default_rng(0)
    largest, before_halving = 0.0, [0.0]
    for _ in range(_MOST_WINDOWS):
        side = 0.5 ** len(before_halving)
        corner = np.clip(near - side / 2, 0, 1 - side)
        x = np.clip(corner + side * rng.random((_SAMPLE, len(near))), EDGE, 1 - EDGE)
        sizes = np.fmax(abs(f(x)), 0)
        if sizes.max() > largest:  # The window moves until it holds nothing higher.
            near, largest = x[sizes.argmax()], sizes.max()
            continue
        before_halving.append(largest)
        if len(before_halving) > _HALVINGS:
            return bool(largest >= _GROWTH * before_halving[-_LAST_HALVINGS] > 0)
    return False
