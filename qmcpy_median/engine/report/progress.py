"""The progress bar."""

import math
import sys
import time
from typing import Any

import numpy as np

from ..._arguments import boolean
from ..outcome import Level

_DELAY = 5.0  # Seconds of silence, after which a run that was not asked for a bar shows one.
_LAYOUT = "{desc}{percentage:3.0f}%|{bar}| {n_fmt}/~{total_fmt} [{remaining} left]"


def checked_progress(progress: Any) -> bool | None:
    """Return `progress` if it is one of its three values."""
    return None if progress is None else boolean("progress", progress)


def bar_for(progress: bool | None) -> "NoBar":
    """With None, a bar that appears after a while, and only if someone can be watching."""
    if progress is None:
        is_terminal = getattr(sys.stderr, "isatty", bool)()
        shell = getattr(sys.modules.get("IPython"), "get_ipython", lambda: None)()
        return Bar(_DELAY) if is_terminal or hasattr(shell, "kernel") else NoBar()
    return Bar(0.0) if progress else NoBar()


class NoBar:
    """Stands in for a `Bar` that is off."""

    is_on = is_shown = False

    def set_total(self, total: int) -> None:
        """So many evaluations are expected."""

    def show_estimate(self, last: Level, remark: str = "") -> None:
        """The rule has been applied."""

    def show_spent(self, spent: int, expected: int = 0) -> None:
        """A task has ended."""

    def show_activity(self, words: str) -> None:
        """Searching or planning has begun, or with no words ended."""

    def close(self, finished: bool) -> None:
        """The run has ended."""


class Bar(NoBar):
    """A tqdm bar of evaluations, which appears after so many seconds."""

    is_on = True

    def __init__(self, delay: float) -> None:
        self._due, self._total = time.monotonic() + delay, 1
        self._estimate = self._activity = ""
        self._tqdm: Any = None

    def set_total(self, total: int) -> None:
        self._total = total
        if self.is_shown:
            self._tqdm.total = total
            # tqdm's notebook widget keeps its own maximum.
            if (widgets := getattr(self._tqdm, "container", None)) is not None:
                widgets.children[1].max = total

    def show_estimate(self, last: Level, remark: str = "") -> None:
        self._estimate = f"{least_finished(last, remark)} "
        self.show_activity(self._activity)

    def show_spent(self, spent: int, expected: int = 0) -> None:
        self.set_total(max(self._total, spent, expected))
        if not self.is_shown and time.monotonic() >= self._due:
            from tqdm.auto import tqdm  # Slow to import, and it probes for a notebook.

            self.is_shown, self._tqdm = (
                True,
                tqdm(
                    desc=self._estimate + self._activity,
                    total=self._total,
                    initial=spent,
                    unit=" evals",
                    unit_scale=True,
                    dynamic_ncols=True,
                    miniters=1,
                    bar_format=_LAYOUT,
                ),
            )
        if self.is_shown:
            self._tqdm.update(spent - self._tqdm.n)

    def show_activity(self, words: str) -> None:
        self._activity = words and f"{words.strip()} "
        if self.is_shown:
            self._tqdm.set_description_str(self._estimate + self._activity)

    def close(self, finished: bool) -> None:
        if self.is_shown:
            if finished:
                self.set_total(self._tqdm.n)
            self._tqdm.close()


def least_finished(last: Level, remark: str = "") -> str:
    """Words for the output whose bound is farthest above its tolerance."""
    worst = _excess(last)[1]
    estimate, bound, tolerance = (
        np.asarray(one)[worst] for one in (last.median, last.error_bound, last.tolerance)
    )
    return f"{estimate:.9g} ± {bound:.1e} (tol {tolerance:.1e}{remark})"


def last_level_expected(history: list[Level]) -> int:
    """A forecast from the bounds so far."""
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
    return last.m + math.ceil(levels)


@np.errstate(all="ignore")
def _excess(level: Level) -> tuple[float, tuple[Any, ...]]:
    """The largest ratio of an error bound to its tolerance, and the index of that output."""
    excess = np.nan_to_num(np.divide(level.error_bound, level.tolerance), posinf=1e300)
    return float(np.max(excess)), np.unravel_index(np.argmax(excess), np.shape(excess))
