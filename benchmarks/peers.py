"""Integrators on the unit cube behind one signature. Each gives its estimate and evaluations."""

import numpy as np
import qmcpy as qp
from scipy import integrate as scipy_integrate
from scipy import stats

from qmcpy_median import integrate

LIMIT = 2**23  # Evaluations, at which a peer is stopped.
_NORMAL_99 = stats.norm.ppf(0.995)


class Counted:
    def __init__(self, f):
        self.f, self.count = f, 0

    def __call__(self, x):
        self.count += x[..., 0].size
        return self.f(x)


def median(d, f, tolerance, seed, adapt):
    counted = Counted(f)
    options = {"abs_tol": tolerance, "rel_tol": 0, "seed": seed, "adapt": adapt}
    return integrate(counted, [0] * d, [1] * d, **options).estimate, counted.count


def net_g(d, f, tolerance, seed):
    integrand = qp.CustomFun(qp.Uniform(qp.DigitalNetB2(d, seed=seed)), f)
    solution, data = qp.CubQMCNetG(integrand, tolerance, n_limit=LIMIT).integrate()
    return float(solution), int(data.n_total)


def vegas(d, f, tolerance, seed):
    """Five iterations train the map. Then iterations grow until 99% of its normal law is within."""
    import vegas

    counted, size = Counted(f), 500
    batch = vegas.lbatchintegrand(lambda x: counted(np.asarray(x)))
    integrator = vegas.Integrator(
        [[0, 1]] * d, ran_array_generator=np.random.default_rng(seed).random
    )
    integrator(batch, nitn=5, neval=size)
    weight = total = 0.0
    while counted.count < LIMIT:
        result = integrator(batch, nitn=1, neval=max(min(size, LIMIT - counted.count), 500))
        weight, total = weight + result.sdev**-2, total + result.mean * result.sdev**-2
        if _NORMAL_99 / np.sqrt(weight) <= tolerance:
            break
        size = int(1.5 * size)
    return total / weight, min(counted.count, LIMIT)


def cubature(d, f, tolerance, seed):
    """With the Genz–Malik rule, since the default takes 21^d points. It has no use for a seed."""
    one_region = 2**d + 2 * d * d + 2 * d + 1
    # Each subdivision makes 2^d regions, and each region is evaluated for its estimate and error.
    subdivisions = LIMIT // (2**d * 2 * one_region)
    if 2 * one_region > LIMIT:
        return np.nan, LIMIT
    counted, box = Counted(f), (np.zeros(d), np.ones(d))
    options = {"rule": "genz-malik", "rtol": 0, "max_subdivisions": subdivisions}
    if not subdivisions:
        options["atol"] = np.inf
    result = scipy_integrate.cubature(counted, *box, **{"atol": tolerance} | options)
    return float(result.estimate), counted.count if result.error <= tolerance else LIMIT
