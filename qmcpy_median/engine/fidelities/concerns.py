"""The warnings that a finished multilevel run has earned."""

from collections.abc import Iterator

import numpy as np
from qmcpy.util import CubatureWarning, MaxLevelsWarning, MaxSamplesWarning

from ...rule.verdict import Status
from ..outcome import HeavyTailWarning
from ..report.concerns import first_flagged, in_output
from .outcome import MultilevelOutcome


def concerns(outcome: MultilevelOutcome, more: str) -> Iterator[tuple[str, type[Warning]]]:
    """Messages with their categories. `more` says how to allow more evaluations."""
    verdict, spent = outcome.verdict, outcome.entry.n_total
    if outcome.status is Status.N_LIMIT:
        words = f"Stopped after {spent:,} evaluations: {_shortfall(outcome, outcome.short)}"
        yield f"{words} {more}, or raise the tolerance.", MaxSamplesWarning
    if outcome.biased.any():
        yield _bias(outcome), MaxLevelsWarning
    if verdict.rounding.any():
        words = "The tolerance is below what floating-point rounding can resolve"
        yield f"{words}, so raise it: {_shortfall(outcome, verdict.rounding)}", CubatureWarning
    if verdict.constant.any():
        yield (
            f"The integrand was constant{in_output(verdict.constant)} at every point seen, so a "
            "small feature or a rare event may have been missed. If it is not constant, raise "
            "n_init.",
            CubatureWarning,
        )
    if (heavy := verdict.heavy | verdict.unresolved).any():
        each = outcome.terms.bounds.tail_index
        each = each.reshape(len(each), -1, heavy.size)
        level = each[..., np.argmax(heavy)].max(1).argmax()
        yield (
            f"Level {level} seems to have a heavy tail{in_output(heavy)}: a few of its values "
            "dominate, as with infinite variance, a narrow peak or a rare event, so the error may "
            "exceed its bound. To see more of it, raise n_init.",
            HeavyTailWarning,
        )
    if (mismatch := outcome.mismatch()) is not None:
        level, coarse, before = mismatch
        yield (
            f"The coarse value at level {level} has the mean {coarse:.6g}, but the fine value at "
            f"level {level - 1} has {before:.6g}, so the corrections do not add up to the finest "
            "value. Compute each level's coarse value as the level before computes its fine one.",
            CubatureWarning,
        )


def _bias(outcome: MultilevelOutcome) -> str:
    index, levels = first_flagged(outcome.biased), outcome.summaries()
    stopped = f"Stopped at level {levels[-1].level}, the finest allowed"
    if np.isfinite(np.asarray(outcome.bias)[index]):
        return (
            f"{stopped}, with too much bias: {_shortfall(outcome, outcome.biased)} Raise "
            "levels_max or the tolerance, or give bias_rate if you know it."
        )
    last = ", ".join(f"{np.asarray(one.correction)[index]:.3g}" for one in levels[1:][-3:])
    return (
        f"{stopped}, and the corrections do not shrink{in_output(outcome.biased)}: the last are "
        f"{last or 'unknown'}. The bias is unknown, and the levels may have no limit. Check that "
        "each level gives the fine value less the coarse one, or raise levels_max."
    )


def _shortfall(outcome: MultilevelOutcome, flags: np.ndarray) -> str:
    index, goal = first_flagged(flags), outcome.goal
    allowed = goal.error_fun(abs(outcome.entry.median), goal.abs_tol, goal.rel_tol)
    sampling, bias, tolerance = (
        np.broadcast_to(a, np.shape(flags))[index]
        for a in (outcome.sampling_error, outcome.bias, allowed)
    )
    words = (
        f"the sampling error is at most {sampling:.3g} and the bias about {bias:.3g}, against a "
        f"tolerance of {tolerance:.3g}{in_output(flags)}."
    )
    if np.asarray(outcome.entry.tolerance)[index] == 0:
        words += " The limit may be zero, which no rel_tol can reach: set abs_tol."
    return words
