"""Plots. Each takes an optional matplotlib `ax`, and returns it."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from .._arguments import ArgumentError
from ..api.multilevel_data import MultilevelData
from ..api.results.axes import axes, output_index
from ..api.results.multilevel import MultilevelResult
from ..engine.fidelities.outcome import LevelSummary
from ..engine.outcome import Level

Output = int | tuple[int, ...] | None
_MARKERS = "osD^v<>PX"


def plot_run(result: Any, *, output: Output = None, ax: Any = None) -> Any:
    """Draw a run level by level: the replicates, their median, the bound and the tolerance.

    A dotted line marks each level at which a plan began. Of a multilevel run it draws each
    level's correction, error and cost.

    Args:
        result: The data from one of our stopping criteria, or the result of one call.
        output: Which output to draw; by default the first. A complex one shows its real part.
        ax: The axes to draw on; by default, new ones.
    """
    history = getattr(result, "history", None)
    if not history:
        raise ArgumentError("result must be a run's data or Result, with at least one level.")
    shape = np.shape(history[-1].median)
    index = output_index(shape, output)
    ax = axes(ax)
    if isinstance(result, MultilevelData):
        return _plot_levels(result.level_summaries, result.bias_estimate, history[-1], index, ax)
    if isinstance(result, MultilevelResult):
        return _plot_levels(result.levels, result.bias, history[-1], index, ax)
    # A new plan may start with fewer points, and then only the evaluations keep rising.
    n, axis = np.array([level.n for level in history]), "points per replicate"
    if (np.diff(n) <= 0).any():
        n, axis = np.array([level.n_total for level in history]), "evaluations"
    median, bound, tolerance = (
        np.array([np.real(getattr(level, name))[index] for level in history])
        for name in ("median", "error_bound", "tolerance")
    )
    final = median[-1]
    estimates = np.real([level.replicate_estimates for level in history])
    # A ratio of integrals has no replicates of its own.
    if estimates.shape[1:-1] == shape:
        own = np.array([level[index] for level in estimates])
        if np.allclose(np.median(own, -1), median, rtol=1e-12, atol=0):
            dots = np.repeat(n, own.shape[1]), (own - final).ravel()
            ax.plot(*dots, ".", color="0.35", markersize=4, label="replicates")
    offset = median - final
    ax.fill_between(n, offset - bound, offset + bound, alpha=0.2, linewidth=0, label="error bound")
    ax.plot(n, offset, "o-", color="C0", label="median")
    ax.axhline(tolerance[-1], color="C3", linestyle="--", label="tolerance")
    ax.axhline(-tolerance[-1], color="C3", linestyle="--")
    for k, level in enumerate(history):
        before = history[k - 1].plan if k else None
        if level.plan is not None and not (before and before._same_function(level.plan)):
            label = "plan begins" if before is None else None
            ax.axvline(n[k], color="C2", linestyle=":", label=label)
    scale = tolerance[-1] if 0 < tolerance[-1] < np.inf else np.nan_to_num(bound[-1], posinf=1.0)
    ax.set_xscale("log", base=2)
    ax.set_yscale("symlog", linthresh=10 ** np.floor(np.log10(scale or 1.0)))
    ax.set(xlabel=axis, ylabel=f"difference from {final:.9g}")
    ax.legend(loc="upper right")
    return ax


def _plot_levels(
    levels: Sequence[LevelSummary], bias: Any, last: Level, index: tuple[int, ...], ax: Any
) -> Any:
    """Corrections and errors on a logarithmic scale, and costs as bars on a second axis."""
    numbers = np.arange(len(levels))
    corrections = np.array([np.asarray(one.correction)[index] for one in levels])
    errors = np.array([np.asarray(one.error)[index] for one in levels])
    sizes, negative = np.where(corrections != 0, abs(corrections), np.nan), corrections.real < 0
    ax.plot(numbers, sizes, "o-", color="C0", label="|correction|")
    if negative.any():
        ax.plot(numbers[negative], sizes[negative], "o", color="C0", mfc="white", label="negative")
    ax.plot(numbers, np.where(errors > 0, errors, np.nan), "s-", color="C1", label="error bound")
    if 0 < (remaining := np.asarray(bias)[index]) < np.inf:
        ax.plot(len(levels), remaining, "D", color="C4", label="estimated bias")
    if 0 < (tolerance := np.asarray(last.tolerance)[index]) < np.inf:
        ax.axhline(tolerance, color="C3", linestyle="--", label="tolerance")
    costs = ax.twinx()
    bars = costs.bar(numbers, [one.cost for one in levels], 0.6, color="0.88", label="cost")
    costs.set(ylabel="cost", ylim=(0, 3 * max(one.cost for one in levels)))
    ax.set(yscale="log", xlabel="level", ylabel="size", xticks=numbers, zorder=costs.zorder + 1)
    ax.patch.set_visible(False)  # So that the bars show through, behind the lines.
    ax.legend(handles=[*ax.get_legend_handles_labels()[0], bars], loc="upper right")
    return ax


def plot_errors(m: np.ndarray, curves: Mapping[str, np.ndarray], ylabel: str, ax: Any) -> Any:
    """Errors against points per replicate, on logarithmic axes."""
    ax = axes(ax)
    for label, errors in curves.items():
        ax.plot(2.0**m, np.where(errors > 0, errors, np.nan), "o-", markersize=4, label=label)
    ax.set_xscale("log", base=2)
    ax.set(yscale="log", xlabel="points per replicate", ylabel=ylabel)
    ax.legend()
    return ax


def plot_work(records: Sequence[Mapping[str, Any]], work: str, ax: Any) -> Any:
    """Work against the error reached, with a line for each rule."""
    kinds = [kind for kind in ("seconds", "evaluations", "cost") if kind in records[0]]
    if work not in kinds:
        raise ArgumentError(f"work must be {' or '.join(map(repr, kinds))}, not {work!r}.")
    ax = axes(ax)
    for k, rule in enumerate(dict.fromkeys(record["rule"] for record in records)):
        points = [(r["error"], r[work]) for r in records if r["rule"] == rule and r["error"] > 0]
        if points:
            label = rule.replace("$", r"\$")  # Not the start of a formula.
            ax.plot(*zip(*points, strict=True), marker=_MARKERS[k % len(_MARKERS)], label=label)
    ax.set(xscale="log", yscale="log", xlabel="median error", ylabel=f"median {work}")
    ax.xaxis.set_inverted(True)
    if ax.lines:
        ax.legend(fontsize="small")
    return ax
