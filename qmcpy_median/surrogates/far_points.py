"""What a least-squares surrogate leaves beyond the points that it was fitted on.

A fit can be all but exact among its points, and wrong in the tails of an input, as beside a pole. A
few replicates of a few points then all miss the same mass. So f is tried near the faces of the
cube.
"""

from typing import NamedTuple

import numpy as np

from ..rule.jumps import TIE
from ..rule.replicates import LEVELS
from .expansion import LeastSquares

# The distances from a face, over the spacing of the fit's points, and the width that each stands
# for in the same unit. They cover a residual that grows like the distance to the power −0.7.
_DEPTHS, _WIDTHS = np.array([1 / 8, 1 / 2000]), np.array([1.0, 0.02])
_POINTS_PER_COORDINATE = 2 * len(_DEPTHS)
_SHARE = 1 / 6  # Of the fit's points, at most.
_ORDINARY = 2.0  # In root mean squares: a residual that the replicates' spread shows anyway.


def far_count(d: int, points: int) -> int:
    """How many go with a fit on so many points."""
    return _POINTS_PER_COORDINATE * min(d, int(_SHARE * points / _POINTS_PER_COORDINATE))


class FarPoints(NamedTuple):
    """Points (k, d), with each one's distance from its face and the width that it stands for."""

    u: np.ndarray
    depths: np.ndarray
    widths: np.ndarray

    @classmethod
    def beyond(cls, surrogate: LeastSquares, u: np.ndarray, count: int) -> "FarPoints":
        """In the coordinates that matter most, given the fit's points (n, d)."""
        (n, d), shares = u.shape, 0.0
        for g in surrogate.rows:
            whole = g.variances(np.ones((1, d), bool))
            shares = np.maximum(shares, 1 - g.variances(~np.eye(d, dtype=bool)) / (whole + 1e-300))
        coordinates = np.argsort(-shares, kind="stable")[: count // _POINTS_PER_COORDINATE]
        depths, widths = (np.tile(one / n, 2 * len(coordinates)) for one in (_DEPTHS, _WIDTHS))
        far, k = u[: len(depths)].copy(), np.arange(len(depths))
        far[k, coordinates.repeat(_POINTS_PER_COORDINATE)] = np.where(
            k // len(_DEPTHS) % 2, 1 - depths, depths
        )
        return cls(far, depths, widths)

    def excess(self, surrogate: LeastSquares, values: np.ndarray) -> np.ndarray:
        """The size of each residual beyond what is ordinary, or 0 where f has failed: (rows, k)."""
        usual = _ORDINARY * np.array([g.error for g in surrogate.rows])[:, None]
        return np.nan_to_num(np.fmax(abs(values - surrogate(self.u.T)) - usual, 0), posinf=0.0)

    def unseen(self, sizes: np.ndarray, density: np.ndarray | float = 1.0) -> np.ndarray:
        """For each level and row, the mass that the replicates may miss of an integrand's sizes.

        Args:
            density: That of their points at each far point, if it is not 1.
        """
        # As beside a step, all of them miss a region only if it is narrower than TIE cells.
        missed = TIE / (density * 2.0 ** np.arange(LEVELS)[:, None])
        widths = np.minimum(self.widths, missed) * (missed > TIE * self.depths)
        return np.asarray(widths @ sizes.T)
