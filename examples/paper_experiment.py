"""The experiment of Pan's paper: two figures of errors, and the fitted slopes.

`python examples/paper_experiment.py [--quick] [--net niederreiter] [--out results]`
"""

import argparse
import itertools
import sys
from pathlib import Path

import numpy as np
from tqdm import tqdm

from qmcpy_median import CompletelyRandomNet, ScrambledNiederreiter, ScrambledSobol, convergence
from qmcpy_median.study import PanProduct, predicted_rate

try:
    from matplotlib.figure import Figure
except ImportError:
    sys.exit('The figures need matplotlib: run `pip install ".[plot]"` in the checkout.')

GAMMAS, ALPHAS = (2, 3, 4), (0, 1)
NETS = {"sobol": ScrambledSobol, "niederreiter": ScrambledNiederreiter}
MARKERS = {"CRD": "s", "RLS": "o", "STD": "^"}


def run_cell(net, s, gamma, alpha, m_max, seed):
    """The errors at m = 0..m_max, and their slope, for each of the paper's three estimators."""
    samplers = CompletelyRandomNet, net
    seeds = np.random.SeedSequence([seed, s, gamma, alpha]).spawn(2)
    crd, rls = (
        convergence(PanProduct(sampler(s, seed=own), gamma, alpha), m_max=m_max, r=10, workers=-1)
        for sampler, own in zip(samplers, seeds, strict=True)
    )
    estimators = {"CRD": (crd, "median"), "RLS": (rls, "median"), "STD": (rls, "mean")}
    return {
        name: (result.errors(1, estimator=kind), result.rate(1, estimator=kind))
        for name, (result, kind) in estimators.items()
    }


def draw(cells, dimensions, alpha, path):
    figure = Figure(figsize=(10, 9), layout="constrained")
    axes = figure.subplots(3, 3, sharex=True, sharey="row")
    for ax, (gamma, s) in zip(axes.flat, itertools.product(GAMMAS, dimensions), strict=True):
        for name, (errors, slope) in cells[s, gamma, alpha].items():
            m = np.arange(1, len(errors))
            label = f"{name}, slope {slope:.2f}"
            ax.semilogy(m, errors[1:], marker=MARKERS[name], markersize=4, label=label)
        rate = predicted_rate(gamma)
        ax.semilogy(m, 0.1 * 2.0 ** (-rate * m), "k:", label=f"$2^{{-{rate:g}m}}$")
        ax.set(title=f"s = {s}, γ = {gamma}", xlabel="m", ylabel="error", xticks=m[1::2])
        ax.label_outer()
        ax.legend(fontsize="small", loc="lower left")
    figure.suptitle(f"Errors at $2^m$ points per replicate, α = {alpha}")
    figure.savefig(path, dpi=90)


def run_grid(net, dimensions, m_max, seed):
    grid, cells = list(itertools.product(ALPHAS, GAMMAS, dimensions)), {}
    work = sum(s for *_, s in grid)
    with tqdm(total=work, bar_format="{l_bar}{bar}| {elapsed}<{remaining}") as bar:
        for alpha, gamma, s in grid:
            cells[s, gamma, alpha] = run_cell(net, s, gamma, alpha, m_max, seed)
            bar.update(s)
    return cells


def report(cells, m_max):
    print(f"Slopes of log2(error) over m = {m_max // 3}..{m_max}, and geometric mean errors:\n")
    header = ["α", "γ", "s", "Predicted", "CRD", "RLS", "STD", "RLS error", "CRD/RLS", "STD/RLS"]

    def show(row):
        columns = zip(row, header, strict=True)
        print("|", " | ".join(f"{cell:>{max(5, len(name))}}" for cell, name in columns), "|")

    show(header)
    show(["---"] * len(header))
    wins = dict.fromkeys(("CRD", "STD"), 0)
    for (s, gamma, alpha), cell in cells.items():
        slopes = [-predicted_rate(gamma), *(slope for _, slope in cell.values())]
        size = {name: np.exp(np.log(e[m_max // 3 :]).mean()) for name, (e, _) in cell.items()}
        ratios = (f"{size[name] / size['RLS']:.1f}" for name in wins)
        show([alpha, gamma, s, *(f"{x:.2f}" for x in slopes), f"{size['RLS']:.1e}", *ratios])
        for name in wins:
            wins[name] += size["RLS"] < size[name]
    print(f"\nRLS is ahead of CRD in {wins['CRD']} of {len(cells)} cells, of STD in {wins['STD']}.")


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--quick", action="store_true", help="s up to 100 and m up to 11")
    parser.add_argument("--net", choices=NETS, default="sobol", help="the net of RLS and STD")
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--out", type=Path, default=Path("results"), help="a folder for figures")
    options = parser.parse_args()
    options.out.mkdir(parents=True, exist_ok=True)
    dimensions, m_max = ((10, 30, 100), 11) if options.quick else ((10, 100, 1000), 16)

    cells = run_grid(NETS[options.net], dimensions, m_max, options.seed)
    report(cells, m_max)
    for alpha in ALPHAS:
        path = options.out / f"paper_{options.net}_alpha{alpha}.png"
        draw(cells, dimensions, alpha, path)
        print("Wrote", path)


if __name__ == "__main__":
    main()
