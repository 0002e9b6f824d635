"""Path-dependent problems that are drawn at random, and whose values are known exactly."""

import numpy as np
from scipy.special import ndtr
from scipy.stats import norm

from .paths import Job, prices


def _call(mean, deviation, strike):
    """E max(exp(X) − strike, 0) for a normal X."""
    depth = (mean - np.log(strike)) / deviation
    return np.exp(mean + deviation**2 / 2) * ndtr(depth + deviation) - strike * ndtr(depth)


def _moments(linear, d):
    """The mean and the standard deviation of an affine function of d normal scores."""
    mean = linear(np.zeros((1, d)))[0]
    return mean, np.linalg.norm(linear(np.eye(d)) - mean)


def _market(rng):
    return rng.uniform(0.15, 0.5), rng.uniform(0, 0.06), rng.uniform(0.5, 2)


def geometric_asian(rng):
    """A call, a digital with a rebate, or a pathwise delta."""
    d, market, strike = int(rng.choice([8, 24, 64, 200])), _market(rng), rng.uniform(90, 120)

    def log_average(z):
        return np.log(prices(z, *market)).mean(axis=1)

    mean, deviation = _moments(log_average, d)
    price, chance = _call(mean, deviation, strike), ndtr((mean - np.log(strike)) / deviation)
    payoff, value = [
        (lambda s: np.maximum(s - strike, 0), price),
        (lambda s: np.where(s > strike, 10.0, 1.0), 1 + 9 * chance),
        (lambda s: (s > strike) * s / 100, (price + strike * chance) / 100),
    ][rng.integers(3)]
    return d, lambda z: payoff(np.exp(log_average(z))), value


def basket(rng):
    """A call on the geometric mean of several correlated assets at several dates."""
    assets, dates, strike = (
        int(rng.integers(2, 9)),
        int(rng.choice([1, 4, 12])),
        rng.uniform(90, 115),
    )
    correlation = rng.uniform(0, 0.7)
    mix = np.linalg.cholesky((1 - correlation) * np.eye(assets) + correlation)
    mix *= rng.uniform(0.1, 0.5, (assets, 1)) / np.sqrt(dates)

    def log_average(z):
        return np.log(100) + np.cumsum(z.reshape(-1, dates, assets) @ mix.T, 1).mean((1, 2))

    value = _call(*_moments(log_average, assets * dates), strike)
    return assets * dates, lambda z: np.maximum(np.exp(log_average(z)) - strike, 0), value


def lookback(rng):
    """The highest price less the last. Spitzer's identity gives the mean of the highest."""
    d, (volatility, rate, years) = int(rng.choice([6, 12, 32])), _market(rng)
    t = years * np.arange(1, d + 1) / d
    terms = 1 + _call((rate - volatility**2 / 2) * t, volatility * np.sqrt(t), 1.0)
    highest = [1.0]
    for n in range(1, d + 1):
        highest.append(terms[:n] @ highest[::-1] / n)

    def payoff(z):
        path = prices(z, volatility, rate, years)
        return np.maximum(path.max(axis=1), 100) - path[:, -1]

    return d, payoff, 100 * (highest[-1] - np.exp(rate * years))


def corridor(rng):
    """A payment if the last price lies between two strikes, so that lines cross two jumps."""
    d, market = int(rng.choice([4, 16, 48])), _market(rng)
    strikes = rng.uniform(80, 100), rng.uniform(105, 140)
    law = norm(*_moments(lambda z: np.log(prices(z, *market)[:, -1]), d))

    def payoff(z):
        last = prices(z, *market)[:, -1]
        return 1.0 * ((last > strikes[0]) & (last < strikes[1]))

    return d, payoff, np.diff(law.cdf(np.log(strikes)))[0]


def knock_out(rng):
    """An up-and-out put. Its value comes from Gauss–Legendre quadrature, date by date."""
    d, (volatility, rate, years) = int(rng.choice([4, 8, 12])), _market(rng)
    top, strike = rng.uniform(110, 140), rng.uniform(90, 108)
    step = norm((rate - volatility**2 / 2) * years / d, volatility * np.sqrt(years / d))
    ends = np.r_[-8 * volatility * years**0.5, np.log(strike / 100), np.log(top / 100)]
    nodes, weights = np.polynomial.legendre.leggauss(200)
    x = (ends[:-1, None] + np.diff(ends)[:, None] * (nodes + 1) / 2).ravel()
    weights = (np.diff(ends)[:, None] * weights / 2).ravel()
    mass, transition = step.pdf(x) * weights, step.pdf(x - x[:, None]) * weights
    for _ in range(d - 1):
        mass = mass @ transition

    def payoff(z):
        path = prices(z, volatility, rate, years)
        return np.maximum(strike - path[:, -1], 0) * (path.max(axis=1) < top)

    return d, payoff, mass @ np.maximum(strike - 100 * np.exp(x), 0)


def short_rate(rng):
    """A call on the discount factor of Vasicek's model, by Euler's scheme."""
    d, years = int(rng.choice([20, 60, 120])), rng.uniform(2, 10)
    speed, volatility = rng.uniform(0.05, 1), rng.uniform(0.005, 0.02)

    def log_discount(z):
        rate, total = np.full(len(z), 0.03), np.zeros(len(z))
        for shock in z.T:
            rate = (
                rate + speed * (0.04 - rate) * years / d + volatility * (years / d) ** 0.5 * shock
            )
            total -= rate * years / d
        return total

    mean, deviation = _moments(log_discount, d)
    strike = np.exp(mean + rng.uniform(-4, 1) * deviation)
    value = _call(mean, deviation, strike)
    return d, lambda z: np.maximum(np.exp(log_discount(z)) - strike, 0), value


def random_field(rng):
    """The mean over an interval of a lognormal field, from a Karhunen–Loève series."""
    d, x = int(rng.choice([50, 200, 600])), (np.arange(32) + 0.5) / 32
    k = np.arange(1, d + 1)[:, None]
    modes = rng.uniform(0.3, 1) * np.cos(np.pi * k * x) / k ** rng.uniform(0.8, 2)
    return d, lambda z: np.exp(z @ modes).mean(axis=1), np.exp((modes**2).sum(0) / 2).mean()


KINDS = {
    "geometric Asians and Greeks": geometric_asian,
    "baskets": basket,
    "lookbacks": lookback,
    "corridors": corridor,
    "knock-outs": knock_out,
    "short rates": short_rate,
    "random fields": random_field,
}


def drawn(kind, seed):
    """A random problem of a kind, with a tolerance from 5e-4 to 5e-3."""
    rng = np.random.default_rng([seed, list(KINDS).index(kind)])
    d, f, value = KINDS[kind](rng)
    return Job(d, f, 5e-4 * 10 ** rng.random(), float(value), 0.0)
