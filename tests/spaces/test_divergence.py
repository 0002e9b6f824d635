"""A pole is told from a narrow peak with the same flanks."""

import numpy as np
import pytest

from qmcpy_median.engine.report.divergence import is_unbounded


class Flanks:
    """The distance from a face or a point to a negative power, levelled off within `width`."""

    by_columns = False

    def __init__(self, centre, power, width):
        self.centre, self.power, self.width = centre, power, width

    def values(self, x, wanted=None):
        squares = ((x[:, : len(self.centre)] - self.centre) ** 2).sum(1)
        return (squares + self.width**2) ** (-self.power / 2)


@pytest.mark.parametrize("seed", range(20))
def test_only_a_pole_is_unbounded(seed):
    rng = np.random.default_rng(seed)
    d = rng.integers(1, 5)
    centre = rng.choice([0, 1, rng.random()], rng.integers(1, min(d, 3) + 1))
    near, power = rng.random(d), len(centre) * rng.uniform(1, 2)
    near[: len(centre)] = abs(centre - 1e-3)
    assert is_unbounded(Flanks(centre, power, 0), np.zeros(()), 0, near)
    assert not is_unbounded(
        Flanks(centre, power, 10 ** rng.uniform(-10, -4)), np.zeros(()), 0, near
    )
