"""What planning saves, in evaluations and in time, beside the peers.

    python -m benchmarks.planning [evaluations peers time plot] [--seeds 5] [--write]

It prints Markdown tables. `peers` and `plot` need the `benchmarks` extra. The exit status is 1 if
a figure falls short of its target.
"""

import json
import sys
import warnings
from pathlib import Path

import numpy as np
from scipy.stats import gmean

from qmcpy_median._blas import one_blas_thread

from .integrands import CASES
from .models import MODELS
from .peers import LIMIT, cubature, median, net_g, vegas
from .problems import timed
from .sections import Figure, run_sections
from .tables import print_table

HERE = Path(__file__).parent
KNOWN = json.loads((HERE / "models.json").read_text())
PROBLEMS = MODELS | {name: case[:2] for name, case in CASES.items()}
LEVELS = "10", "13", "16"
PEERS = {"`CubQMCNetG`": net_g, "`vegas`": vegas, "`cubature`": cubature}
SAVINGS = 4.1, 20, 77  # The least that planning must save on the models, at each of the LEVELS.
SLACK = 0.1  # Seconds that "auto" may add to any run.


def runs(method, name, tolerance, seeds, **options):
    """The geometric mean of the evaluations, and the worst error in tolerances."""
    answers = [method(*PROBLEMS[name], tolerance, seed, **options) for seed in range(seeds)]
    estimates, counts = np.transpose(answers)
    return gmean(counts), abs(estimates - KNOWN[name]["integral"]).max() / tolerance


def evaluations(seeds=5):
    """Evaluations of the plain rule over those of `adapt=True`: geometric means.

    The planner was developed on these 13 models of `benchmarks/models.py`, and on the 33 integrands
    of `benchmarks/integrands.py`. A name ends in its dimension. *Level m* is the tolerance that the
    plain rule reaches with about 2^m points in a replicate.
    """
    savings = {}
    for name in PROBLEMS:
        tolerances = [KNOWN[name]["tolerance"][level] for level in LEVELS]
        plain, planned = (
            np.array([runs(median, name, tol, seeds, adapt=adapt)[0] for tol in tolerances])
            for adapt in (False, True)
        )
        savings[name] = plain / planned
    means = {
        f"**{label}**": gmean([savings[name] for name in names])
        for label, names in [("The models", MODELS), ("The 33 integrands", CASES)]
    }
    shown = {name: savings[name] for name in MODELS} | means
    rows = [[name, *(f"{s:.2f}×" for s in row)] for name, row in shown.items()]
    print_table(["Problem", *(f"Level {level}" for level in LEVELS)], rows)
    for level, mean, target in zip(LEVELS, means["**The models**"], SAVINGS, strict=True):
        yield Figure(f"Saving on the models at level {level}", mean, target)
    del savings["rare_event_4"]  # The plain rule ends early there, with a warning and no hit.
    worst = min(savings, key=lambda name: savings[name].min())
    yield Figure(f"The worst problem but the rare event, {worst}", savings[worst].min(), 0.83)


def peers(seeds=5):
    """Evaluations at level 16's tolerance, and in brackets the worst error in tolerances.

    A peer is stopped at 2^23 evaluations, and counts at that in the mean. `vegas` trains its map
    for five iterations, and then runs until its 99% interval is within the tolerance. SciPy's
    `cubature` uses the Genz–Malik rule, since its default takes 21^d points.
    """
    rows, ratios = [], []
    for name in MODELS:
        tolerance = KNOWN[name]["tolerance"]["16"]
        found = [runs(median, name, tolerance, seeds, adapt=True)]
        for peer in PEERS.values():
            found.append(runs(peer, name, tolerance, 1 if peer is cubature else seeds))
        rows.append([name, *(_cell(*one) for one in found)])
        ratios.append([count / found[0][0] for count, _ in found])
    means = gmean(ratios)
    rows.append(["Over ours, geometric mean", *(f"{mean:.1f}×" for mean in means)])
    print_table(["Model", "`adapt=True`", *PEERS], rows)
    yield Figure("Evaluations of `CubQMCNetG` over ours", means[1], 1.5)


def _cell(count, error):
    cost = "Stopped" if count > 0.999 * LIMIT else f"{count:,.0f}"
    return cost if np.isnan(error) else f"{cost} ({error:.2f})"


def _seconds(name, tolerance, seed):
    """Of the plain rule and of "auto". A short run takes the better of two tries."""

    def both():
        run = PROBLEMS[name] + (tolerance, seed)
        return np.array([timed(median, *run, adapt=adapt)[0] for adapt in (False, "auto")])

    first = both()
    return first if first.sum() > 1 else np.minimum(first, both())


def time(seeds=5):
    """Seconds of the plain rule, and of `"auto"`, on one thread. The worst is of all 46."""
    rows, gains, margins = [], [], {}
    for name in PROBLEMS:
        tolerances = KNOWN[name]["tolerance"] | {
            "16, quartered": KNOWN[name]["tolerance"]["16"] / 4
        }
        row = [name]
        for level, tolerance in tolerances.items():
            plain, auto = gmean([_seconds(name, tolerance, seed) for seed in range(seeds)])
            margins[f"{name} at level {level}"] = (1.5 * plain + SLACK) / auto
            row.append(f"{plain:.3f} / {auto:.3f}")
        gains += [plain / auto] * (name in MODELS)
        rows += [[*row, f"{plain / auto:.1f}×"]] * (name in MODELS)
    print_table(["Problem", *(f"Level {level}, s" for level in tolerances), "Gain there"], rows)
    yield Figure("Gain on the models at a quarter of level 16's tolerance", gmean(gains), 2.5)
    worst = min(margins, key=margins.get)
    yield Figure(f"1.5 × plain + 0.1 s over auto, at worst: {worst}", margins[worst], 1)


def plot(seeds=5):
    """On a smooth model, on an option, and on a model that no plan helps."""
    from matplotlib import pyplot

    methods = {"adapt=True": (median, {"adapt": True}), "adapt=False": (median, {"adapt": False})}
    methods |= {label.strip("`"): (peer, {}) for label, peer in PEERS.items()}
    names = "otl_circuit_6", "asian_steps_12", "distance_6"
    figure, axes = pyplot.subplots(1, 3, figsize=(11, 4), sharey=True, layout="constrained")
    for ax, name in zip(axes, names, strict=True):
        loose, tight = (KNOWN[name]["tolerance"][level] for level in ("10", "16"))
        tolerances = np.geomspace(4 * loose, tight, 6)
        for marker, (label, (method, options)) in zip("osD^v", methods.items(), strict=True):
            count = 1 if method is cubature else seeds
            counts, errors = np.transpose(
                [runs(method, name, t, count, **options) for t in tolerances]
            )
            counts[counts > 0.999 * LIMIT] = np.nan
            ax.loglog(tolerances, counts, marker=marker, label=label)
            ax.loglog(tolerances[errors > 1], counts[errors > 1], "kx", markersize=12)
        ax.set(title=name, xlabel="Absolute tolerance")
        ax.invert_xaxis()
    axes[0].set_ylabel("Evaluations")
    axes[0].plot([], [], "kx", markersize=12, label="a run missed its tolerance")
    figure.legend(*axes[0].get_legend_handles_labels(), loc="outside lower center", ncols=6)
    figure.savefig(HERE.parent / "docs/images/planning.png", dpi=90)
    print("\n![Evaluations against the tolerance, for five methods](images/planning.png)")


SECTIONS = {
    "What planning saves": evaluations,
    "Planning against the peers": peers,
    "The time of the default": time,
    "Evaluations against the tolerance": plot,
}

if __name__ == "__main__":
    with one_blas_thread(), warnings.catch_warnings():
        warnings.simplefilter("ignore")
        for name in ("asian_steps_12", "logistic_3"):  # Compile.
            runs(median, name, KNOWN[name]["tolerance"]["16"], 1, adapt=True)
        sys.exit(run_sections("benchmarks.planning", __doc__, SECTIONS))
