"""A run to a tolerance: the driver's states, fed to the rule, the checkpoint and the bar."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from .._arguments import ArgumentError, boolean, whole_number
from ..integrands.controls import fit_evaluations
from ..rule.verdict import ErrorFun, Goal, both, either
from ..tally.blocks import Job
from ..tally.state import State
from ..workers.pools import checked_workers, open_pool
from ..workers.tasks import one_blas_thread
from .checkpoint import checkpoint_at
from .driver import states
from .outcome import Level, Outcome
from .problem import Problem, resume, start
from .progress import NoProgress, Progress
from .record import Record


def checked_tolerances(
    abs_tol: Any, rel_tol: Any, error_fun: ErrorFun, shape: tuple[int, ...] | None
) -> tuple[np.ndarray, np.ndarray]:
    """The tolerances as arrays that broadcast to `shape`, if that is known."""
    arrays = []
    for name, given in (("abs_tol", abs_tol), ("rel_tol", rel_tol)):
        try:
            array = np.asarray(given)
            valid = array.dtype.kind in "iuf" and (array >= 0).all()
            arrays.append(np.broadcast_to(array, array.shape if shape is None else shape))
        except ValueError:
            valid = False
        if not valid or (name == "rel_tol" and np.isinf(array).any()):
            arrays_too = f", or an array of them that broadcasts to {shape}" if shape else ""
            raise ArgumentError(f"{name} must be a non-negative number{arrays_too}, not {given!r}.")
    absolute, relative = (array.astype(float) for array in arrays)
    if error_fun is either and ((absolute == 0) & (relative == 0)).any():
        raise ArgumentError("abs_tol and rel_tol are both 0. Make at least one of them positive.")
    if error_fun is both and ((absolute == 0).any() or (relative == 0).any()):
        raise ArgumentError("With error_fun='BOTH', abs_tol and rel_tol must both be positive.")
    return absolute, relative


@dataclass(frozen=True)
class Budget:
    """The first and the last level that a run may judge."""

    m_init: int
    m_limit: int
    advice: str  # How to allow more.

    @classmethod
    def checked(cls, problem: Problem, n_init: Any, n_limit: Any) -> "Budget":
        n_init, n_limit = whole_number("n_init", n_init, 1), whole_number("n_limit", n_limit, 1)
        if n_init & (n_init - 1):
            raise ArgumentError(f"n_init must be a power of two, such as 256, not {n_init}.")
        capacity = problem.capacity
        if n_init > capacity:
            raise ArgumentError(
                f"n_init must be at most the sampler's {capacity} points, not {n_init}."
            )
        n_fit = fit_evaluations(len(problem.control_means))
        if (first := problem.replicates * n_init + n_fit) > n_limit:
            raise ArgumentError(
                f"n_limit = {n_limit} is below the {first} evaluations that {problem.replicates} "
                f"replicates of n_init = {n_init} points take. Raise n_limit or lower n_init."
            )
        affordable = (n_limit - n_fit) // problem.replicates
        advice = f"Raise n_limit (now {n_limit:,}) or loosen the tolerance."
        if capacity.bit_length() <= affordable.bit_length():
            advice = (
                f"The sampler's own n_limit is {capacity:,} points a replicate: use a longer "
                "sequence, or loosen the tolerance."
            )
        return cls(n_init.bit_length() - 1, min(affordable, capacity).bit_length() - 1, advice)


class Run:
    """One call to integrate. After an interruption, `outcome` is the last finished level."""

    def __init__(
        self, problem: Problem, budget: Budget, workers: Any, progress: bool, checkpoint: Any
    ) -> None:
        self.problem, self.budget = problem, budget
        self.workers = checked_workers(workers)
        self.progress = boolean("progress", progress)
        self.checkpoint = checkpoint_at(checkpoint)
        self.outcome: Outcome | None = None
        self.history: list[Level] = []

    def solve(
        self,
        goal_for: Callable[[tuple[int, ...]], Goal],
        saved: Record | None = None,
        probe: bool = True,
        on_level: Callable[[Outcome], None] = lambda outcome: None,
    ) -> Outcome:
        """Run to the end.

        Args:
            goal_for: Gives the goal, once the shape of the outputs is known.
            saved: A state to resume. A checkpoint that has got further is preferred.
            probe: Whether `saved` may be of another integrand.
            on_level: Told of each level that is judged.
        """
        m_init, m_limit = self.budget.m_init, self.budget.m_limit
        with one_blas_thread():
            job, record = self._begin(saved, probe)
            goal = goal_for(record.state.depth.shape)
            bar = Progress(record, m_init, m_limit) if self.progress else NoProgress()

            def unfinished(state: State) -> np.ndarray:
                outcome = Outcome(replace(record, state=state), goal)
                # Entries above the level just added are stale while an output catches up.
                fresh = m_init
                if self.outcome is not None:
                    fresh = int(state.depth[state.depth != self.outcome.state.depth].min())
                levels = [outcome.level(m) for m in range(fresh, state.level + 1)]
                self.outcome, self.history = outcome, self.history[: fresh - m_init] + levels
                bar.show_level(self.history)
                on_level(outcome)
                return np.asarray(outcome.verdict.unfinished & (state.depth < m_limit))

            finished = False
            try:
                self.checkpoint.save(record)
                with open_pool(self.workers, job) as pool:
                    for state in states(job, record.state, m_init, unfinished, pool):
                        record = replace(record, state=state)
                        self.checkpoint.offer(record)
                        bar.show_work(record)
                finished = True
            except KeyboardInterrupt:
                self.checkpoint.save(record)
                raise
            finally:
                bar.close(finished)
        assert self.outcome is not None
        return self.outcome

    def _begin(self, saved: Record | None, probe: bool) -> tuple[Job, Record]:
        begun = []
        if saved is not None:
            origin = "The data given as resume"
            begun.append(resume(self.problem, saved, origin, adopt_seed=False, probe=probe))
        if (stored := self.checkpoint.load()) is not None:
            origin = self.checkpoint.origin
            begun.insert(0, resume(self.problem, stored, origin, adopt_seed=not begun, probe=True))
        if not begun:
            return start(self.problem, self.budget.m_init)
        return max(begun, key=lambda pair: int(pair[1].state.depth.sum()))
