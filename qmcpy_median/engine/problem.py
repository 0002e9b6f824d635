"""A problem, and how a run on it starts or resumes."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from .._arguments import ArgumentError
from ..integrands.box import Box, OverBox
from ..integrands.calling import Model, Trial, settle
from ..integrands.controls import Controlled, fit_coefficients, fit_evaluations
from ..integrands.cube import CubeFunction
from ..nets import replication
from ..nets.sources import Source
from ..tally.blocks import Job
from ..tally.state import State
from ..tally.sums import HIGHEST, LOWEST
from ..tally.sweeps import Sweep
from .record import Record

_PILOT_LEVEL = 2


@dataclass(frozen=True)
class Problem:
    """What to integrate, and on which points.

    Attributes:
        candidates: Ways to call the integrand, the fastest first.
        facts: What tells this integrand from others, without evaluating it.
        control_means: Of shape (controls, *outputs).
    """

    sampler: Any
    replicates: int
    candidates: Callable[[], Sequence[Model]]
    facts: dict[str, str]
    control_means: np.ndarray = field(default_factory=lambda: np.empty(0))
    box: Box | None = None

    @property
    def capacity(self) -> int:
        """The most points in a replicate. Some samplers have no limit, but indices do."""
        return int(min(self.sampler.n_limit, 2**62))

    def identity(self) -> dict[str, str]:
        counts = {
            "number of replicates (set by alpha or replications)": str(self.replicates),
            "control_variate_means": str(self.control_means.tolist()),
        }
        return replication.describe(self.sampler) | counts | self.facts


def start(problem: Problem, m_init: int, guarded: bool = True) -> tuple[Job, Record]:
    """Evaluate the first few points of each replicate, and so find how to call the integrand."""
    seed = replication.seed_of(problem.sampler)
    source = replication.source_for(problem.sampler, problem.replicates, seed)
    return _pilot(problem, source, seed, min(m_init, _PILOT_LEVEL), None, guarded)


def resume(
    problem: Problem, saved: Record, origin: str, *, adopt_seed: bool, probe: bool
) -> tuple[Job, Record]:
    """Continue from `saved`, or refuse it as belonging to another problem.

    Args:
        origin: Words for where `saved` came from.
        adopt_seed: Take the saved seed if the sampler was built without one.
        probe: Evaluate the first few points again, and compare the values.
    """

    def refusal(difference: str) -> ArgumentError:
        return ArgumentError(
            f"{origin} is from a different problem: {difference}. Restore the original "
            "settings, or start a new run."
        )

    for name, value in problem.identity().items():
        if saved.identity.get(name, value) != value:
            raise refusal(f"its {name} is {saved.identity[name]}, not {value}")
    seed, own = np.random.SeedSequence(**saved.seed), replication.seed_of(problem.sampler)
    adopt = adopt_seed and not replication.has_chosen_seed(problem.sampler)
    if not adopt and not np.array_equal(seed.pool, own.pool):
        raise refusal(f"its seed is {_seed_words(seed)}, not {_seed_words(own)}")
    source = replication.source_for(problem.sampler, problem.replicates, seed)
    if not probe:
        for model in problem.candidates():
            if model.calling is saved.calling:
                return Job(source, _on_cube(problem, model, saved.coefficients)), saved

    level = min(int(saved.state.depth.min()), _PILOT_LEVEL)
    job, fresh = _pilot(problem, source, seed, level, saved.coefficients)
    old = saved.state.table[: level + 1]
    # Another processor may round differently, so equality is too much to ask.
    scale = np.abs(old[-1, :, :, LOWEST : HIGHEST + 1]).max((1, 2), keepdims=True)
    if (
        fresh.state.parts != saved.state.parts
        or (abs(fresh.state.table - old) > 1e-12 * scale).any()
    ):
        raise refusal("the integrand has changed, as its values at the probe points differ")
    return job, saved


def _plain(integers: Any) -> Any:
    """Python's own ints and lists, which JSON takes."""
    return [_plain(i) for i in integers] if np.iterable(integers) else int(integers)


def _seed_words(seed: np.random.SeedSequence) -> str:
    return f"{seed.entropy}" + (f" with spawn key {seed.spawn_key}" if seed.spawn_key else "")


def _on_cube(problem: Problem, model: CubeFunction, betas: np.ndarray) -> CubeFunction:
    if problem.box is not None:
        return OverBox(problem.box, model)
    return Controlled(model, problem.control_means, betas) if len(betas) else model


def _pilot(
    problem: Problem,
    source: Source,
    seed: np.random.SeedSequence,
    level: int,
    coefficients: np.ndarray | None,
    guarded: bool = True,
) -> tuple[Job, Record]:
    def attempt(model: Model) -> tuple[Job, Record]:
        betas = problem.control_means if coefficients is None else coefficients
        if coefficients is None and len(betas):
            betas = fit_coefficients(Trial(model), problem.control_means, source, seed)
        job = Job(source, _on_cube(problem, model, betas))
        window = range(source.replicates), 0, 2**level
        values = _on_cube(problem, Trial(model), betas).values(job.points(*window))
        shape, is_complex = values.shape[:-1], values.dtype.kind == "c"
        state = State.begin(shape, is_complex, source.replicates, source.d, guarded)
        everything, gauge = np.ones(shape, bool), state.watch.gauge(level)
        sweep = Sweep(0, level, everything, is_complex, source.replicates, True, 0, gauge).uncut()
        block = job.reduce(sweep, 0, values, gauge.mark(source.rows(*window)))
        state = state.with_blocks(sweep, [block])
        names = ("entropy", "spawn_key", "pool_size")
        stored = {name: _plain(getattr(seed, name)) for name in names}
        n_fit = fit_evaluations(len(betas))
        return job, Record(problem.identity(), stored, model.calling, betas, n_fit, state)

    return settle(problem.candidates(), attempt)
