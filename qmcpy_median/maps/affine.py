"""Changes of variables, which act on the normal scores w = Φ⁻¹(u).

A map takes u to x = Φ(shift + matrix · w), and weights f(x) − centre by the ratio of densities.
Two additions are optional:

- A *fold* first moves w₀, so that a kink of f lands on the plane u₀ = FOLD.
- A *plain channel* also evaluates f at u itself, and hands it the mass that the map would give
  a large weight. The two share f by the power heuristic of Veach and Guibas (1995).
"""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ..integrands.cube import EDGE
from ..integrands.normal import from_normal, probabilities, scores
from ..surrogates.kernels import sum_of_squares, transform
from ..surrogates.train import Train
from .base import within

FOLD = 0.125  # The share of the points on the flat side of a kink.
DEEPEST_KINK = 6.0
# Beyond this weight a map needs a plain channel, and with one it gives no more than half of it.
MOST_WEIGHT = 32.0


def _even_square(matrix: np.ndarray) -> np.ndarray:
    return np.ascontiguousarray(np.pad(matrix, (0, len(matrix) % 2)))


@dataclass(frozen=True, eq=False)
class Map:
    """Arrays of points have the shape (d, n).

    Attributes:
        name: What it does, in words.
        centre: The constant that is left unweighted, in each row.
        kink: For a fold, the w₀ of the kink as a function of the other coordinates of u, in
            Hermite polynomials.
        channel: The plain channel's share, or 0 if there is none.
    """

    name: str
    shift: np.ndarray
    matrix: np.ndarray
    centre: np.ndarray
    kink: Train | None = None
    channel: float = 0.0

    @classmethod
    def bounded(cls, name: str, shift: np.ndarray, matrix: np.ndarray, centre: np.ndarray) -> "Map":
        """The map, with a plain channel if its weights need one."""
        directions, widths, _ = np.linalg.svd(matrix)
        offsets, slack = directions.T @ shift, widths**2 - 1
        harmless = (abs(slack) < 1e-12) & (abs(offsets) < 1e-12)
        peaks = np.where(slack > 0, offsets**2 / np.maximum(2 * slack, 1e-300), np.inf)
        heaviest = np.where(harmless, 0.0, peaks + np.log(widths)).sum()
        channel = 1 / MOST_WEIGHT if heaviest > np.log(MOST_WEIGHT) else 0.0
        return cls(name, shift, matrix, centre, None, channel)

    @cached_property
    def _forward(self) -> tuple[np.ndarray, float | None]:
        """The padded matrix, and its log determinant, which is None for a mere rotation."""
        product = self.matrix @ self.matrix.T
        rotates = not self.shift.any() and abs(product - np.eye(len(product))).max() < 1e-14
        return _even_square(self.matrix), None if rotates else np.linalg.slogdet(self.matrix)[1]

    @cached_property
    def _backward(self) -> tuple[np.ndarray, np.ndarray]:
        inverse = np.linalg.inv(self.matrix)
        return _even_square(inverse), -inverse @ self.shift

    @property
    def start(self) -> float:
        """The u₀ below which the mapped function is meant to be `centre`."""
        return 0.0 if self.kink is None else FOLD

    def moved(
        self, u: np.ndarray, w: np.ndarray | None = None
    ) -> tuple[np.ndarray, np.ndarray | float]:
        """The points x, and their weights. If `w = scores(u)` is given, x takes its memory."""
        z, (matrix, log_determinant) = scores(u) if w is None else w, self._forward
        weights: np.ndarray | float = 1.0
        if self.kink is not None:
            z[0], weights = _folded(u[0], self.kink.of_variables(z[1:])[0])
        before = 0.0 if log_determinant is None else sum_of_squares(z)
        transform(matrix, self.shift, z)
        if log_determinant is not None:
            ratio = np.exp(np.minimum(log_determinant + (before - sum_of_squares(z)) / 2, 300))
            weights = weights * ratio / (1 + (self.channel * ratio) ** 2)
        from_normal(z.reshape(-1))
        return z, weights

    def plain_weights(self, w: np.ndarray) -> np.ndarray:
        """The share of f at u itself that the plain channel takes. It overwrites w = scores(u)."""
        before = sum_of_squares(w)
        transform(*self._backward, w)
        exponent = (self._forward[1] or 0.0) + (sum_of_squares(w) - before) / 2
        odds = (self.channel * np.exp(np.minimum(exponent, 300))) ** 2
        return odds / (1 + odds)

    def main_channel(
        self, evaluate: Callable[[np.ndarray], np.ndarray], u: np.ndarray
    ) -> np.ndarray:
        """The weighted f − centre, for a function from points (n, d) to values (rows, n)."""
        x, weights = self.moved(u)
        return (evaluate(x.T) - self.centre[:, None]) * weights

    def arrays(self) -> dict[str, np.ndarray]:
        names = ("name", "shift", "matrix", "centre", "channel")
        kink = self.kink.arrays() if self.kink else {}
        own = {name: np.asarray(getattr(self, name)) for name in names}
        return own | {f"kink_{name}": array for name, array in kink.items()}

    @classmethod
    def from_arrays(cls, arrays: Mapping[str, np.ndarray]) -> "Map":
        stored = within(arrays, "kink_")
        kink, d = Train.from_arrays(stored) if stored else None, len(arrays["shift"])
        if arrays["matrix"].shape != (d, d) or (kink and len(kink.sizes) != d - 1):
            raise ValueError("a map's arrays do not fit each other")
        numbers = arrays["shift"], arrays["matrix"], arrays["centre"]
        return cls(str(arrays["name"]), *numbers, kink, float(arrays["channel"]))


def _folded(u: np.ndarray, kink: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Scores that are below the kink for u < FOLD and above it otherwise, and their weights."""
    flat = u < FOLD
    sides = np.where(flat, 1.0, -1.0)
    masses = probabilities(sides * np.clip(kink, -DEEPEST_KINK, DEEPEST_KINK))
    weights = masses / np.where(flat, FOLD, 1 - FOLD)
    return sides * scores(np.clip(weights * np.where(flat, u, 1 - u), EDGE, 1 - EDGE)), weights
