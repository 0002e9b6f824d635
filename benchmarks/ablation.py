"""What each heuristic is worth: the same jobs and seeds, with it switched off.

    python -m benchmarks.ablation [failures modes survey planner allocation] [--seeds N]

A heuristic stays if switching it off adds a silent miss, costs an ordinary job its answer or four
times its evaluations, or makes the geometric mean 1.2 times dearer. Named problems are ordinary,
and drawn ones count only for the misses and the mean.
"""

import sys
from functools import partial
from unittest import mock

import numpy as np
from scipy import stats

from qmcpy_median import NonFiniteValueError, expect, integrate, multilevel, probability
from qmcpy_median._blas import one_blas_thread
from qmcpy_median.planning.proposers import proposers

from . import domain_kinds, event_problems, field, multilevel_models, posterior_problems
from .domains import HARD
from .events import EVENTS
from .paths import PATHS
from .posteriors import POSTERIORS
from .sections import run_sections
from .tables import print_table

N_LIMIT = 2**20


def _none(*_, **__):
    return None


def _argument(k):
    return lambda *args: args[k]


def _compare(named, drawn, switches, seeds):
    """Jobs are functions from a seed to a `Run`. A switch is a name and what replaces it."""

    def run_all():
        return {name: field.Runs(map(job, range(seeds))) for name, job in (named | drawn).items()}

    def warned(runs):
        return sum(run.warned for run in runs)

    on, rows = run_all(), []
    for label, (target, replacement) in switches.items():
        with mock.patch(f"qmcpy_median.{target}", replacement):
            off = run_all()
        ratios = {name: off[name].evaluations / on[name].evaluations for name in on}
        mean, worst = stats.gmean([*ratios.values()]), max(named, key=ratios.get)
        misses = sum(off[name].misses - on[name].misses for name in on)
        lost = [name for name in named if warned(off[name]) - warned(on[name]) > seeds / 2]
        stays = misses > 0 or lost or ratios[worst] >= 4 or mean >= 1.2
        cells = f"{mean:.2f}", f"{ratios[worst]:.1f}, {worst}", misses, ", ".join(lost)
        rows.append([label, *cells, "yes" if stays else "not shown"])
    header = ["Evaluations", "Worst ordinary job", "More misses", "Unanswered", "Needed"]
    print_table(["Switched off", *header], rows)


def _run(call, exact, tolerance):
    """The error is that of the worst output. A run in which f fails counts as warned."""

    def solve():
        result = call(n_limit=N_LIMIT)
        return np.max(abs(result.estimate - exact) / tolerance), result.n_total

    try:
        return field.measured(solve, 0.0, 1.0)
    except NonFiniteValueError:
        return field.Run(N_LIMIT, 0.0, np.inf, True)


def _under_normals(entry, job, seed, **options):
    tolerance = np.log1p(job.rel_tol) if "log" in options else job.rel_tol * abs(job.value)
    call = partial(entry, job.f, event_problems.normals(job.d), rel_tol=job.rel_tol, seed=seed)
    return _run(partial(call, **options), job.value, tolerance)


def _each_kind(module, run):
    return {
        kind: lambda seed, kind=kind: run(module.drawn(kind, 1000 + seed), seed)
        for kind in module.KINDS
    }


def failures(seeds=10):
    """The search for failures, on the named and the drawn events. `n_limit` is 2^20."""

    def run(event, seed):
        call = partial(probability, event.margin, event.distribution, seed=seed)
        return _run(call, exact := event.exact(), 0.01 * exact)

    named = {name: partial(_under_normals, probability, job) for name, job in EVENTS.items()}
    named |= {name: partial(run, event) for name, event in event_problems.NAMED.items()}
    switches = {
        "Corners": ("regions.corner_family", _none),
        "Spread by curvature": ("tuning.spread_by_curvature", _none),
        "Spread by the failures' width": ("regions.fitted_to", _argument(0)),
        "Turning lines": ("tuning.square_to_roots", _none),
        "Rays alone": ("regions.RegionSearch._rays", _none),
        "Tilting": ("regions.RegionSearch._by_tilting", _none),
        "A mixture of flows": ("regions.RegionSearch._by_points", _none),
    }
    switches = {k: (f"search.failures.{name}", new) for k, (name, new) in switches.items()}
    _compare(named, _each_kind(event_problems, run), switches, seeds)


def modes(seeds=10):
    """The search for modes, on the named and the drawn posteriors."""

    def run(model, seed):
        return _run(partial(model.run, rel_tol=0.01, seed=seed), model.exact, np.log1p(0.01))

    named = {k: partial(_under_normals, expect, job, log=True) for k, job in POSTERIORS.items()}
    switches = {
        "Shoulders": ("Adaptation._shoulders", lambda *_: []),
        "Axes by third moments": ("_MOST_TURNED", 0),
        "Dropping weak correlations": ("uncorrelated", _none),
        "Keeping a mixture that covers more": ("Adaptation._covers_more", _none),
        "Subset simulation in funnels": ("subset_simulation", _argument(1)),
    }
    switches = {k: (f"search.modes.adaptation.{name}", new) for k, (name, new) in switches.items()}
    _compare(named, _each_kind(posterior_problems, run), switches, seeds)


def survey(seeds=10):
    """The survey, on the hard ranges and the drawn kinds of domain."""

    def run(case, seed):
        options = {"abs_tol": case.abs_tol, "rel_tol": case.rel_tol, "points": case.points}
        call = partial(integrate, case.f, case.a, case.b, seed=seed, **options)
        return _run(call, case.exact, np.maximum(case.abs_tol, case.rel_tol * np.abs(case.exact)))

    switches = {
        "Shoulders": ("survey.with_shoulders", _argument(1)),
        "Neighbours": ("survey._with_neighbours", _argument(1)),
        "Laplace's approximation": ("survey.with_laplace", _argument(1)),
        "Telling modes from noise": ("survey.without_noise", lambda _, *found: found),
        "One envelope for a cluster": ("choice.envelope", _none),
        "The lightest tails": ("choice.with_lightest_tails", _argument(1)),
    }
    switches = {k: (f"search.survey.{name}", new) for k, (name, new) in switches.items()}
    named = {name: partial(run, case) for name, case in HARD.items()}
    _compare(named, _each_kind(domain_kinds, run), switches, seeds)


def planner(seeds=10):
    """The planner's maps, on the five path jobs that a plan helps most."""

    def without(k):
        def others(is_mixture=False):
            assert not is_mixture  # No search comes before these plans.
            return [one for j, one in enumerate(proposers()) if j != k]

        return "planning.candidates.proposers", others

    labels = "Splitting at a flat side", "Importance mixtures", "Rotations", "Splitting at a jump"
    named = {
        name: partial(_under_normals, expect, job, adapt=True)
        for name, job in PATHS.items()
        if name not in field.COSTLY
    }
    _compare(named, {}, {label: without(k) for k, label in enumerate(labels)}, seeds)


def allocation(seeds=20):
    """The multilevel allocation, on the drawn models. Each kind counts as an ordinary job."""

    def run(model, seed):
        f, tolerance = model
        options = {"abs_tol": tolerance, "rel_tol": 0, "seed": seed, "adapt": False}
        call = partial(multilevel, f, 4, cost=lambda level: 2**level, **options)
        return _run(call, f.limit, tolerance)

    switches = {
        "Shrinking corrections to their trend": ("shrink_to_trend", _argument(0)),
        "A first target above the tolerance": ("_FIRST_TARGET", 1.0),
        "A finer level after a surprising failure": ("_BY_FAR", 0.0),
    }
    switches = {k: (f"engine.fidelities.sequence.{name}", v) for k, (name, v) in switches.items()}
    _compare(_each_kind(multilevel_models, run), {}, switches, seeds)


SECTIONS = {
    "The search for failures": failures,
    "The search for modes": modes,
    "The survey": survey,
    "The planner": planner,
    "The multilevel allocation": allocation,
}

if __name__ == "__main__":
    with one_blas_thread():
        sys.exit(run_sections("benchmarks.ablation", __doc__, SECTIONS))
