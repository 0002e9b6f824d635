"""Stopping rules side by side, on the user's own problem."""

import html
import time
import warnings
from collections.abc import Callable, Iterable
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike
from qmcpy.util import CubatureWarning, MaxSamplesWarning
from scipy.stats import binomtest
from tqdm import tqdm

from .._arguments import ArgumentError, boolean, number, whole_number
from ..adapter.problems import checked_integrand
from ..criterion import CubQMCMedian
from ..integrands.values import as_numbers
from ..nets.matrices import SOBOL_DIMENSIONS
from ..nets.samplers import CompletelyRandomNet, ScrambledSobol
from .plots import plot_work
from .rules import Rule, checked_rules

_STORED_NUMBERS = 2**25  # 256 MB of points and values, of which a peer makes a few copies.
_REFERENCE_MARGIN = 100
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
        """Draw the "seconds" or the "evaluations" against the error, and return the axes."""
        return plot_work(self.records, work, ax)

    def _cells(self) -> list[list[str]]:
        rows = [[*_HEADER, "at limit", ""]]
        for r in self.records:
            figures = ["-"] * 6
            if r["runs"]:
                figures = [
                    f"{r['miss_rate']:.1%} ({r['miss_low']:.1%} to {r['miss_high']:.1%})",
                    f"{r['silent_miss_rate']:.1%}",
                    f"{r['error']:.1e}",
                    f"{r['evaluations']:,.0f}",
                    f"{r['seconds']:.3g}",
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
        dimension: The sampler's dimension.
        abs_tol: One tolerance, or several.
        exact: The integral. If None, a reference is computed, 100 times tighter if it can be.
        seeds: The number of runs for each row, or the seeds themselves.
        rules: A list of rules, or a dict of them by label. A rule is a criterion class (or a
            `functools.partial` of one), which gets its proper sampler, or a pair of a criterion
            and a sampler, called as ``sampler(dimension, seed=seed)``. By default:
            `CubQMCMedian` on three nets and with planning, and five of QMCPy's rules.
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
    contestants, progress = checked_rules(rules), boolean("progress", progress)

    net = ScrambledSobol if 2 * dimension <= SOBOL_DIMENSIONS else CompletelyRandomNet
    # The spawn key keeps the reference independent of the runs, whatever their seeds.
    sampler = net(dimension, seed=np.random.SeedSequence(0, spawn_key=(2**31,)))
    example = checked_integrand(make_integrand(sampler))
    budget = _budget(example, n_limit)
    reference_error = None
    if exact is None:
        exact, reference_error = _reference(example, min(tolerances), budget)
    truth = as_numbers(exact)
    if truth is None or truth.shape not in ((), example.d_comb) or not np.isfinite(truth).all():
        raise ArgumentError(f"exact must be finite, of shape {example.d_comb}; got {exact!r}.")

    records = []
    total = len(contestants) * len(tolerances) * len(seeds)
    with tqdm(total=total, unit="run", disable=not progress) as bar:
        for label, rule in contestants.items():
            # Untimed: it pays for compilation and for reading tables.
            _attempt(rule, make_integrand, dimension, seeds[0], max(tolerances), budget, truth)
            for tolerance in tolerances:
                attempts = []
                for seed in seeds:
                    attempts.append(
                        _attempt(rule, make_integrand, dimension, seed, tolerance, budget, truth)
                    )
                    bar.update()
                records.append(
                    {"rule": label, "abs_tol": tolerance} | _summary(attempts, tolerance)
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


def _reference(integrand: Any, tolerance: float, budget: int) -> tuple[Any, float]:
    rule = CubQMCMedian(integrand, tolerance / _REFERENCE_MARGIN, n_limit=64 * budget, alpha=1e-3)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", MaxSamplesWarning)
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


class _Run(NamedTuple):
    errors: np.ndarray  # Of each output.
    evaluations: int
    seconds: float
    warned: bool
    hit_limit: bool


def _attempt(
    rule: Rule,
    make_integrand: Callable[[Any], Any],
    dimension: int,
    seed: int,
    tolerance: float,
    n_limit: int,
    truth: np.ndarray,
) -> _Run | str:
    """One run, set-up included, or the words of the exception that it raised."""
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        try:
            began = time.perf_counter()
            integrand = make_integrand(rule.sampler(dimension, seed=seed))
            solution, data = rule.build(integrand, tolerance, n_limit).integrate()
            seconds, evaluations = time.perf_counter() - began, int(data.n_total)
            errors = np.abs(np.reshape(solution, integrand.d_comb) - truth).ravel()
        except Exception as error:
            return f"{type(error).__name__}: {' '.join(str(error).split())}"
    hit_limit = any(issubclass(w.category, MaxSamplesWarning) for w in caught)
    warned = hit_limit or any(issubclass(w.category, CubatureWarning) for w in caught)
    return _Run(np.where(np.isnan(errors), np.inf, errors), evaluations, seconds, warned, hit_limit)


def _summary(attempts: list[_Run | str], tolerance: float) -> dict[str, Any]:
    runs = [attempt for attempt in attempts if isinstance(attempt, _Run)]
    failures = [attempt for attempt in attempts if isinstance(attempt, str)]
    figures = [np.nan] * 7
    if runs:
        # alpha holds for each output, so the rates are those of the worst one.
        errors = np.array([run.errors for run in runs])
        missed = errors > tolerance
        misses = int(missed.sum(0).max())
        silent = missed[[not run.warned for run in runs]].sum(0).max()
        figures = [
            misses / len(runs),
            *binomtest(misses, len(runs)).proportion_ci(),
            silent / len(runs),
            np.median(errors.max(1)),
            np.median([run.evaluations for run in runs]),
            np.median([run.seconds for run in runs]),
        ]
    names = (
        "miss_rate",
        "miss_low",
        "miss_high",
        "silent_miss_rate",
        "error",
        "evaluations",
        "seconds",
    )
    return {
        "runs": len(runs),
        **dict(zip(names, map(float, figures), strict=True)),
        "hit_limit": sum(run.hit_limit for run in runs),
        "failures": len(failures),
        "failure": failures[0] if failures else None,
    }
