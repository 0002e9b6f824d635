"""Deep runs, from which each rule's result at any tolerance can be read off.

Many seeds go through the package's own state and rule at once, as if they were the outputs of one
integrand. tests/rule/test_reliability.py checks these replays against real runs.
"""

import warnings
from dataclasses import replace
from typing import NamedTuple

import numpy as np
import qmcpy as qp
from scipy import stats

from qmcpy_median.engine.inspection import (
    SHARE,
    bisect_jumps,
    due_for_spikes,
    held_back,
    search_spikes,
)
from qmcpy_median.integrands.calling import Calling
from qmcpy_median.integrands.functions import FunctionModel
from qmcpy_median.nets.replication import seed_of, source_for
from qmcpy_median.nets.samplers import sampler_named
from qmcpy_median.rule.bound import Bounds, error_bounds
from qmcpy_median.rule.replicates import r_for
from qmcpy_median.rule.spikes import FAR_BELOW
from qmcpy_median.rule.verdict import Goal, judge
from qmcpy_median.tally.blocks import Job, reduce_values
from qmcpy_median.tally.faces import face_distances
from qmcpy_median.tally.state import State

M_INIT, M_LIMIT = 8, 17
STUDENT_REPLICATES = 25


class Unrecorded:
    """Stands in for an evaluator, and calls one seed's function in place of the sums of rows."""

    def __init__(self, function, left):
        self.function, self.left, self.spent = function, left, 0

    def explore(self, _, like, x, pinpoint):
        self.spent += len(x)
        return self.function.values(np.asfortranarray(x))[None]


class Track(NamedTuple):
    """What a rule reports at each look. Arrays have the axes (look, seed).

    There is a look at each level, and another after each inspection along lines.
    """

    estimate: np.ndarray
    bound: np.ndarray
    warned: np.ndarray
    evaluations: np.ndarray

    def results(self, exact, tolerances):
        """Silent misses, warnings and evaluations, each with the axes (seed, tolerance)."""
        within = self.bound[..., None] <= tolerances
        stopped = within.any(0)
        level = np.where(stopped, within.argmax(0), len(within) - 1)
        seed = np.arange(within.shape[1])[:, None]
        warned = self.warned[level, seed] | ~stopped
        missed = abs(self.estimate[level, seed] - exact) > tolerances
        return missed & ~warned, warned, self.evaluations[level, seed]


class DeepRuns:
    """The first 25 replicates of each seed, deepened on demand."""

    def __init__(self, case, net, seeds):
        self.d, f, _ = case
        samplers = [sampler_named(net)(self.d, STUDENT_REPLICATES, int(seed)) for seed in seeds]
        model = FunctionModel(f, (), True, Calling.COLUMNS)
        self.jobs = [Job(source_for(s, s.replications, seed_of(s)), model) for s in samplers]
        self.sums = {}

    def added(self, sweep, seed):
        """What a sweep adds for one seed (by position). Each replicate is evaluated once."""
        job, n = self.jobs[seed], 2**sweep.last - sweep.start
        whole = replace(sweep, wanted=np.array(True)).uncut()
        blocks = self.sums.setdefault((sweep.last, sweep.slab_sums, seed), [])
        done = sum(block.summaries.shape[2] for block in blocks)
        group = max(1, 2**17 // (n * self.d))
        for first in range(done, sweep.replicates, group):
            chosen = range(first, min(first + group, sweep.replicates))
            x = job.points(chosen, sweep.start, 2**sweep.last)
            marks = sweep.slab_sums.mark(x)
            window = chosen, sweep.start, 2**sweep.last
            blocks.append(reduce_values(whole, window, job.function.values(x), marks))
        joined = (np.concatenate([block[k] for block in blocks], -2) for k in (2, 3))
        return [array[..., : sweep.replicates, :] for array in joined]

    def track(self, replicates, tolerance, rule, last=M_LIMIT, guarded=False):
        """Deepen each seed until `rule`, which maps a state to a look of a track, stops."""
        going = np.ones(len(self.jobs), bool)
        state = State.begin(going.shape, False, replicates, self.d, guarded)
        detector = replace(state.detector, groups=len(going))  # Each seed is searched alone.
        state, looks = replace(state, detector=detector, most_points=2**M_LIMIT), []
        on_lines = np.zeros(len(going), int)

        def look(margin=1):
            estimate, bound, warned = rule(state)
            looks.append((estimate, margin * bound, warned, replicates * 2**state.level + on_lines))
            going[looks[-1][1] <= tolerance] = False

        while going.any() and state.level < last:
            sweep = state.next_sweep(going, M_INIT, False)
            added = zip(*(self.added(sweep, seed) for seed in np.flatnonzero(going)), strict=True)
            state = state.after(sweep, *(np.concatenate(arrays, 1) for arrays in added))
            due = going & due_for_spikes(state)
            if due.any():  # Such a run stops without a search if its bound is far below.
                look(np.where(due, FAR_BELOW, 1))
            for seed in np.flatnonzero(going & due):
                state, points = self.inspect(search_spikes, state, seed)
                on_lines[seed] += points
            look()
            due = np.flatnonzero(going & (held_back(state, self.jobs[0].source)[0] > 0))
            for seed in due:
                state, points = self.inspect(bisect_jumps, state, seed)
                on_lines[seed] += points
            if len(due):
                look()
        return Track(*map(np.array, zip(*looks, strict=True)))

    def inspect(self, inspection, state, seed):
        """The state after one seed's inspection along lines, and the points that it took."""
        job, most = self.jobs[seed], SHARE * state.replicates * 2**state.level
        rows, evaluator = np.arange(len(self.jobs)) == seed, Unrecorded(job.function, int(most))
        return inspection(state, rows, job.source, job.function, evaluator), evaluator.spent

    def median(self, alpha, tolerance, last=M_LIMIT):
        """The track of CubQMCMedian."""

        def rule(state):
            each = [face_distances(job.source, state.level, 1) for job in self.jobs]
            distances = np.concatenate(each, 1)[..., : state.replicates, :]
            evidence = state.evidence()._replace(distances=distances)
            bounds = Bounds._make(field[-1:] for field in error_bounds(evidence, alpha))
            # Any finite bound meets this goal, so the verdict is that of a run which stops here.
            goal = Goal(np.array(np.finfo(float).max), np.array(0.0), alpha)
            verdict = judge(bounds, state.replicates * 2.0**state.depth, goal, related=False)
            return bounds.median[0], verdict.settled_error, verdict.constant | verdict.heavy

        return self.track(2 * r_for(alpha) - 1, tolerance, rule, last, guarded=True)

    def student(self, tolerance):
        """The track of CubQMCRepStudentT, at its default alpha of 0.01."""
        return self.track(STUDENT_REPLICATES, tolerance, student_rule)


def student_rule(state):
    estimates = state.evidence().estimates[-1]
    quantile = stats.t.ppf(0.995, STUDENT_REPLICATES - 1)
    bound = quantile * estimates.std(-1, ddof=1) / np.sqrt(STUDENT_REPLICATES)
    return estimates.mean(-1), bound, np.zeros(bound.shape, bool)


def net_g(case, seeds, tolerance):
    """The track of CubQMCNetG, from the iteration logs of real runs."""
    d, f, _ = case
    evaluations = 2 ** np.arange(10, 21)
    estimate, bound = np.full((2, len(evaluations), len(seeds)), np.nan)
    for k, seed in enumerate(seeds):
        integrand = qp.CustomFun(qp.Uniform(qp.DigitalNetB2(d, seed=int(seed))), f)
        rule = qp.CubQMCNetG(integrand, abs_tol=tolerance, n_limit=evaluations[-1])
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            rule.integrate()
        log = rule.iteration_history
        estimate[: len(log), k] = log["solution"]
        bound[: len(log), k] = np.array(log["comb_bound_diff"]) / 2
    return Track(
        estimate, bound, np.zeros(bound.shape, bool), np.tile(evaluations[:, None], len(seeds))
    )


def tolerance_sweep(case, net, count=16, levels=(M_INIT, 13)):
    """From the 95th percentile of one replicate's error at one level to 0.8 times it at another."""
    runs = DeepRuns(case, net, 10**6 + np.arange(16))  # Seeds that no measured run uses.
    errors = []

    def note_errors(state):
        errors.append(abs(state.evidence().estimates[-1] - case[2]))
        return student_rule(state)

    runs.track(STUDENT_REPLICATES, -1, note_errors, last=levels[1])
    loose, tight = np.quantile([errors[levels[0] - M_INIT], errors[-1]], 0.95, axis=(1, 2))
    return np.geomspace(loose, 0.8 * tight, count)
