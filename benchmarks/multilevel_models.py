"""Multilevel problems, each with its continuous limit.

All are QMCPy integrands, so that every rule runs the same code. A level has twice the steps, or
cells, of the one before, and those are its cost.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial

import numpy as np
import qmcpy as qp
from qmcpy.integrand.abstract_integrand import AbstractIntegrand
from scipy.integrate import quad
from scipy.special import ndtri
from scipy.stats import norm

# The defaults of QMCPy's FinancialOption, with no interest and one year to run.
START, STRIKE, VOLATILITY, BARRIER = 30.0, 35.0, 0.5, 38.0


def barrier_limit():
    """The up-and-in call under continuous monitoring, by the reflection principle.

    A path that ends at x below the barrier b has crossed it with the Brownian bridge's probability
    exp(−2b(b − x)/σ²) (Glasserman, Monte Carlo Methods in Financial Engineering, section 6.4).
    """
    b, variance = np.log(BARRIER / START), VOLATILITY**2

    def payoff(x):
        crossed = np.exp(-2 * b * max(b - x, 0) / variance)
        return (START * np.exp(x) - STRIKE) * crossed * norm.pdf(x, -variance / 2, VOLATILITY)

    return quad(payoff, np.log(STRIKE / START), b)[0] + quad(payoff, b, 8)[0]


def lookback_limit():
    """The floating-strike call of Goldman, Sosin and Gatto (1979), at an interest rate of 0."""
    a = VOLATILITY / 2
    return START * (2 * norm.cdf(a) - 1 + VOLATILITY * (norm.pdf(a) - a * norm.cdf(-a)))


class Model(AbstractIntegrand):
    """A multilevel integrand on normal inputs, as a QMCPy user writes one."""

    def __init__(self, sampler, level=None):
        self.sampler, self.level, self.multilevel = sampler, level, level is not None
        self.true_measure = qp.Uniform(sampler)
        self.cost = self.steps(level or 0)
        shape = (2,) if self.multilevel else ()
        super().__init__(dimension_indv=shape, dimension_comb=shape, parallel=False)

    def g(self, t, **keywords):
        t = ndtri(t)
        fine = self.value(t, self.steps(self.level))
        coarse = self.value(t, self.steps(self.level - 1)) if self.level else np.zeros_like(fine)
        return np.stack([coarse, fine])

    def _spawn(self, level, sampler):
        return type(self)(sampler, level)


class Heston(Model):
    """A call in Heston's model, by Euler's scheme with full truncation (Lord, Koekkoek, van Dijk).

    The coordinates are the two Brownian motions' increments, in the order of time.
    """

    spot, strike, variance, mean_variance, reversion, vol_of_vol, rho = (
        100,
        100,
        0.04,
        0.04,
        2,
        0.3,
        -0.7,
    )

    def steps(self, level):
        return 4 * 2**level

    def dimension_at_level(self, level):
        return 2 * self.steps(level)

    def value(self, z, steps):
        pairs = z.reshape(*z.shape[:-1], steps, -1, 2)
        increments = pairs.sum(-2) / np.sqrt(z.shape[-1] / 2)
        log_price, v, h = 0.0, np.full(z.shape[:-1], self.variance), 1 / steps
        for k in range(steps):
            own, shared = increments[..., k, 0], increments[..., k, 1]
            positive = np.maximum(v, 0)
            root = np.sqrt(positive)
            noise = np.sqrt(1 - self.rho**2) * own + self.rho * shared
            log_price = log_price - positive * h / 2 + root * noise
            v = v + self.reversion * (self.mean_variance - positive) * h
            v += self.vol_of_vol * root * shared
        return np.maximum(self.spot * np.exp(log_price) - self.strike, 0)

    @classmethod
    def limit(cls):
        """Lewis's (2001) Fourier integral, with Heston's (1993) characteristic function."""

        def transform(u):
            w, xi = u - 0.5j, cls.vol_of_vol
            beta = cls.reversion - 1j * cls.rho * xi * w
            root = np.sqrt(beta**2 + xi**2 * (w**2 + 1j * w))
            g, decay = (beta - root) / (beta + root), np.exp(-root)
            drift = beta - root - 2 * np.log((1 - g * decay) / (1 - g))
            start = (beta - root) * (1 - decay) / (1 - g * decay)
            exponent = (cls.reversion * cls.mean_variance * drift + cls.variance * start) / xi**2
            return np.exp(1j * u * np.log(cls.spot / cls.strike) + exponent).real / (u**2 + 0.25)

        integral = quad(transform, 0, np.inf, epsabs=1e-12, limit=200)[0]
        return cls.spot - np.sqrt(cls.spot * cls.strike) / np.pi * integral


class Elliptic(Model):
    """u(1) for −(a u′)′ = 1 on (0, 1), with u(0) = 0 and no flux at 1, by linear finite elements.

    log a is the sum of z_j sin(jπx) / j over j ≤ 16, and each element takes a at its midpoint.
    """

    terms = np.arange(1, 17)

    def steps(self, level):
        return 4 * 2**level

    def dimension_at_level(self, level):
        return len(self.terms)

    @classmethod
    def modes(cls, x):
        return np.sin(np.pi * np.multiply.outer(cls.terms, x)).T / cls.terms

    def value(self, z, cells):
        # The tridiagonal system says that each element's flux is the load to its right.
        middles = (np.arange(cells) + 0.5) / cells
        return np.exp(-z @ self.modes(middles).T) @ (1 - middles) / cells

    @classmethod
    def limit(cls):
        """u(1) is the integral of (1 − x) / a, and 1 / a is lognormal."""

        def mean(x):
            return (1 - x) * np.exp((cls.modes(x) ** 2).sum() / 2)

        return quad(mean, 0, 1, epsabs=1e-13, limit=200)[0]


@dataclass(frozen=True)
class Case:
    """`make` maps a sampler to the integrand."""

    make: Callable
    limit: float
    tolerances: tuple[float, ...]


def _option(**terms):
    return partial(qp.FinancialOption, **terms)


def cases():
    """The loosest tolerance of an Asian option is QMCPy's default."""
    geometric = _option(asian_mean="GEOMETRIC")
    asian = geometric(qp.DigitalNetB2()).get_exact_value_inf_dim()
    right = partial(geometric, asian_mean_quadrature_rule="RIGHT")
    return {
        "Asian, trapezoidal": Case(geometric, asian, (0.05, 0.01, 0.005)),
        "Asian, right": Case(right, asian, (0.1, 0.05, 0.025)),
        "barrier": Case(_option(option="BARRIER"), barrier_limit(), (0.2, 0.1, 0.05)),
        "lookback": Case(_option(option="LOOKBACK"), lookback_limit(), (2.0, 1.0, 0.7)),
        "Heston": Case(Heston, Heston.limit(), (0.5, 0.3, 0.2)),
        "elliptic": Case(Elliptic, Elliptic.limit(), (0.02, 0.01, 0.003)),
    }


@dataclass(frozen=True)
class Drawn:
    """A function f(x, level) whose corrections have means and variances that were drawn at random.

    The mean at level l is the sum of sizes · ratios^l, except on the levels that `early` lists.
    """

    kind: str
    sizes: tuple[float, ...]
    ratios: tuple[float, ...]
    early: tuple[float, ...]
    noise: float
    noise_ratio: float
    last: float = np.inf  # The corrections beyond this level are zero.
    rarity: float = 1.0  # The ratio of the chances that a level's correction is not zero.

    def mean(self, level):
        if level > self.last:
            return 0.0
        if level < len(self.early):
            return self.early[level]
        return float(np.dot(self.sizes, np.power(self.ratios, level)))

    @property
    def limit(self):
        return sum(map(self.mean, range(2000)))

    def __call__(self, x, level):
        if level > self.last:
            return np.zeros(len(x))
        mixed = x.sum(1) % 1  # Uniform, and of no use to a net.
        if level and self.rarity < 1:
            chance = 0.3 * self.rarity ** (level - 1)
            return (mixed < chance) * 2 * x[:, 0] * self.mean(level) / chance
        wave = np.cos(2 * np.pi * mixed) if level else np.sin(2 * np.pi * x).sum(1)
        return self.mean(level) + self.noise * self.noise_ratio**level * wave


KINDS = (
    "one rate",
    "slow",
    "two rates",
    "sign change",
    "alternating",
    "early levels",
    "ending",
    "rare",
)


def drawn(kind, seed):
    """A model of one of the KINDS in four dimensions, and a tolerance for it."""
    rng = np.random.default_rng([KINDS.index(kind), seed])

    def between(low, high):
        return float(np.exp(rng.uniform(np.log(low), np.log(high))))

    size, rate = between(0.1, 1) * rng.choice([-1, 1]), between(0.5, 2.5)
    sizes, rates, early, more = [size], [rate], [1.0], {}
    if kind == "slow":
        rates = [between(0.2, 0.5)]
    elif kind in ("two rates", "sign change"):  # A slow term overtakes a fast one.
        rates, level = [between(1.5, 2.5), between(0.5, 1.0)], rng.uniform(1, 6)
        sizes.append(
            size * 2 ** ((rates[1] - rates[0]) * level) * (1 if kind == "two rates" else -1)
        )
    elif kind == "early levels":
        early += list(size * rng.uniform(-1, 1, rng.integers(1, 4)) / 2**rate)
    elif kind == "ending":
        more = {"last": int(rng.integers(0, 5))}
    elif kind == "rare":
        more = {"rarity": max(2**-rate, between(0.35, 0.7))}
    ratios = 2.0 ** -np.array(rates) * (-1 if kind == "alternating" else 1)
    noise = between(0.01, 1) * abs(size), 2 ** -between(0.25, 2)
    model = Drawn(kind, tuple(sizes), tuple(ratios), tuple(early), *noise, **more)
    return model, abs(size) * between(0.1, 1) if kind == "slow" else abs(size) * between(0.003, 0.2)
