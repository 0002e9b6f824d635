"""A multilevel problem: what an entry point hands to a multilevel run."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from ..._arguments import ArgumentError, number, whole_number
from ..problem import Problem

PILOTS = 4  # Each has half a replicate's points, so they add 15% to 13 replicates.
# The points that a fidelity starts with. Fewer leave the guards no bound on a payoff that is mostly
# zero.
_N_INIT, _SMALLEST_N_INIT = 128, 16
FEWEST_CORRECTIONS = 2  # One alone may be near zero by chance, and tells no rate.


class Term(NamedTuple):
    """One term of a multilevel sum.

    Attributes:
        cost: Of one evaluation, in any unit that all terms share.
        paired: Whether the outputs have a first axis with the correction and the coarse value.
        integrand: QMCPy's integrand of this level, if there is one.
    """

    problem: Problem
    cost: float
    paired: bool = False
    integrand: Any = None


@dataclass(frozen=True)
class Hierarchy:
    """The fidelities that a run may use.

    Attributes:
        term: Builds one fidelity, given its number and the run's seed.
        seeded: Whether the user chose the seed. If not, a checkpoint's is adopted.
        fewest: The number of fidelities to start with, and `most` the number allowed.
        usual: More than this are used only if the corrections promise to end the run by `most`.
        fixed: Whether the sum of exactly that many is the target, so that there is no bias.
        rate: The known a, if corrections shrink by 2^-a.
    """

    term: Callable[[int, np.random.SeedSequence], Term]
    coarsest_dimension: int
    seed: np.random.SeedSequence
    seeded: bool
    alpha: float
    replicates: int
    fewest: int
    usual: int
    most: int
    fixed: bool = False
    rate: float | None = None

    def identity(self) -> dict[str, str]:
        return {"number of levels": str(self.most) if self.fixed else "chosen by the run"}

    def checked_budget(self, n_init: Any, n_limit: Any) -> tuple[int, int]:
        """The level at which a fidelity starts, and `n_limit`. The default is lowered to fit."""
        n_limit = whole_number("n_limit", n_limit, 1)

        def first_evaluations(n: int) -> int:
            return self.fewest * (self.replicates * n + PILOTS * max(n // 2, 1))

        if n_init is None:
            n_init = _N_INIT
            while n_init > _SMALLEST_N_INIT and first_evaluations(n_init) > n_limit:
                n_init //= 2
        n_init = whole_number("n_init", n_init, 1)
        if n_init & (n_init - 1):
            raise ArgumentError(f"n_init must be a power of two, such as 256, not {n_init}.")
        if (first := first_evaluations(n_init)) > n_limit:
            raise ArgumentError(
                f"n_limit = {n_limit} is below the {first} evaluations that the first "
                f"{self.fewest} levels take, with {self.replicates} replicates of n_init = "
                f"{n_init} points and their pilots. Raise n_limit or lower n_init."
            )
        return n_init.bit_length() - 1, n_limit


def checked_rate(bias_rate: Any) -> float | None:
    return None if bias_rate is None else number("bias_rate", bias_rate)
