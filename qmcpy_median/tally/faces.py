"""Gathering the face guard's statistic: how near each replicate has come to each face of the cube.

It depends on the points alone, and for a digital net it follows from the matrices.
"""

import numpy as np

from .._jit import kernel
from ..nets.sources import JoinedSource, NetSource, Source
from ..rule.faces import FITTED_LEVELS, NEAREST, checked_coordinates


def are_nets(source: Source) -> bool:
    """Whether every replicate is a digital net with known matrices."""
    if isinstance(source, JoinedSource):
        return are_nets(source.first) and are_nets(source.second)
    return isinstance(source, NetSource)


def face_distances(source: Source, level: int, rows: int, since: int = 0) -> np.ndarray | None:
    """The least distances, of shape (levels, 1, faces, replicates, NEAREST), for nets only.

    The levels end at `level`, and are those that the guard needs from level `since` on.
    """
    if isinstance(source, JoinedSource):
        first, second = (
            face_distances(s, level, rows, since) for s in (source.first, source.second)
        )
        return None if first is None or second is None else np.concatenate([first, second], -2)
    coordinates = checked_coordinates(rows, source.d)
    if not isinstance(source, NetSource) or not coordinates:
        return None
    lowest = max(since + 1 - FITTED_LEVELS, 0)
    out = np.ones((level + 1 - lowest, 2 * coordinates, source.replicates, NEAREST))
    matrices, shifts = (np.ascontiguousarray(array[:, :coordinates]) for array in source.nets)
    _least_distances(matrices, shifts, lowest, np.empty(level + 1, np.uint64), out)
    return out[:, None]


@kernel
def _least_distances(
    matrices: np.ndarray, shifts: np.ndarray, lowest: int, basis: np.ndarray, out: np.ndarray
) -> None:
    """A coordinate's values are its shift plus the span of the columns, over GF(2).

    In a basis whose leading bits differ, a greedy choice finds the least of them, and the smallest
    basis vectors lead to the next few. Distances from 1 are the values of the inverted shift.
    `basis` is room for one, in falling order.
    """
    for k in range(matrices.shape[0]):
        for j in range(matrices.shape[1]):
            for m in range(1, len(basis)):
                new, place = matrices[k, j, m - 1], m - 1
                for i in range(m - 1):
                    new = min(new, new ^ basis[i])
                while place and basis[place - 1] < new:
                    basis[place] = basis[place - 1]
                    place -= 1
                basis[place] = new
                if m < lowest:
                    continue
                for side in range(2):
                    least = ~shifts[k, j] if side else shifts[k, j]
                    for i in range(m):
                        least = min(least, least ^ basis[i])
                    for count in range(min(out.shape[-1], 1 << m)):
                        digits = least
                        for i in range(min(m, 2)):
                            if count >> i & 1:
                                digits ^= basis[m - 1 - i]
                        out[m - lowest, 2 * j + side, k, count] = max(digits * 2.0**-64, 2.0**-53)
