"""Posteriors and densities whose log integrals are known in closed form, drawn at random."""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from scipy import special, stats

from qmcpy_median import expect, integrate

from .event_problems import normals


class Posterior(NamedTuple):
    """A log likelihood under a prior or, with no prior, a log density on the whole space."""

    d: int
    log_f: Callable
    prior: Any
    exact: float

    def run(self, **options):
        if self.prior is not None:
            return expect(self.log_f, self.prior, log=True, **options)
        return integrate(self.log_f, [-np.inf] * self.d, [np.inf] * self.d, log=True, **options)


def regression(rng, d):
    """A linear model with correlated columns, whose data may lie many prior deviations out."""
    rows, noise = 3 * d + 20, 10 ** rng.uniform(-1.5, 0.5)
    design = rng.normal(size=(rows, d)) + rng.uniform(0, 2) * rng.normal(size=(rows, 1))
    y = design @ rng.normal(0, rng.choice([1, 4]), d) + noise * rng.normal(size=rows)
    exact = stats.multivariate_normal(cov=design @ design.T + noise**2 * np.eye(rows)).logpdf(y)

    def log_f(x):
        squares = (((x @ design.T - y) / noise) ** 2).sum(1)
        return -(squares + rows * np.log(2 * np.pi * noise**2)) / 2

    return Posterior(d, log_f, normals(d), exact)


def counts(rng, d):
    """Poisson rates under gamma priors. Few counts make them skewed."""
    d = min(d, 20)
    shapes, time = rng.uniform(0.5, 3, d), 10 ** rng.uniform(0, 1.5, d)
    seen = rng.poisson(time * rng.gamma(shapes) / 4)
    logs = (
        special.gammaln(shapes + seen) - special.gammaln(shapes) - (shapes + seen) * np.log1p(time)
    )
    return Posterior(
        d, lambda x: (special.xlogy(seen, x) - time * x).sum(1), stats.gamma(shapes), logs.sum()
    )


def several_modes(rng, d):
    """Two to five Gaussian modes, of unequal widths and weights, under a normal prior."""
    d, k = min(d, 10), int(rng.integers(2, 6))
    centres, widths = (
        rng.normal(size=(k, d)),
        10 ** (rng.uniform(-1.5, -0.7) + rng.uniform(0, 0.3, k)),
    )
    priors = stats.norm.logpdf(centres, 0, np.hypot(1, widths)[:, None]).sum(1)
    weights = np.log(rng.dirichlet(np.ones(k))) - priors - d * np.log(widths * (2 * np.pi) ** 0.5)

    def log_f(x):
        squares = ((x[:, None] - centres) ** 2).sum(2) / widths**2
        return np.logaddexp.reduce(weights - squares / 2, 1)

    return Posterior(d, log_f, normals(d), 0.0)


def banana(rng, d):
    """A bent Gaussian, turned and moved, with no prior."""
    d = min(d, 10)
    bend, turn = rng.uniform(0.2, 1.5), stats.ortho_group.rvs(d, random_state=rng)
    scale = 10 ** rng.uniform(-2, 2)
    centre = scale * rng.normal(0, 10, d)

    def log_f(x):
        v = (x - centre) / scale @ turn
        v[:, 1] -= bend * v[:, 0] ** 2
        return -(v**2).sum(1) / 2

    return Posterior(d, log_f, None, d * np.log(scale * (2 * np.pi) ** 0.5))


def heavy_tails(rng, d):
    """Student's t, with no prior."""
    d = min(d, 10)
    root = rng.normal(size=(d, d)) + 2 * np.eye(d)
    law = stats.multivariate_t(rng.normal(0, 30, d), root @ root.T, rng.uniform(2, 10))
    return Posterior(d, law.logpdf, None, 0.0)


def funnel(rng, d):
    """Neal's funnel, with the log of the variance at any place among the coordinates."""
    d = min(d, 10)
    spread, place = rng.uniform(1, 3), int(rng.integers(d))

    def log_f(x):
        v, rest = x[:, place], np.delete(x, place, 1)
        return -((v / spread) ** 2 + (rest**2).sum(1) * np.exp(-v) + (d - 1) * v) / 2

    return Posterior(d, log_f, None, np.log(spread) + d * np.log(2 * np.pi) / 2)


def turned_funnel(rng, d):
    """The same after a rotation, which the mixture may well fail to cover."""
    plain = funnel(rng, d)
    turn = stats.ortho_group.rvs(plain.d, random_state=rng)
    return plain._replace(log_f=lambda x: plain.log_f(x @ turn))


def discrete(rng, d):
    """A Poisson count and a normal offset, of which only a noisy sum is seen."""
    count, noise = stats.poisson(10 ** rng.uniform(0, 2)), 10 ** rng.uniform(-0.5, 0.3)
    seen, values = count.mean() + rng.uniform(0, 5) * count.std(), np.arange(400)
    logs = count.logpmf(values) + stats.norm.logpdf(seen, values, np.hypot(noise, 0.5))

    def log_f(x):
        return stats.norm.logpdf(seen, x.sum(1), noise)

    return Posterior(2, log_f, [count, stats.norm(0, 0.5)], special.logsumexp(logs))


def hard_edge(rng, d):
    """The upper limits of uniform data: the likelihood is 0 below the largest value."""
    d = min(d, 3)
    largest, rows = rng.uniform(0.5, 3, d), rng.integers(3, 40, d)

    def log_f(x):
        return np.where(x > largest, -rows * np.log(x), -np.inf).sum(1)

    prior = stats.lognorm(np.ones(d))
    logs = rows**2 / 2 + stats.norm.logsf(np.log(largest) + rows)
    return Posterior(d, log_f, prior, logs.sum())


def needle(rng, d):
    """Half of the evidence is in a narrow mode, whose basin has 0.2% to 2% of the prior.

    The broad mode is Gaussian or Student's t, and the prior normal or uniform.
    """
    d, is_uniform = min(d, 5), rng.random() < 0.5
    prior = stats.uniform(np.full(d, -12), 24) if is_uniform else stats.norm(np.zeros(d), 5)
    starts = prior.rvs((5000, d), random_state=rng)
    while True:
        heavy = is_uniform and rng.random() < 0.5
        centres, widths = (
            rng.uniform(-5, 5, (2, d)),
            10 ** rng.uniform([[-0.7], [-1.2]], [[0], [-0.3]], (2, d)),
        )
        broad = stats.t(30, centres[0], widths[0]) if heavy else stats.norm(centres[0], widths[0])
        laws = broad, stats.norm(centres[1], widths[1])
        if 2e-3 < np.mean(laws[1].logpdf(starts).sum(1) > broad.logpdf(starts).sum(1)) < 2e-2:
            break
    masses = stats.norm.logpdf(centres, 0, np.hypot(5, widths)).sum(1)
    masses = np.full(2, -d * np.log(24)) if is_uniform else masses

    def log_f(x):
        return np.logaddexp(
            *(law.logpdf(x).sum(1) - mass for law, mass in zip(laws, masses, strict=True))
        )

    return Posterior(d, log_f, prior, np.log(2))


KINDS = {
    "linear models": regression,
    "skewed rates": counts,
    "several modes": several_modes,
    "bananas": banana,
    "heavy tails": heavy_tails,
    "funnels": funnel,
    "turned funnels": turned_funnel,
    "discrete priors": discrete,
    "hard edges": hard_edge,
    "needles": needle,
}


def drawn(kind, seed):
    """A random problem of a kind, in 2 to 100 dimensions."""
    rng = np.random.default_rng([seed, list(KINDS).index(kind)])
    return KINDS[kind](rng, int(rng.choice([2, 2, 3, 5, 5, 10, 10, 30, 100])))
