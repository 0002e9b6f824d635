"""An integrand and its control variates, called together."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from .calling import Calling, Model


@dataclass(frozen=True)
class WithControls:
    """An integrand and its control variates, whose values are stacked on a first axis."""

    terms: tuple[Model, ...]

    cost = 1  # The controls are not counted.
    takes_batches = True

    @property
    def warnings(self) -> Sequence[str]:
        return list({doubt: None for term in self.terms for doubt in term.warnings})

    @property
    def calling(self) -> Calling:
        return self.terms[0].calling

    @property
    def epsilon(self) -> float:
        return max(term.epsilon for term in self.terms)

    @property
    def by_columns(self) -> bool:
        return self.terms[0].by_columns

    def values(
        self, x: np.ndarray, wanted: np.ndarray | None = None, trial: bool = False
    ) -> np.ndarray:
        return np.array([term.values(x.copy("K"), wanted, trial).copy() for term in self.terms])

    def locate(self, x: np.ndarray) -> tuple[np.ndarray, str]:
        return self.terms[0].locate(x)
