"""What each heuristic is worth: the same jobs and seeds, with it switched off.

    python -m benchmarks.ablation [survey distributions failures modes planner allocation]

A heuristic stays if switching it off adds a silent miss, costs an ordinary job its answer or four
times its evaluations, or makes the geometric mean 1.2 times dearer. Named problems are ordinary,
and get a third of the seeds. A drawn kind has a new problem for each seed, and counts only for the
misses and the mean. Set ONLY to a regular expression to choose heuristics by their labels.
"""

import os
import re
import sys
from functools import partial

import numpy as np
import qmcpy as qp
from scipy import stats

from qmcpy_median import NonFiniteValueError, expect, integrate, multilevel, probability
from qmcpy_median._blas import one_blas_thread

from . import (
    domain_kinds,
    event_problems,
    field,
    multilevel_models,
    path_problems,
    posterior_problems,
    problems,
    switches,
)
from . import multilevel as multilevel_rules
from .distributions import ORDINARY, random_rare_problem
from .domain_kinds import Case, normal, spread
from .domains import HARD, SMOOTH, TIGHT, gaussian
from .events import EVENTS
from .models import MODELS
from .paths import PATHS, Job
from .planning import KNOWN
from .posteriors import POSTERIORS
from .sections import run_sections
from .tables import print_table

N_LIMIT = 2**20
# From the manual, textbooks and users' reports, besides the benchmarks' named problems.
REPORTED_RANGES = {
    "A narrow Lorentzian": Case(
        spread(lambda t: 1e-5 / (t**2 + 1e-10)), -100, 100, 2 * np.arctan(1e7)
    ),
    "A faint mode within a broad one": Case(
        spread(lambda t: normal(t, 0, 8e-9) + 2.6e-3 * normal(t, 0, 9e-14)), -np.inf, np.inf, 1.0026
    ),
    "N(27000, 2)": Case(spread(lambda t: normal(t, 2.7e4, 2)), -np.inf, np.inf, 1),
    "Euler's constant": Case(
        spread(lambda t: 1 / (np.exp(t) - 1) - np.exp(-t) / t), 0, np.inf, np.euler_gamma
    ),
    "A damped cosine, in milliseconds": Case(
        spread(lambda t: np.exp(-t / 1e3) * np.cos(t / 200)), 0, np.inf, 1e3 / 26
    ),
    "sinc⁴": Case(spread(lambda t: np.sinc(t) ** 4), -np.inf, np.inf, 2 / 3),
    "Hydrogen's density": Case(
        lambda x: np.exp(-2e10 * np.linalg.norm(x, axis=1)),
        [-np.inf] * 3,
        [np.inf] * 3,
        np.pi / 1e30,
    ),
    "Lorentzians of four widths": Case(
        lambda x: normal(x) + stats.cauchy.pdf(x, 300, [1e-3, 0.1, 1, 30]),
        -np.inf,
        np.inf,
        2,
        rel_tol=1e-3,
    ),
    "Four named poles": Case(
        lambda x: (abs(x - [1, 2, 3, 4]) ** -0.5).sum(1),
        0,
        5,
        4 * (3 + 2**0.5 + 3**0.5),
        points=[1, 2, 3, 4],
    ),
    "A wide Gaussian on an octant": Case(
        gaussian(3, 0, 0, 4), [0] * 3, [np.inf] * 3, 1 / 8, rel_tol=TIGHT
    ),
}
TIMED = problems.PROBLEMS | {
    "A lognormal with σ = 3": (
        lambda net: qp.CustomFun(qp.Gaussian(net), lambda z: np.exp(3 * z[..., 0])),
        1,
        5.0,
    )
}
REPORTED_LAWS = {
    "Two rare faults at once": (lambda x: 1 + 1e8 * x.prod(1), [stats.bernoulli(1e-4)] * 2, 2),
    "100 rare defaults": (
        lambda x: 9 + x @ np.linspace(1, 3, 100),
        [stats.bernoulli(1e-3)] * 100,
        9.2,
    ),
    "A threshold in one of five long tails": (
        lambda x: x[:, 1] / 50 + (x[:, 0] > 900) / 0.98**900,
        [stats.geom(0.02)] * 5,
        2,
    ),
    "An excess in one of five long tails": (
        lambda x: x[:, 1] + np.maximum(x[:, 0] - 700, 0) / 0.98**700,
        [stats.geom(0.02)] * 5,
        100,
    ),
}


def _compare(named, drawn, table, seeds, **benchmarks):
    """Jobs are functions from a seed to a `Run`. Each row goes to stderr as it is found.

    Each of `benchmarks` names some jobs, which get a mean of their own.
    """
    groups = (benchmarks or {"named": named}) | {"drawn": drawn}
    counts = dict.fromkeys(named, -(-seeds // 3)) | dict.fromkeys(drawn, seeds)
    jobs, on, called, rows = named | drawn, {}, {}, []
    table = {k: one for k, one in table.items() if re.search(os.environ.get("ONLY", ""), k)}
    for name, job in jobs.items():
        on[name] = field.Runs()
        for seed in range(counts[name]):
            with switches.watching(table.values()) as called[name, seed]:
                on[name].append(job(seed))
    for label, switch in table.items():
        with switch.off():  # A run that never called the function would only repeat itself.
            off = {
                name: field.Runs(
                    job(seed) if switch.function in called[name, seed] else run
                    for seed, run in enumerate(on[name])
                )
                for name, job in jobs.items()
            }
        rows.append([label, *_verdict(on, off, named, groups.values())])
        print(*rows[-1], sep=" | ", file=sys.stderr)
    header = [
        f"Evaluations: {', '.join(groups)}",
        "Worst named job",
        "More misses",
        "Unanswered",
        "Needed",
    ]
    print_table(["Switched off", *header], rows)


def _verdict(on, off, named, groups):
    def warned(runs):
        return np.mean([run.warned for run in runs])

    ratios = {name: off[name].evaluations / on[name].evaluations for name in on}
    means = [stats.gmean([ratios[name] for name in group]) for group in groups]
    worst, misses = max(named, key=ratios.get), sum(off[k].misses - on[k].misses for k in on)
    lost = [name for name in named if warned(off[name]) - warned(on[name]) >= 0.5]
    stays = misses > 0 or lost or ratios[worst] >= 4 or max(means) >= 1.2
    cells = ", ".join(f"{mean:.2f}" for mean in means), f"{ratios[worst]:.1f}, {worst}"
    return *cells, misses, "; ".join(lost), "yes" if stays else "not shown"


def _run(call, exact, tolerance, n_limit=N_LIMIT):
    """The error is that of the worst output. A run in which f fails counts as warned."""

    @np.errstate(all="ignore")  # The warnings of NumPy would hide a silent miss.
    def solve():
        result = call(n_limit=n_limit)
        return np.max(abs(result.estimate - exact) / tolerance), result.n_total

    try:
        return field.measured(solve, 0.0, 1.0)
    except NonFiniteValueError:
        return field.Run(n_limit, 0.0, np.inf, True)


def _under_normals(entry, job, seed, n_limit=N_LIMIT, **options):
    tolerance = np.log1p(job.rel_tol) if "log" in options else job.rel_tol * abs(job.value)
    call = partial(entry, job.f, event_problems.normals(job.d), rel_tol=job.rel_tol, seed=seed)
    return _run(partial(call, **options), job.value, tolerance, n_limit)


def _each_kind(module, run):
    return {
        kind: lambda seed, kind=kind: run(module.drawn(kind, 1000 + seed), seed)
        for kind in module.KINDS
    }


def _on_domain(case, seed):
    options = {"abs_tol": case.abs_tol, "rel_tol": case.rel_tol, "points": case.points}
    call = partial(integrate, case.f, case.a, case.b, seed=seed, **options)
    return _run(call, case.exact, np.maximum(case.abs_tol, case.rel_tol * np.abs(case.exact)))


def survey(seeds=6):
    """On the hard ranges, the smooth integrals at 1e-8, and the drawn kinds of domain."""
    tight = {name: case._replace(rel_tol=TIGHT) for name, case in SMOOTH.items()}
    named = {k: partial(_on_domain, case) for k, case in (HARD | REPORTED_RANGES | tight).items()}
    _compare(named, _each_kind(domain_kinds, _on_domain), switches.SURVEY, seeds)


def distributions(seeds=60):
    """On expectations under discrete laws, and on drawn sums with rare parts."""

    def run(f, laws, exact, rel_tol, seed):
        return _run(partial(expect, f, laws, rel_tol=rel_tol, seed=seed), exact, rel_tol * exact)

    def drawn(seed):
        rng = np.random.default_rng([1000, seed])
        return run(*random_rare_problem(rng), 10 ** -rng.uniform(1.5, 3.5), seed)

    named = {
        name: partial(run, *problem, 1e-3) for name, problem in (ORDINARY | REPORTED_LAWS).items()
    }
    _compare(named, {"rare parts": drawn}, switches.DISTRIBUTIONS, seeds)


def failures(seeds=6):
    """On the named and the drawn events, to 1%."""

    def run(event, seed):
        call = partial(probability, event.margin, event.distribution, seed=seed)
        return _run(call, exact := event.exact(), 0.01 * exact)

    named = {name: partial(_under_normals, probability, job) for name, job in EVENTS.items()}
    named |= {name: partial(run, event) for name, event in event_problems.NAMED.items()}
    laws, exact = [stats.bernoulli(0.05)] * 20, stats.binom.sf(7, 20, 0.05)
    call = partial(probability, lambda x: 8 - x.sum(1), laws, rel_tol=0.03)
    named["8 of 20, to 3%"] = lambda seed: _run(partial(call, seed=seed), exact, 0.03 * exact)
    _compare(named, _each_kind(event_problems, run), switches.FAILURES, seeds)


def _spike_on_a_shoulder(x):
    """The likelihood that makes a posterior of two centred normals, of widths 0.01 and 0.3."""
    parts = (stats.norm.logpdf(x, 0, width).sum(1) for width in (0.01, 0.3))
    return np.logaddexp(*parts) - stats.norm.logpdf(x).sum(1)


def modes(seeds=6):
    """On the named and the drawn posteriors.

    Few of these are deep funnels, for which subset simulation is there. Its docstring has the
    figures.
    """

    def run(model, seed):
        call = partial(model.run, rel_tol=0.01, seed=seed)
        return _run(call, model.exact, np.log1p(0.01), 8 * N_LIMIT)  # Less hides a poor fit's cost.

    named = {k: partial(_under_normals, expect, job, log=True) for k, job in POSTERIORS.items()}
    shoulder = Job(8, _spike_on_a_shoulder, 0.01, np.log(2), 0.0)
    named["A spike on a shoulder"] = partial(_under_normals, expect, shoulder, log=True)
    _compare(named, _each_kind(posterior_problems, run), switches.MODES, seeds)


def _asian_basket(z):
    """A call on the average of four assets with correlation 0.4, over 32 steps."""
    steps = z.reshape(-1, 32, 4) @ np.linalg.cholesky(0.6 * np.eye(4) + 0.4).T
    return np.maximum(100 * np.exp(0.3 / 32**0.5 * steps.cumsum(1)).mean((1, 2)) - 100, 0)


def planner(seeds=12):
    """On the smooth models at level 16, the paths, and the problems that time is measured on."""

    def smooth(name, seed):
        (d, f), tolerance = MODELS[name], KNOWN[name]["tolerance"]["16"]
        options = {"abs_tol": tolerance, "rel_tol": 0, "seed": seed, "adapt": True}
        call = partial(integrate, f, [0] * d, [1] * d, **options)
        return _run(call, KNOWN[name]["integral"], tolerance, 4 * N_LIMIT)

    def by_default(problem, seed):  # Their exact values are not known.
        return field.measured(lambda: (0.0, problems.solve("auto", problem, seed)), 0.0, 1.0)

    def basket(seed):
        options = {"rel_tol": 3e-4, "adapt": True, "seed": seed, "n_limit": 4 * N_LIMIT}
        call = partial(expect, _asian_basket, event_problems.normals(128), **options)
        return field.measured(lambda: (0.0, call().n_total), 0.0, 1.0)

    run = partial(_under_normals, expect, adapt=True, n_limit=4 * N_LIMIT)
    named = {name: partial(smooth, name) for name in MODELS}
    named |= {name: partial(run, job) for name, job in PATHS.items()}
    auto = {f"{name}, by default": partial(run, job, adapt="auto") for name, job in PATHS.items()}
    named |= auto | {name: partial(by_default, problem) for name, problem in TIMED.items()}
    named["An Asian basket"] = basket
    named["√t·log t"] = partial(_on_domain, SMOOTH["√t·log t on [0, 1]"]._replace(rel_tol=TIGHT))
    benchmarks = {"models": MODELS, "paths": PATHS, "by default": auto, "timed": problems.PROBLEMS}
    _compare(named, _each_kind(path_problems, run), switches.PLANNER, seeds, **benchmarks)


def allocation(seeds=24):
    """The cost on the named multilevel problems, at their two looser tolerances, and drawn ones."""

    def solve(case, tolerance, seed):
        missed, warned, cost, seconds = multilevel_rules.run("ours", case, tolerance, seed)
        return field.Run(cost, seconds, 2.0 * missed, warned)

    def run(model, seed):
        f, tolerance = model
        options = {"abs_tol": tolerance, "rel_tol": 0, "seed": seed, "adapt": False}
        call = partial(multilevel, f, 4, cost=lambda level: 2**level, **options)
        return _run(call, f.limit, tolerance)

    named = {
        f"{name} to {tolerance}": partial(solve, case, tolerance)
        for name, case in multilevel_models.cases().items()
        for tolerance in case.tolerances[:2]
    }
    _compare(named, _each_kind(multilevel_models, run), switches.ALLOCATION, seeds)


SECTIONS = {
    "The survey": survey,
    "Rare values of distributions": distributions,
    "The search for failures": failures,
    "The search for modes": modes,
    "The planner": planner,
    "The multilevel allocation": allocation,
}

if __name__ == "__main__":
    with one_blas_thread():
        sys.exit(run_sections("benchmarks.ablation", __doc__, SECTIONS))
