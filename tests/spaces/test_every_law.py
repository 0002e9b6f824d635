"""Every distribution that SciPy lists, and laws that must not be merged."""

import numpy as np
import pytest
from scipy import stats
from scipy.stats._distr_params import distcont, distdiscrete

from qmcpy_median.spaces.distributions.parsing import checked_distribution

SLOW = {"levy_stable", "studentized_range"}  # Each value of the density is a quadrature.
LAWS = [(name, shapes) for name, shapes in distcont + distdiscrete if isinstance(name, str)]


@pytest.mark.parametrize(("name", "shapes"), [law for law in LAWS if law[0] not in SLOW], ids=str)
@pytest.mark.filterwarnings("ignore")
def test_its_points_are_its_quantiles(name, shapes):
    law, u = getattr(stats, name)(*shapes), np.array([0.137, 0.519, 0.873])
    x = checked_distribution([law, law]).draw(np.c_[u, u])[:, 1]
    if hasattr(law.dist, "pmf"):
        assert (law.cdf(x - 1) < u + 1e-9).all() and (u <= law.cdf(x) + 1e-9).all()
    else:
        np.testing.assert_allclose(law.cdf(x), u, atol=1e-6)


def listed(p):
    return stats.rv_discrete(values=np.array([[0, 1], [1 - p, p]]))


class Scaled(stats.rv_continuous):
    def _ppf(self, u):
        return self.top * u


def scaled(top):
    law = Scaled(a=0)
    law.top = np.array(top)
    return law


@pytest.mark.parametrize(
    ("make", "parameters", "values"),
    [
        (listed, (0.5, 0.1, 0.5), (1, 0, 1)),
        (lambda p: listed(p)(loc=1), (0.5, 0.1, 0.5), (2, 1, 2)),
        (lambda top: stats.rv_histogram(([1.0], [0, top])), (1, 2, 1), (0.7, 1.4, 0.7)),
        (scaled, (1.0, 2.0, 1.0), (0.7, 1.4, 0.7)),
    ],
)
def test_laws_with_other_data_stay_apart(make, parameters, values):
    law = checked_distribution([*map(make, parameters)])
    np.testing.assert_allclose(law.draw(np.full((1, 3), 0.7))[0], values)


def test_points_stay_inside_an_open_support():
    law = checked_distribution([stats.uniform(3, 1), stats.gamma(1e-3), stats.invgamma(1e-3)])
    x = law.from_scores(np.outer([-30, 30], np.ones(3)))
    assert ((law.support[0] < x) & (x < law.support[1])).all()
