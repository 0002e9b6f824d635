"""Applying the rule to one look at a multilevel sum."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from ...planning.plan import Plan
from ...rule.bound import Bounds
from ...rule.verdict import Goal, Status, join_parts, judge
from ...storage.multilevel import Look
from ..outcome import Level
from .bias import remaining_bias
from .fidelity import Fidelity
from .hierarchy import Hierarchy
from .terms import Terms, sum_terms

# At the finest fidelity, a bias above this share of the tolerance ends the run. To fit the sampling
# error into the rest would take a hundred times the points.
_HOPELESS = 0.9
# It first waits until the sampling error is within this share of the bias, or of the tolerance, so
# that the estimate is as good as its bias allows.
_SMALL_BESIDE_BIAS = 0.5


@dataclass(frozen=True)
class LevelSummary:
    """One level of a multilevel result.

    Attributes:
        level: Its number, from 0 for the coarsest.
        correction: The median of its replicates. At level 0 that is the value itself.
        error: The bound on the error of that median.
        dimension: Of its points.
        n: The points in a replicate.
        n_total: Its evaluations, with those of its pilots and its planning.
        cost: Those evaluations times the cost of one.
        plan: The plan under which its replicates ran, or None.
    """

    level: int
    correction: Any
    error: Any
    dimension: int
    n: int
    n_total: int
    cost: float
    plan: Plan | None = None


class MultilevelOutcome:
    """A look, and the rule's verdict on it.

    Attributes:
        sampling_error: The bound on the error of the finite sum, for each output.
        bias: The estimate of what the later corrections add up to.
        biased: Flags the outputs whose bias no allowed fidelity can bring within the tolerance.
        is_final: Whether the run ends here.
        entry: The look as an entry of the history, whose m, n and plan are the coarsest fidelity's.
    """

    def __init__(
        self, hierarchy: Hierarchy, fidelities: Sequence[Fidelity], look: Look, goal: Goal
    ) -> None:
        self.look, self.goal = look, goal
        self._used = used = list(zip(fidelities, look.stages, look.levels, strict=False))
        terms = Terms.stack([one.terms(stage, m) for one, stage, m in used])
        shape = fidelities[0].shape
        self._parts = (terms.sizes.shape[1] // int(np.prod(shape)), *shape)
        self._alpha = goal.alpha / self._parts[0]
        self.terms = terms = terms.with_shared_guards(self._alpha)
        estimates, bounds = sum_terms(terms, self._alpha)
        bias = np.zeros_like(bounds.error)
        if not hierarchy.fixed:
            corrections, errors = terms.bounds.median[1:], terms.bounds.error[1:]
            bias = remaining_bias(
                corrections, errors, terms.negligible, hierarchy.rate, may_grow=terms.may_grow
            )
        total = bounds._replace(error=bounds.error + bias, constant=bounds.constant & (bias == 0))
        total = Bounds._make(field.reshape(self._parts) for field in total)
        self.verdict = judge(total, np.full(shape, terms.points.max()), goal)
        interval = self.verdict.interval
        # The rule gives a constant output that stands beside varying ones no error at all.
        self.sampling_error = np.minimum(self._modulus(bounds.error), interval.error)[()]
        self.bias = self._modulus(bias)

        self.biased = np.zeros(shape, bool)
        if not hierarchy.fixed and len(used) >= hierarchy.usual:
            self.biased = self._out_of_reach(hierarchy)
        self.is_final = len(used) >= hierarchy.fewest and not self.short.any()
        first, stage, m = used[0]
        self.entry = Level(
            m,
            2**m,
            sum(look.evaluations),
            join_parts(estimates.reshape(*self._parts, -1)),
            np.asarray(interval.solution)[()],
            np.asarray(interval.error)[()],
            np.asarray(interval.tolerance)[()],
            first.session.record.stages[stage].plan,
        )

    @np.errstate(invalid="ignore")
    def _out_of_reach(self, hierarchy: Hierarchy) -> np.ndarray:
        """Flags the outputs whose bias is known well enough, and is too large at any fidelity."""
        terms, verdict, goal = self.terms, self.verdict, self.goal
        corrections, further = terms.bounds.median[1:], max(hierarchy.most - len(self._used), 0)
        exact = corrections, np.zeros_like(corrections), terms.negligible, hierarchy.rate
        now, finest = (self._modulus(remaining_bias(*exact, ahead)) for ahead in (0, further))
        allowed = goal.error_fun(abs(verdict.interval.solution), goal.abs_tol, goal.rel_tol)
        known = (now <= 2 * self.bias) & (self.bias <= 2 * now)
        known &= self.sampling_error < np.maximum(allowed, _SMALL_BESIDE_BIAS * now)
        too_large = np.minimum(finest, self.bias) > _HOPELESS * allowed
        return np.asarray(verdict.unfinished & ~verdict.met & known & too_large)

    def _modulus(self, rows: np.ndarray) -> Any:
        return abs(join_parts(rows.reshape(self._parts)))[()]

    @property
    def short(self) -> np.ndarray:
        """Flags the outputs that more evaluations could still bring within the tolerance."""
        verdict = self.verdict
        return np.asarray(verdict.unfinished & ~verdict.met & ~self.biased)

    @property
    def status(self) -> Status:
        """The status of a run that ends here."""
        return Status.BIAS if self.biased.any() and not self.short.any() else self.verdict.status

    @property
    def replicate_corrections(self) -> np.ndarray:
        """With the axes (fidelity, *outputs, replicate)."""
        each = self.terms.estimates
        return np.array([join_parts(one.reshape(*self._parts, -1)) for one in each])

    def summaries(self) -> tuple[LevelSummary, ...]:
        medians, errors = self.terms.bounds.median, self.terms.bounds.error
        return tuple(
            LevelSummary(
                k,
                join_parts(medians[k].reshape(self._parts))[()],
                self._modulus(errors[k]),
                one.session.source.d,
                2**m,
                spent,
                spent * one.term.cost,
                one.session.record.stages[stage].plan,
            )
            for k, ((one, stage, m), spent) in enumerate(
                zip(self._used, self.look.evaluations, strict=True)
            )
        )

    def mismatch(self) -> tuple[int, Any, Any] | None:
        """The first fidelity whose coarse value has another mean than the sum before it.

        Returns:
            Its number and the two means, for the first output that differs.
        """
        each = [one.terms(stage, m) for one, stage, m in self._used]
        for k, (one, stage, m) in enumerate(self._used):
            if one.term.paired:
                coarse = one.terms(stage, m, coarse=True)
                if coarse.bounds.constant.all() and coarse.sizes.max() == 0 == each[k].sizes.max():
                    continue  # A rare event that this fidelity has not met.
                terms = Terms.stack([*each[:k], coarse._replace(estimates=-coarse.estimates)])
                # Several fidelities and outputs are tested, so no replicate is trimmed.
                difference = sum_terms(terms.with_shared_guards(self._alpha), 0.0)[1]
                differs = abs(difference.median) > difference.error + terms.negligible
                if differs.any():
                    row = int(differs.argmax())
                    mean = terms.bounds.median[-1, row]
                    return k, mean, mean + difference.median[row]
        return None
