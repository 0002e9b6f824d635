"""Saying what a result means when it needs care, and what the user can do about it."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from qmcpy.util import CubatureWarning, MaxSamplesWarning

from ...rule import tails
from ...rule.rounding import is_subnormal
from ...rule.solving import Sums
from ...rule.verdict import Status, both
from ..outcome import HeavyTailWarning, Outcome

# Values cancel if their mean is below this share of their mean size, as for a wave after a few
# points.
_CANCELLING = 0.5
_SLIVER = 1e-3  # Of its estimate: stands in for a bound that would put an integral past zero.


class Wording(NamedTuple):
    """What messages must know of the entry point, so that they name only its arguments.

    Attributes:
        has_points: Whether it takes `points`, for this problem.
        has_log: Whether it takes `log=True`, and was not given it.
        is_log: Whether the estimate is a log, for which there is no `abs_tol`.
        constant: The warning for an integrand that has been constant, in place of the usual one.
        has_notes: Whether its result has `notes`.
        explained: Whether the user has been told why there is no bound.
    """

    has_points: bool
    has_log: bool = False
    is_log: bool = False
    constant: str = ""
    has_notes: bool = True
    explained: bool = False


@dataclass(frozen=True)
class Concerns:
    """The warnings that a finished run has earned.

    Attributes:
        more: How to allow more evaluations.
        planning: Whether `adapt=True` would add nothing.
        place_of_extreme: Words for the point at which a row had its most extreme value.
        unbounded: Whether a search from that point finds no end to the row's growth.
    """

    outcome: Outcome
    wording: Wording
    more: str
    planning: bool
    place_of_extreme: Callable[[int], str | None]
    unbounded: Callable[[int], bool] = lambda row: True

    def all(self) -> Iterator[tuple[str, type[Warning]]]:
        """Messages with their categories."""
        verdict, spent = self.outcome.verdict, self.outcome.spent
        heavy = diverging = verdict.heavy | verdict.unresolved
        if heavy.any():
            diverging = heavy & self._any_part(tails.diverges(self.outcome.ranges))
            # The flanks of a narrow peak grow just so, until the points resolve it.
            diverging = diverging & (diverging.any() and self.unbounded(self._row(diverging)))
        expected = self.outcome.goal.spends_all and np.isfinite(verdict.interval.error).all()
        if verdict.status is Status.N_LIMIT and not expected:
            yield (
                f"Stopped after {spent:,} evaluations: {self._spent(diverging)}",
                MaxSamplesWarning,
            )
        if self.wording.explained:
            return
        if verdict.rounding.any() and not expected:
            yield self._rounding_message(), CubatureWarning
        if verdict.constant.any():
            yield self._constant(), CubatureWarning
        if diverging.any():
            yield self._divergence_message(diverging), HeavyTailWarning
        if (heavy & ~diverging).any():
            yield self._heavy(heavy & ~diverging), HeavyTailWarning

    def _spent(self, diverging: np.ndarray) -> str:
        verdict = self.outcome.verdict
        short = ~verdict.met & ~verdict.rounding
        first = first_flagged(short)
        if (self._behind(first) & diverging).any():
            return f"{self._shortfall(short)} More evaluations will not help."
        error, tolerance = verdict.interval.error[first], verdict.interval.tolerance[first]
        looser = ""  # No tolerance admits an infinite bound, and no rel_tol one that holds 0.
        if np.isfinite(error) and tolerance > 0:
            looser = f", or raise {self._tolerances}"
        elif np.isfinite(error) and self.outcome.goal.error_fun is not both:
            looser = ", or raise abs_tol"
        return f"{self._shortfall(short)} {self.more}{looser}."

    @property
    def _tolerances(self) -> str:
        return "rel_tol" if self.wording.is_log else "abs_tol or rel_tol"

    @property
    def _rescale(self) -> str:
        return "return its log and pass log=True" if self.wording.has_log else "rescale it"

    def _rounding_message(self) -> str:
        outcome, flags = self.outcome, self.outcome.verdict.rounding
        behind, magnitudes = self._behind(first_flagged(flags)), outcome.state.evidence().magnitudes
        lost = outcome.allowance.lost
        advice = "Raise abs_tol or rel_tol, or subtract a large constant from the integrand."
        if self.wording.is_log:
            advice = (
                "Raise rel_tol, or leave a large constant out of the logs. If the density has a "
                "pole, some mass lies nearer to it than floats can reach: move the pole to 0."
            )
        elif (behind & self._any_part(is_subnormal(magnitudes[-1]))).any():
            advice = "Its values are subnormal, and so have few digits: rescale the integrand"
            advice += f", or {self._rescale}." if self.wording.has_log else "."
        elif outcome.allowance.precision:
            advice = (
                "Its points or values have single precision or less: compute it in doubles, or "
                "raise abs_tol or rel_tol."
            )
        elif (behind & self._any_part(lost > np.spacing(magnitudes[-1].max(-1)))).any():
            advice = (
                "Part of the integral lies nearer to a singular point, or farther out, than "
                "doubles can reach: move the singularity to 0 by a change of variables, or raise "
                "abs_tol or rel_tol."
            )
        return (
            "The tolerance is below what floating-point rounding can resolve: "
            f"{self._shortfall(flags)} {advice}"
        )

    def _constant(self) -> str:
        flags = self.outcome.verdict.constant
        zero = np.asarray(self.outcome.medians)[first_flagged(flags)] == 0
        return self.wording.constant or (
            f"The integrand was constant{in_output(flags)} at every point seen, so a small feature "
            f"or a rare event may have been missed. If it is not constant, {self._ways_to_see()}."
            + f" If its values underflow to 0, {self._rescale}."
            * bool(zero)
        )

    def _divergence_message(self, flags: np.ndarray) -> str:
        peak = " If it is, give that place as points." * self.wording.has_points
        return (
            f"The integral seems to diverge{in_output(flags)}{self._near(flags)}: the integrand "
            "has a heavy tail, whose largest values grow at least as fast as the number of points. "
            "Check that it is integrable there." + peak
        )

    def _heavy(self, flags: np.ndarray) -> str:
        doubt = "the error may exceed its bound"
        if (self.outcome.verdict.unresolved & flags).any():
            doubt = "the estimate is unresolved, and may be far too small"
        return (
            f"The integrand seems to have a heavy tail{in_output(flags)}{self._near(flags)}: a few "
            f"of the {self.outcome.spent:,} values dominate, as with infinite variance, a narrow "
            f"peak or a rare event, so {doubt}. To see more of it, {self._ways_to_see()}."
        )

    def _ways_to_see(self) -> str:
        # A run goes on past its first level anyway, so only an n_init beyond its last sees more.
        more = f"raise n_init above {2**self.outcome.state.level:,}"
        if self.outcome.verdict.status is Status.N_LIMIT:
            more = "raise n_limit"
        # `points` is refused under adapt=False, so it is not offered apart from adapt=True.
        if self.planning:
            return more + ", or give the place as points" * self.wording.has_points
        place = ", with the place as points if you know it" * self.wording.has_points
        return f"{more}, or pass adapt=True{place}"

    def _any_part(self, rows: np.ndarray) -> np.ndarray:
        return np.asarray(rows.reshape(self.outcome.state.parts).any(0))

    def _behind(self, solution: tuple[int, ...]) -> np.ndarray:
        """Flags the integrals on which one solution depends."""
        alone = np.zeros(np.shape(self.outcome.verdict.met), bool)
        alone[solution] = True
        return self.outcome.goal.needs(alone)

    def _row(self, flags: np.ndarray) -> int:
        """The real or the imaginary part of the first flagged output, whichever varies more."""
        output = int(np.argmax(flags))
        widest = self.outcome.ranges[-1, output :: flags.size].max(-1).argmax()  # Of its parts.
        return output + int(widest) * flags.size

    def _near(self, flags: np.ndarray) -> str:
        place = self.place_of_extreme(self._row(flags))
        return f" near {place}" if place else ""

    def _shortfall(self, flags: np.ndarray) -> str:
        goal, interval, first = (
            self.outcome.goal,
            self.outcome.verdict.interval,
            first_flagged(flags),
        )
        error, size = np.asarray(interval.error)[first], abs(interval.solution[first])
        abs_tol, rel_tol = (
            np.broadcast_to(tol, np.shape(flags))[first] for tol in (goal.abs_tol, goal.rel_tol)
        )
        # The strictest tolerance within the bounds is 0 if they hold 0, which tells nothing.
        tolerance = interval.tolerance[first] or float(rel_tol) * float(size)
        words = f"the error bound is {error:.3g} against a tolerance of {tolerance:.3g}"
        words += f"{in_output(flags)}."
        if interval.tolerance[first] == 0 and error < np.inf and self._may_be_zero(first):
            remedy = "pass error_fun='EITHER'" if goal.error_fun is both else "set abs_tol"
            if abs_tol == 0 or goal.error_fun is both:
                words += f" The integral may be zero, which no rel_tol can reach: {remedy}."
        return words

    @np.errstate(all="ignore")
    def _may_be_zero(self, solution: tuple[int, ...]) -> bool:
        """Whether the bounds hold 0, given that an integral is 0 only if its values cancel."""
        outcome, parts = self.outcome, self.outcome.state.parts
        if (outcome.verdict.heavy & self._behind(solution)).any():
            return False
        plain = outcome.record.stages[0].state.evidence()  # A plan shifts the values.
        means, sizes = (
            abs(rows[-1].mean(-1)).reshape(parts).sum(0)
            for rows in (plain.estimates, plain.magnitudes)
        )
        cancels = np.asarray(means < _CANCELLING * sizes)
        if outcome.goal.solve is None:
            return bool(cancels[solution])
        medians, errors = outcome.medians, outcome.integral_errors[0]
        low, high, nearest = medians - errors, medians + errors, _SLIVER * medians
        low = np.where(~cancels & (medians > 0), np.maximum(low, nearest), low)
        high = np.where(~cancels & (medians < 0), np.minimum(high, nearest), high)
        low, high = outcome.goal.solve(Sums.within((low + high) / 2, (high - low) / 2))[1:3]
        return bool(low[solution] <= 0 <= high[solution])


def first_flagged(flags: np.ndarray) -> tuple[int, ...]:
    """The index of the first output that is flagged."""
    return tuple(np.argwhere(flags)[0].tolist())


def in_output(flags: np.ndarray) -> str:
    """Words that name it, unless there is only one output."""
    if np.ndim(flags) == 0:
        return ""
    first, *others = np.argwhere(flags).tolist()
    return f" in output {first}" + (f" (and {len(others)} more)" if others else "")
