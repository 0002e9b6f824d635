"""How likely is a steel frame to collapse, and under which loads?

It prints the probability with its interval, and the design points: the likeliest collapse by each
mechanism. The plot shows those among ordinary loads, which hardly ever come near. That is why
plain sampling would need about 10^10 evaluations here.
"""

import numpy as np
from matplotlib import pyplot
from scipy import stats

from qmcpy_median import probability

MOMENTS = [stats.lognorm(0.1, scale=150)] * 5  # The plastic moments of the joints, in kNm.
LOADS = [stats.gumbel_r(35, 6), stats.gumbel_r(40, 6)]  # Wind and roof, in kN.
MECHANISMS = {
    "sway": [1, 1, 0, 1, 1, -5, 0],
    "beam": [0, 1, 2, 1, 0, 0, -5],
    "combined": [1, 0, 2, 2, 1, -5, -5],
}


def margins(x):
    """For each mechanism, the work that the joints can take less that which the loads do."""
    return x @ np.transpose(list(MECHANISMS.values()))


result = probability(lambda x: margins(x).min(axis=1), MOMENTS + LOADS, seed=7)
print(result)

figure, ax = pyplot.subplots(layout="constrained")
rng = np.random.default_rng(0)
ax.plot(*(load.rvs(10_000, random_state=rng) for load in LOADS), ".", ms=2, label="10,000 years")
ax.plot(*result.design_points[:, 5:].T, "r*", ms=14, label="design points")
for point in result.design_points:
    name = list(MECHANISMS)[margins(point).argmin()]
    ax.annotate(name, point[5:], xytext=(0, -18), textcoords="offset points", ha="center")
ax.set(xlabel="Wind load, kN", ylabel="Roof load, kN", title=f"P(collapse) = {result.estimate:.2e}")
ax.legend()
figure.savefig("failure_probability.png")
