"""The progress bar."""

import math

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
        from tqdm.auto import tqdm  # Slow to import, and it probes for a notebook.

        self._budget, self._words = budget, ""
        self._bar = tqdm(
            total=max(budget.replicates * 2**budget.m_init, record.spent),
            initial=record.spent,
            unit=" evals",
            unit_scale=True,
            dynamic_ncols=True,
            miniters=1,
            bar_format="{desc}{percentage:3.0f}%|{bar}| {n_fmt}/~{total_fmt} [{remaining} left]",
        )

    def show_level(self, history: list[Level], record: Record) -> None:
        last = history[-1]
        with np.errstate(all="ignore"):
            excess = np.nan_to_num(np.divide(last.error_bound, last.tolerance), posinf=1e300)
            worst = np.unravel_index(np.argmax(excess), np.shape(excess))
            earlier = history[max(0, len(history) - 5)]
            bound = np.asarray(last.error_bound)[worst]
            rate = np.log2(np.asarray(earlier.error_bound)[worst] / bound) / (last.m - earlier.m)
        # Until the bounds show a rate, assume 1/n. An infinite bound forecasts nothing.
        rate = np.clip(rate, 0.5, 3) if np.isfinite(rate) else 1.0
        levels = math.log2(max(np.max(excess), 1)) / rate if np.isfinite(bound) else 1
        final = max(last.m, min(last.m + math.ceil(levels), self._budget.m_limit(record)))
        self._set_total(record.evaluations(final))
        tolerance = np.asarray(last.tolerance)[worst]
        estimate = np.asarray(last.median)[worst]
        self._words = f"{estimate:.9g} ± {bound:.1e} (tol {tolerance:.1e}) "
        self._bar.set_description_str(self._words)

    def show_planning(self, planning: bool) -> None:
        self._bar.set_description_str(self._words + "planning " * planning)

    def show_work(self, record: Record) -> None:
        done = record.spent
        first = (
            record.evaluations(max(self._budget.m_init, record.stage.first)) if record.stages else 0
        )
        self._set_total(max(self._bar.total, done, first))
        self._bar.update(done - self._bar.n)

    def close(self, finished: bool) -> None:
        if finished:
            self._set_total(self._bar.n)
        self._bar.close()

    def _set_total(self, total: int) -> None:
        self._bar.total = total
        # tqdm's notebook widget keeps its own maximum.
        if (widgets := getattr(self._bar, "container", None)) is not None:
            widgets.children[1].max = total
