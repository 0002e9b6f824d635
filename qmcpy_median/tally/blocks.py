"""Evaluating a block, and reducing its values to sums."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ..integrands.cube import CubeFunction, real_rows
from ..integrands.failures import pinpoint_error
from ..integrands.values import non_finite_error
from ..nets.sources import Source
from .sums import FIELDS, MAGNITUDE, summarize
from .sweeps import Sweep


class BlockSums(NamedTuple):
    """All that is kept of a block's values."""

    first_replicate: int
    points: int
    summaries: np.ndarray  # (levels, wanted outputs, replicates, FIELDS)
    gathered: np.ndarray  # The sums of f in slabs, if the sweep asks for them.


@dataclass(frozen=True)
class Job:
    """All that a worker needs besides index ranges."""

    source: Source
    function: CubeFunction

    def points(self, replicates: range, start: int, stop: int) -> np.ndarray:
        return self.source.points(replicates, start, stop, self.function.by_columns)

    def run(self, sweep: Sweep, index: int) -> BlockSums:
        """Evaluate one block."""
        x = self.points(*sweep.block(index))
        marks = sweep.slab_sums.mark(x)
        try:
            values = self.function.values(x, sweep.wanted)
        except Exception as error:
            x = self.points(*sweep.block(index))  # Afresh: f may have overwritten them.
            failure = pinpoint_error(error, self.function, x, sweep.wanted)
        else:
            return self.reduce(sweep, index, values, marks)
        raise failure

    def reduce(self, sweep: Sweep, index: int, values: np.ndarray, marks: np.ndarray) -> BlockSums:
        """Check the values of one block, and summarize them."""
        window = sweep.block(index)
        block = reduce_values(sweep, window, values, marks)
        if not np.isfinite(block.summaries[..., MAGNITUDE]).all():
            x = self.source.rows(*window)  # Afresh: f may have overwritten them.
            raise non_finite_error(self.function, x, values, sweep.wanted)
        return block


def reduce_values(
    sweep: Sweep, window: tuple[range, int, int], values: np.ndarray, marks: np.ndarray
) -> BlockSums:
    """Summarize the values at a window of points in some replicates."""
    replicates, start, stop = window
    chosen = values if sweep.wanted.all() else values[sweep.wanted]
    flat = real_rows(chosen, sweep.is_complex)
    if not (flat.flags.c_contiguous and flat.flags.writeable):
        flat = flat.copy()
    edges, weights = sweep.segments
    summaries = np.empty((len(weights), len(flat), len(replicates), FIELDS))
    by_row = summaries.reshape(len(weights), -1, FIELDS)
    summarize(flat.reshape(-1, stop - start), start, edges, weights, by_row)
    gathered = sweep.slab_sums.gather(marks, flat.reshape(len(flat), -1, stop - start))
    return BlockSums(replicates.start, flat.shape[1], summaries, gathered)
