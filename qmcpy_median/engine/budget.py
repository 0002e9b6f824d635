"""The tolerances and the limits on evaluations, checked."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from .._arguments import ArgumentError, whole_number
from ..integrands.units import refuse_units
from ..planning.plan import Plan
from ..planning.small_budgets import can_fit
from ..rule.replicates import LEAST_LEVEL
from ..rule.verdict import ErrorFun, both, either
from ..storage.record import Record
from .problem import Problem

N_INIT, _SMALLEST_N_INIT = 256, 16
_SMALL = 2 * N_INIT  # Evaluations for each replicate, below which a budget holds one usual level.


def checked_tolerances(
    abs_tol: Any, rel_tol: Any, error_fun: ErrorFun, shape: tuple[int, ...] | None
) -> tuple[np.ndarray, np.ndarray]:
    """The tolerances as arrays that broadcast to `shape`, if that is known."""
    arrays = []
    for name, given in (("abs_tol", abs_tol), ("rel_tol", rel_tol)):
        refuse_units(name, given)
        try:
            array = np.asarray(given)
            valid = array.dtype.kind in "iuf" and (array >= 0).all()
            arrays.append(array if shape in (None, array.shape) else np.broadcast_to(array, shape))
        except ValueError:
            valid = False
        if not valid or (name == "rel_tol" and np.isinf(array).any()):
            arrays_too = f", or an array of them that broadcasts to {shape}" if shape else ""
            raise ArgumentError(f"{name} must be a non-negative number{arrays_too}, not {given!r}.")
    absolute, relative = (array.astype(float) for array in arrays)
    if error_fun is either and ((absolute == 0) & (relative == 0)).any():
        raise ArgumentError("abs_tol and rel_tol are both 0. Make at least one of them positive.")
    if error_fun is both and ((absolute == 0).any() or (relative == 0).any()):
        raise ArgumentError("With error_fun='BOTH', abs_tol and rel_tol must both be positive.")
    return absolute, relative


@dataclass(frozen=True)
class Budget:
    """The first level that a run judges, and what limits the last."""

    m_init: int
    n_limit: int
    capacity: int  # The most points in a replicate.
    replicates: int
    is_default: bool = False  # Whether the first level was left to us.
    fits_first: bool = False  # Whether about half of it goes to a least-squares surrogate.

    @classmethod
    def checked(cls, problem: Problem, n_init: Any, n_limit: Any) -> "Budget":
        """With n_init=None it is the default, lowered if need be to fit."""
        n_limit, capacity = whole_number("n_limit", n_limit, 1), problem.capacity
        n_fit = problem.search.fit_evaluations
        if is_default := n_init is None:
            affordable = max(_SMALLEST_N_INIT, (n_limit - n_fit) // problem.replicates)
            n_init = 2 ** (min(N_INIT, affordable, capacity).bit_length() - 1)
        n_init = whole_number("n_init", n_init, 1)
        if n_init & (n_init - 1):
            raise ArgumentError(f"n_init must be a power of two, such as 256, not {n_init}.")
        if n_init > capacity:
            raise ArgumentError(
                f"n_init must be at most the sampler's {capacity} points, not {n_init}."
            )
        if (first := problem.replicates * n_init + n_fit) > n_limit:
            fit = f", with {n_fit} for the pilots" * bool(n_fit)
            lower = " or lower n_init" * (problem.replicates + n_fit <= n_limit)
            raise ArgumentError(
                f"n_limit = {n_limit} is below the {first} evaluations that {problem.replicates} "
                f"replicates of n_init = {n_init} points take{fit}. Raise n_limit{lower}."
            )
        return cls(n_init.bit_length() - 1, n_limit, capacity, problem.replicates, is_default)

    def for_adapt(self, adapt: Any, problem: Problem) -> "Budget":
        """A small one begins with a fit, unless the user has chosen the first level or a plan."""
        small = self.is_default and self.n_limit < _SMALL * self.replicates
        plain = adapt is False or isinstance(adapt, Plan) or problem.search.explores
        if plain or not small or not can_fit(problem.sampler.d, 1, self.n_limit, self.replicates):
            return self
        return replace(self, m_init=min(self.m_init, LEAST_LEVEL), fits_first=True)

    @property
    def m_most(self) -> int:
        """A level beyond which no stage can go."""
        return min(self.n_limit // self.replicates, self.capacity).bit_length() - 1

    def m_limit(self, record: Record) -> int:
        """The last level that the present stage can reach."""
        left = self.n_limit - record.evaluations(64) + record.stage.evaluations(64)
        affordable = max(0, left) // record.stage.evaluations(0)
        return min(affordable, self.capacity).bit_length() - 1

    def advice(self, record: Record) -> str:
        """How to allow more, as a sentence without its end."""
        if 2 ** (self.m_limit(record) + 1) > self.capacity:
            return (
                f"The sampler's own n_limit is {self.capacity:,} points a replicate: use a longer "
                "sequence"
            )
        return f"Raise n_limit (now {self.n_limit:,})"
