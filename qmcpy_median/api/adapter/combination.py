"""How a QMCPy integrand's solutions, such as ratios, depend on its integrals."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from ...integrands.qmcpy_models import overrides


@dataclass(frozen=True)
class Combination:
    """`bound_fun` and `dependency`, in the form that the rule takes."""

    integrand: Any

    @property
    def is_identity(self) -> bool:
        same_shape = self.integrand.d_indv == self.integrand.d_comb
        return same_shape and not overrides(self.integrand, "bound_fun")

    def needs(self, unfinished: np.ndarray) -> np.ndarray:
        """Flags on the integrals that the flagged solutions depend on."""
        integrand, unfinished = self.integrand, np.asarray(unfinished)
        if overrides(integrand, "dependency"):
            needed = ~np.broadcast_to(integrand.dependency(~unfinished), integrand.d_indv)
            if needed.any() and unfinished.any():
                return np.array(needed)
        elif self.is_identity:
            return unfinished
        # Nothing says which integrals are needed, so all are.
        return np.full(integrand.d_indv, unfinished.any())

    def most_integrals(self) -> int:
        """The most integrals behind one solution. They share its failure probability."""
        shape = self.integrand.d_comb
        if not overrides(self.integrand, "dependency"):
            return 1 if self.is_identity else int(np.prod(self.integrand.d_indv))
        numbers = np.arange(np.prod(shape, dtype=int)).reshape(shape)
        return max(int(self.needs(numbers == k).sum()) for k in numbers.flat)
