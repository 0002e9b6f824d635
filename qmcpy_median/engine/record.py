"""All that a restart needs."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from ..integrands.calling import Calling
from ..tally.state import State


@dataclass(frozen=True)
class Record:
    """What a run has learned, and of which problem.

    Attributes:
        identity: Named facts that tell this problem from others.
        seed: The arguments of the run's `SeedSequence`.
        coefficients: Of the control variates, of shape (controls, *outputs).
        n_fit: The evaluations spent on those coefficients.
    """

    identity: dict[str, str]
    seed: dict[str, Any]
    calling: Calling
    coefficients: np.ndarray
    n_fit: int
    state: State

    def evaluations(self, level: int) -> int:
        return self.state.replicates * 2**level + self.n_fit
