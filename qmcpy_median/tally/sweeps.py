"""The units of work.

A sweep takes every replicate from one level to a later one, and is cut into blocks. The cut
never depends on the workers, and blocks are added up in order, so every way of running a sweep
gives the same bits.
"""

import math
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from .slabs import SlabSums

# In a block, unless fewer fill the cache. With fewer, threads on a cheap f mostly wait for the GIL.
_LEAST_POINTS = 2**15


@dataclass(frozen=True)
class Sweep:
    """The points that levels first..last add. Several levels only if one block spans them."""

    first: int
    last: int
    wanted: np.ndarray  # Flags, in the shape of the integrand's outputs.
    is_complex: bool
    replicates: int
    together: bool
    most_points: int
    slab_sums: SlabSums
    whole: bool = False
    least_points: int = _LEAST_POINTS

    @property
    def start(self) -> int:
        return 2**self.first // 2

    @cached_property
    def _cut(self) -> tuple[int, int]:
        """The points per replicate, and the replicates, in one block.

        Checkpoints count finished blocks, so a change here needs a new checkpoint version.
        """
        new = 2**self.last - self.start
        if self.whole:
            return new, self.replicates
        # The size of the blocks and their number both grow like the root of the sweep's size:
        # the first makes calls cheap, and the second gives many workers a share.
        share = 2 ** ((new * self.replicates).bit_length() // 2 + 4)
        size = min(self.most_points, max(self.least_points, share))
        if self.together:
            size = max(1, size >> (self.replicates - 1).bit_length())
        width = new if self.first < self.last else min(new, size)
        return width, self.replicates if self.together else max(1, size // width)

    def uncut(self) -> "Sweep":
        """The same points as a single block."""
        return replace(self, whole=True)

    @property
    def block_points(self) -> int:
        """The points in a full block."""
        width, group = self._cut
        return width * min(group, self.replicates)

    def __len__(self) -> int:
        width, group = self._cut
        return (2**self.last - self.start) // width * math.ceil(self.replicates / group)

    def block(self, index: int) -> tuple[range, int, int]:
        """The replicates of one block, and the window of points in each."""
        width, group = self._cut
        column, row = divmod(index, math.ceil(self.replicates / group))
        start = self.start + column * width
        return range(row * group, min((row + 1) * group, self.replicates)), start, start + width

    @cached_property
    def segments(self) -> tuple[np.ndarray, np.ndarray]:
        """Where each level's points end within a block, and their weights in its mean."""
        levels = range(self.first, self.last + 1)
        ends = [min(2**level - self.start, self._cut[0]) for level in levels]
        return np.array([0, *ends]), np.array([0.5**level for level in levels])
