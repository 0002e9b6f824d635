"""Short jobs that must stay short: the most evaluations of any seed, each with a cap.

python -m benchmarks.short_jobs [--seeds N]
"""

import sys
import warnings
from functools import partial

import numpy as np
from scipy import special, stats

from qmcpy_median import expect, integrate, probability

from . import event_problems
from .paths import PATHS, prices
from .sections import Figure, run_sections


def _path(name, **options):
    job = PATHS[name]
    return partial(expect, job.f, event_problems.normals(job.d), rel_tol=job.rel_tol, **options)


def _parallel_system(seed):
    return probability(*event_problems.drawn("parallel systems", seed + 1)[:2], seed=seed)


JOBS = {
    "A digital Asian option": (_path("digital_asian_16"), 80_000),
    "An Asian option of 252 steps": (_path("asian_252"), 80_000),
    "Three digitals at once": (
        partial(
            expect,
            lambda z: prices(z)[:, -1:] > [90, 100, 110],
            event_problems.normals(16),
            rel_tol=2e-3,
            adapt=True,
        ),
        2**17,
    ),
    "A kink in 4,096 dimensions": (
        partial(
            expect, lambda z: np.maximum(z.sum(1), 0), event_problems.normals(4096), adapt=True
        ),
        20_000,
    ),
    "A smooth product to 1e-9": (
        partial(integrate, lambda x: np.exp(x.sum(1)), [0] * 3, [1] * 3, rel_tol=1e-9),
        40_000,  # "auto" first runs plainly, which in so few dimensions takes 26,624.
    ),
    "A lognormal with σ = 3": (
        partial(integrate, lambda x: np.exp(3 * special.ndtri(x[:, 0])), 0, 1, rel_tol=0.05),
        2**19,
    ),
    "A call 3.5 deviations out of the money, plainly": (
        partial(
            expect, lambda z: np.maximum(z[:, 0] - 3.5, 0), stats.norm(), abs_tol=0.025, adapt=False
        ),
        2**17,
    ),
    "A narrow Lorentzian": (
        partial(integrate, lambda x: 1e-5 / (x[:, 0] ** 2 + 1e-10), -100, 100),
        2**17,
    ),
    "A parallel system": (_parallel_system, 2**17),
}


def caps(seeds=5):
    """The most evaluations of any seed."""
    for name, (job, cap) in JOBS.items():
        yield Figure(name, max(job(seed=seed).n_total for seed in range(seeds)), most=cap)


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    sys.exit(run_sections("benchmarks.short_jobs", __doc__, {"Short jobs": caps}))
