"""Payoffs and random fields, written step by step as their users write them.

Each takes standard normal scores of shape (n, d). The values were computed without this package.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy.special import ndtr, ndtri


class Job(NamedTuple):
    d: int
    f: Callable
    rel_tol: float
    value: float
    standard_error: float


def prices(z, volatility=0.3, rate=0.05, years=1.0):
    step = years / z.shape[1]
    return 100 * np.exp(
        np.cumsum((rate - volatility**2 / 2) * step + volatility * np.sqrt(step) * z, axis=1)
    )


def asian(z):
    return np.exp(-0.05) * np.maximum(prices(z).mean(axis=1) - 100, 0)


def digital_asian(z):
    return np.exp(-0.05) * (prices(z).mean(axis=1) > 105)


def asian_delta(z):
    average = prices(z).mean(axis=1)
    return np.exp(-0.05) * (average > 100) * average / 100


def barrier(z):
    path = prices(z)
    return np.exp(-0.05) * np.maximum(path[:, -1] - 100, 0) * (path.min(axis=1) > 85)


def autocall(z):
    path = prices(z, volatility=0.25, rate=0.03, years=3.0)
    called = path >= 100
    date = np.where(called.any(axis=1), called.argmax(axis=1) + 1, z.shape[1])
    at_end = np.where(path[:, -1] < 70, path[:, -1], 100.0)
    return np.exp(-0.03 * date / 4) * np.where(called.any(axis=1), 100 + 2.0 * date, at_end)


def heston(z):
    steps = z.shape[1] // 2
    log_price, variance = np.full(len(z), np.log(100.0)), np.full(len(z), 0.04)
    for first, second in zip(z[:, 0::2].T, z[:, 1::2].T, strict=True):
        positive = np.maximum(variance, 0) / steps
        log_price = log_price + 0.05 / steps - positive / 2 + np.sqrt(positive) * first
        variance = (
            variance
            + 2 * (0.04 / steps - positive)
            + 0.3 * np.sqrt(positive) * (-0.7 * first + 0.51**0.5 * second)
        )
    return np.exp(-0.05) * np.maximum(np.exp(log_price) - 100, 0)


def best_of(z):
    mix = np.linalg.cholesky(0.6 * np.eye(z.shape[1]) + 0.4)
    return np.exp(-0.05) * np.maximum((100 * np.exp(0.03 + 0.2 * z @ mix.T)).max(axis=1) - 100, 0)


def mortgage(z):
    """The nearly linear mortgage-backed security of Caflisch, Morokoff and Owen (1997)."""
    months = z.shape[1]
    rates = 0.007 * np.exp(np.cumsum(0.02 * z - 0.0002, axis=1))
    prepaid = 0.01 - 0.005 * np.arctan(10 * rates + 0.5)
    ones = np.ones((len(z), 1))
    left = np.cumprod(np.hstack([ones, 1 - prepaid[:, :-1]]), axis=1)
    discount = np.cumprod(1 / (1 + np.hstack([0.007 * ones, rates[:, :-1]])), axis=1)
    annuity = np.cumsum(1.007 ** -np.arange(months))[::-1]
    return (discount * left * (1 - prepaid + prepaid * annuity)).sum(axis=1)


def diffusion(z):
    """u(1/2) where -(a u')' = 1 and u(0) = u(1) = 0, for a rough lognormal coefficient."""
    x, k = (np.arange(64) + 0.5) / 64, np.arange(1, z.shape[1] + 1)[:, None]
    resistance = np.exp(-z @ (np.sin(np.pi * k * x) / k))
    flux = ((resistance @ x) / resistance.sum(axis=1))[:, None] - x
    return (flux * resistance)[:, :32].sum(axis=1) / 64


def orthant(z):
    """A normal orthant probability in d + 1 dimensions, by the conditioning of Genz (1992)."""
    size = z.shape[1] + 1
    factor = np.linalg.cholesky(0.5 * np.eye(size) + 0.5)
    drawn, product = np.zeros_like(z), np.ones(len(z))
    for i in range(size):
        mass = ndtr((1 - drawn[:, :i] @ factor[i, :i]) / factor[i, i])
        product *= mass
        if i < size - 1:
            drawn[:, i] = ndtri(np.clip(ndtr(z[:, i]) * mass, 1e-300, 1 - 1e-16))
    return product


PATHS = {
    "digital_asian_16": Job(16, digital_asian, 1e-3, 0.3900593255, 3.2e-06),
    "asian_delta_16": Job(16, asian_delta, 1e-3, 0.5745318722, 1.9e-05),
    "barrier_16": Job(16, barrier, 2e-3, 12.951302, 0.0016),
    "autocall_12": Job(12, autocall, 3e-4, 96.64944771, 0.0015),
    "heston_32": Job(32, heston, 1e-3, 10.40012633, 0.00068),
    "best_of_5": Job(5, best_of, 2e-4, 24.48038353, 0.00037),
    "asian_252": Job(252, asian, 1e-3, 7.97062808, 0.0004),
    "mortgage_360": Job(360, mortgage, 1e-5, 131.7870967, 9.4e-05),
    "diffusion_1000": Job(1000, diffusion, 3e-4, 0.1554524488, 2.9e-06),
    "orthant_30": Job(30, orthant, 5e-4, 0.2837178612, 1.1e-05),
}
