"""From error bounds and tolerances to a decision: which outputs go on, and why the rest stop."""

from collections.abc import Callable
from dataclasses import dataclass
from enum import Enum
from typing import NamedTuple

import numpy as np

from .bound import Bounds
from .patience import PATIENCE
from .rounding import NEAR_THE_FLOOR
from .tails import worth_naming

ErrorFun = Callable[[np.ndarray, np.ndarray, np.ndarray], np.ndarray]
Combine = Callable[[np.ndarray, np.ndarray], tuple[np.ndarray, np.ndarray]]


class Status(str, Enum):
    """Why a run stopped. Each member equals its string value."""

    CONVERGED = "converged"
    CONSTANT = "constant"
    N_LIMIT = "n_limit"
    ROUNDING = "rounding"

    def __str__(self) -> str:
        return self.value


def either(value: np.ndarray, abs_tol: np.ndarray, rel_tol: np.ndarray) -> np.ndarray:
    """Meeting one of the two tolerances is enough."""
    return np.maximum(abs_tol, np.abs(value) * rel_tol)


def both(value: np.ndarray, abs_tol: np.ndarray, rel_tol: np.ndarray) -> np.ndarray:
    """Both tolerances must be met."""
    return np.minimum(abs_tol, np.abs(value) * rel_tol)


@dataclass(frozen=True)
class Goal:
    """The accuracy asked for.

    Attributes:
        abs_tol: One tolerance for all solutions, or one for each. So is `rel_tol`.
        combine: Maps bounds on the integrals to bounds on the solutions, if those differ.
        needs: Maps flags on solutions to flags on the integrals that they depend on.
    """

    abs_tol: np.ndarray
    rel_tol: np.ndarray
    alpha: float
    error_fun: ErrorFun = either
    combine: Combine | None = None
    needs: Callable[[np.ndarray], np.ndarray] = np.asarray


class Interval(NamedTuple):
    """Solutions with their bounds. The tolerance may vary over the interval: both ends are kept."""

    solution: np.ndarray
    low: np.ndarray
    high: np.ndarray
    error: np.ndarray
    tolerance: np.ndarray
    loosest_tolerance: np.ndarray


class Verdict(NamedTuple):
    """`met` and `rounding` flag solutions; the other flags are on integrals."""

    interval: Interval
    settled_error: np.ndarray  # The bound, less the doubts that have outlasted the patience.
    met: np.ndarray
    rounding: np.ndarray
    unfinished: np.ndarray
    constant: np.ndarray
    heavy: np.ndarray

    @property
    def status(self) -> Status:
        """The status of a run that ends here."""
        if self.unfinished.any():
            return Status.N_LIMIT
        if self.rounding.any():
            return Status.ROUNDING
        return Status.CONSTANT if self.constant.any() else Status.CONVERGED


def judge(bounds: Bounds, evaluations: np.ndarray, goal: Goal) -> Verdict:
    """Decide on one level.

    Args:
        bounds: Arrays of shape (parts, *integrals): two parts if they are complex, else one.
        evaluations: The evaluations spent on each integral.
        goal: The tolerances.
    """
    constant = np.asarray(bounds.constant.all(0))
    patient = evaluations >= PATIENCE
    error = np.where(bounds.constant & ~constant, 0.0, bounds.error)
    interval = settled = _interval(bounds.median, error, goal)
    if (constant & patient).any():
        settled = _interval(bounds.median, np.where(constant & patient, 0.0, error), goal)
    met = settled.error <= settled.tolerance

    least = _interval(bounds.median, np.where(bounds.constant, 0.0, bounds.rounding), goal).error
    hopeless = np.isfinite(least) & (least > settled.loosest_tolerance)
    rounding = ~met & hopeless & ((settled.error <= NEAR_THE_FLOOR * least) | patient.any())
    unfinished = goal.needs(~(met | rounding))
    heavy = worth_naming(bounds.tail_index.max(0), unfinished, patient)
    return Verdict(interval, settled.error, met, rounding, unfinished, constant, heavy)


def _interval(median: np.ndarray, error: np.ndarray, goal: Goal) -> Interval:
    with np.errstate(all="ignore"):
        solution, low, high = map(join_parts, (median, median - error, median + error))
        if goal.combine is None:
            width = np.hypot(*error) if len(error) == 2 else error[0]
        else:
            solution = combined(goal.combine, solution)
            low, high = map(np.asarray, goal.combine(low, high))
            width = np.maximum(solution - low, high - solution)
            width = np.where(np.isnan(width), np.inf, width)
        if np.iscomplexobj(solution):
            smallest, largest = np.maximum(abs(solution) - width, 0), abs(solution) + width
        else:
            smallest, largest = low, high
        bounded = np.isfinite(width)
        centre = np.nan_to_num(abs(solution), posinf=0.0)
        allowed = [
            _tolerance(np.where(bounded, value, centre), goal)
            for value in (smallest, largest, np.minimum(np.maximum(0, smallest), largest))
        ]
    strictest = np.where(bounded, np.min(allowed, 0), np.minimum(allowed[0], np.finfo(float).max))
    return Interval(
        solution, low, high, width, strictest, np.where(bounded, np.max(allowed, 0), np.inf)
    )


def _tolerance(value: np.ndarray, goal: Goal) -> np.ndarray:
    # QMCPy calls `error_fun` with flat arrays of equal length, so users' functions expect them.
    abs_tol, rel_tol = (np.full(value.shape, tol).ravel() for tol in (goal.abs_tol, goal.rel_tol))
    allowed = np.full(value.size, goal.error_fun(value.ravel(), abs_tol, rel_tol), float)
    if not (allowed >= 0).all():
        raise ValueError(f"error_fun must return non-negative tolerances, not {allowed}.")
    return allowed.reshape(value.shape)


def combined(combine: Combine, integrals: np.ndarray) -> np.ndarray:
    """The solutions that belong to exact values of the integrals; NaN where there are none."""
    with np.errstate(all="ignore"):
        low, high = combine(np.array(integrals), np.array(integrals))
        return np.asarray(low + (high - low) / 2)


def join_parts(parts: np.ndarray) -> np.ndarray:
    """Turn a leading axis of (real,) or (real, imaginary) parts into numbers."""
    joined = np.array(parts[0], complex if len(parts) == 2 else float)
    if len(parts) == 2:
        joined.imag = parts[1]
    return joined
