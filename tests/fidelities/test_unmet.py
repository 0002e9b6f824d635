"""Corrections that are rare, or that fall like a power of the level."""

import numpy as np
import pytest
from qmcpy.util import MaxLevelsWarning, MaxSamplesWarning
from scipy import special, stats

from qmcpy_median import multilevel


def reaches(barrier):
    def f(x, level):
        path = np.cumsum(special.ndtri(x), 1) / 2 ** (level / 2)
        fine = 1.0 * (path.max(1) >= barrier)
        return fine - (path[:, 1::2].max(1) >= barrier) if level else fine

    return f


@pytest.mark.parametrize(("barrier", "share"), [(2.5, 0.3), (3, 0.1), (3.3, 0.3)])
@pytest.mark.parametrize("seed", range(2))
@pytest.mark.filterwarnings("ignore:.*heavy tail")
def test_corrections_that_no_point_has_met_are_not_taken_for_zero(barrier, share, seed):
    exact, options = 2 * stats.norm.sf(barrier), {"rel_tol": 0, "n_limit": 2**19, "adapt": False}
    with pytest.warns((MaxLevelsWarning, MaxSamplesWarning)):
        result = multilevel(
            reaches(barrier), lambda k: 2**k, abs_tol=share * exact, seed=seed, **options
        )
    assert abs(result.estimate - exact) <= result.error


@pytest.mark.parametrize("power", [1.5, 2, 3, 4])
@pytest.mark.parametrize("rel_tol", [0.1, 0.03, 0.01])
@pytest.mark.filterwarnings("ignore::qmcpy.util.MaxLevelsWarning")
def test_a_ratio_that_climbs_is_no_geometric_rate(power, rel_tol):
    result = multilevel(lambda x, k: 2 * x[:, 0] / (k + 1) ** power, 1, rel_tol=rel_tol, seed=1)
    assert abs(result.estimate - special.zeta(power)) <= result.error


def test_levels_min_reaches_a_late_correction():
    def f(x, level):
        return x[:, 0] * (level == 5 or 8.0**-level)

    result = multilevel(f, 1, levels_min=6, rel_tol=1e-2, seed=1)
    assert abs(result.estimate - (1 + 8 / 7) / 2) <= result.error
    with pytest.raises(ValueError, match="levels_max"):
        multilevel(f, 1, levels_min=6, levels_max=5)
