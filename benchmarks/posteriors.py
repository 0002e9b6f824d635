"""Log likelihoods of normal scores. A job's value is the log evidence.

The values were computed without this package. The data are synthetic, except for the eight schools
of Rubin (1981).
"""

import numpy as np

from .paths import Job


def logistic(d, rows):
    rng = np.random.default_rng(d)
    design = rng.normal(size=(rows, d)) + 0.5 * rng.normal(size=(rows, 1))
    signs = np.where(rng.random(rows) < 1 / (1 + np.exp(-design @ rng.normal(0, 0.5, d))), 1, -1)
    return lambda z: -np.logaddexp(0, -2.5 * z @ (design.T * signs)).sum(axis=1)


def _normal_logs(misfits, scales):
    return (-0.5 * (misfits / scales) ** 2 - np.log(scales * (2 * np.pi) ** 0.5)).sum(axis=1)


def schools(z):
    effects = np.array([28, 8, -3, 7, -1, 1, 18, 12])
    means = 5 * z[:, :1] + np.exp(1.5 + z[:, 1:2]) * z[:, 2:]
    return _normal_logs(effects - means, np.array([15, 10, 16, 11, 9, 11, 10, 18]))


_TIMES = np.linspace(0.1, 8, 60)
_SEEN = 2 * np.exp(-1.5 * _TIMES) + np.exp(-0.2 * _TIMES)
_SEEN += np.random.default_rng(5).normal(0, 0.03, 60)


def decay_fit(z):
    """Two decaying exponentials and a noise level. The terms can swap, so there are two modes."""
    a, b, p, q, noise = np.exp(z + np.array([0, 0, -0.5, -0.5, -3])).T[:, :, None]
    return _normal_logs(_SEEN - a * np.exp(-p * _TIMES) - b * np.exp(-q * _TIMES), noise)


POSTERIORS = {
    "logistic_10": Job(10, logistic(10, 200), 1e-3, -119.50156898, 6.3e-05),
    "logistic_25": Job(25, logistic(25, 2000), 1e-2, -901.75583701, 0.00063),
    "schools_10": Job(10, schools, 2e-3, -31.21574032, 1e-09),
    "decay_fit_5": Job(5, decay_fit, 2e-3, 112.30315789, 0.00013),
}
