"""A digital Asian option, whose payoff jumps, with its delta and vega from the same points.

The three outputs share every path, and each has its own tolerance. The script prints them beside
their exact values, and draws how the price's error bound falls with and without planning.
"""

import numpy as np
from matplotlib.figure import Figure
from scipy import stats

from qmcpy_median import expect

SPOT, STRIKE, VOLATILITY, RATE, DATES = 100.0, 105.0, 0.3, 0.05, 12
STEP = 1 / DATES


def price_and_greeks(z):
    """Pays 1 after a year if the geometric mean of the monthly prices is above the strike."""
    returns = (RATE - VOLATILITY**2 / 2) * STEP + VOLATILITY * np.sqrt(STEP) * z
    average = SPOT * np.exp(np.cumsum(returns, axis=1).mean(axis=1))
    payoff = np.exp(-RATE) * (average > STRIKE)
    # The derivative of a jump is 0 almost everywhere, so differentiate the density instead.
    delta = z[:, 0] / (SPOT * VOLATILITY * np.sqrt(STEP))
    vega = ((z**2 - 1) / VOLATILITY - np.sqrt(STEP) * z).sum(axis=1)
    return np.stack([payoff, payoff * delta, payoff * vega], axis=1)


def exact_price(spot=SPOT, volatility=VOLATILITY):
    """The log of a geometric mean is normal."""
    times = STEP * np.arange(1, DATES + 1)
    mean = np.log(spot / STRIKE) + (RATE - volatility**2 / 2) * times.mean()
    deviation = volatility * np.sqrt(np.minimum.outer(times, times).mean())
    return np.exp(-RATE) * stats.norm.cdf(mean / deviation)


h = 1e-5
exact = {
    "price": exact_price(),
    "delta": (exact_price(spot=SPOT + h) - exact_price(spot=SPOT - h)) / (2 * h),
    "vega": (exact_price(SPOT, VOLATILITY + h) - exact_price(SPOT, VOLATILITY - h)) / (2 * h),
}

scores, options = [stats.norm()] * DATES, {"abs_tol": [1e-3, 1e-4, 5e-2], "seed": 7}
planned = expect(price_and_greeks, scores, adapt=True, **options)
plain = expect(price_and_greeks, scores, adapt=False, **options)

for name, estimate, error in zip(exact, planned.estimate, planned.error, strict=True):
    print(f"{name:6}{estimate:9.5f} ± {error:.5f}   exact {exact[name]:8.5f}")
print("After ± is a bound on the error, meant to hold in 99 runs of 100 for each output.")
print(f"It took {planned.n_total:,} paths with planning, and {plain.n_total:,} without.")
print(f"The plan: {planned.plan}")

figure = Figure(figsize=(6, 3.6), layout="constrained")
ax = figure.subplots()
for label, result in {"adapt=True": planned, "adapt=False": plain}.items():
    paths, bounds = zip(*((one.n_total, one.error_bound[0]) for one in result.history), strict=True)
    ax.loglog(paths, bounds, "o-", label=label)
ax.axhline(options["abs_tol"][0], color="black", linestyle=":", label="tolerance")
ax.set(xlabel="paths, those of planning included", ylabel="error bound of the price")
ax.legend()
figure.savefig("option_greeks.png")
print("Wrote option_greeks.png")
