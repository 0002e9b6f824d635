"""The mass of a density that lies nearer to an end of the support than doubles reach."""

import numpy as np

from ...spaces.base import Space
from .ascent import LogDensity

_GRID = np.arange(0, 38, 0.25)  # The scores at which a variable is tested for having stopped.
_BACK = np.array([0.5, 1.5])  # How far before that the density's decay is measured.
_MOST_DIMENSIONS = 64  # The test places 2 d times the grid.


def beyond_doubles(f: LogDensity, space: Space, centre: np.ndarray, width: np.ndarray) -> float:
    """About the share of a density's integral that lies where f's argument no longer moves.

    It is measured along each axis through the centre, by extrapolating the density's decay.

    Args:
        width: The density's standard deviation in each coordinate.
    """
    d, places = space.d, []
    for j in range(d if d <= _MOST_DIMENSIONS and space.is_normal else 0):
        for sign in () if j in space.cells else (-1, 1):
            y = np.repeat(centre[:, None], len(_GRID), 1)
            y[j] = sign * _GRID
            x = space.place(y)[0].reshape(len(_GRID), -1)
            stopped = (x == x[-1]).all(1)
            if stopped[-2] and not stopped[0]:
                places.append((j, sign, _GRID[stopped.argmax()]))
    if not places:
        return 0.0
    y = np.repeat(centre[:, None], 2 * len(places) + 1, 1)
    for k, (j, sign, end) in enumerate(places):
        y[j, 2 * k : 2 * k + 2] = sign * (end - _BACK)
    logs = f(y)
    near, far = (logs[:-1] - logs[-1]).reshape(-1, 2).T
    decay = np.maximum(np.nan_to_num(far - near), 0.05)
    widths = np.sqrt(2 * np.pi) * width[[j for j, _, _ in places]]
    return float(np.nansum(np.minimum(np.exp(near - _BACK[0] * decay) / decay / widths, 1e3)))
