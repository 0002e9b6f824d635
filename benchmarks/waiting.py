"""Where users wait: the first call, sweeps, calibration, and the normal orthant.

python -m benchmarks.waiting [first_call sweep calibration orthant]
"""

import os
import subprocess
import sys
import tempfile
import time

import numpy as np
from scipy import optimize, special, stats

from qmcpy_median import expect, probability
from qmcpy_median._blas import one_blas_thread

from .sections import Figure, run_sections
from .tables import print_table

ASSETS = stats.norm(np.zeros(10))
SCRIPT = "import qmcpy_median as q; q.integrate(lambda x: 2.0 ** x.sum(1), [0] * 3, [1] * 3)"


def _timed(call, *args, **options):
    began = time.perf_counter()
    return call(*args, **options), time.perf_counter() - began


def first_call():
    """A process that calls `integrate` once: with no compiled kernels, and then with them."""
    with tempfile.TemporaryDirectory() as folder:
        options = {"env": os.environ | {"NUMBA_CACHE_DIR": folder}, "check": True}
        cold, *warm = (
            _timed(subprocess.run, [sys.executable, "-c", SCRIPT], **options)[1] for _ in range(4)
        )
    print_table(["First, s", "Later, s"], [[f"{cold:.1f}", f"{np.median(warm):.1f}"]])
    yield Figure("The first over a later one", cold / np.median(warm), most=3)


def basket(z, correlation):
    root = np.linalg.cholesky((1 - correlation) * np.eye(10) + correlation)
    return np.exp(-0.05) * np.maximum(100 * np.exp(0.005 + 0.3 * z @ root.T).mean(1) - 100, 0)


def _plan():
    return expect(basket, ASSETS, args=(0.4,), rel_tol=1e-3, adapt=True, seed=0).plan


def sweep():
    """A call on a basket of 10 assets to 1e-3, at 20 correlations from 0.35 to 0.45."""
    own, rows = [0.0], {}

    def f(z, correlation):
        values, seconds = _timed(basket, z, correlation)
        own[0] += seconds
        return values

    def swept(adapt):
        each = enumerate(np.linspace(0.35, 0.45, 20), 1)
        return np.mean(
            [
                expect(f, ASSETS, args=(c,), rel_tol=1e-3, adapt=adapt, seed=k).n_total
                for k, c in each
            ]
        )

    for name, adapt in {"A plan": _plan(), "`True`": True, '`"auto"`': "auto"}.items():
        swept(adapt)  # Compile.
        own[0] = 0.0
        evaluations, seconds = _timed(swept, adapt)
        rows[name] = evaluations, seconds / 20 * 1e3, seconds / own[0]
    print_table(
        ["`adapt`", "Evaluations", "ms a call", "Time over f's own"],
        [[name, *map("{:,.0f}".format, row)] for name, row in rows.items()],
    )
    yield Figure("Time with a plan over f's own", rows["A plan"][2], most=4)
    yield Figure(
        "Evaluations with a plan over planning afresh",
        rows["A plan"][0] / rows["`True`"][0],
        most=0.7,
    )


def calibration():
    """The correlation, 0.43, that gives that call's price, by `brentq`."""
    plan, z = _plan(), special.ndtri(stats.qmc.Sobol(10, seed=1).random_base2(14))
    price = expect(basket, ASSETS, args=(0.43,), rel_tol=2e-5, adapt=True, seed=2).estimate
    options = {"rel_tol": 0.1, "n_init": 512, "adapt": plan, "seed": 1}
    prices = {
        "One plan and one seed": lambda c: expect(basket, ASSETS, args=(c,), **options).estimate,
        "16,384 fixed Sobol' points": lambda c: basket(z, c).mean(),
    }
    rows = []
    for name, own in prices.items():
        root, seconds = _timed(
            optimize.brentq, lambda c, own=own: own(c) - price, 0.3, 0.5, xtol=1e-6
        )
        rows.append([name, f"{abs(root - 0.43):.1g}", f"{seconds:.2f}"])
    print_table(["Prices from", "Error in the correlation", "Seconds"], rows)


def orthant():
    """P(all of d normals with correlation 1/2 are below 0) = 1 / (d + 1), to 1%, on one seed."""
    rows = []
    for d in 5, 20, 50:
        law, exact = stats.multivariate_normal(cov=0.5 * np.eye(d) + 0.5), 1 / (d + 1)
        ours, seconds = _timed(probability, lambda x: x.max(1), law, seed=1)
        theirs, their_seconds = _timed(
            stats.multivariate_normal.cdf, np.zeros(d), cov=law.cov, abseps=0.01 * exact, rng=1
        )
        cells = (
            f"{abs(value / exact - 1):.2%}; {s:.3f} s"
            for value, s in [(ours.estimate, seconds), (theirs, their_seconds)]
        )
        rows.append([d, *cells])
    print_table(["d", "`probability`: error; time", "`multivariate_normal.cdf`"], rows)


SECTIONS = {
    "The first call": first_call,
    "A sweep": sweep,
    "Calibration": calibration,
    "The normal orthant": orthant,
}

if __name__ == "__main__":
    with one_blas_thread():
        sys.exit(run_sections("benchmarks.waiting", __doc__, SECTIONS))
