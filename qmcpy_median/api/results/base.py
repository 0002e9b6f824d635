"""What the one-call entry points return, and how it prints."""

import html
import textwrap
from collections.abc import Iterator
from dataclasses import dataclass, field, fields
from typing import Any, Generic, TypeVar, cast

import numpy as np

from ...engine.loop import Loop
from ...engine.outcome import Level
from ...engine.report.concerns import Wording
from ...engine.run import Run
from ...planning.plan import Plan
from ...rule.verdict import Status

MOST_SHOWN = 24  # Entries of an array. A longer one is shown by its ends.


@dataclass(frozen=True, repr=False)
class Result:
    """What `integrate` or `expect` found. It prints as a table, in a notebook too.

    Attributes:
        estimate: The integral, in the shape of one value of f.
        error: The bound on its error (on the modulus, if it is complex).
        status: Why the run stopped.
        converged: Whether the status is "converged" or "constant".
        n_total: The evaluations of f, those of the survey and the planner included.
        history: The estimates and the bound at each level.
        plan: The plan of the last level, or None if that was plain.
        resolution: The least probability of a basin, or of a feature, that the search or the first
            level meets with probability 1 − alpha. It is None if no starts were screened.
        notes: Sentences about the exceptions of f that the run carried on after.
    """

    estimate: Any
    error: Any
    status: Status
    converged: bool
    n_total: int
    history: tuple[Level, ...] = field(repr=False)
    plan: Plan | None = None
    resolution: float | None = field(default=None, repr=False, kw_only=True)
    notes: tuple[str, ...] = field(default=(), repr=False, kw_only=True)

    def _findings(self) -> Iterator[tuple[str, str]]:
        """The first rows of the table, as labels and texts. A subclass may change them."""
        yield "estimate", with_bound(self.estimate, self.error)

    def _rows(self) -> Iterator[tuple[str, str]]:
        yield from self._findings()
        yield "status", str(self.status)
        yield "evaluations", f"{self.n_total:,}"
        if self.plan is not None:
            yield "plan", str(self.plan)
        if self.resolution is not None:
            yield "resolution", f"{self.resolution:.2g}"
        for note in self.notes:
            yield "note", textwrap.fill(note, 80)

    def __repr__(self) -> str:
        shown = {one.name: _brief(getattr(self, one.name)) for one in fields(self) if one.repr}
        shown |= {
            "estimate": round_to_errors(self.estimate, self.error),
            "error": _bound(self.error),
        }
        words = (f"{name}={' '.join(text.split())}" for name, text in shown.items())
        return f"{type(self).__name__}({', '.join(words)})"

    def __str__(self) -> str:
        rows = list(self._rows())
        margin = " " * (max(len(label) for label, _ in rows) + 2)
        return "\n".join(
            label + textwrap.indent(text, margin)[len(label) :] for label, text in rows
        )

    def _repr_html_(self) -> str:
        rows = "".join(
            f'<tr><th style="text-align:left">{html.escape(label)}</th>'
            f'<td style="text-align:left;white-space:pre">{html.escape(text)}</td></tr>'
            for label, text in self._rows()
        )
        return f"<table>{rows}</table>"


_Result = TypeVar("_Result", bound=Result)


class Report(Generic[_Result]):
    """How the user is told of a run. This one is for a mean."""

    def read(self, run: Run, result: Result) -> _Result:
        """The entry point's result, from the plain one."""
        return cast(_Result, result)

    def warn(self, run: Run, result: _Result) -> None:
        """Give a finished run's warnings."""
        run.warn(Wording(has_points=run.problem.search.takes_points, has_log=True))


def notes_of(run: Loop) -> tuple[str, ...]:
    return tuple(one.sentence for one in run.caught)


def with_bound(estimate: Any, error: Any) -> str:
    """Numbers with their error bounds. An array has a line for each entry.

    >>> with_bound(0.78539816, 2.13e-5)
    '0.785398 ± 2.2e-05'
    """
    estimate, error = np.broadcast_arrays(estimate, error)
    if estimate.ndim == 0:
        return f"{round_to_errors(estimate, error)} ± {_bound(error)}"
    lines = [
        f"{list(index)}  {with_bound(estimate[index], error[index])}"
        for index, _ in zip(np.ndindex(estimate.shape), range(MOST_SHOWN), strict=False)
    ]
    if estimate.size > MOST_SHOWN:
        lines.append(f"and {estimate.size - MOST_SHOWN:,} more")
    return "\n".join(lines) or "[]"


@np.errstate(all="ignore")
def round_to_errors(estimate: Any, error: Any) -> str:
    """Numbers down to the second digit of their error bounds, and to three digits at least."""
    known = np.floor(np.log10(np.abs(estimate))) - np.floor(np.log10(error)) + 2
    digits = int(np.clip(np.nan_to_num(known, nan=3), 3, 16).max(initial=3))
    return _format_number(estimate, lambda number: f"{number:.{digits}g}")


def _bound(error: Any) -> str:
    """Two digits, rounded up so that it stays a bound."""

    def upward(number: float) -> str:
        nearest = f"{number:.2g}"
        if not float(nearest) < number:
            return nearest
        return f"{float(nearest) + 10 ** (np.floor(np.log10(number)) - 1):.2g}"

    return _format_number(error, upward)


def _format_number(values: Any, one: Any) -> str:
    return np.array2string(
        np.asarray(values), separator=", ", formatter={"all": one}, threshold=MOST_SHOWN
    )


def _brief(value: Any) -> str:
    if isinstance(value, Status):
        return repr(str(value))
    if isinstance(value, float | np.ndarray):
        return _format_number(value, lambda number: f"{number:.8g}")
    return repr(value)
