"""What compiling for each shape costs a jitted JAX function. It needs JAX."""

import argparse
import dataclasses
import time
from unittest import mock

import jax
import jax.numpy as jnp
import numpy as np
from scipy import stats

from qmcpy_median import expect, integrate
from qmcpy_median.integrands import functions

from .tables import add_write_option, print_table, published

FIRST_FEW = 3  # Compilations that any jitted function is granted.
WEIGHTS = np.random.default_rng(0).normal(size=(8, 256)).astype(np.float32) / 3


def network(x):
    return (jnp.tanh(x @ WEIGHTS) ** 2).mean(1)


def asian(z):
    paths = 100 * jnp.exp(jnp.cumsum(0.05 * z - 0.00125, 1))
    return jnp.maximum(paths.mean(1) - 100, 0)


def bump(x):
    return jnp.exp(-((x - 30) ** 2).sum(1))


JOBS = {
    "A network in 8 dimensions, plain": (
        network,
        lambda f, **o: integrate(f, [-1] * 8, [1] * 8, rel_tol=5e-6, adapt=False, **o),
    ),
    "An Asian option in 16, planned": (
        asian,
        lambda f, **o: expect(f, [stats.norm()] * 16, rel_tol=1e-5, adapt=True, **o),
    ),
    "A far bump in 3, surveyed": (
        bump,
        lambda f, **o: integrate(f, [-np.inf] * 3, [np.inf] * 3, **o),
    ),
}


@dataclasses.dataclass
class Timed:
    """A freshly jitted function, and the CPU seconds of its first call for each shape."""

    f: object
    first_calls: dict = dataclasses.field(default_factory=dict)

    def __post_init__(self):
        self._jitted = jax.jit(lambda x: self.f(x))

    def __call__(self, x):
        start = time.process_time()
        values = self._jitted(x).block_until_ready()
        self.first_calls.setdefault(x.shape, time.process_time() - start)
        return values


def figures(f, run, seeds):
    rows = []
    for seed in range(seeds):
        jax.clear_caches()
        timed, start = Timed(f), time.process_time()
        run(timed, like=jnp.zeros(1), seed=seed)
        total, compiling = time.process_time() - start, list(timed.first_calls.values())
        rows.append(
            [len(compiling), total, sum(compiling) / total, sum(compiling[FIRST_FEW:]) / total]
        )
    shapes, total, share, later = np.mean(rows, 0)
    return f"{shapes:.1f}", f"{total:.2f}", f"{share:.0%}", f"{later:.0%}"


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seeds", type=int, default=3)
    add_write_option(parser)
    seeds = (options := parser.parse_args()).seeds
    with published("Arrays of other libraries", options.write):
        print(
            f"`python -m benchmarks.arrays --seeds {seeds}`: JAX {jax.__version__} on the CPU, in "
            f"single precision. Means over seeds 0 to {seeds - 1}. The first call for a shape "
            "counts as compilation. The rows marked 'uncut' give f each batch whole."
        )
        rows = []
        for name, (f, run) in JOBS.items():
            figures(f, run, 1)  # This loads our own compiled kernels.
            rows.append([name, *figures(f, run, seeds)])
            with mock.patch.object(functions, "piece_sizes", lambda most, d: ()):
                rows.append(["The same, uncut", *figures(f, run, seeds)])
        shares = ["Compiling", f"Compiling, after the first {FIRST_FEW}"]
        print_table(["Job", "Shapes", "CPU seconds", *shares], rows)


if __name__ == "__main__":
    main()
