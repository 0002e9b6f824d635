"""The problems on which time to tolerance is measured, and the rules that run them."""

import time
import warnings
from functools import partial

import qmcpy as qp

from qmcpy_median import CubQMCMedian, ScrambledSobol
from qmcpy_median.study import PanProduct

PROBLEMS = {
    "Keister, d = 6, 5e-4": (qp.Keister, 6, 5e-4),
    "Asian, d = 12, 5e-5": (qp.FinancialOption, 12, 5e-5),
    "Asian, d = 52, 2e-4": (qp.FinancialOption, 52, 2e-4),
    "Genz, d = 6, 1e-7": (qp.Genz, 6, 1e-7),
    "Product, s = 100, 1e-7": (partial(PanProduct, gamma=3), 100, 1e-7),
}
RULES = {
    "auto": (partial(CubQMCMedian, adapt="auto"), ScrambledSobol),
    "plain": (CubQMCMedian, ScrambledSobol),
    "Student-t": (qp.CubQMCRepStudentT, partial(qp.DigitalNetB2, replications=25)),
    "NetG": (qp.CubQMCNetG, qp.DigitalNetB2),
}


def timed(function, *args, **options):
    """The seconds that a call takes, and its result."""
    began = time.perf_counter()
    result = function(*args, **options)
    return time.perf_counter() - began, result


def solve(rule, problem, seed=0, **options):
    """One run with its set-up, and its evaluations."""
    (criterion, sampler), (make, d, tolerance) = RULES[rule], problem
    return int(criterion(make(sampler(d, seed=seed)), tolerance, **options).integrate()[1].n_total)


def fixed_run(make, d, m, **options):
    """A run of CubQMCMedian that goes to level m whatever the bound, and its evaluations."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        return solve("plain", (make, d, 1e9), n_init=2**m, n_limit=13 * 2**m, **options)
