"""The progress bar."""

import math
from typing import Any

import numpy as np

from ...storage.record import Record
from ..budget import Budget
from ..outcome import Level


class NoProgress:
    """Stands in when the bar is off."""

    def show_level(self, history: list[Level], record: Record) -> None:
        """A level has ended."""

    def show_work(self, record: Record) -> None:
        """A task has ended."""

    def show_planning(self, planning: bool) -> None:
        """Planning has begun or ended."""

    def close(self, finished: bool) -> None:
        """The run has ended."""


class Progress(NoProgress):
    """A tqdm bar of evaluations, whose total is a forecast from the bounds so far."""

    def __init__(self, record: Record, budget: Budget) -> None:
        self._budget = budget
        self._bar = Bar(record.spent, budget.replicates * 2**budget.m_init)

    def show_level(self, history: list[Level], record: Record) -> None:
        last = history[-1]
        excess, worst = _excess(last)
        # A new plan may start at a lower level, so only its own levels tell the rate.
        earlier = last
        for level in history[-2:-6:-1]:
            if level.m != earlier.m - 1:
                break
            earlier = level
        bound = np.asarray(last.error_bound)[worst]
        with np.errstate(all="ignore"):
            rate = np.log2(np.asarray(earlier.error_bound)[worst] / bound) / (last.m - earlier.m)
        # Until the bounds show a rate, assume 1/n. An infinite bound forecasts nothing.
        rate = np.clip(rate, 0.5, 3) if np.isfinite(rate) else 1.0
        levels = math.log2(max(excess, 1)) / rate if np.isfinite(bound) else 1
        final = max(last.m, min(last.m + math.ceil(levels), self._budget.m_limit(record)))
        self._bar.set_total(record.evaluations(final))
        self._bar.show_estimate(last)

    def show_planning(self, planning: bool) -> None:
        self._bar.show_planning(planning)

    def show_work(self, record: Record) -> None:
        first = max(self._budget.m_init, record.stage.first) if record.stages else None
        self._bar.show_spent(record.spent, 0 if first is None else record.evaluations(first))

    def close(self, finished: bool) -> None:
        self._bar.close(finished)


class NoBar:
    """Stands in for a `Bar` that is off."""

    def set_total(self, total: int) -> None:
        """So many evaluations are expected."""

    def show_estimate(self, last: Level, remark: str = "") -> None:
        """The rule has been applied."""

    def show_spent(self, spent: int, expected: int = 0) -> None:
        """A task has ended."""

    def show_planning(self, planning: bool) -> None:
        """Planning has begun or ended."""

    def close(self, finished: bool) -> None:
        """The run has ended."""


class Bar(NoBar):
    """A tqdm bar of evaluations, whose total its caller sets."""

    def __init__(self, spent: int, expected: int) -> None:
        from tqdm.auto import tqdm  # Slow to import, and it probes for a notebook.

        self._words = ""
        self._tqdm = tqdm(
            total=max(expected, spent),
            initial=spent,
            unit=" evals",
            unit_scale=True,
            dynamic_ncols=True,
            miniters=1,
            bar_format="{desc}{percentage:3.0f}%|{bar}| {n_fmt}/~{total_fmt} [{remaining} left]",
        )

    def set_total(self, total: int) -> None:
        self._tqdm.total = total
        # tqdm's notebook widget keeps its own maximum.
        if (widgets := getattr(self._tqdm, "container", None)) is not None:
            widgets.children[1].max = total

    def show_estimate(self, last: Level, remark: str = "") -> None:
        worst = _excess(last)[1]
        estimate, bound, tolerance = (
            np.asarray(one)[worst] for one in (last.median, last.error_bound, last.tolerance)
        )
        self._words = f"{estimate:.9g} ± {bound:.1e} (tol {tolerance:.1e}{remark}) "
        self._tqdm.set_description_str(self._words)

    def show_spent(self, spent: int, expected: int = 0) -> None:
        self.set_total(max(self._tqdm.total, spent, expected))
        self._tqdm.update(spent - self._tqdm.n)

    def show_planning(self, planning: bool) -> None:
        self._tqdm.set_description_str(self._words + "planning " * planning)

    def close(self, finished: bool) -> None:
        if finished:
            self.set_total(self._tqdm.n)
        self._tqdm.close()


@np.errstate(all="ignore")
def _excess(level: Level) -> tuple[float, tuple[Any, ...]]:
    """The largest ratio of an error bound to its tolerance, and the index of that output."""
    excess = np.nan_to_num(np.divide(level.error_bound, level.tolerance), posinf=1e300)
    return float(np.max(excess)), np.unravel_index(np.argmax(excess), np.shape(excess))
