"""What a run has measured of the jumps and spikes of f, and when it measures it."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np

from ..rule.jumps import LAG, SLABS
from ..rule.profile import profile_ceiling
from .slabs import SlabSums, groups_of, median_profile

# Up to this level the slab sums are kept and added to. Then each slab has a point of each
# replicate, and a later level uses its own new points, so that the state stays small.
FIRST_PROFILE_LEVEL = SLABS.bit_length() - 1
_COORDINATES = 256  # The leading coordinates that are searched. Each takes 53 kB.
# Pairs of a group of outputs and a coordinate. They bound a short run's time. In a larger group,
# one output's jump can hide in the noise of the others.
_PAIRS = 64
_NEAR_A_FACE = 4  # Slabs at each end, in which a normal tail looks like roughness.
_AT_A_TIME = 32  # Coordinates, whose slab sums then stay in the cache.

# The last axis of `ceilings`: from the slabs; the same where it is more than noise; from lines.
SLAB, SIGNIFICANT, LINE = range(3)

Each = Callable[[Callable[[Any], Any], list[Any]], Iterable[Any]]  # Like `map`, perhaps on threads.


@dataclass(frozen=True)
class JumpDetector:
    """What the search for jumps has found so far.

    Attributes:
        coordinates: The number of leading coordinates that are searched.
        groups: The most groups of rows that are searched apart.
        ceilings: Of shape (levels, rows, 3), and inf where nothing was measured at a level.
        sums: The slab sums of all points so far, or empty.
        rough: Flags the rows whose slab means have shown more than noise away from the faces.
        spikes: The masses of spikes, of shape (levels, rows), and NaN where nothing was measured.
            It ends at the last level that was measured, which the rows may not have reached.
    """

    coordinates: int
    groups: int
    ceilings: np.ndarray
    sums: np.ndarray
    rough: np.ndarray
    spikes: np.ndarray

    @classmethod
    def begin(cls, rows: int, d: int) -> "JumpDetector":
        coordinates = min(d, _COORDINATES)
        groups = max(_PAIRS // max(coordinates, 1), 1)
        ceilings, rough, spikes = np.empty((0, rows, 3)), np.zeros(rows, bool), np.empty((0, rows))
        return cls(coordinates, groups, ceilings, np.empty(0), rough, spikes)

    def is_routine(self, level: int) -> bool:
        """Whether a level is searched in any case: an early one, if that is cheap."""
        return level <= FIRST_PROFILE_LEVEL and self.coordinates <= _PAIRS // 2

    def slab_sums(self, level: int, needed: bool = False) -> SlabSums:
        """What to gather on the way to a level."""
        return SlabSums(self.coordinates if needed or self.is_routine(level) else 0, self.groups)

    def for_the_rule(self, are_nets: bool) -> np.ndarray:
        """The ceilings from slabs and from lines.

        The median removes the slabs' noise only under digital nets. Under other points, so much
        of it is left that a ceiling has to be significant to count.
        """
        return self.ceilings[..., [SLAB if are_nets else SIGNIFICANT, LINE]]

    def suspected_jumps(self, level: int) -> np.ndarray:
        """Each row's latest ceiling from slabs, if that was more than noise, and else 0."""
        known = self.ceilings[: level + 1, :, SIGNIFICANT]
        latest = known[level - np.isfinite(known)[::-1].argmax(0), np.arange(known.shape[1])]
        return np.where(np.isfinite(latest), latest, 0.0)

    def with_lines(self, rows: np.ndarray, heights: np.ndarray) -> "JumpDetector":
        """The detector once lines have given the flagged rows a ceiling at the last level."""
        ceilings = self.ceilings.copy()
        ceilings[-1, rows, LINE] = heights
        return replace(self, ceilings=ceilings)

    def spike_masses(self, ahead: int = 0) -> np.ndarray:
        """`spikes` for each level so far, and for so many more."""
        masses = np.full((len(self.ceilings) + ahead, len(self.rough)), np.nan)
        masses[: len(self.spikes)] = self.spikes[: len(masses)]
        return masses

    def with_spikes(self, rows: np.ndarray, masses: np.ndarray) -> "JumpDetector":
        """The detector once the flagged rows have masses for the last level and the next few."""
        spikes = self.spike_masses(len(masses) - 1)
        spikes[-len(masses) :, rows] = masses
        return replace(self, spikes=spikes)

    @np.errstate(all="ignore")
    def after(
        self, level: int, rows: np.ndarray, searched: np.ndarray, sums: np.ndarray, each: Each
    ) -> "JumpDetector":
        """The detector once the flagged rows have reached `level`.

        Args:
            searched: Flags those of them that take a ceiling from this level.
            sums: The slab sums of their new points, which it takes over.
        """
        new = np.full((max(level + 1 - len(self.ceilings), 0), len(rows), 3), np.inf)
        ceilings, rough = np.concatenate([self.ceilings, new]), self.rough.copy()
        whole = rows.all() and (self.sums.shape == sums.shape or not len(self.ceilings))
        if whole and self.sums.size:
            sums += self.sums
        if sums.size and level > LAG and searched.any():
            group = groups_of(int(rows.sum()), sums.shape[1])
            parts = np.array_split(sums, -(-sums.shape[2] // _AT_A_TIME), 2)
            found, inside = np.max(list(each(partial(_slab_ceilings, level), parts)), 0)
            rough[rows & searched] |= inside[group[searched[rows]], SIGNIFICANT] > 0
            # Outputs that are alike add up their noise, which would hold them all back.
            found[:, SLAB] = np.maximum(found[:, SLAB] / np.bincount(group), found[:, SIGNIFICANT])
            ceilings[level, rows & searched, :LINE] = found[group[searched[rows]]]
        kept = whole and level < FIRST_PROFILE_LEVEL
        return replace(self, ceilings=ceilings, sums=sums if kept else np.empty(0), rough=rough)


def _slab_ceilings(level: int, sums: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The ceilings from all slabs, and from those away from the faces if any is significant."""
    means, noise = median_profile(sums)
    found = profile_ceiling(means, noise)
    if level < FIRST_PROFILE_LEVEL or not found[:, SIGNIFICANT].any():
        return found, np.zeros_like(found)
    return found, profile_ceiling(means[..., _NEAR_A_FACE:-_NEAR_A_FACE], noise)
