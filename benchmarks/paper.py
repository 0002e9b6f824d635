"""The paper's experiment and bounds, and its random net under QMCPy's rules.

python -m benchmarks.paper [slopes pessimism pairings] [--seeds 200] [--write]
"""

import sys
import warnings

import numpy as np
import qmcpy as qp

from examples.paper_experiment import report, run_grid
from qmcpy_median import CompletelyRandomNet, CubQMCMedian, ScrambledSobol

from . import bounds
from .sections import run_sections
from .tables import print_table

# The mean distance from the origin in the unit cube.
BOX_INTEGRAL = np.log(2 + np.sqrt(3)) / 2 + np.sqrt(3) / 4 - np.pi / 24


def slopes():
    """[The experiment](../../docs/paper.md#the-experiment) on Sobol' nets, from seed 0.

    With one seed, a slope is uncertain by about 0.2.
    """
    print()
    report(run_grid(ScrambledSobol, (10, 100, 1000), 16, seed=0), 16)


def pessimism():
    """[The bounds](../../docs/paper.md#the-bounds) on `PanProduct` with α = 0, λ = 1, r = 7.

    The seeds are 0 to 4.
    """
    bounds.main()


def pairings(seeds=200):
    """Runs on `qp.BoxIntegral(sampler(3, seed=seed), s=1)` that end outside their tolerance."""
    rows = []
    for rule, sampler, tolerance in [
        (qp.CubQMCNetG, CompletelyRandomNet, 1e-4),
        (qp.CubQMCBayesNetG, CompletelyRandomNet, 1e-3),
        (qp.CubQMCNetG, ScrambledSobol, 1e-4),
        (CubQMCMedian, CompletelyRandomNet, 1e-4),
    ]:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            integrands = (qp.BoxIntegral(sampler(3, seed=seed), s=1) for seed in range(seeds))
            estimates = [rule(one, abs_tol=tolerance).integrate()[0] for one in integrands]
        errors = abs(np.ravel(estimates) - BOX_INTEGRAL) / tolerance
        names = f"`{rule.__name__}`", f"`{sampler.__name__}`"
        rows.append([*names, f"{tolerance:g}", (errors > 1).sum(), f"{errors.max():.2g}"])
    print_table(["Rule", "Sampler", "`abs_tol`", "Misses", "Worst error, in tolerances"], rows)


SECTIONS = {
    "The paper's experiment": slopes,
    "The paper's bounds": pessimism,
    "A random net under other rules": pairings,
}

if __name__ == "__main__":
    sys.exit(run_sections("benchmarks.paper", __doc__, SECTIONS))
