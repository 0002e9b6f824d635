"""Margins of normal scores, for events that are rare. A failure is a margin of at most 0.

The probabilities were computed without this package.
"""

import numpy as np

from .paths import Job, prices


def linear(z):
    return 5 - z.sum(axis=1) / np.sqrt(z.shape[1])


def parabola(z):
    """Two design points (Der Kiureghian and Dakessian, 1998)."""
    return 5 - z[:, 1] - 0.5 * (z[:, 0] - 0.1) ** 2


def four_branch(z):
    """The series system of Waarts (2000)."""
    along, across = (z[:, 0] + z[:, 1]) / 2**0.5, z[:, 0] - z[:, 1]
    return np.minimum(3 + 0.1 * across**2 - abs(along), 7 / 2**0.5 - abs(across))


def oscillator(z):
    """An undamped oscillator under a pulse (Bucher and Bourgund, 1990)."""
    x = np.array([1, 1, 0.1, 0.5, 0.6, 1]) + z * [0.05, 0.1, 0.01, 0.05, 0.1, 0.2]
    mass, first, second, limit, force, duration = x.T
    frequency = np.sqrt(abs((first + second) / mass))
    return 3 * limit - abs(2 * force / (mass * frequency**2) * np.sin(frequency * duration / 2))


def lognormal_sum(z):
    return 50 + 4.5 * 0.2 * 50**0.5 - np.exp(0.198 * z - 0.0196).sum(axis=1)


def asian_tail(z):
    return 200 - prices(z).mean(axis=1)


EVENTS = {
    "linear_10": Job(10, linear, 0.01, 2.866514967e-07, 2.2e-13),
    "parabola_2": Job(2, parabola, 0.01, 0.0030163119, 1e-10),
    "four_branch_2": Job(2, four_branch, 0.01, 0.0022227951, 1e-10),
    "oscillator_6": Job(6, oscillator, 0.01, 9.134955e-06, 2.4e-09),
    "lognormal_sum_50": Job(50, lognormal_sum, 0.01, 1.0776048e-05, 4e-09),
    "asian_tail_64": Job(64, asian_tail, 0.01, 1.1301523e-04, 1.8e-08),
}
