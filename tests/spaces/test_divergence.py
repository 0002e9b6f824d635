"""A pole is told from a narrow peak with the same flanks."""

import numpy as np
import pytest

from qmcpy_median.engine.report.divergence import is_unbounded


def flanks(centre, power, width):
    return lambda x: (((x[:, : len(centre)] - centre) ** 2).sum(1) + width**2) ** (-power / 2)


@pytest.mark.parametrize("seed", range(20))
def test_only_a_pole_is_unbounded(seed):
    rng = np.random.default_rng(seed)
    d = rng.integers(1, 5)
    centre = rng.choice([0, 1, rng.random()], rng.integers(1, min(d, 3) + 1))
    near, power = rng.random(d), len(centre) * rng.uniform(1, 2)
    near[: len(centre)] = abs(centre - 1e-3)
    assert is_unbounded(flanks(centre, power, 0), near)
    assert not is_unbounded(flanks(centre, power, 10 ** rng.uniform(-10, -4)), near)
