"""The kernels that reduce values to sums."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from qmcpy_median.tally.sums import CARRY, FIELDS, SUM, summarize


@given(n=st.integers(1, 5000), seed=st.integers(0, 99))
def test_sums_are_compensated(n, seed):
    rng = np.random.default_rng(seed)
    values = rng.standard_normal(n) * 10.0 ** rng.integers(-8, 9, n)
    values = np.concatenate([values, [1.0], -rng.permutation(values)])
    out = np.empty((1, 1, FIELDS))
    summarize(values[None], 0, np.array([0, len(values)]), np.array([0.5]), out)
    assert out[0, 0, SUM] + out[0, 0, CARRY] == pytest.approx(0.5, abs=1e-15)
