"""Adding up a replicate again, where a few points cannot tell one integrand from another.

An indicator of a larger event has the same value at every point that a run has kept. The sum
over a whole replicate differs, unless the change is about as small as that replicate's error.
"""

import numpy as np
from scipy.special import stdtrit

from ...identity.sameness import EXTREME_SHARE
from ...integrands.cube import real_rows
from ...storage.record import Stage
from ...tally.blocks import Job
from ...tally.state import State
from ...tally.sums import HIGHEST, LOWEST, MAGNITUDE, SUM
from ...workers.scheduler import Scheduler

# An extreme of this many times the mean size marks a rare event, also one that is added to a smooth
# part.
_RARE = 100
# A plateau is a region where f is constant. It is found if most replicates share an extreme at this
# level, whose four points meet one of half the cube, as an option at the money has.
_PLATEAU_LEVEL = 2
_HARMLESS = 0.01  # Of the replicates' standard deviation: room for an inner solver's tolerance.
_FALSE_ALARM = 1e-6  # The chance that a noisy integrand is taken for another one.


def hides_changes(state: State) -> bool:
    """Whether a row has a plateau or a rare event, whose edge could move unseen by probes."""
    early = np.sort(state.table[min(state.level, _PLATEAU_LEVEL)][..., [LOWEST, HIGHEST]], 1)
    plateau = (early[:, 1:] == early[:, :-1]).mean(1) >= 0.5
    seen = state.table[-1]
    rare = abs(seen[..., [LOWEST, HIGHEST]]).max((1, 2)) / _RARE > seen[..., MAGNITUDE].max(1)
    return bool(plateau.any() or rare.any())


def sums_repeat(scheduler: Scheduler, job: Job, stage: Stage, levels: range, noisy: bool) -> bool:
    """Whether the points that these levels added still give their stored sums.

    Args:
        noisy: Whether the integrand is known to have noise, which may be too rare to show here.
    """
    state, first, last = stage.state, levels.start, levels.stop - 1
    depth = np.minimum(np.tile(state.depth.ravel(), state.parts[0]), last)
    rows = np.flatnonzero(depth >= first)
    if not len(rows):
        return True
    depth = depth[rows]
    seen = state.table[depth, rows]
    stored = seen[..., SUM]
    if first:
        stored = stored - state.table[first - 1, rows, :, SUM] * 2.0 ** (first - 1 - depth)[:, None]
    ranges = seen[..., HIGHEST].max(1) - seen[..., LOWEST].min(1)
    size = seen[..., MAGNITUDE].max(1) + np.broadcast_to(stage.removed, state.table.shape[1])[rows]
    with np.errstate(all="ignore"):
        spread = stored.std(1)
    slack = EXTREME_SHARE * size + _HARMLESS * spread
    # If f has been constant so far, recompute every replicate.
    count = 1 if ranges[depth == depth.max()].any() else state.replicates
    for k in range(count):
        mean, checksum = _sums(scheduler, job, state, k, rows, first, depth)
        if (abs(mean - stored[:, k]) <= slack).all():
            continue
        other_mean, other_checksum = _sums(scheduler, job, state, k, rows, first, depth)
        # If f has noise, the new sum varies as the other replicates do: use Student's t.
        quantile = -stdtrit(max(1, state.replicates - 1), _FALSE_ALARM / len(rows))
        noise = np.max([spread, abs(other_mean - mean), ranges / 2.0**depth], 0)
        noise *= noisy | (abs(other_checksum - checksum) > 1e-12 * size)
        if not (abs(mean - stored[:, k]) <= slack + np.sqrt(2) * quantile * noise).all():
            return False
    return True


def _sums(
    scheduler: Scheduler,
    job: Job,
    state: State,
    k: int,
    rows: np.ndarray,
    first: int,
    depth: np.ndarray,
) -> np.ndarray:
    """Replicate k's share of each row's mean, and a checksum that depends on every value."""
    totals, start, end = np.zeros((2, len(rows))), 2**first // 2, 2 ** int(depth.max())
    while start < end:
        stop = min(start + state.most_points, end)
        x, indices = job.source.rows(range(k, k + 1), start, stop), np.arange(start, stop)
        values = scheduler.joined(job.function, x)
        with np.errstate(all="ignore"):
            values = real_rows(values, state.is_complex)[rows] / 2.0 ** depth[:, None]
            values = np.where(indices < 2 ** depth[:, None], values, 0.0)
            totals += values.sum(1), (values * np.cos(indices)).sum(1)
        start = stop
    return totals
