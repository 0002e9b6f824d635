"""The result and the warnings of `sobol_indices`."""

from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
from qmcpy.util import CubatureWarning

from ..._caller import warn_caller
from ...engine.report.concerns import Wording, in_output
from ...engine.run import Run
from ...estimands.indices import Decomposition, Indices
from ...planning.plan import Inputs, Plan
from ...rule.allowance import NO_ALLOWANCE
from ...spaces.distributions.space import UnderDistribution
from .axes import axes, output_index
from .base import MOST_SHOWN, Report, Result, with_bound


@dataclass(frozen=True, repr=False, kw_only=True)
class IndicesResult(Result):
    """What `sobol_indices` found. `estimate` and `error` stack the first order and the total.

    Attributes:
        names: Words for each input or group, which is the last axis of the indices.
        mean: Of f, in the shape of its outputs, as is `variance`. No tolerance applies to them.
    """

    names: tuple[str, ...] = field(repr=False)
    mean: Any
    mean_error: Any
    variance: Any
    variance_error: Any

    @property
    def first_order(self) -> np.ndarray:
        """The share of the variance that each input makes alone."""
        return np.asarray(self.estimate[0])

    @property
    def total_order(self) -> np.ndarray:
        """The share in which it has any part."""
        return np.asarray(self.estimate[1])

    @property
    def first_order_error(self) -> np.ndarray:
        return np.asarray(self.error[0])

    @property
    def total_order_error(self) -> np.ndarray:
        return np.asarray(self.error[1])

    def _by_importance(self, output: tuple[int, ...]) -> tuple[list[str], np.ndarray, np.ndarray]:
        order = np.argsort(-self.total_order[output], kind="stable")[:MOST_SHOWN]
        estimate, error = (
            one[(slice(None), *output)][:, order] for one in (self.estimate, self.error)
        )
        return [self.names[k] for k in order], estimate, error

    def _findings(self) -> Iterator[tuple[str, str]]:
        for output, _ in zip(np.ndindex(np.shape(self.mean)), range(MOST_SHOWN), strict=False):
            names, estimate, error = self._by_importance(output)
            width, more = max(map(len, names)), len(self.names) - len(names)
            digits = int(np.clip(1 - np.floor(np.log10(error.max() + 1e-300)), 2, 6))
            bounds = np.ceil(error * 10**digits) / 10**digits
            lines = [f"{'':{width}}  {'first order':{2 * digits + 7}}  total"]
            for name, values, errors in zip(names, estimate.T, bounds.T, strict=True):
                cells = (
                    f"{a:.{digits}f} ± {b:.{digits}f}" for a, b in zip(values, errors, strict=True)
                )
                lines.append(f"{name:{width}}  {'  '.join(cells)}")
            label = f"output {list(output)}" if output else "indices"
            yield label, "\n".join(lines + [f"and {more:,} lesser ones"] * (more > 0))
        yield "mean", with_bound(self.mean, self.mean_error)
        yield "variance", with_bound(self.variance, self.variance_error)

    def plot(self, ax: Any = None, *, output: int | tuple[int, ...] | None = None) -> Any:
        """Draw one output's indices as bars with their intervals, and return the axes."""
        ax = axes(ax)
        names, estimate, error = self._by_importance(output_index(np.shape(self.mean), output))
        places = -np.arange(len(names))
        for k, label in enumerate(["first order", "total"]):
            reach = np.minimum(error[k], [estimate[k], 1 - estimate[k]])
            ax.barh(places + 0.2 - 0.4 * k, estimate[k], 0.4, xerr=reach, capsize=2, label=label)
        ax.set_yticks(places, names)
        ax.set(xlabel="share of the variance", xlim=(0, None))
        ax.legend(loc="lower right")
        return ax


@dataclass(frozen=True)
class IndicesReport(Report[IndicesResult]):
    """Of a run on Sobol' indices."""

    estimand: Indices
    space: UnderDistribution

    @np.errstate(all="ignore")
    def read(self, run: Run, result: Result) -> IndicesResult:
        assert run.outcome is not None
        frozen = Decomposition.of(run.fit)
        rows, shape = frozen.surrogate.rows, tuple(frozen.shape.tolist())
        medians, errors = (
            one.reshape(len(rows), -1).T
            for one in (run.outcome.medians - frozen.offsets, run.outcome.integral_errors)
        )
        flat = run.outcome.verdict.interval.solved.details[0]
        # Without pick-freeze the variance's column has the square of r's mean in it.
        excess = (abs(medians[0]) + errors[0]) ** 2 * (frozen.cost == 1)
        moments = {
            "mean": frozen.surrogate.integral + medians[0],
            "mean_error": errors[0],
            "variance": np.where(flat, 0.0, np.maximum(medians[1], 0)),
            "variance_error": errors[1] + excess + np.where(flat, abs(medians[1]), 0.0),
        }
        residuals = np.array([float(g.error) for g in rows])
        inputs = Inputs(self.space.in_cube, 1.0, (1, *shape))
        spent, d = int(run.fit.arrays()["evaluations"]), run.problem.sampler.d
        plan = Plan(spent, d, None, frozen.surrogate, NO_ALLOWANCE, 0.0, None, residuals, inputs)

        def own_indices(sums: np.ndarray) -> np.ndarray:
            sums = (sums - frozen.offsets[:, None]).reshape(len(rows), -1, sums.shape[-1])
            each = (sums[:, 2:] / sums[:, 1:2]).reshape(len(rows), 2, 2, -1, sums.shape[-1]).mean(1)
            return np.asarray(each.swapaxes(0, 1).reshape(*result.estimate.shape, -1))

        history = tuple(
            replace(one, replicate_estimates=own_indices(one.replicate_estimates), plan=plan)
            for one in result.history
        )
        values: dict[str, Any] = vars(result) | {"history": history, "plan": plan}
        values |= {name: one.reshape(shape)[()] for name, one in moments.items()}
        return IndicesResult(**values, names=self.estimand.labels)

    def warn(self, run: Run, result: IndicesResult) -> None:
        assert run.outcome is not None
        flat = run.outcome.verdict.interval.solved.details[0].reshape(np.shape(result.mean))
        if flat.any():
            warn_caller(
                f"f has no variance to share out{in_output(flat)}: it was constant at every point "
                "seen, but for rounding. Its indices are undefined, and are given as 0 ± 1. If it "
                "varies only rarely, raise n_init. If it has a large constant part, subtract that.",
                CubatureWarning,
            )
        run.warn(Wording(has_points=False, explained=bool(flat.any())))
