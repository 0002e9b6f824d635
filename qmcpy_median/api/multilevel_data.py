"""The result of `CubMLQMCMedian.integrate`, as a QMCPy `Data`."""

from typing import Any

import numpy as np
from qmcpy.util.data import Data

from ..engine.fidelities.run import MultilevelRun
from ..storage.multilevel import decode_multilevel, encode_multilevel
from .adapter.results import without_unpicklable

_PRINTED = (
    "solution comb_bound_low comb_bound_high error_bound sampling_error bias_estimate status "
    "n_total levels n_level mean_level var_level"
)


class MultilevelData(Data):
    """The fields are listed in docs/api.md. It holds sums, never points."""

    def __init__(self, run: MultilevelRun, rmse_tol: Any) -> None:
        super().__init__(_PRINTED.split())
        assert run.outcome is not None
        outcome, last = run.outcome, run.outcome.entry
        self.solution, self.error_bound = last.median, last.error_bound
        self.sampling_error, self.bias_estimate = outcome.sampling_error, outcome.bias
        interval = outcome.verdict.interval
        self.comb_bound_low, self.comb_bound_high = interval.low[()], interval.high[()]
        with np.errstate(invalid="ignore"):
            self.comb_bound_diff = self.comb_bound_high - self.comb_bound_low
        self.comb_flags = np.asarray(outcome.verdict.met)[()]
        self.status, self.n_total, self.plan = outcome.status, last.n_total, last.plan
        self.replications, self.history = run.hierarchy.replicates, tuple(run.history)
        self.level_summaries = rows = outcome.summaries()
        self.time_integrate = 0.0
        self._record = run.snapshot()

        # What scripts that were written for QMCPy's rules read.
        self.levels, self.rmse_tol = len(rows), rmse_tol
        self.n_level = np.array([row.n for row in rows])
        self.cost_level = np.array([row.cost for row in rows])
        self.eval_level = np.zeros(len(rows), bool)
        self.level_integrands = [one.term.integrand for one in run.fidelities[: len(rows)]]
        self.mean_level_reps = estimates = outcome.replicate_corrections
        with np.errstate(over="ignore"):
            self.mean_level, self.var_level = estimates.mean(-1), estimates.var(-1)
            self.var_cost_ratio_level = (self.var_level.T / [r.cost / r.n_total for r in rows]).T
            self.rmse_estimate = np.sqrt(self.var_level.sum(0) + outcome.bias**2)

    def __getstate__(self) -> dict[str, Any]:
        # The record goes in the checkpoint format, which later releases can read.
        fields = without_unpicklable(self.__dict__, "level_integrands")
        fields["_state"] = encode_multilevel(fields.pop("_record"))
        return fields

    def __setstate__(self, fields: dict[str, Any]) -> None:
        self.__dict__.update(fields)
        self._record = decode_multilevel(self.__dict__.pop("_state"), "The pickled data")

    def __repr__(self) -> str:
        with np.errstate(invalid="ignore"):  # QMCPy takes the logarithm of an infinite bound.
            return str(super().__repr__())
