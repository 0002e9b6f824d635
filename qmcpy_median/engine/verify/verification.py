"""The checks of a saved record and of workers' sums, from the cheapest to the dearest."""

from functools import partial

import numpy as np

from ...identity.sameness import Match, agree, agree_in_noise, noise_budget
from ...identity.variables import Variables, checksums
from ...integrands.calling import Trial
from ...integrands.cube import real_rows
from ...storage.record import Record
from ...tally.sums import HIGHEST, LOWEST, SUM
from ...tally.sweeps import Sweep
from ...workers.agreement import Disagreement
from ...workers.local import Pool
from ...workers.pace import Pace
from ...workers.scheduler import Scheduler
from ..session import Session
from .extremes import stored_extremes
from .recount import hides_changes, sums_repeat
from .settings import CHANGED, refusal

FIRST_BLOCK_LEVEL = 2  # The last level of a run's first block, which a resume evaluates again.
_EXTREMES = 32  # That a resume evaluates again, over all stages.
# Evaluations of the first block in search of noise, which a simulator of rare events seldom shows.
_FIRST_REPEATS = 20
_PROBE_SECONDS, _PROBE_POINTS = 0.01, 16  # What a worker spends on the probe at a level.
# If a worker's variables differ but f has no plateau, rare event or noise, one replicate is summed
# again up to this level, which is a default run's first.
_SHORT_RECOUNT_LEVEL = 8


def probe_points(pace: Pace) -> int:
    """How many points a worker's probe can afford."""
    return int(np.clip(_PROBE_SECONDS / pace.seconds(1), 2, _PROBE_POINTS))


def _in_this_process(session: Session) -> Scheduler:
    """Other processes may still have the function of an earlier run."""
    pool = session.scheduler.pool
    return session.scheduler if pool.agreement is None else Scheduler(Pool(pool.pace), True)


def verify_workers(session: Session, record: Record, sweep: Sweep) -> None:
    """Check what other processes have reported of a sweep, and probe them at its extremes."""
    pool, stage = session.scheduler.pool, record.stage
    if (agreement := pool.agreement) is None:
        return
    job = session.job(stage.plan)
    if not agreement.noisy and (
        found := stored_extremes(job.source, stage, probe_points(pool.pace))
    ):
        agreement.renew(job.function, found.x, record.spent)
        agreement.compare(found)
    if agreement.variables_differ:
        probes_may_miss = agreement.noisy or hides_changes(stage.state)
        last = sweep.last if probes_may_miss else min(sweep.last, _SHORT_RECOUNT_LEVEL)
        levels = range(sweep.first, last + 1)
        if not sums_repeat(_in_this_process(session), job, stage, levels, agreement.noisy):
            raise Disagreement


def verify_record(
    session: Session, record: Record, origin: str, head: np.ndarray | None = None
) -> None:
    """Refuse a record unless the integrand still gives its first and its extreme values.

    Args:
        head: The values at the first few points, if the caller has them.
    """
    before = checksums(session.model)
    found = _first_values(session, record, head)
    variables = Variables(before, checksums(session.model))
    variables_differ = variables.differ_from(record.variables)
    plain, *planned = (stage for stage in record.stages if stage.state.level >= 0)
    stages = [plain, *planned[-1:]]
    most = _EXTREMES // len(stages)
    budget = noise_budget(record.spent, variables_differ and not variables.draws_noise)
    for stage in stages:
        job = session.job(stage.plan, record=record)
        if found is Match.SAME and (extremes := stored_extremes(job.source, stage, most)):
            found = extremes.match(partial(_in_this_process(session).joined, job.function), budget)
    if found is Match.DIFFERENT:
        raise refusal(origin, CHANGED)
    noisy, levels = found is Match.NOISY, range(stage.state.level + 1)
    probes_may_miss = noisy or any(hides_changes(stage.state) for stage in stages)
    if variables_differ and probes_may_miss:
        same = sums_repeat(session.scheduler, job, stage, levels, noisy)
        if (
            agreement := session.scheduler.pool.agreement
        ) is not None and agreement.variables_differ:
            same = sums_repeat(_in_this_process(session), job, stage, levels, noisy)
        if not same:
            raise refusal(origin, "the integrand has changed, as a replicate's sum differs")


def _first_values(session: Session, record: Record, head: np.ndarray | None) -> Match:
    """Compare the first block, of which the record has only sums and extremes."""
    job, old = session.job(None, Trial(session.model), record), record.stages[0].state
    levels, replicates = range(min(int(old.depth.min()), FIRST_BLOCK_LEVEL) + 1), old.replicates
    x = job.source.rows(range(replicates), 0, 2 ** levels[-1])

    def summaries(head: np.ndarray | None = None) -> np.ndarray:
        """With the axes (row, field, level, replicate)."""
        values = session.scheduler.joined(job.function, x, head)
        if values.shape[:-1] != old.depth.shape or np.iscomplexobj(values) > old.is_complex:
            return np.empty(0)
        rows = real_rows(values, old.is_complex).reshape(-1, replicates, len(x) // replicates)
        firsts = [rows[..., : 2**m] for m in levels]
        with np.errstate(all="ignore"):
            fields = [[(v / v.shape[-1]).sum(-1), v.min(-1), v.max(-1)] for v in firsts]
        return np.transpose(fields, (2, 1, 0, 3))

    def flat(summaries: np.ndarray) -> np.ndarray:
        return summaries.reshape(len(summaries), -1)

    def added(summaries: np.ndarray) -> np.ndarray:
        """The mean of the points that each level adds to each replicate. They are independent."""
        means = summaries[:, 0]
        return flat(np.concatenate([means[:, :1], 2 * means[:, 1:] - means[:, :-1]], 1))

    stored = old.table[: len(levels)][..., [SUM, LOWEST, HIGHEST]].transpose(1, 3, 0, 2)
    fresh = summaries(head)
    if fresh.shape != stored.shape:
        return Match.DIFFERENT
    if agree(flat(stored), flat(fresh)):
        return Match.SAME
    for _ in range(_FIRST_REPEATS if hides_changes(old) else 1):
        if not agree(flat(fresh), flat(again := summaries())):
            same = agree_in_noise(added(fresh), added(again), added(stored))
            return Match.NOISY if same else Match.DIFFERENT
    return Match.DIFFERENT
