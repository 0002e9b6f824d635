"""Stopping rules side by side, on the user's own problem."""

import html
import warnings
from collections.abc import Callable, Iterable
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from qmcpy.util import CubatureWarning, MaxLevelsWarning, MaxSamplesWarning
from tqdm import tqdm

from .._arguments import ArgumentError, boolean, number, whole_number
from ..api.adapter.levels import looks_multilevel
from ..api.adapter.problems import checked_integrand
from ..api.criterion import CubQMCMedian
from ..api.multilevel_rule import CubMLQMCMedian
from ..integrands.values import as_numbers
from ..nets.matrices import SOBOL_DIMENSIONS
from ..nets.samplers import CompletelyRandomNet, ScrambledSobol
from .attempts import run_once, summary
from .plots import plot_work
from .rules import checked_rules

_STORED_NUMBERS = 2**25  # 256 MB of points and values, of which a peer makes a few copies.
# How much tighter a computed reference is. A multilevel one costs the square of this, or more.
_REFERENCE_MARGIN, _MULTILEVEL_MARGIN = 100, 10
_HEADER = "rule", "abs_tol", "missed (95% interval)", "silently", "error", "evaluations", "seconds"


@dataclass(frozen=True, repr=False)
class Comparison:
    """The result of `compare`. It prints as a table.

    Attributes:
        records: A dict for each rule and tolerance; `pandas.DataFrame` takes the list.
        exact: The value that errors are measured from.
        reference_error: The bound on that value's error if it was computed, else None.
        n_limit: The budget of each run.
    """

    records: list[dict[str, Any]] = field(repr=False)
    exact: Any
    reference_error: float | None
    n_limit: int

    def plot(self, *, work: str = "seconds", ax: Any = None) -> Any:
        """Draw the "seconds", the "evaluations" or a multilevel "cost" against the error."""
        return plot_work(self.records, work, ax)

    def _cells(self) -> list[list[str]]:
        costs = ["cost"] * ("cost" in self.records[0])
        rows = [[*_HEADER, *costs, "at limit", ""]]
        for r in self.records:
            figures = ["-"] * (6 + len(costs))
            if r["runs"]:
                figures = [
                    f"{r['miss_rate']:.1%} ({r['miss_low']:.1%} to {r['miss_high']:.1%})",
                    f"{r['silent_miss_rate']:.1%}",
                    f"{r['error']:.1e}",
                    f"{r['evaluations']:,.0f}",
                    f"{r['seconds']:.3g}",
                    *(f"{r[name]:.3g}" for name in costs),
                    f"{r['hit_limit']} of {r['runs']}",
                ]
            note = f"{r['failures']} raised {r['failure']}" if r["failures"] else ""
            rows.append([r["rule"], f"{r['abs_tol']:g}", *figures, note])
        return rows

    def _caption(self) -> str:
        caption = f"Error, evaluations and seconds are medians. The limit is {self.n_limit:,}."
        if self.reference_error is not None:
            caption += (
                " No exact value was given, so errors are measured from a computed reference, "
                f"{self.exact} ± {self.reference_error:.1e}."
            )
        return caption

    def __repr__(self) -> str:
        rows = self._cells()
        widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
        lines = [
            "  ".join([label.ljust(widths[0]), *map(str.rjust, figures, widths[1:]), note]).rstrip()
            for label, *figures, note in rows
        ]
        return "\n".join([*lines, self._caption()])

    def _repr_html_(self) -> str:
        def row(tag: str, cells: list[str]) -> str:
            return "<tr>" + "".join(f"<{tag}>{html.escape(c)}</{tag}>" for c in cells) + "</tr>"

        header, *rows = self._cells()
        return (
            f"<table><caption>{html.escape(self._caption())}</caption>"
            f"<thead>{row('th', header)}</thead>"
            f"<tbody>{''.join(row('td', cells) for cells in rows)}</tbody></table>"
        )


def compare(
    make_integrand: Callable[[Any], Any],
    dimension: int,
    *,
    abs_tol: ArrayLike,
    exact: ArrayLike | None = None,
    seeds: int | Iterable[int] = 100,
    rules: Any = None,
    n_limit: int | None = None,
    progress: bool = False,
) -> Comparison:
    """Run stopping rules on one problem, for each tolerance and seed.

    Args:
        make_integrand: Maps a sampler to a QMCPy integrand, as `qmcpy.Keister` does.
        dimension: The sampler's dimension. For a multilevel problem, 1 or the coarsest level's.
        abs_tol: One tolerance, or several.
        exact: The integral. If None, a reference is computed, 100 times tighter if it can be
            (10 times for a multilevel problem).
        seeds: The number of runs for each row, or the seeds themselves.
        rules: A list of rules, or a dict of them by label. A rule is a criterion class (or a
            `functools.partial` of one), which gets its proper sampler, or a pair of a criterion
            and a sampler, called as ``sampler(dimension, seed=seed)``. By default:
            `CubQMCMedian` on three nets and with planning, and five of QMCPy's rules; or for a
            multilevel problem `CubMLQMCMedian`, plain and planned, and QMCPy's two.
        n_limit: The budget of each run; a power of two, as QMCPy's rules require. By default it
            keeps the rules that store every point within about 2 GB.
        progress: Show a progress bar.
    """
    if not callable(make_integrand):
        raise ArgumentError("make_integrand must map a sampler to an integrand, like qp.Keister.")
    dimension = whole_number("dimension", dimension, 1)
    tolerances = [number("abs_tol", tolerance) for tolerance in np.ravel(abs_tol).tolist()]
    if not isinstance(seeds, Iterable):
        seeds = range(whole_number("seeds", seeds, 1))
    seeds = [whole_number("Each of the seeds", seed, 0) for seed in seeds]
    if not tolerances or not seeds:
        raise ArgumentError("abs_tol and seeds must each hold at least one value.")
    progress = boolean("progress", progress)

    net = ScrambledSobol if 2 * dimension <= SOBOL_DIMENSIONS else CompletelyRandomNet
    # The spawn key keeps the reference independent of the runs, whatever their seeds.
    sampler = net(dimension, seed=np.random.SeedSequence(0, spawn_key=(2**31,)))
    example = checked_integrand(make_integrand(sampler))
    contestants = checked_rules(rules, looks_multilevel(example))
    multilevel = any(rule.is_multilevel for rule in contestants.values())
    # A level of a multilevel integrand has a first axis for the coarse and the fine value.
    shape = example.d_comb[multilevel and example.multilevel :]
    budget = _budget(example, n_limit)
    reference_error = None
    if exact is None:
        exact, reference_error = _reference(example, min(tolerances), budget, multilevel)
    truth = as_numbers(exact)
    if truth is None or truth.shape not in ((), shape) or not np.isfinite(truth).all():
        raise ArgumentError(f"exact must be finite, of shape {shape}; got {exact!r}.")

    records, each = [], np.broadcast_to(truth, shape)
    total = len(contestants) * len(tolerances) * len(seeds)
    with tqdm(total=total, unit="run", disable=not progress) as bar:
        for label, rule in contestants.items():
            # Untimed: it pays for compilation and for reading tables.
            run_once(rule, make_integrand, dimension, seeds[0], max(tolerances), budget, each)
            for tolerance in tolerances:
                attempts = []
                for seed in seeds:
                    attempts.append(
                        run_once(rule, make_integrand, dimension, seed, tolerance, budget, each)
                    )
                    bar.update()
                records.append(
                    {"rule": label, "abs_tol": tolerance} | summary(attempts, tolerance, multilevel)
                )
    return Comparison(records, truth[()], reference_error, budget)


def _budget(integrand: Any, n_limit: int | None) -> int:
    if n_limit is None:
        numbers = integrand.d + int(np.prod(integrand.d_indv))
        return 2 ** int(np.clip(np.log2(_STORED_NUMBERS / numbers), 13, 22))
    n_limit = whole_number("n_limit", n_limit, 2**13)
    if n_limit & (n_limit - 1):
        raise ArgumentError(f"n_limit must be a power of two for QMCPy's rules, not {n_limit}.")
    return n_limit


def _reference(
    integrand: Any, tolerance: float, budget: int, multilevel: bool
) -> tuple[Any, float]:
    kind, margin = (
        (CubMLQMCMedian, _MULTILEVEL_MARGIN) if multilevel else (CubQMCMedian, _REFERENCE_MARGIN)
    )
    rule = kind(integrand, tolerance / margin, n_limit=64 * budget, alpha=1e-3)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", MaxSamplesWarning)
        warnings.simplefilter("ignore", MaxLevelsWarning)
        solution, data = rule.integrate()
    error = float(np.max(data.error_bound))
    if error > tolerance / 10:
        warnings.warn(
            f"The computed reference is only good to {error:.1e}, which blurs the miss rates at "
            f"abs_tol={tolerance:g}. Pass exact, or raise n_limit.",
            CubatureWarning,
            stacklevel=3,
        )
    return solution, error
