"""Telling a pole from a narrow peak, for the wording of a warning.

To the replicates, 1/x² and 1/(x² + 1e-10) look the same. The second levels off, so the difference
shows to a search that closes in on the largest value.
"""

import numpy as np

from ...integrands.cube import EDGE, CubeFunction, arranged, real_rows
from ...integrands.failures import Exploring

# A window round the largest value is halved this often, after which doubles barely resolve it.
_HALVINGS = 46
# The points in a window, and the most windows. Fewer lose a singular point in several dimensions.
_SAMPLE, _MOST_WINDOWS = 24, 160
# A pole grows by this factor over the last halvings, in which one like 1/x grows by 1,000. Less
# takes noise for growth; more overlooks a pole that an early point came close to by chance.
_GROWTH, _LAST_HALVINGS = 8.0, 10
MOST_EVALUATIONS = _SAMPLE * _MOST_WINDOWS


@np.errstate(all="ignore")
def is_unbounded(function: CubeFunction, like: np.ndarray, row: int, near: np.ndarray) -> bool:
    """Whether a function on the cube keeps growing, as near to some point as doubles reach.

    Args:
        like: One of its values, for the shape and the type.
        row: The output, counted as `real_rows` does.
        near: Where the search starts, of shape (d,).
    """
    function, rng = Exploring(function, like), np.random.default_rng(0)
    largest, before_halving = 0.0, [0.0]
    for _ in range(_MOST_WINDOWS):
        side = 0.5 ** len(before_halving)
        corner = np.clip(near - side / 2, 0, 1 - side)
        x = np.clip(corner + side * rng.random((_SAMPLE, len(near))), EDGE, 1 - EDGE)
        values = real_rows(function.values(arranged(x, function)), like.dtype.kind == "c")
        sizes = np.fmax(abs(values[row]), 0)
        if sizes.max() > largest:  # The window moves until it holds nothing higher.
            near, largest = x[sizes.argmax()], sizes.max()
            continue
        before_halving.append(largest)
        if len(before_halving) > _HALVINGS:
            return bool(largest >= _GROWTH * before_halving[-_LAST_HALVINGS] > 0)
    return False
