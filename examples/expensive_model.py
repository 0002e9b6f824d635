"""The expected size of an epidemic, where each point solves a differential equation.

For such a model, plan from the start, share the points among processes, and keep a checkpoint.
Stop the script with Ctrl-C and start it again: it carries on from epidemic.npz. Delete that file
after you change the model.
"""

from concurrent.futures import ProcessPoolExecutor

from scipy import stats
from scipy.integrate import odeint

from qmcpy_median import expect

INPUTS = [
    stats.uniform(0.25, 0.2),  # Infectious contacts a day.
    stats.uniform(4, 3),  # Days of illness.
    stats.loguniform(1e-3, 1e-2),  # The share that is ill on day 0.
]


def share_infected(inputs, days):
    """The SIR model. It takes one point, so it is passed with vectorized=False."""
    contacts, duration, at_first = inputs

    def rates(state, _):
        susceptible, ill = state
        infections = contacts * susceptible * ill
        return -infections, infections - ill / duration

    susceptible, _ = odeint(rates, (1 - at_first, at_first), (0, days))[-1]
    return 1 - susceptible


if __name__ == "__main__":  # Worker processes may import this file.
    with ProcessPoolExecutor(2) as pool:
        result = expect(
            share_infected,
            INPUTS,
            args=(60,),
            vectorized=False,
            rel_tol=1e-4,
            seed=7,
            adapt=True,
            workers=pool,
            checkpoint="epidemic.npz",
            progress=True,
        )
    print(result)
    print(f"On average {result.estimate:.2%} of the people have been infected by day 60.")
    print("The bound covers the integration. It does not cover the solver's own error.")
    if result.plan:
        print(f"Planning took {result.plan.n_total:,} of the {result.n_total:,} solutions.")
        print("For another horizon, adapt=result.plan starts from what it learned.")
