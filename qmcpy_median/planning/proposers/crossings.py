"""Finding where lines cross a kink or a jump of f."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ...maps.base import ScoreFunction
from ...maps.boundary import DEEPEST
from ...maps.roots import bisected_bracket
from ...maps.rotation import Rotation
from ...maps.splitting import is_nearer

# The longest cell, in scores, that is bisected for a jump between varying sides. In a longer one
# the smooth change outweighs the jump.
_CELL = 0.5
_KEPT = 0.3  # A change that has kept this share of its cell's is a jump, even on a slope.
_SPACING = 0.12  # Of the three values, in scores, from which a kink's place is extrapolated.
_MOST_EXTRAPOLATIONS = 9  # Growing leaps cross the whole range of scores in so many.


class Crossings(NamedTuple):
    """For each line: its place, whether it has one, and the largest jump there, in tolerances."""

    places: np.ndarray
    found: np.ndarray
    heights: np.ndarray


@dataclass(frozen=True)
class AxisLines:
    """Lines along a rotation's first axis. Each is given by its other d − 1 scores.

    Attributes:
        scales: The tolerance of each row of f.
        flat: The value of each row below the crossing, NaN for a row that varies there, or None
            if all do.
    """

    f: ScoreFunction
    rotation: Rotation
    scales: np.ndarray
    flat: np.ndarray | None

    def _origins(self, across: np.ndarray) -> np.ndarray:
        return self.rotation.move(np.r_[np.zeros((1, across.shape[1])), across])

    def _values(self, origins: np.ndarray, t: np.ndarray) -> np.ndarray:
        """In tolerances, of shape (rows, lines, k), at first scores t of shape (lines, k)."""
        z = origins[..., None] + self.rotation.first_axis[:, None, None] * t
        values = self.f(z.reshape(len(z), -1)) / self.scales[:, None]
        return values.reshape(-1, *t.shape)

    def _beyond_flat(self, values: np.ndarray) -> np.ndarray:
        assert self.flat is not None
        rows = np.isfinite(self.flat)
        return abs(values[rows].T - (self.flat / self.scales)[rows]).sum(-1).T

    def _sides(self, values: np.ndarray) -> np.ndarray:
        """Values whose largest change is at the crossing."""
        return values if self.flat is None else 1.0 * (self._beyond_flat(values) > 0)[None]

    def bisect(
        self, across: np.ndarray, guesses: np.ndarray, reach: float, precision: float
    ) -> Crossings:
        """Scan within `reach` of the guesses, and bisect the cell in which f changes most."""
        cells = int(np.ceil(2 * reach / _CELL)) if self.flat is None else 1
        t = guesses[:, None] + np.linspace(-reach, reach, cells + 1)
        origins, lines, length = self._origins(across), np.arange(len(t)), 2 * reach / cells
        values = self._values(origins, t)
        changes = abs(np.diff(self._sides(values))).max(0)
        cell = changes.argmax(1)
        low, ends = t[lines, cell], np.stack([values[:, lines, cell + k] for k in (0, 1)], -1)
        going = np.flatnonzero(changes.any(1))

        def is_beyond(t: np.ndarray) -> np.ndarray:
            new = self._values(origins[:, going], t[:, None])
            sides = self._sides(np.concatenate([new, ends[:, going]], -1))
            below = is_nearer(*np.moveaxis(sides, -1, 0))
            ends[:, going, 1 - below] = new[..., 0]
            return ~below

        if len(going):
            steps = max(int(np.ceil(np.log2(length / (2 * precision)))), 0)
            low[going], length = bisected_bracket(is_beyond, low[going], length, steps)
        found = abs(np.diff(self._sides(ends))).max(0)[:, 0] > _KEPT * changes.max(1)
        missed = guesses
        if self.flat is not None:
            missed = np.where(self._sides(ends)[0, :, 0], -DEEPEST, DEEPEST)
        heights = abs(np.diff(ends)).max(0)[:, 0] * found
        return Crossings(np.where(found, low + length / 2, missed), found, heights)

    def search(
        self, across: np.ndarray, guesses: np.ndarray, reach: float, precision: float
    ) -> Crossings:
        """As `bisect`, but lines that have no crossing nearby are searched as a whole."""
        near = self.bisect(across, guesses, reach, precision)
        if reach < DEEPEST and (lost := ~near.found).any():
            far = self.bisect(across[:, lost], np.zeros(lost.sum()), DEEPEST, precision)
            if self.flat is None:
                far.places[~far.found] = guesses[lost][~far.found]
            for ours, theirs in zip(near, far, strict=True):
                ours[lost] = theirs
        return near

    @np.errstate(all="ignore")  # Three equal values have no parabola, and are not used.
    def extrapolate(self, across: np.ndarray, guesses: np.ndarray) -> np.ndarray:
        """The places of a kink with a flat side.

        With bisection, and its many calls of f, an Asian option takes up to 1.5 times as long.
        """
        origins, places = self._origins(across), np.array(guesses)
        going, steps = np.arange(len(places)), _SPACING * np.arange(1, 4)
        leaps = np.full(len(places), 3 * _SPACING)
        for _ in range(_MOST_EXTRAPOLATIONS):
            values = self._values(origins[:, going], places[going, None] + steps)
            a, b, c = self._beyond_flat(values).T
            # Where the parabola through the three, with the score as a function of f, meets 0.
            root = steps @ [
                b * c / ((a - b) * (a - c)),
                a * c / ((b - a) * (b - c)),
                a * b / ((c - a) * (c - b)),
            ]
            rising = (a > 0) & (a < b) & (b < c)
            blind = np.where(a > 0, -1, 1) * leaps[going]
            moves = np.where(rising, np.clip(root, -2, _SPACING), blind)
            leaps[going] *= np.where(rising, 1, 1.5)
            places[going] = np.clip(places[going] + moves, -DEEPEST, DEEPEST)
            going = going[~(rising & (root > -2 * _SPACING))]
            going = going[abs(places[going]) < DEEPEST]
            if not len(going):
                break
        return places
