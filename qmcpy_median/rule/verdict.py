"""From error bounds and tolerances to a decision: which outputs go on, and why the rest stop."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from enum import Enum
from typing import NamedTuple

import numpy as np

from .bound import Bounds
from .constant import is_ordinary
from .patience import PATIENCE
from .replicates import trim_for
from .rounding import NEAR_THE_FLOOR
from .solving import Solved, Sums
from .tails import HEAVY, worth_naming

ErrorFun = Callable[[np.ndarray, np.ndarray, np.ndarray], np.ndarray]

_LARGEST = np.finfo(float).max


class Status(str, Enum):
    """Why a run stopped. Each member equals its string value."""

    CONVERGED = "converged"
    CONSTANT = "constant"
    N_LIMIT = "n_limit"
    ROUNDING = "rounding"
    UNRESOLVED = "unresolved"
    BIAS = "bias"  # Of a multilevel run, whose estimated bias stays above the tolerance.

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
        solve: Gives the solutions, if they are not the integrals themselves.
        needs: Maps flags on solutions to flags on the integrals that they depend on.
        gives_up: Whether an integral that is unfinished after PATIENCE evaluations is unresolved.
        spends_all: Whether the tolerances are 0, and the budget is to end the run.
    """

    abs_tol: np.ndarray
    rel_tol: np.ndarray
    alpha: float
    error_fun: ErrorFun = either
    solve: Callable[[Sums], Solved] | None = None
    needs: Callable[[np.ndarray], np.ndarray] = np.asarray
    gives_up: bool = False
    spends_all: bool = False


class Interval(NamedTuple):
    """Solutions with their bounds. The tolerance may vary over the interval: both ends are kept."""

    solution: np.ndarray
    low: np.ndarray
    high: np.ndarray
    error: np.ndarray
    tolerance: np.ndarray
    loosest_tolerance: np.ndarray
    solved: Solved


class Verdict(NamedTuple):
    """`met` and `rounding` flag solutions; the other flags are on integrals."""

    interval: Interval
    settled_error: np.ndarray  # The bound, but 0 for an f that was constant for PATIENCE points.
    met: np.ndarray
    rounding: np.ndarray
    unfinished: np.ndarray
    constant: np.ndarray
    heavy: np.ndarray
    unresolved: np.ndarray

    @property
    def status(self) -> Status:
        """The status of a run that ends here."""
        if self.unfinished.any():
            return Status.N_LIMIT
        if self.rounding.any():
            return Status.ROUNDING
        if self.unresolved.any():
            return Status.UNRESOLVED
        return Status.CONSTANT if self.constant.any() else Status.CONVERGED


def judge(
    bounds: Bounds,
    evaluations: np.ndarray,
    goal: Goal,
    replicates: np.ndarray | None = None,
    related: bool = True,
) -> Verdict:
    """Decide on one level.

    Args:
        bounds: Arrays of shape (parts, *integrals): two parts if they are complex, else one.
        evaluations: The evaluations spent on each integral.
        goal: The tolerances.
        replicates: Their estimates of each integral, if the goal solves with them.
        related: Whether the integrals are outputs of one integrand, or else separate runs.
    """
    flat = np.asarray(bounds.constant.all(0))
    ordinary = is_ordinary(flat, bounds.median) & related
    constant, patient = np.asarray(flat & ~ordinary), evaluations >= PATIENCE
    error = np.where(bounds.constant & ~constant, 0.0, bounds.error)

    def interval_for(error: np.ndarray) -> Interval:
        if replicates is None or goal.solve is None:
            return _interval(bounds.median, error, goal)
        trim = 0 if bounds.growing.any() else trim_for(replicates.shape[-1], goal.alpha)
        guards, unseen = np.minimum([bounds.guards, bounds.unseen], error)[:, 0]
        sums = Sums(
            replicates,
            bounds.median[0],
            error[0],
            guards,
            unseen,
            trim,
            evaluations,
            bounds.tail_index[0],
        )
        return _interval(bounds.median, error, goal, sums)

    interval = settled = interval_for(error)
    if (constant & patient).any():
        settled = interval_for(np.where(constant & patient, 0.0, error))
    met = settled.error <= settled.tolerance

    rounding = ~met
    if rounding.any():
        floor = np.where(bounds.constant, 0.0, bounds.rounding)
        least = _interval(bounds.median, floor, goal).error
        out_of_reach = np.isfinite(least) & (least > settled.loosest_tolerance)
        waited = patient.any() and not goal.spends_all
        rounding &= out_of_reach & ((settled.error <= NEAR_THE_FLOOR * least) | waited)
    decisive, watched, futile = settled.solved[3:6]
    unfinished, constant = goal.needs(~(met | rounding)) & decisive, constant & watched
    heavy = worth_naming(bounds.tail_index.max(0), unfinished, evaluations) & watched
    unresolved = ((bounds.tail_index > HEAVY) & bounds.few).any(0) & ~unfinished & watched
    futile = unfinished & (futile | (goal.gives_up & patient))
    unresolved, unfinished = unresolved | futile, unfinished & ~futile
    met = met & ~_depending_on(unresolved, goal, np.shape(met))
    # While other outputs go on, it costs nothing to see whether a constant stays one.
    unfinished = np.asarray(unfinished | (ordinary & watched & unfinished.any()))
    return Verdict(interval, settled.error, met, rounding, unfinished, constant, heavy, unresolved)


def _depending_on(integrals: np.ndarray, goal: Goal, shape: tuple[int, ...]) -> np.ndarray:
    """Flags on the solutions that need any of the flagged integrals."""
    if goal.solve is None or not integrals.any():
        return integrals if goal.solve is None else np.zeros(shape, bool)
    numbers = np.arange(math.prod(shape)).reshape(shape)
    return np.reshape([(goal.needs(numbers == k) & integrals).any() for k in numbers.flat], shape)


def _interval(
    median: np.ndarray, error: np.ndarray, goal: Goal, sums: Sums | None = None
) -> Interval:
    with np.errstate(all="ignore"):
        if goal.solve is None:
            solved = Solved(
                join_parts(median), join_parts(median - error), join_parts(median + error)
            )
        else:
            solved = goal.solve(sums or Sums.within(median[0], error[0]))
        solution, low, high = solved[:3]
        width = np.hypot(*error) if len(error) == 2 else error[0]
        if goal.solve is not None:
            width = np.maximum(solution - low, high - solution)
            width = np.where(np.isnan(width), np.inf, width)
        if np.iscomplexobj(solution):
            smallest, largest = np.maximum(abs(solution) - width, 0), abs(solution) + width
        else:
            smallest, largest = low, high
        bounded = np.isfinite(width)
        centre = np.where(np.isfinite(solution), abs(solution), 0.0)
        values = smallest, largest, np.minimum(np.maximum(0, smallest), largest)
        allowed = _tolerances(np.where(bounded, values, centre), goal)
    strictest = np.where(bounded, allowed.min(0), np.minimum(allowed[0], _LARGEST))
    return Interval(
        solution, low, high, width, strictest, np.where(bounded, allowed.max(0), np.inf), solved
    )


def _tolerances(values: np.ndarray, goal: Goal) -> np.ndarray:
    """The errors allowed at several values of the solutions, which are on the first axis."""
    if goal.error_fun in (either, both):
        return goal.error_fun(values, goal.abs_tol, goal.rel_tol)
    return np.array([_users_tolerance(np.asarray(value), goal) for value in values])


def _users_tolerance(value: np.ndarray, goal: Goal) -> np.ndarray:
    # QMCPy calls `error_fun` with flat arrays of equal length, so users' functions expect them.
    abs_tol, rel_tol = (np.full(value.shape, tol).ravel() for tol in (goal.abs_tol, goal.rel_tol))
    allowed = np.full(value.size, goal.error_fun(value.ravel(), abs_tol, rel_tol), float)
    if not (allowed >= 0).all():
        raise ValueError(f"error_fun must return non-negative tolerances, not {allowed}.")
    return allowed.reshape(value.shape)


def join_parts(parts: np.ndarray) -> np.ndarray:
    """Turn a leading axis of (real,) or (real, imaginary) parts into numbers."""
    joined = np.array(parts[0], complex if len(parts) == 2 else float)
    if len(parts) == 2:
        joined.imag = parts[1]
    return joined


def integral_tolerances(
    goal: Goal, parts: tuple[int, ...], estimates: np.ndarray, errors: np.ndarray
) -> np.ndarray:
    """Absolute tolerances for each real integral that would meet the goal, at given estimates.

    Args:
        parts: The shape into which `estimates` and `errors` unflatten.
        errors: The present ones. Integrals that share a solution keep these proportions.
    """
    # An estimate that is not yet told from zero is taken to be as large as its error.
    centre = np.copysign(np.maximum(abs(estimates), errors), estimates).reshape(parts)
    small = 1e-3 * errors.reshape(parts) + np.spacing(abs(centre))
    interval = _interval(centre, small, goal)
    if goal.solve is None:
        return np.broadcast_to(interval.tolerance / np.sqrt(parts[0]), parts).ravel()
    with np.errstate(all="ignore"):
        excess = np.nan_to_num(interval.error / interval.tolerance, nan=0.0, posinf=0.0)
    return (small / (excess.max() or 1e-3)).ravel()
