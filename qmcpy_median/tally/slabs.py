"""Gathering the jump guard's statistic: the sum of f and the number of points in each slab.

A profile has the shape (2, rows, coordinates, replicates, SLABS).
"""

from dataclasses import dataclass, replace

import numpy as np

from .._jit import kernel
from ..rule import jumps
from ..rule.jumps import FIRST_PROFILE_LEVEL, LEAST_PROFILE_LEVEL, NO_PROFILE, SLABS


@dataclass(frozen=True)
class SlabSums:
    """What one sweep gathers from its blocks. With no coordinates, that is nothing."""

    coordinates: int = 0

    def empty(self, rows: int, replicates: int) -> np.ndarray:
        return np.zeros((2, rows, self.coordinates, replicates, SLABS))

    def mark(self, x: np.ndarray) -> np.ndarray:
        """What is needed of the points, taken before f can overwrite them."""
        return (x[:, : self.coordinates].T * SLABS).astype(np.uint8, order="C")

    def gather(self, marks: np.ndarray, values: np.ndarray) -> np.ndarray:
        """The statistic of values of shape (rows, replicates, n)."""
        profile = self.empty(*values.shape[:2])
        if self.coordinates:
            add_to_slabs(marks.reshape(-1, *values.shape[1:]), values, profile)
        return profile

    @np.errstate(all="ignore")  # A slab that overflows is no evidence.
    def add(self, total: np.ndarray, first_replicate: int, part: np.ndarray) -> None:
        total[..., first_replicate : first_replicate + part.shape[-2], :] += part


@dataclass(frozen=True)
class JumpDetector:
    """What the search for jumps has found so far.

    Attributes:
        coordinates: The number of leading coordinates that are searched.
        pairs: Of a row and a coordinate: the search's cost for a point.
        findings: `jump_heights` at each level, of shape (levels, rows, 2).
        profile: Of all points so far. It is empty from FIRST_PROFILE_LEVEL on.
        inspected: Flags the rows whose jump has been looked at closely.
    """

    coordinates: int
    pairs: int
    findings: np.ndarray
    profile: np.ndarray
    inspected: np.ndarray

    first_stop = FIRST_PROFILE_LEVEL  # No sweep may span levels beyond it.

    @classmethod
    def begin(cls, rows: int, replicates: int, coordinates: int) -> "JumpDetector":
        profile = np.broadcast_to(0.0, (2, rows, coordinates, replicates, SLABS))
        return cls(
            coordinates, rows * coordinates, np.empty((0, rows, 2)), profile, np.zeros(rows, bool)
        )

    def slab_sums(self, level: int) -> SlabSums:
        """What to gather on the way to a level."""
        return SlabSums(self.coordinates if self._searched(level).any() else 0)

    def _searched(self, level: int) -> np.ndarray:
        known = self.findings[:level, :, 0]
        seen = known[-1] if len(known) else np.zeros(known.shape[1])
        return jumps.still_searched(self.pairs, level, seen) & ~self.inspected

    def with_inspected(self, row: int, height: float) -> "JumpDetector":
        """The detector once a close look has settled the height of a row's jump."""
        findings, inspected = self.findings.copy(), self.inspected.copy()
        findings[-1, row, 0], inspected[row] = height, True
        return replace(self, findings=findings, inspected=inspected)

    def after(
        self, level: int, rows: np.ndarray, gathered: np.ndarray, least: int
    ) -> "JumpDetector":
        """The detector once the flagged rows have reached `level`, and every row `least`.

        It takes `gathered` over.
        """
        last = self.findings[-1:] if len(self.findings) else np.full((1, len(rows), 2), NO_PROFILE)
        findings = np.concatenate([self.findings, *[last] * (level + 1 - len(self.findings))])
        profile = self.profile
        if gathered.size:
            if level <= FIRST_PROFILE_LEVEL:
                profile = self._with(rows, gathered)
            if level >= LEAST_PROFILE_LEVEL:
                searched = self._searched(level)
                findings[level:, rows & searched] = jumps.jump_heights(gathered)[searched[rows]]
        if least >= FIRST_PROFILE_LEVEL:
            profile = np.empty(0)  # Later levels use their own new points: the state stays small.
        return replace(self, findings=findings, profile=profile)

    @np.errstate(all="ignore")
    def _with(self, rows: np.ndarray, gathered: np.ndarray) -> np.ndarray:
        """Add the profile so far to `gathered`, and give the new profile of all rows."""
        if rows.all():
            gathered += self.profile
            return gathered
        gathered += self.profile[:, rows]
        profile = self.profile.copy()
        profile[:, rows] = gathered
        return profile


@kernel
def add_to_slabs(slabs: np.ndarray, values: np.ndarray, profile: np.ndarray) -> None:
    """Add values[output, k, i] and a count to profile[:, output, j, k, slabs[j, k, i]]."""
    for output in range(values.shape[0]):
        for j in range(slabs.shape[0]):
            for k in range(values.shape[1]):
                for i in range(values.shape[2]):
                    profile[0, output, j, k, slabs[j, k, i]] += values[output, k, i]
                    profile[1, output, j, k, slabs[j, k, i]] += 1.0
