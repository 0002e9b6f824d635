"""The results and the warnings of runs that begin with a search: probabilities and posteriors."""

import math
from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
from qmcpy.util import CubatureWarning
from scipy import special

from ..._caller import warn_caller
from ...engine.report.concerns import Wording
from ...engine.run import Run
from ...estimands.logs import LogColumns
from ...planning.plan import Plan, Searched, with_search
from ...rule.verdict import Status
from ...search.failures.samplers import stored_sampler
from ...search.findings import Doubt, Findings
from ...search.modes import search as evidence
from ...spaces.distributions.names import by_name, labels
from ...spaces.distributions.space import UnderDistribution
from .base import Report, Result, round_to_errors, with_bound

_MOST_POINTS_SHOWN = 4


@dataclass(frozen=True, repr=False, kw_only=True)
class ProbabilityResult(Result):
    """What `probability` found.

    Attributes:
        design_points: The likeliest failure of each region, the likeliest first, in the units of X
            and of shape (k, d), or a dict of its columns by name. For a margin without a gradient
            they are approximate.
        reliability_index: −Φ⁻¹(estimate).
    """

    reliability_index: float
    design_points: Any = field(repr=False)

    @property
    def interval(self) -> tuple[float, float]:
        """The estimate less and plus the error bound, within [0, 1]."""
        return float(max(self.estimate - self.error, 0)), float(min(self.estimate + self.error, 1))

    def _findings(self) -> Iterator[tuple[str, str]]:
        low, high = self.interval
        none = " (no failure was found)" * bool(self.estimate == 0)
        yield "probability", with_bound(self.estimate, self.error) + none
        yield "interval", round_to_errors([low, high], self.error)
        least, most = -special.ndtri([high, low])
        yield "reliability index", f"{self.reliability_index:.3f}, from {least:.3f} to {most:.3f}"
        points, names = self.design_points, None
        if isinstance(points, dict):
            sizes = {name: math.prod(column.shape[1:]) for name, column in points.items()}
            points, names = np.column_stack([*points.values()]), labels(sizes, 0)
        if count := len(points):
            lines = [
                ", ".join(f"{name} = {value:.4g}" for name, value in zip(names, x, strict=True))
                if names
                else np.array2string(
                    x, formatter={"all": "{:.4g}".format}, threshold=12, separator=", "
                )
                for x in points[:_MOST_POINTS_SHOWN]
            ]
            lines += [f"and {count - len(lines)} more"] * (count > len(lines))
            yield "design points", "\n".join(lines)


@dataclass(frozen=True, repr=False, kw_only=True)
class EvidenceResult(Result):
    """What a call with `log=True` or a `log_weight` found.

    Attributes:
        log_evidence: The log of the weight's integral. Without a weight it is the estimate.
        log_evidence_error: The bound on its error.
    """

    log_evidence: Any
    log_evidence_error: Any
    _label: str = field(default="", repr=False)  # Of the estimate, unless that is the evidence.

    def _findings(self) -> Iterator[tuple[str, str]]:
        if self._label:
            yield self._label, with_bound(self.estimate, self.error)
        yield "log evidence", with_bound(self.log_evidence, self.log_evidence_error)


def fields_after_search(
    run: Run, result: Result, name: str | None, unsound: bool
) -> dict[str, Any]:
    """The result's fields, with the search in its plans, and with no claim if it is `unsound`."""
    findings, d = Findings.of(run.fit), run.problem.sampler.d

    def whole(plan: Plan | None) -> Plan | None:
        if not name:
            return plan
        return with_search(plan, Searched(name, d, run.fit), findings.evaluations)

    history = tuple(replace(level, plan=whole(level.plan)) for level in result.history)
    values = vars(result) | {"history": history, "plan": history[-1].plan}
    values["resolution"] = None if np.isnan(findings.resolution) else findings.resolution
    if result.converged and (unsound or findings.doubt in (Doubt.UNCOVERED, Doubt.MANY_MODES)):
        values |= {"converged": False, "status": Status.UNRESOLVED}
    return values


def has_overflowed(run: Run) -> bool:
    assert run.outcome is not None
    logs = len(LogColumns.of(run.fit).offsets)
    return bool(run.outcome.ranges[-1, :logs].max() > np.exp(evidence.LARGEST_LOG - 50))


def _is_zero(run: Run) -> bool:
    assert run.outcome is not None
    logs = len(LogColumns.of(run.fit).offsets)
    return not run.outcome.medians[:logs].all()


def warn_of_doubt(run: Run, things: str, converged: bool) -> None:
    advice = {
        Doubt.CUT_SHORT: (
            f"The search for {things} ran out of evaluations, so it may have missed one. Raise "
            "n_limit, of which it may take half, or give their places as points."
        ),
        Doubt.MANY_MODES: (
            f"The search was still finding new {things} when it had to stop, so the estimate may "
            "be too small. If the model has symmetries, remove them, as by ordering its "
            "parameters. Or split the problem into parts."
        ),
        Doubt.UNCOVERED: (
            "The importance mixture does not cover all of the mass, which may have the shape of a "
            "funnel or a long curved ridge, so the error may exceed its bound. Choose parameters "
            "that depend less on each other, such as the non-centred form of a hierarchical model."
        ),
        Doubt.NO_MASS: (
            f"The search found no {things}, so the points were not moved. Give a place in each as "
            "points, or lower resolution."
        )
        * (not converged),
    }
    if message := advice.get(Findings.of(run.fit).doubt):
        warn_caller(message, CubatureWarning)


@dataclass(frozen=True)
class ProbabilityReport(Report[ProbabilityResult]):
    """Of an event's run."""

    space: UnderDistribution

    def read(self, run: Run, result: Result) -> ProbabilityResult:
        findings, estimate = Findings.of(run.fit), np.clip(result.estimate, 0, 1)
        mixture, z = stored_sampler(findings.mixture), findings.own["design_points"]
        points = self.space.place(z.T if len(z) else np.zeros((self.space.d, 1)))[0][: len(z)]
        named = points if (names := self.space.law.names) is None else by_name(points, names)
        unsound = not estimate > 0
        values = fields_after_search(
            run, replace(result, estimate=estimate), mixture.name if mixture else None, unsound
        )
        index = float(-special.ndtri(estimate))
        return ProbabilityResult(**values, reliability_index=index, design_points=named)

    def warn(self, run: Run, result: ProbabilityResult) -> None:
        takes_points = run.problem.search.takes_points
        search = (
            "Give a failure as points if you know one" if takes_points else "Leave out adapt=False"
        )
        constant = (
            "Every point was a failure, so the probability is at least "
            f"{result.interval[0]:.7g}. The event is margin <= 0, or True: check the margin's sign."
        ) * bool(result.estimate == 1)
        if not result.estimate > 0:
            constant = (
                f"No failure was found in {result.n_total:,} evaluations, so only the bound "
                f"{result.error:.2g} is known. {search}, and let the margin be a number that falls "
                "towards the failures, rather than a boolean or a constant. The event is margin <= "
                "0."
            )
        else:
            warn_of_doubt(run, "failure regions", result.converged)
        assert run.outcome is not None
        if not result.estimate > 0 and not run.outcome.verdict.constant.any():
            constant = "Too few failures were found for an estimate. "
            warn_caller(f"{constant}{search}, or raise n_init.", CubatureWarning)
        run.warn(Wording(takes_points, constant=constant))


@dataclass(frozen=True)
class EvidenceReport(Report[EvidenceResult]):
    """Of a run on logs. With `log`, the estimate is one."""

    log: bool

    @np.errstate(all="ignore")
    def read(self, run: Run, result: Result) -> EvidenceResult:
        """Its replicates become estimates like its own."""
        assert run.outcome is not None
        rows, mixture = LogColumns.of(run.fit), evidence.mixture_of(run.fit)

        history = [
            replace(level, replicate_estimates=rows.estimates(level.replicate_estimates))
            for level in result.history
        ]
        result = replace(result, history=tuple(history))
        if unsound := has_overflowed(run) or _is_zero(run):
            result = replace(result, error=np.full(np.shape(result.error), np.inf)[()])
        values = fields_after_search(run, result, mixture.name if mixture else None, unsound)
        if not (weights := int(rows.weights)):
            return EvidenceResult(
                **values, log_evidence=result.estimate, log_evidence_error=result.error
            )
        medians, errors = run.outcome.medians[:weights], run.outcome.integral_errors[0, :weights]
        errors = np.where(unsound, np.inf, errors)
        batch = tuple(rows.batch.tolist())
        return EvidenceResult(
            **values,
            log_evidence=(np.log(np.maximum(medians, 0)) + rows.offsets[:weights]).reshape(batch)[
                ()
            ],
            log_evidence_error=-np.log1p(-np.where(errors < medians, errors / medians, 1)).reshape(
                batch
            )[()],
            _label="log of the mean" if self.log else "weighted mean",
        )

    def warn(self, run: Run, result: EvidenceResult) -> None:
        takes_points = run.problem.search.takes_points
        assert run.outcome is not None
        search = (
            "Give a place where it is large as points, or lower resolution"
            if takes_points
            else "Leave out adapt=False"
        )
        if has_overflowed(run):
            warn_caller(
                "The replicates met logs that are hundreds above all that the first points had, so "
                f"the estimate may be far too small. {search}.",
                CubatureWarning,
            )
        if _is_zero(run):
            warn_caller(
                "The log was -inf, or far below its largest value, at nearly every point. "
                f"{search}.",
                CubatureWarning,
            )
        else:
            warn_of_doubt(run, "modes", bool(run.outcome.verdict.met.all()))
        run.warn(Wording(takes_points, is_log=self.log, explained=_is_zero(run)))
