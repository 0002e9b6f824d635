"""Price a call option in the limit of small time steps, from Euler's scheme at several step sizes.

Level l has 2^l steps. The coarsest holds most of the price, and the finer ones only correct it.
"""

import numpy as np
from scipy.special import ndtr, ndtri

import qmcpy_median as qm

SPOT, STRIKE, RATE, VOLATILITY = 100.0, 100.0, 0.05, 0.2


def payoff(increments):
    """The discounted payoff after one year, given the Brownian increments of each path."""
    growth = 1 + RATE / increments.shape[1] + VOLATILITY * increments
    return np.exp(-RATE) * np.maximum(SPOT * growth.prod(axis=1) - STRIKE, 0)


def correction(x, level):
    """The payoff less that of the same path in half as many steps."""
    fine = ndtri(x) / np.sqrt(2**level)
    return payoff(fine) - (payoff(fine[:, ::2] + fine[:, 1::2]) if level else 0)


result = qm.multilevel(correction, lambda level: 2**level, abs_tol=0.03, seed=7)
print(result)

d = (np.log(SPOT / STRIKE) + RATE) / VOLATILITY + VOLATILITY / 2
exact = SPOT * ndtr(d) - STRIKE * np.exp(-RATE) * ndtr(d - VOLATILITY)
print(f"""
The price is {result.estimate:.3f} ± {result.error:.3f}, and Black and Scholes's is {exact:.3f}.
Of that error, {result.sampling_error:.3f} bounds the sampling error of the levels above, with \
probability 0.99.
The other {result.bias:.3f} is what finer levels would add, estimated from how the corrections \
shrink.""")
