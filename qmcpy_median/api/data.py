"""The result of `CubQMCMedian.integrate`, as a QMCPy `Data`."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from qmcpy.util.data import Data

from ..engine.outcome import Level, Outcome
from ..maps.fit import Fit
from ..planning.plan import Plan
from ..rule.verdict import Goal, join_parts
from ..search.controls import ControlFit
from ..storage.formats import decode, encode
from .adapter.results import without_unpicklable

_PRINTED = (
    "solution comb_bound_low comb_bound_high comb_bound_diff comb_flags error_bound status "
    "n_total n n_rep replications"
)


class MedianData(Data):
    """The fields are listed in docs/api.md. It holds sums, never points."""

    plan: Plan | None = None

    def __init__(self, outcome: Outcome, history: list[Level], r: int) -> None:
        super().__init__(_PRINTED.split())
        state, verdict = outcome.state, outcome.verdict
        interval, last = verdict.interval, history[-1]
        self.solution, self.error_bound = last.median, last.error_bound
        self.comb_bound_low, self.comb_bound_high = interval.low[()], interval.high[()]
        with np.errstate(invalid="ignore"):
            self.comb_bound_diff = self.comb_bound_high - self.comb_bound_low
        self.comb_flags = np.asarray(verdict.met)[()]
        self.compute_flags = np.asarray(verdict.unfinished)[()]
        self.flags_indv = ~self.compute_flags
        self.solution_indv = outcome.medians[()]
        self.status = verdict.status
        self.r, self.replications, self.m = r, state.replicates, state.level
        self.n_rep = 2 ** state.depth[()]
        self.n = state.replicates * self.n_rep
        self.n_total = last.n_total
        beta = (outcome.record.fit or Fit()).parameters(ControlFit).coefficients
        self.beta = np.empty(0) if beta is None else np.moveaxis(beta, 0, -1).copy()
        self.plan = last.plan
        self.history = tuple(history)
        self.time_integrate = 0.0
        self._record = outcome.record
        self.__dict__.update(_fields_of_other_rules(outcome, history))

    def __getattr__(self, name: str) -> Any:
        if name in ("xfull", "yfull", "ycvfull"):
            raise AttributeError(
                f"{name} is absent, since CubQMCMedian keeps only sums, so that its memory does "
                "not grow. To get the points of a plain run, build its sampler with "
                f"replications={self.replications} and a seed. They are then "
                "x = data.discrete_distrib.gen_samples(data.n_max), and the values are "
                "data.integrand.f(x, periodization_transform=data.ptransform). data.history has "
                "the estimates at each level."
            )
        raise AttributeError(f"'MedianData' object has no attribute {name!r}")

    def __getstate__(self) -> dict[str, Any]:
        # The record goes in the checkpoint format, which later releases can read.
        fields = without_unpicklable(self.__dict__)
        fields["_state"] = encode(fields.pop("_record"))
        return fields

    def __setstate__(self, fields: dict[str, Any]) -> None:
        self.__dict__.update(fields)
        self._record = decode(self.__dict__.pop("_state"), "The pickled data")
        if "muhat" not in fields:  # Format 1.
            anything = Goal(np.array(1.0), np.array(0.0), 0.5**self.r)
            outcome = Outcome(self._record, anything)
            self.__dict__.update(_fields_of_other_rules(outcome, self.history))

    def __repr__(self) -> str:
        with np.errstate(invalid="ignore"):  # QMCPy takes the logarithm of an infinite bound.
            return str(super().__repr__())


@np.errstate(all="ignore")
def _fields_of_other_rules(outcome: Outcome, history: Sequence[Level]) -> dict[str, Any]:
    """What scripts that were written for QMCPy's rules read."""
    medians, widths = outcome.medians[()], join_parts(outcome.integral_errors)[()]
    estimates = history[-1].replicate_estimates
    return {
        "muhat": medians,
        "muhats": estimates,
        "sigmahat": estimates.std(-1, ddof=1),
        "indv_bound_low": medians - widths,
        "indv_bound_high": medians + widths,
        "bounds_half_width": widths,
        "ci_half_width": widths,
        "cone_violation": np.zeros(np.shape(medians), bool)[()],
        "ptransform": outcome.record.ptransform,
        "n_min": history[-2].n if len(history) > 1 else 0,
        "n_max": history[-1].n,
    }
