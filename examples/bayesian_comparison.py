"""Which polynomial do the data support, and what curve does it give?

Each line has a model's log evidence with its error bound, and its posterior probability. A higher
degree always fits better, but the evidence charges for coefficients that the data do not need. The
plot has the best model's posterior mean, with two posterior standard deviations on each side.
"""

import numpy as np
from matplotlib import pyplot
from scipy import special, stats

from qmcpy_median import expect

TIMES = np.linspace(-1, 1, 80)
SEEN = 1 + 2 * TIMES + 0.9 * TIMES**2 + np.random.default_rng(0).normal(0, 0.4, len(TIMES))
GRID = np.linspace(-1.3, 1.3, 14)


def prior(degree):
    """The coefficients, and then the standard deviation of the noise."""
    return [stats.norm(0, 3)] * (degree + 1) + [stats.halfcauchy()]


def curves(x, times):
    return x[:, :-1] @ np.vander(times, x.shape[1] - 1, increasing=True).T


def log_likelihood(x):
    return stats.norm.logpdf(SEEN, curves(x, TIMES), x[:, -1:]).sum(axis=1)


results = {k: expect(log_likelihood, prior(k), log=True, rel_tol=1e-2, seed=7) for k in (1, 2, 3)}
chances = special.softmax([result.estimate for result in results.values()])
for (degree, result), chance in zip(results.items(), chances, strict=True):
    print(f"degree {degree}: {result.estimate:.3f} ± {result.error:.3f}, probability {chance:.3f}")

best = max(results, key=lambda degree: results[degree].estimate)
mean, square = expect(
    lambda x: curves(x, GRID)[:, None] ** np.array([[1], [2]]),
    prior(best),
    log_weight=log_likelihood,
    abs_tol=2e-3,
    seed=7,
).estimate
deviation = np.sqrt(square - mean**2)

figure, ax = pyplot.subplots(layout="constrained")
ax.plot(TIMES, SEEN, ".", label="data")
ax.plot(GRID, mean, label=f"posterior mean, degree {best}")
ax.fill_between(GRID, mean - 2 * deviation, mean + 2 * deviation, color="C1", alpha=0.3)
ax.set(xlabel="t", ylabel="y")
ax.legend()
figure.savefig("bayesian_comparison.png")
