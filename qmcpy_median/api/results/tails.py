"""The results and the warnings of quantiles, shortfalls and exceedance curves."""

from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
from qmcpy.util import CubatureWarning

from ..._caller import warn_caller
from ...engine.outcome import HeavyTailWarning
from ...engine.report.concerns import Wording, first_flagged, in_output
from ...engine.run import Run
from ...estimands.grids import Grids
from ...estimands.tails import Exceedance, OfTails, Quantile, Shortfall
from ...search.modes import search as modes
from ...search.tails.search import anchors_of
from .axes import axes
from .base import MOST_SHOWN, Report, Result, round_to_errors, with_bound
from .searches import fields_after_search, warn_of_doubt


@dataclass(frozen=True, repr=False, kw_only=True)
class TailResult(Result):
    """What the three results share.

    Attributes:
        interval: The lower and the upper end of each estimate's interval. `error` is the distance
            to the farther one.
    """

    interval: tuple[Any, Any] = field(repr=False)

    def _table(self, name: str, given: Any, estimate: Any, error: Any, ends: Any = None) -> str:
        """A line for each estimate, after the probability or the threshold that it is for."""
        lines, lead = [], np.ndim(given)
        for index, _ in zip(np.ndindex(np.shape(estimate)), range(MOST_SHOWN), strict=False):
            words = [f"{name} = {np.asarray(given)[index[:lead]]:.12g}"] * bool(lead)
            words += [f"output {list(index[lead:])}"] * (len(index) > lead)
            value, bound = np.asarray(estimate)[index], np.asarray(error)[index]
            line = ", ".join(words) + ": " * bool(words) + with_bound(value, bound)
            if ends is not None:
                line += f" in {round_to_errors([np.asarray(end)[index] for end in ends], bound)}"
            lines.append(line)
        more = np.size(estimate) - len(lines)
        return "\n".join(lines + [f"and {more:,} more"] * (more > 0))


@dataclass(frozen=True, repr=False, kw_only=True)
class QuantileResult(TailResult):
    """What `quantile` found, for the probabilities `q`."""

    q: Any

    def _findings(self) -> Iterator[tuple[str, str]]:
        yield "quantile", self._table("q", self.q, self.estimate, self.error, self.interval)


@dataclass(frozen=True, repr=False, kw_only=True)
class ShortfallResult(TailResult):
    """What `expected_shortfall` found. The tolerances do not apply to its `quantile`."""

    q: Any
    quantile: Any
    quantile_error: Any

    def _findings(self) -> Iterator[tuple[str, str]]:
        yield "shortfall", self._table("q", self.q, self.estimate, self.error, self.interval)
        yield "quantile", self._table("q", self.q, self.quantile, self.quantile_error)


@dataclass(frozen=True, repr=False, kw_only=True)
class ExceedanceResult(TailResult):
    """What `exceedance` found: P(f > t), for each of the `thresholds`."""

    thresholds: Any = field(repr=False)

    def _findings(self) -> Iterator[tuple[str, str]]:
        yield (
            "P(f > t)",
            self._table("t", self.thresholds, self.estimate, self.error, self.interval),
        )

    def plot(self, ax: Any = None) -> Any:
        """Draw each output's curve with its band, on a log axis, and return the axes."""
        ax, t = axes(ax), np.ravel(self.thresholds)
        order = np.argsort(t, kind="stable")
        curves = (np.reshape(one, (len(t), -1))[order].T for one in (self.estimate, *self.interval))
        for k, (estimate, low, high) in enumerate(zip(*curves, strict=True)):
            (line,) = ax.plot(
                t[order], np.where(estimate > 0, estimate, np.nan), ".-", label=f"output {k}"
            )
            ax.fill_between(t[order], low, high, color=line.get_color(), alpha=0.3, linewidth=0)
        ax.set(yscale="log", xlabel="threshold t", ylabel="P(f > t)")
        ax.grid(alpha=0.3)
        if np.size(self.estimate) > len(t):
            ax.legend()
        return ax


@dataclass(frozen=True)
class TailReport(Report[Any]):
    """Of a run on any of the three."""

    estimand: OfTails

    @property
    def _is_weighted(self) -> bool:
        return getattr(self.estimand, "log_weight", None) is not None

    @np.errstate(all="ignore")
    def read(self, run: Run, result: Result) -> TailResult:
        assert run.outcome is not None
        estimand, grids, interval = self.estimand, Grids.of(run.fit), run.outcome.verdict.interval
        shape, given = np.shape(result.estimate), estimand.given[()]
        history = tuple(
            replace(
                one,
                replicate_estimates=estimand.estimates(grids, one.replicate_estimates.T).T.reshape(
                    *shape, -1
                ),
            )
            for one in result.history
        )
        result, ends = replace(result, history=history), (interval.low[()], interval.high[()])
        samplers: Any = (
            [modes.mixture_of(run.fit)]
            if self._is_weighted
            else [one.sampler for one in anchors_of(run.fit)]
        )
        name = " and ".join(dict.fromkeys(one.name for one in samplers if one))
        if unsound := self._is_unsound(run):
            endless = np.full(shape, np.inf)[()]
            result, ends = replace(result, error=endless), (-endless, endless)
        values: dict[str, Any] = fields_after_search(run, result, name, unsound) | {
            "interval": ends
        }
        if isinstance(estimand, Exceedance):
            return ExceedanceResult(**values, thresholds=given)
        if isinstance(estimand, Quantile):
            return QuantileResult(**values, q=given)
        root, low, high = (one.reshape(shape)[()] for one in interval.solved.details[0][:3])
        error = np.maximum(root - low, high - root)
        return ShortfallResult(**values, q=given, quantile=root, quantile_error=error)

    def _is_unsound(self, run: Run) -> bool:
        """Whether the replicates have met no weight, or one far above the search's."""
        assert run.outcome is not None
        mean = run.outcome.medians[-1]
        return self._is_weighted and not (mean > 0 and run.outcome.ranges[-1, -1].max() < 1e100)

    def warn(self, run: Run, result: TailResult) -> None:
        assert run.outcome is not None
        search = run.problem.search
        warn_of_doubt(
            run, "modes" if self._is_weighted else "regions of the tail", result.converged
        )
        if words := self._why_unresolved(run, result):
            is_heavy = isinstance(self.estimand, Shortfall)
            warn_caller(words, HeavyTailWarning if is_heavy else CubatureWarning)
        constant = ""
        if isinstance(self.estimand, Exceedance):
            constant = (
                "f was on one side of a threshold at every point, so only a bound on its "
                "probability is known. Leave out thresholds that f cannot cross, or set abs_tol."
            )
        run.warn(Wording(search.takes_points, constant=constant, explained=bool(words)))

    def _why_unresolved(self, run: Run, result: TailResult) -> str:
        assert run.outcome is not None
        interval, unmet = run.outcome.verdict.interval, ~run.outcome.verdict.met
        if self._is_unsound(run):
            return "The search found no weight. Give its place as points, or lower resolution."
        if isinstance(self.estimand, Shortfall):
            heavy = run.outcome.verdict.heavy | run.outcome.verdict.unresolved
            return (
                "The loss has so heavy a tail that its expected shortfall may not exist, and no "
                "bound can be given. Use a quantile, or cap the loss."
            ) * bool(heavy.any() and np.isinf(result.error).any())
        if isinstance(self.estimand, Exceedance):
            return ""
        flat = interval.solved.details.flat.reshape(np.shape(unmet)) & unmet
        if flat.any():
            low, high = (np.asarray(end)[first_flagged(flat)] for end in result.interval)
            return (
                f"q lies on the edge of an atom, or in a gap of f's values{in_output(flat)}: the "
                f"probability is q, as far as can be told, for all of [{low:.6g}, {high:.6g}). The "
                "interval holds both ends. Move q a little to choose one."
            )
        zero = unmet & (interval.low <= 0) & (interval.high >= 0) & (interval.tolerance == 0)
        zero &= np.isfinite(interval.error) & (not run.outcome.goal.spends_all)
        return (
            f"The quantile may be zero{in_output(zero)}, which no rel_tol can reach: set abs_tol."
            if zero.any()
            else ""
        )
