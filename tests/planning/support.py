"""Integrands with known integrals, and the planner without an engine around it."""

import numpy as np
from scipy.special import ndtri

from benchmarks.integrands import geometric_asian_call
from qmcpy_median import ScrambledSobol, integrate
from qmcpy_median.integrands.normal import probabilities
from qmcpy_median.nets.replication import pilot_source
from qmcpy_median.planning.brief import PILOTS, Brief
from qmcpy_median.planning.costs import CostModel

_, option, OPTION = geometric_asian_call(4)


def wave(x):
    """A function of rank 2."""
    return np.cos(x.sum(-1))


def wave_integral(d):
    return np.cos(d / 2) * (2 * np.sin(0.5)) ** d


def peak(x, centre=1.5, width=0.1):
    """A narrow normal density over the standard one. Its integral is 1."""
    z = ndtri(x)
    return np.exp((z**2 - ((z - centre) / width) ** 2).sum(-1) / 2) / width ** x.shape[-1]


def rows_of(*functions):
    """The planner's form of an integrand: from points (n, d) to values (rows, n)."""
    return lambda x: np.array([f(x) for f in functions])


def net(d, m, replicates=None, seed=1):
    return ScrambledSobol(d, replicates, seed=seed)(2**m)


def pilots(d, seed=1):
    return pilot_source(ScrambledSobol(d, seed=seed), PILOTS, np.random.SeedSequence(seed))


def brief_for(evaluate, d, tolerance, rows=1, seed=1):
    def tolerances(estimates, errors):
        return np.full(rows, tolerance)

    def at_scores(z):
        return evaluate(probabilities(z.T))

    costs = CostModel.in_evaluations(d, rows, 1)
    return Brief(evaluate, at_scores, 1, *pilots(d, seed), rows, 13, tolerances, costs, 8)


def over_cube(f, d, abs_tol, **options):
    options = {"adapt": True, "rel_tol": 0, "seed": 1} | options
    return integrate(f, np.zeros(d), np.ones(d), abs_tol=abs_tol, **options)
