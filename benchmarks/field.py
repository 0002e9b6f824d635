"""The jobs that users bring: paths, rare events and posteriors, beside the peers.

    python -m benchmarks.field [paths path_misses dimensions events posteriors ...] [--seeds N]

It prints Markdown tables, and exits with 1 if a figure misses its target. OpenTURNS and dynesty are
in the `benchmarks` extra, and are left out if they are not installed.
"""

import sys
import time
import warnings
from functools import partial
from importlib.util import find_spec
from typing import NamedTuple

import numpy as np
from scipy import stats

from qmcpy_median import expect, probability
from qmcpy_median._blas import one_blas_thread

from . import event_problems, field_peers, path_problems, posterior_problems
from .events import EVENTS
from .paths import PATHS
from .posteriors import POSTERIORS
from .sections import Figure, run_sections
from .tables import print_table

ALPHA = 0.01
DRAWN_LIMIT = 2**23  # `n_limit` on the problems that are drawn at random.
COSTLY = "barrier_16", "autocall_12", "heston_32", "best_of_5", "diffusion_1000"
MODES = {"`True`": True, '`"auto"`': "auto", "`False`": False}


class Run(NamedTuple):
    evaluations: int
    seconds: float
    error: float  # In tolerances.
    warned: bool


class Runs(list):
    """Of one method on one job, or on one kind."""

    @property
    def evaluations(self):
        return stats.gmean([run.evaluations for run in self])

    @property
    def seconds(self):
        return stats.gmean([run.seconds for run in self])

    @property
    def misses(self):
        return sum(run.error > 1 and not run.warned for run in self)

    @property
    def chance(self):
        """Of so many silent misses or more, at the rate alpha."""
        return stats.binom.sf(self.misses - 1, len(self), ALPHA)

    def __str__(self):
        warned = sum(run.warned for run in self)
        missed = f"{self.misses}/{len(self)}" + f" ({warned} warned)" * bool(warned)
        return f"{self.evaluations:,.0f}; {self.seconds:.2f} s; {missed}"


def measured(solve, value, tolerance):
    """A run of `solve`, which gives an estimate and its evaluations."""
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        began = time.process_time()
        estimate, evaluations = solve()
        seconds = time.process_time() - began
    return Run(evaluations, seconds, abs(estimate - value) / tolerance, bool(caught))


def runs(method, job, seeds, log=False):
    tolerance = np.log1p(job.rel_tol) if log else job.rel_tol * abs(job.value)
    return Runs(measured(partial(method, job, seed), job.value, tolerance) for seed in seeds)


def _answer(result):
    return result.estimate, result.n_total


def ours(entry, job, seed, **options):
    normals = event_problems.normals(job.d)
    return _answer(entry(job.f, normals, rel_tol=job.rel_tol, seed=seed, **options))


def _print(first, table):
    """The table has, for each row's name, the `Runs` of each column's."""
    columns = list(next(iter(table.values())))
    rows = [[name, *row.values()] for name, row in table.items()]
    means = {k: stats.gmean([row[k].evaluations for row in table.values()]) for k in columns}
    print_table(
        [first, *columns], [*rows, ["Geometric mean", *map("{:,.0f}".format, means.values())]]
    )
    return means


def _no_excess(all_runs):
    """A figure that fails, with probability 5% at most, if every miss rate is alpha."""
    adjusted = min(1.0, len(all_runs) * min(one.chance for one in all_runs))
    return Figure("p-value of the most silent misses, by Bonferroni", adjusted, least=0.05)


def paths(seeds=5):
    """`expect` on the ten jobs of `benchmarks/paths.py`, under each value of `adapt`.

    A cell has the evaluations and the processor time, as geometric means, and the silent misses.
    The peers are `CubQMCNetG`, with four times the seeds up to 32 dimensions, and
    `CubQMCRepStudentT` with 25 replicates, with two seeds.
    """
    table = {}
    for name, job in PATHS.items():
        row = {k: runs(partial(ours, expect, adapt=v), job, range(seeds)) for k, v in MODES.items()}
        row["`CubQMCNetG`"] = runs(field_peers.net_g, job, range(seeds * (4 if job.d <= 32 else 1)))
        table[name] = row | {"Student-t": runs(field_peers.student, job, range(2))}
    means = _print("Job", table)
    ratios = {}
    for name, row in table.items():
        true, auto, plain = (row[k] for k in MODES)
        allowed = 1.5 * min(true.seconds, plain.seconds) + 0.1
        ratios[name] = auto.seconds / allowed, true.evaluations / plain.evaluations
    slow, dear = (max(ratios, key=lambda name: ratios[name][k]) for k in (0, 1))
    yield Figure("Evaluations, `True`", means["`True`"], most=190_000)
    yield Figure('Evaluations, `"auto"`', means['`"auto"`'], most=350_000)
    for name in "digital_asian_16", "asian_delta_16":
        yield Figure(f"Evaluations, {name}, `True`", table[name]["`True`"].evaluations, most=80_000)
    words = "1.5 times the better of the others plus 0.1 s"
    yield Figure(f'Time of `"auto"` over {words}, at worst: {slow}', ratios[slow][0], most=1)
    yield Figure(f"Evaluations of `True` over `False`, at worst: {dear}", ratios[dear][1], most=1.2)


def path_misses(seeds=200):
    """The [path jobs](#paths) on more seeds, and a quarter as many for the five costliest."""
    table = {}
    for name, job in PATHS.items():
        fresh = range(1000, 1000 + (seeds // 4 if name in COSTLY else seeds))
        table[name] = {
            k: runs(partial(ours, expect, adapt=MODES[k]), job, fresh) for k in list(MODES)[:2]
        }
    _print("Job", table)
    yield _no_excess([one for row in table.values() for one in row.values()])


def drawn_paths(seeds=10):
    """Problems with exact values, from `benchmarks/path_problems.py`: a new one for each seed.

    Cells are as for [the path jobs](#paths). `n_limit` is 2^23, and a run that reaches it warns.
    """
    methods = {k: partial(ours, expect, adapt=v, n_limit=DRAWN_LIMIT) for k, v in MODES.items()}
    methods["`CubQMCNetG`"] = field_peers.net_g
    table = {}
    for kind in path_problems.KINDS:
        jobs = {seed: path_problems.drawn(kind, seed) for seed in range(100, 100 + seeds)}
        table[kind] = {
            label: Runs(runs(method, job, [seed])[0] for seed, job in jobs.items())
            for label, method in methods.items()
        }
    _print("Kind", table)
    yield _no_excess([row[k] for row in table.values() for k in MODES])


def dimensions(seeds=3):
    """The Asian call to 1e-3 with `adapt=True`, as its steps grow: geometric means."""
    rows = {}
    for d in 256, 1024, 4096:
        job = PATHS["asian_252"]._replace(d=d)
        found = runs(partial(ours, expect, adapt=True), job, range(seeds))
        rows[d] = found.evaluations, found.seconds, 1e9 * found.seconds / found.evaluations / d
    cells = [[f"{d:,}", f"{n:,.0f}", f"{s:.2f}", f"{ns:.0f}"] for d, (n, s, ns) in rows.items()]
    print_table(["d", "Evaluations", "Seconds", "ns for each coordinate of each"], cells)
    yield Figure(
        "Time at d = 4,096 over 16 times that at 256", rows[4096][1] / 16 / rows[256][1], most=1.5
    )


def events(seeds=100):
    """`probability` to 1% on the six events of `benchmarks/events.py`, the search included.

    A cell has the evaluations and the processor time, as geometric means, and the silent misses.
    OpenTURNS runs FORM and then importance sampling, until its 99% interval is within 1%.
    """
    table = {}
    for name, job in EVENTS.items():
        table[name] = {"Ours": runs(partial(ours, probability), job, range(seeds))}
        if find_spec("openturns"):
            table[name]["OpenTURNS"] = runs(field_peers.form_and_sampling, job, range(5))
    means, own = _print("Event", table), [row["Ours"] for row in table.values()]
    _print_errors(table, "%", [100 * job.rel_tol for job in EVENTS.values()])
    yield Figure("Evaluations", means["Ours"], most=50_000)
    yield Figure(
        "Evaluations of the worst event", max(one.evaluations for one in own), most=250_000
    )
    yield _no_excess(own)


def posteriors(seeds=100):
    """`expect(log=True)` on the four models of `benchmarks/posteriors.py`, the search included.

    Cells are as for [rare events](#rare-events). dynesty runs once, at its defaults. It is given no
    tolerance, so its error below is the fairer figure.
    """
    table = {}
    for name, job in POSTERIORS.items():
        table[name] = {"Ours": runs(partial(ours, expect, log=True), job, range(seeds), log=True)}
        if find_spec("dynesty"):
            table[name]["dynesty"] = runs(field_peers.nested_sampling, job, range(1), log=True)
    _print("Model", table)
    _print_errors(table, "log evidence", [np.log1p(job.rel_tol) for job in POSTERIORS.values()])
    for name, most in zip(POSTERIORS, (146_900, 42_900, 2_000_000, 291_200), strict=True):
        yield Figure(f"Evaluations, {name}", table[name]["Ours"].evaluations, most=most)
    yield _no_excess([row["Ours"] for row in table.values()])


def _print_errors(table, unit, tolerances):
    columns = list(next(iter(table.values())))
    rows = [
        [name, *(f"{size * max(run.error for run in one):.2g}" for one in row.values())]
        for (name, row), size in zip(table.items(), tolerances, strict=True)
    ]
    print_table([f"Largest error, {unit}", *columns], rows)


def _event_run(event, seed):
    def solve():
        return _answer(
            probability(event.margin, event.distribution, seed=seed, n_limit=DRAWN_LIMIT)
        )

    return measured(solve, exact := event.exact(), 0.01 * exact)


def drawn_events(seeds=10):
    """Named problems and random ones from `benchmarks/event_problems.py`, to 1%.

    Cells are as for [rare events](#rare-events). A random kind has a new problem for each seed, in
    3 to 100 dimensions, and twice the seeds. `n_limit` is 2^23.
    """
    table = {
        name: Runs(_event_run(event, seed) for seed in range(seeds))
        for name, event in event_problems.NAMED.items()
    }
    for kind in event_problems.KINDS:
        fresh = range(1000, 1000 + 2 * seeds)
        table[kind] = Runs(_event_run(event_problems.drawn(kind, seed), seed) for seed in fresh)
    _print("Problem", {name: {"Ours": one} for name, one in table.items()})
    yield _no_excess(list(table.values()))


def drawn_posteriors(seeds=15):
    """Random models from `benchmarks/posterior_problems.py`, to 1% of the evidence.

    Cells are as for [rare events](#rare-events), with a new model for each seed, in 2 to 100
    dimensions. `n_limit` is 2^23.
    """

    def run(kind, seed):
        model, options = posterior_problems.drawn(kind, seed), {"n_limit": DRAWN_LIMIT}
        solve = partial(model.run, rel_tol=0.01, seed=seed, **options)
        return measured(lambda: _answer(solve()), model.exact, np.log1p(0.01))

    table = {
        kind: {"Ours": Runs(run(kind, seed) for seed in range(1000, 1000 + seeds))}
        for kind in posterior_problems.KINDS
    }
    _print("Kind", table)
    yield _no_excess([row["Ours"] for row in table.values()])


SECTIONS = {
    "Paths": paths,
    "Silent misses on paths": path_misses,
    "Random path problems": drawn_paths,
    "Thousands of dimensions": dimensions,
    "Rare events": events,
    "More rare events": drawn_events,
    "Posteriors": posteriors,
    "Random posteriors": drawn_posteriors,
}

if __name__ == "__main__":
    with one_blas_thread():
        for name in "digital_asian_16", "orthant_30":  # Compile.
            ours(expect, PATHS[name], 0, adapt=True)
        sys.exit(run_sections("benchmarks.field", __doc__, SECTIONS))
