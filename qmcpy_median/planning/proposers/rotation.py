"""Proposing a rotation that puts the main directions of f first."""

import numpy as np

from ...maps.base import ScoreFunction
from ...maps.rotation import Rotation
from .base import PlainSample
from .directions import FULL, GRADIENTS, best_rotation, slope, spanned_gradients


class Gradients:
    """The gradients of f at some pilot points. They are taken once, for all proposers."""

    def __init__(self) -> None:
        self._found: np.ndarray | None = None

    def cost(self, d: int) -> int:
        if self._found is not None:
            return 0
        return min(d + 2, GRADIENTS) * (d + 1) if d <= FULL else d + GRADIENTS * FULL // 2

    def of(self, pilot: PlainSample, f: ScoreFunction) -> np.ndarray:
        """In tolerances, of shape (count, d)."""
        if self._found is None:
            values, scales = pilot.values, pilot.tolerances[:, None]
            varying = np.ones(values.shape[1], bool) if pilot.flat is None else pilot.beyond_flat
            z = pilot.z[:, np.argsort(~varying, kind="stable")[: min(pilot.d + 2, GRADIENTS)]]
            self._found = spanned_gradients(lambda z: f(z) / scales, z)
        return self._found


class RotationProposer:
    """A guess, for any f that varies."""

    is_evident = False

    def __init__(self, found: Gradients) -> None:
        self._gradients = found

    def cost(self, pilot: PlainSample) -> int | None:
        applies = pilot.d > 1 and np.ptp(pilot.values, axis=1).any()
        return self._gradients.cost(pilot.d) if applies else None

    def propose(self, pilot: PlainSample, f: ScoreFunction, rng: np.random.Generator) -> Rotation:
        return best_rotation(self._gradients.of(pilot, f), slope(pilot.z, pilot.scaled))
