"""Saying what a result means when it needs care, and what the user can do about it."""

import warnings
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from qmcpy.util import CubatureWarning, MaxSamplesWarning

from ..rule import tails
from ..rule.rounding import is_subnormal
from ..rule.verdict import Status
from .outcome import HeavyTailWarning, Outcome


class Wording(NamedTuple):
    """What messages must know of the entry point, so that they name only its arguments.

    Attributes:
        has_points: Whether it takes `points`.
        depth: The frames from `Run.warn` up to the user's code.
    """

    has_points: bool
    depth: int


@dataclass(frozen=True)
class Concerns:
    """Attributes:
    more: How to allow more evaluations.
    planning: Whether the run was allowed to plan from the start.
    place_of_extreme: Words for the point at which a row had its most extreme value.
    """

    outcome: Outcome
    wording: Wording
    more: str
    planning: bool
    place_of_extreme: Callable[[int], str | None]

    def warn(self, doubts: list[str]) -> None:
        """Give the warnings, after those in `doubts`."""
        for message, category in [*((doubt, CubatureWarning) for doubt in doubts), *self._all()]:
            warnings.warn(message, category, stacklevel=2 + self.wording.depth + 1)

    def _all(self) -> Iterator[tuple[str, type[Warning]]]:
        verdict, spent = self.outcome.verdict, self.outcome.spent
        diverging = verdict.heavy & self._any_part(tails.diverges(self.outcome.ranges))
        if verdict.status is Status.N_LIMIT:
            advice = "More evaluations will not help." if diverging.any() else self.more
            shortfall = self._shortfall(~verdict.met & ~verdict.rounding, advice)
            yield f"Stopped after {spent:,} evaluations: {shortfall}", MaxSamplesWarning
        if verdict.rounding.any():
            advice = "Raise abs_tol or rel_tol, or subtract a large constant from the integrand."
            if is_subnormal(self.outcome.state.evidence().magnitudes[-1]).any():
                advice = "Its values are subnormal, and so have few digits: rescale the integrand."
            shortfall = self._shortfall(verdict.rounding, advice)
            yield (
                f"The tolerance is below what floating-point rounding can resolve: {shortfall}",
                CubatureWarning,
            )
        if verdict.constant.any():
            message = (
                f"The integrand was constant{_where(verdict.constant)} at every point seen, so a "
                "small feature or a rare event may have been missed. If it is not constant, "
                f"{self._ways_to_explore()}."
            )
            yield message, CubatureWarning
        if diverging.any():
            message = (
                f"The integral seems to diverge{_where(diverging)}{self._near(diverging)}: the "
                "integrand has so heavy a tail that its largest values grow at least as fast as "
                "the number of points. Check that it is integrable there."
            )
            yield message, HeavyTailWarning
        if (heavy := verdict.heavy & ~diverging).any():
            doubt = "the error may exceed its bound"
            if verdict.unresolved.any():
                doubt = "the estimate is unresolved, and may be far too small"
            message = (
                f"The integrand seems to have a heavy tail{_where(heavy)}{self._near(heavy)}: a "
                f"few of the {spent:,} values dominate, as with infinite variance, a narrow peak "
                f"or a rare event, so {doubt}. To see more of it, {self._ways_to_explore()}."
            )
            yield message, HeavyTailWarning

    def _ways_to_explore(self) -> str:
        ways = ["raise n_init"] + ["pass adapt=True"] * (not self.planning)
        return ", or ".join(ways + ["give the place as points"] * self.wording.has_points)

    def _any_part(self, rows: np.ndarray) -> np.ndarray:
        return rows.reshape(self.outcome.state.parts).any(0)

    def _near(self, flags: np.ndarray) -> str:
        place = self.place_of_extreme(int(np.argmax(flags)))
        return f" near {place}" if place else ""

    def _shortfall(self, flags: np.ndarray, advice: str) -> str:
        outcome = self.outcome
        interval, first = outcome.verdict.interval, tuple(np.argwhere(flags)[0])
        error, tolerance = np.asarray(interval.error)[first], interval.tolerance[first]
        words = f"the error bound is {error:.3g} against a tolerance of {tolerance:.3g}"
        abs_tol = np.broadcast_to(outcome.goal.abs_tol, np.shape(flags))[first]
        if (
            (abs_tol == 0 or tolerance < abs_tol)
            and abs(interval.solution[first]) <= error < np.inf
            and self._cancels(first)
        ):
            advice = f"The integral may be zero, which no rel_tol can reach: set abs_tol. {advice}"
        return f"{words}{_where(flags)}. {advice}"

    def _cancels(self, solution: tuple[int, ...]) -> bool:
        """Whether a solution can be zero: values of one sign cannot add up to it."""
        if self.outcome.goal.combine is not None:
            return not self.outcome.verdict.heavy.any()
        plain = self.outcome.record.stages[0].state.evidence()  # A plan shifts the values.
        signs = (plain.lowest[-1].min(-1) < 0) & (plain.highest[-1].max(-1) > 0)
        return bool((self._any_part(signs) & ~self.outcome.verdict.heavy)[solution])


def _where(flags: np.ndarray) -> str:
    if np.ndim(flags) == 0:
        return ""
    first, *others = np.argwhere(flags).tolist()
    return f" in output {first}" + (f" (and {len(others)} more)" if others else "")
