"""Jobs that ask for more than a mean, as their users write them.

INDICES are (model, inputs), for Sobol' indices. LOSSES are (loss, inputs, q), for a quantile and
the mean beyond it. A model takes values of its inputs, of shape (n, d). study_problems.json holds
the answers, each computed without the package, with its standard error.
"""

import json
from pathlib import Path

import numpy as np
from scipy import stats
from scipy.special import ndtr, ndtri

from . import paths


def uniforms(*ranges):
    return [stats.uniform(low, high - low) for low, high in ranges]


def ishigami(x):
    return np.sin(x[:, 0]) * (1 + 0.1 * x[:, 2] ** 4) + 7 * np.sin(x[:, 1]) ** 2


def borehole(x):
    rw, r, tu, hu, tl, hl, length, kw = x.T
    return (
        2
        * np.pi
        * tu
        * (hu - hl)
        / (np.log(r / rw) * (1 + tu / tl) + 2 * length * tu / (rw**2 * kw))
    )


def wing_weight(x):
    area, fuel, aspect, sweep, q, taper, tc, load, gross, paint = x.T
    c = np.cos(np.radians(sweep))
    shape = (aspect / c**2) ** 0.6 * taper**0.04 * (100 * tc / c) ** -0.3
    return (
        0.036 * area**0.758 * fuel**0.0035 * q**0.006 * shape * (load * gross) ** 0.49
        + area * paint
    )


def g_function(x):
    """Sobol's product, which has a kink in every input."""
    a = np.array([0, 1, 4.5, 9, 99, 99, 99, 99])
    return ((abs(4 * x - 2) + a) / (1 + a)).prod(axis=1)


def epidemic(x):
    """The share of people ever infected after 100 days, with contacts cut from a given day."""
    contact, latent, infectious, seeded, cut, day = x.T
    s, e, i = 1 - seeded, seeded, 0 * seeded
    for t in range(100):
        new = contact * (1 - cut * ndtr((t - day) / 3)) * s * i
        s, e, i = s - new, e + new - e / latent, i + e / latent - i / infectious
    return 1 - s


BOREHOLE = [stats.truncnorm(-3, 3, 0.1, 0.0161812), stats.lognorm(1.0056, scale=np.exp(7.71))]
BOREHOLE += uniforms(
    (63070, 115600), (990, 1110), (63.1, 116), (700, 820), (1120, 1680), (9855, 12045)
)
WING = uniforms(
    (150, 200),
    (220, 300),
    (6, 10),
    (-10, 10),
    (16, 45),
    (0.5, 1),
    (0.08, 0.18),
    (2.5, 6),
    (1700, 2500),
    (0.025, 0.08),
)
INDICES = {
    "ishigami_3": (ishigami, uniforms(*[(-np.pi, np.pi)] * 3)),
    "borehole_8": (borehole, BOREHOLE),
    "wing_weight_10": (wing_weight, WING),
    "epidemic_6": (
        epidemic,
        uniforms((0.3, 0.6), (3, 6), (4, 8), (1e-4, 1e-3), (0.2, 0.6), (20, 50)),
    ),
    "g_function_8": (g_function, uniforms(*[(0, 1)] * 8)),
    "diffusion_40": (paths.diffusion, [stats.norm()] * 40),
}


def equities(z):
    """Ten days' loss on 30 correlated holdings."""
    d = z.shape[1]
    volatility = np.linspace(0.15, 0.5, d) * 0.2
    mix = np.linalg.cholesky(0.6 * np.eye(d) + 0.4)
    return 100 * (1 - np.exp(volatility * (z @ mix.T) - volatility**2 / 2).mean(axis=1))


def short_straddles(z):
    """A hedged book that loses whichever way its five assets move."""
    price = 100 * np.exp(0.06 * z @ np.linalg.cholesky(0.5 * np.eye(5) + 0.5).T)
    up = (np.log(price / 100) + 0.01125) / 0.15
    return (price * (2 * ndtr(up) - 1) - 100 * (2 * ndtr(up - 0.15) - 1)).sum(axis=1) - 59.8


def heavy_tails(x):
    """Twelve returns with one volatility shock, which makes them Student's t with df = 5."""
    returns = (x[:, 1:] @ np.linalg.cholesky(0.7 * np.eye(12) + 0.3).T) * np.sqrt(5 / x[:, :1])
    return -100 * np.expm1(0.03 * returns).mean(axis=1)


def defaults(z):
    """Whole units lost on 60 loans, in a Gaussian factor model. The loss takes integer values."""
    size, threshold = 1 + np.arange(60) % 5, ndtri(np.linspace(0.005, 0.03, 60))
    return 1.0 * ((0.45 * z[:, :1] + 0.893 * z[:, 1:] < threshold) @ size)


LOSSES = {
    "equities_30": (equities, [stats.norm()] * 30, 0.99),
    "short_straddles_5": (short_straddles, [stats.norm()] * 5, 0.99),
    "heavy_tails_13": (heavy_tails, [stats.chi2(5)] + [stats.norm()] * 12, 0.975),
    "claims_10": (lambda x: x.sum(axis=1), [stats.lognorm(0.8)] * 10, 0.995),
    "borehole_8": (borehole, BOREHOLE, 0.95),
    "asian_64": (lambda z: paths.prices(z).mean(axis=1), [stats.norm()] * 64, 0.9999),
    "defaults_61": (defaults, [stats.norm()] * 61, 0.999),
}

ANSWERS = json.loads(Path(__file__).with_suffix(".json").read_text())
