"""What `multilevel` returns."""

from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from ...engine.fidelities.outcome import LevelSummary
from ...engine.fidelities.run import MultilevelRun
from .base import Result, notes_of, with_bound


@dataclass(frozen=True, repr=False, kw_only=True)
class MultilevelResult(Result):
    """What `multilevel` found. `error` is the sum of `sampling_error` and `bias`.

    `history` has an entry for each look. Its m, n and plan, like `plan`, are those of level 0.

    Attributes:
        sampling_error: The bound on the error of the sum over the levels that were used.
        bias: The estimate of what finer levels would add. It is not proved.
        levels: A `LevelSummary` for each level.
    """

    sampling_error: Any
    bias: Any
    levels: tuple[LevelSummary, ...] = field(repr=False)

    @classmethod
    def of(cls, run: MultilevelRun) -> "MultilevelResult":
        """The last look that a run has finished."""
        assert run.outcome is not None
        outcome, last = run.outcome, run.outcome.entry
        return cls(
            last.median,
            last.error_bound,
            outcome.status,
            bool(outcome.verdict.met.all()),
            last.n_total,
            tuple(run.history),
            last.plan,
            notes=notes_of(run),
            sampling_error=outcome.sampling_error,
            bias=outcome.bias,
            levels=outcome.summaries(),
        )

    def _findings(self) -> Iterator[tuple[str, str]]:
        yield from super()._findings()
        for label, part in ("sampling error", self.sampling_error), ("bias", self.bias):
            yield label, np.array2string(np.asarray(part), formatter={"all": "{:.2g}".format})
        for one in self.levels:
            work = f"{one.n_total:,} evaluations, cost {one.cost:.3g}"
            apart = "\n" if np.ndim(one.correction) else ", "
            yield f"level {one.level}", f"{with_bound(one.correction, one.error)}{apart}{work}"
