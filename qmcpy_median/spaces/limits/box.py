"""The box between two vectors of limits, which may be infinite."""

from dataclasses import dataclass

import numpy as np

from ...integrands.cube import Wrapper
from ...integrands.transforms import ScaleAndShift


class Box:
    """A map from the unit cube onto the box between two vectors of limits."""

    def __init__(self, a: np.ndarray, b: np.ndarray) -> None:
        low, high = np.minimum(a, b), np.maximum(a, b)
        finite, self.lines, self.half_lines = np.isfinite(low) & np.isfinite(high), [], []
        if not finite.all():
            self.lines = np.flatnonzero(np.isinf(low) & np.isinf(high)).tolist()
            for j in np.flatnonzero(np.isinf(low) != np.isinf(high)).tolist():
                self.half_lines.append((j, high[j], -1.0) if np.isinf(low[j]) else (j, low[j], 1.0))
            low, high = np.where(finite, low, 0.0), np.where(finite, high, 1.0)
        with np.errstate(over="ignore"):
            lengths = high - low
            self.volume = float(np.where(a < b, lengths, -lengths).prod())
            coarse = (abs(low) > 1024 * lengths).any()
        self.is_cube = bool((a == 0).all() and (b == 1).all())
        self.affine, self.inside = ScaleAndShift(lengths, low), None
        # Rounding must not put a point on a limit, where f is often singular.
        if coarse:
            inside = np.nextafter(low, high), np.nextafter(high, low)
            self.inside = inside if (inside[0] <= inside[1]).all() else None

    def __call__(self, x: np.ndarray) -> tuple[np.ndarray, np.ndarray | float]:
        """Map points of shape (n, d) in place, and give the signed Jacobian too."""
        t, jacobian = self.affine(x), self.volume
        if self.inside is not None:
            np.clip(t, *self.inside, out=t)
        # Rational maps: the Jacobian cancels a decay like 1/t², so algebraic tails stay bounded.
        for j in self.lines:
            left, right = 0.25 / t[:, j], 0.25 / (1 - t[:, j])
            t[:, j], jacobian = 2 * (right - left), jacobian * 8 * (left**2 + right**2)
        for j, origin, direction in self.half_lines:
            stretch = 1 / (1 - t[:, j])
            t[:, j], jacobian = origin + direction * t[:, j] * stretch, jacobian * stretch**2
        return t, jacobian


@dataclass(frozen=True)
class OverBox(Wrapper):
    """A function on a box, as a function on the cube with the same integral."""

    box: Box

    def values(self, x: np.ndarray, wanted: np.ndarray | None = None) -> np.ndarray:
        t, jacobian = self.box(x)
        values = self.inner.values(t, wanted)
        if isinstance(jacobian, float) and jacobian == 1:
            return values
        with np.errstate(all="ignore"):
            weighted = values * jacobian
        # Far out in many dimensions the Jacobian overflows, where f has long been 0.
        return weighted if np.isfinite(jacobian).all() else np.where(values == 0, 0, weighted)

    def locate(self, x: np.ndarray) -> tuple[np.ndarray, str]:
        return self.inner.locate(self.box(x[None])[0][0])
