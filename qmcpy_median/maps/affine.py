"""The affine map, which only checkpoints of format 2 hold.

It takes the normal scores z to shift + matrix · z, and weights f − centre by the ratio of the
densities. Two additions are optional:

- Kink alignment first moves z₀, so that a kink of f lands on one plane.
- A defensive component also evaluates f at z itself, and takes the mass to which the map would
  give a large weight. The two share f by the power heuristic of Veach and Guibas (1995).
"""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from typing import ClassVar

import numpy as np

from ..surrogates.kernels import affine, padded, sum_of_squares
from ..surrogates.train import Train
from . import sharing
from .base import ScoreFunction, prefixed, within
from .boundary import DEEPEST
from .splitting import FLAT_SHARE, one_side

_POWER = 2  # Of Veach and Guibas's power heuristic. Stored plans depend on it.


@dataclass(frozen=True, eq=False)
class Affine:
    """A shift and a matrix.

    Attributes:
        centre: The constant that is left unweighted, in each row.
        kink: The z₀ of the kink as a function of the other scores, in Hermite polynomials.
        channel: The defensive component's factor in the power heuristic, or 0 if there is none.
    """

    kind: ClassVar[str] = "affine"

    name: str
    shift: np.ndarray
    matrix: np.ndarray
    centre: np.ndarray
    kink: Train | None = None
    channel: float = 0.0

    @property
    def d(self) -> int:
        return len(self.shift)

    @property
    def cost(self) -> int:
        return 2 if self.channel else 1

    @property
    def operations(self) -> float:
        return self.cost * self.matrix.size + (self.kink.operations if self.kink else 0.0)

    @property
    def start(self) -> float:
        return 0.0 if self.kink is None else FLAT_SHARE

    @cached_property
    def _forward(self) -> tuple[np.ndarray, np.ndarray]:
        return padded(self.matrix), self.shift

    @cached_property
    def _backward(self) -> tuple[np.ndarray, np.ndarray]:
        inverse = np.linalg.inv(self.matrix)
        return padded(inverse), -inverse @ self.shift

    @cached_property
    def _log_determinant(self) -> float:
        return float(np.linalg.slogdet(self.matrix)[1])

    def apply(self, f: ScoreFunction, z: np.ndarray) -> np.ndarray:
        centre = total = self.centre[:, None]
        if self.channel:
            shares = sharing.log_shares(self._log_densities(affine(*self._backward, z), z), _POWER)
            total = total + (f(z.copy()) - centre) * np.exp(shares[1])
        weights = self._align(z)
        x = affine(*self._forward, z)
        weights = weights * sharing.weight(self._log_densities(z, x), 0, _POWER)
        return total + (f(x) - centre) * weights

    def _log_densities(self, z: np.ndarray, x: np.ndarray) -> np.ndarray:
        """Of each component at the image x of z, over the standard normal's."""
        own = (sum_of_squares(x) - sum_of_squares(z)) / 2 - self._log_determinant
        return np.array([own, np.full(len(own), np.log(self.channel))] if self.channel else [own])

    def _align(self, z: np.ndarray) -> np.ndarray | float:
        """Move z₀ in place, and give the weights."""
        if self.kink is None:
            return 1.0
        places = np.clip(self.kink.of_variables(z[1:])[0], -DEEPEST, DEEPEST)
        z[0], weights = one_side(z[0], places, places)
        return weights

    def move(self, z: np.ndarray) -> np.ndarray:
        self._align(z)
        return affine(*self._forward, z)

    def for_rows(self, typical: np.ndarray) -> "Affine":
        return replace(self, centre=typical)

    def arrays(self) -> dict[str, np.ndarray]:
        names = ("name", "shift", "matrix", "centre", "channel")
        own = {name: np.asarray(getattr(self, name)) for name in names}
        return own | prefixed(self.kink.arrays() if self.kink else {}, "kink_")

    @classmethod
    def from_arrays(cls, arrays: Mapping[str, np.ndarray]) -> "Affine":
        stored = within(arrays, "kink_")
        kink, d = Train.from_arrays(stored) if stored else None, len(arrays["shift"])
        if arrays["matrix"].shape != (d, d) or (kink and kink.d != d - 1):
            raise ValueError("a map's arrays do not fit each other")
        numbers = arrays["shift"], arrays["matrix"], arrays["centre"]
        return cls(str(arrays["name"]), *numbers, kink, float(arrays["channel"]))
