"""Which of a distribution's variables depend on each other."""

import numpy as np

from .base import Independent
from .elliptical import Elliptical
from .joint import OfScores

_PROBES = 8  # Random points, at each of which every coordinate is moved in turn.


def reads(law: Independent) -> np.ndarray:
    """Flags of shape (d, cube_d) on the coordinates that each variable reads.

    Those of a part that is given as a whole are found by trial, which a dependence in a small
    region can escape.
    """
    flags, rng = np.zeros((law.d, law.cube_d), bool), np.random.default_rng(0)
    for part, columns, cube_columns in law.parts:
        if not isinstance(part, OfScores | Elliptical):
            flags[columns, cube_columns] = True
            continue
        for _ in range(_PROBES if part.cube_d else 0):
            z = np.tile(rng.standard_normal(part.cube_d), (part.cube_d + 1, 1))
            z[1:][np.diag_indices(part.cube_d)] = 2 * rng.standard_normal(part.cube_d)
            x = part.from_scores(z)
            moved = abs(x[1:] - x[0]) > 1e-12 * np.ptp(x, axis=0)
            flags[np.ix_(columns, cube_columns)] |= moved.T
    return flags
