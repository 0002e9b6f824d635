"""How many fidelities to use, and how many points in each, from the pilots alone.

An allocation is the level m of each fidelity, for 2^m points in a replicate. Points go where they
remove the most variance for their cost (Giles and Waterhouse, "Multilevel quasi-Monte Carlo path
simulation", 2009). No replicate is read here, which is what the proof in docs/guarantee.md needs.
"""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from .bias import remaining_bias, shrink_rate

# Doublings of one fidelity before its pilots are read again, since a guard may be about to lift.
_REACH = 2
# Errors are expected to fall like n^-_SLOPE. That is hopeful, since a step that is too short is
# mended by the next.
_SLOPE = 0.9
# No fidelity is added for a bias below this share of the tolerance, which the pilots' noise can
# make.
_WORTH_REMOVING = 0.3
_HORIZON = 12  # Doublings over which the costs with and without another fidelity are compared.
# Unless the bias is plainly too large, a fidelity is added only once the sampling error is within
# so many tolerances. Before that, the corrections are mostly noise.
_NEARLY = 1.2
_RATIOS = 0.25, 0.85  # Of a correction to the one before, for rates from 2 to 1/4.


@dataclass(frozen=True)
class Forecast:
    """What the pilots expect of the replicates. Arrays have the axes (fidelity, row).

    Attributes:
        levels: The allocation that the forecast is for.
        costs: Of one point of each fidelity.
        spreads: The spread of each fidelity's replicates, and `guards` its guard.
        unbounded: Flags the fidelities that have no finite bound yet.
        negligible: For each row, the size of a correction that is only rounding error.
        fixed: Whether the sum of these fidelities is the target, so that there is no bias.
        rate: The rate of the corrections, if the user knows it.
        may_grow: Flags the rows whose corrections are rare, and have not been seen to shrink.
    """

    levels: np.ndarray
    costs: np.ndarray
    means: np.ndarray
    spreads: np.ndarray
    guards: np.ndarray
    unbounded: np.ndarray
    tolerances: np.ndarray
    negligible: np.ndarray
    fixed: bool = False
    rate: float | None = None
    may_grow: np.ndarray | bool = False

    @property
    def errors(self) -> np.ndarray:
        return np.asarray(np.maximum(self.spreads, self.guards))

    @cached_property
    def path(self) -> "Path":
        return greedy_path(self)

    def bias_without_noise(self, ahead: int = 0) -> np.ndarray:
        """What would remain if the corrections were exact, after `ahead` more fidelities."""
        corrections = self.means[1:]
        return remaining_bias(
            corrections, 0 * corrections, self.negligible, self.rate, ahead, self.may_grow
        )

    def fails_by(self, further: int) -> bool:
        """Whether each output that has too much bias still would with so many more fidelities."""
        now, then = (self.bias_without_noise(k) > self.tolerances for k in (0, further))
        return bool(then.any() and not (now & ~then).any())

    def with_another(self, level: int, cost: float) -> "Forecast":
        """With one more fidelity, whose correction and error are extrapolated."""
        sizes, errors = abs(self.means[1:]), self.errors[1:]
        rate = np.maximum(shrink_rate(sizes, 0 * errors, self.rate), 0.5)
        # As if the variance of the values halved, and the points were independent.
        noise = 2 ** ((self.levels[-1] - level - 1) / 2)
        return replace(
            self,
            levels=np.append(self.levels, level),
            costs=np.append(self.costs, cost),
            means=np.vstack([self.means, self.means[-1] / 2**rate]),
            spreads=np.vstack([self.spreads, noise * self.spreads[-1]]),
            guards=np.vstack([self.guards, noise * self.guards[-1]]),
        )


def shrink_to_trend(means: np.ndarray, errors: np.ndarray) -> np.ndarray:
    """The pilots' corrections, each moved within its error towards the trend of those before.

    The trend starts as a fast one, since a hopeful forecast costs only a look that fails.
    """
    means, (least, most) = means.copy(), _RATIOS
    ratio = np.full(means.shape[1], least)
    for k in range(2, len(means)):
        means[k] = np.clip(ratio * means[k - 1], means[k] - errors[k], means[k] + errors[k])
        with np.errstate(all="ignore"):
            ratio = np.minimum(np.fmax(means[k] / means[k - 1], least), most)
    return means


class Path(NamedTuple):
    """Allocations of rising cost, each with one doubling more, on the first axis.

    Attributes:
        sampling: The forecast error in tolerances, for the worst row, and `total` with the bias.
        present: The forecast error of the first allocation, bias included, for each row.
    """

    levels: np.ndarray
    costs: np.ndarray
    sampling: np.ndarray
    total: np.ndarray
    present: np.ndarray

    @property
    def cost_to_converge(self) -> float:
        return float(self.costs.min(where=self.total <= 1, initial=np.inf))


@np.errstate(all="ignore")
def greedy_path(forecast: Forecast) -> Path:
    """The doublings in the order of their gain for their cost."""
    count, errors = len(forecast.levels), forecast.errors
    work = np.log2(forecast.costs) + forecast.levels
    # A doubling lowers the variance of the sum in proportion to the fidelity's own.
    gains = np.log2(np.nan_to_num((errors / forecast.tolerances) ** 2).max(1) + 1e-300) - work
    order = np.argsort((2 * _SLOPE + 1) * np.arange(_HORIZON) - gains[:, None], None, "stable")
    doubled = order[:, None] // _HORIZON == np.arange(count)
    added = np.vstack([np.zeros(count, int), doubled.cumsum(0)])
    added = added[: 1 + int(np.argmax(added.max(1) == _HORIZON))]
    shrink = 2.0 ** (-_SLOPE * added.T[..., None])  # With the axes (fidelity, step, row).
    scaled = shrink / forecast.tolerances
    sampling = np.maximum(
        np.sqrt(((scaled * forecast.spreads[:, None]) ** 2).sum(0)),
        (scaled * forecast.guards[:, None]).sum(0),
    )
    total = sampling
    if not forecast.fixed:
        errors = (shrink * errors[:, None])[1:]
        means = np.broadcast_to(forecast.means[1:, None], errors.shape)
        bias = remaining_bias(
            means, errors, forecast.negligible, forecast.rate, 0, forecast.may_grow
        )
        total = sampling + bias / forecast.tolerances
    levels = forecast.levels + added
    return Path(
        levels,
        2.0**levels @ forecast.costs,
        sampling.max(1),
        total.max(1),
        total[0] * forecast.tolerances,
    )


def needs_fidelity(forecast: Forecast, first_level: int) -> bool:
    """Whether one more fidelity, starting at `first_level`, is the cheaper way to the tolerance."""
    path = forecast.path
    if path.total[0] <= 1:
        return False
    least_bias = (abs(forecast.means[-1]) - forecast.errors[-1]) * _RATIOS[0]
    if (least_bias > forecast.tolerances).any():
        return True
    # Points are needed in any case, and the decision is better once the pilots have them.
    if path.sampling[0] > _NEARLY or forecast.unbounded.any():
        return False
    if (forecast.bias_without_noise() < _WORTH_REMOVING * forecast.tolerances).all():
        return False
    cost = forecast.costs[-1] ** 2 / forecast.costs[-2]
    longer = forecast.with_another(first_level, cost).path
    return longer.cost_to_converge <= path.cost_to_converge


def more_points(forecast: Forecast, least_cost: float, at_finest: bool) -> np.ndarray:
    """The allocations to pass through next, in order. The last is the one that is wanted.

    It is the present one if that is expected to meet the tolerance and costs `least_cost`.

    Args:
        at_finest: Whether no fidelity can be added. If the bias is then out of reach, the points
            need only make the sampling error small beside it.
    """
    path = forecast.path
    enough = path.total <= 1
    if not at_finest and path.sampling[0] > _NEARLY:  # The choice of fidelities comes next.
        enough = path.sampling <= _NEARLY
    elif not enough.any():
        bias = path.total[-1] if at_finest and np.isfinite(path.total[-1]) else 0.0
        enough = path.sampling <= max(1.0, bias / 4)
    within_reach = int(((path.levels - forecast.levels).max(1) <= _REACH).sum())
    stop = min(int(np.argmax([*(enough & (path.costs >= least_cost)), True])), within_reach - 1)
    steps = path.levels[: stop + 1]
    return np.vstack([steps, np.maximum(steps[-1], forecast.levels + forecast.unbounded)])
