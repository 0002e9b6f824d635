"""What the replicates have seen of one function: small and immutable."""

import math
from dataclasses import dataclass, field, replace
from typing import NamedTuple

import numpy as np

from ..nets.sources import Source, block_points
from ..rule.bound import Evidence
from ..rule.jumps import worth_a_profile
from .blocks import BlockSums
from .detector import FIRST_PROFILE_LEVEL, Each, JumpDetector
from .faces import are_nets, face_distances
from .slabs import SlabSums
from .sums import HIGHEST, LOWEST, MAGNITUDE, SUM, empty_summaries, merge
from .sweeps import Sweep
from .table import Room, extend_table


class Partial(NamedTuple):
    """The blocks added so far of an unfinished sweep."""

    first: int
    last: int
    wanted: np.ndarray
    blocks: int
    points: int
    summaries: np.ndarray
    gathered: np.ndarray
    least_points: int  # The sweep's, on which the numbering of its blocks depends.

    def belongs_to(self, sweep: Sweep) -> bool:
        same_levels = (self.first, self.last) == (sweep.first, sweep.last)
        return same_levels and np.array_equal(self.wanted, sweep.wanted)


@dataclass(frozen=True)
class State:
    """The sums of every replicate, level by level.

    A "row" below is one real integral: the outputs flattened, then their imaginary parts if
    they are complex.

    Attributes:
        most_points: The most points in a block.
        depth: The last finished level of each output, in the outputs' shape.
        table: Summaries of all points up to each level, with sums divided by n. Its shape is
            (levels, rows, replicates, fields). Beyond a row's depth, its last entry repeats.
        detector: What is known of the jumps of f.
        partial: The unfinished sweep, if there is one.
        room: Spare memory, into which the table can grow.
    """

    is_complex: bool
    most_points: int
    depth: np.ndarray
    table: np.ndarray
    detector: JumpDetector
    partial: Partial | None = None
    room: Room = field(default_factory=list, repr=False, compare=False)

    @classmethod
    def begin(
        cls, shape: tuple[int, ...], is_complex: bool, replicates: int, d: int, guarded: bool = True
    ) -> "State":
        """The state before any point. Unless `guarded`, nothing is gathered for the guards."""
        rows = math.prod(shape) * (1 + is_complex)
        detector = JumpDetector.begin(rows, d if guarded else 0)
        table = empty_summaries(0, rows, replicates)
        return cls(is_complex, block_points(d, rows), np.full(shape, -1), table, detector)

    @property
    def replicates(self) -> int:
        return self.table.shape[2]

    @property
    def level(self) -> int:
        return len(self.table) - 1

    @property
    def parts(self) -> tuple[int, ...]:
        """The shape into which the rows unflatten."""
        return (1 + self.is_complex, *self.depth.shape)

    def evidence(
        self, source: Source | None = None, faces: bool = True, since: int = 0
    ) -> Evidence:
        """What the rule is given.

        Args:
            source: Of the points. Without it they are taken for nets.
            faces: Whether to work out from it how near the points have come to the faces.
            since: The first level at which the face guard is wanted.
        """
        rows = self.table.shape[1]
        distances = face_distances(source, self.level, rows, since) if source and faces else None
        ceilings = self.detector.for_the_rule(source is None or are_nets(source))
        columns = (self.table[..., k] for k in (SUM, MAGNITUDE, LOWEST, HIGHEST))
        spikes = self.detector.spike_masses() if len(self.detector.spikes) else None
        return Evidence._make((*columns, ceilings, distances, spikes))

    def next_sweep(self, wanted: np.ndarray, m_init: int, together: bool) -> Sweep:
        """The sweep that takes the lowest of the wanted outputs on, at once to m_init if it can."""
        first = int(self.depth[wanted].min()) + 1
        one_block = self.most_points.bit_length() - 1
        last = max(first, min(m_init, FIRST_PROFILE_LEVEL, one_block))
        wanted = np.asarray(wanted & (self.depth == first - 1))
        settings = self.is_complex, self.replicates, together, self.most_points
        sweep = Sweep(first, last, wanted, *settings, SlabSums())
        if self.partial is not None and self.partial.belongs_to(sweep):
            # It goes on as it began, which may have been under another release.
            groups, coordinates = self.partial.gathered.shape[1:3]
            slab_sums = SlabSums(coordinates, groups)
            return replace(sweep, slab_sums=slab_sums, least_points=self.partial.least_points)
        needed = bool(self._to_search(sweep).any())
        return replace(sweep, slab_sums=self.detector.slab_sums(last, needed))

    def _to_search(self, sweep: Sweep) -> np.ndarray:
        """Flags the rows that take a ceiling on their jumps from the points of a sweep."""
        rows = np.tile(sweep.wanted.ravel(), self.parts[0])
        if self.detector.is_routine(sweep.last):
            return rows
        if sweep.last <= FIRST_PROFILE_LEVEL or not self.detector.coordinates:
            return np.zeros_like(rows)
        ceilings = self.detector.for_the_rule(True)[: sweep.first]
        return rows & worth_a_profile(self.table[: sweep.first, ..., SUM], ceilings)

    def with_blocks(self, sweep: Sweep, blocks: list[BlockSums], each: Each = map) -> "State":
        """The state after the next blocks of `sweep`."""
        if self.partial is None and len(sweep) == 1:
            return self.after(sweep, blocks[0].summaries, blocks[0].gathered, each)
        if self.partial is None:
            rows = self.parts[0] * int(sweep.wanted.sum())
            done, points = 0, 0
            summaries = empty_summaries(sweep.last - sweep.first + 1, rows, self.replicates)
            gathered = sweep.slab_sums.empty(rows, self.replicates)
        else:
            done, points = self.partial.blocks, self.partial.points
            summaries, gathered = self.partial.summaries.copy(), self.partial.gathered.copy()
        for block in blocks:
            merge(summaries, block.first_replicate, block.summaries)
            sweep.slab_sums.add(gathered, block.first_replicate, block.gathered)
            points += block.points
        done += len(blocks)
        if done == len(sweep):
            return self.after(sweep, summaries, gathered, each)
        so_far = done, points, summaries, gathered
        partial = Partial(sweep.first, sweep.last, sweep.wanted, *so_far, sweep.least_points)
        return replace(self, partial=partial)

    def after(
        self, sweep: Sweep, summaries: np.ndarray, gathered: np.ndarray, each: Each = map
    ) -> "State":
        """The state after the whole of `sweep`, given the total of its blocks, which it takes."""
        rows = np.tile(sweep.wanted.ravel(), self.parts[0])
        known = self.table if self.level >= 0 else empty_summaries(1, len(rows), self.replicates)
        table, room = extend_table(known, self.room, sweep.first, max(self.level, sweep.last) + 1)
        running = table[max(sweep.first - 1, 0), rows][None]
        for level, added in enumerate(summaries, sweep.first):
            running[..., SUM : MAGNITUDE + 1] /= 2
            merge(running, 0, added[None])
            table[level:, rows] = running
        depth = np.where(sweep.wanted, sweep.last, self.depth)
        searched = self._to_search(sweep) if gathered.size else rows
        detector = self.detector.after(sweep.last, rows, searched, gathered, each)
        return replace(self, depth=depth, table=table, detector=detector, partial=None, room=room)
