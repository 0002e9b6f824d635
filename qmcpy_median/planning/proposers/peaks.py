"""Proposing importance sampling, for a peak, a rare event or a heavy tail."""

import numpy as np

from ...maps.base import Map, ScoreFunction
from ...search.modes.peaks import peak_cost, peak_mixture
from .base import PlainSample

# f is peaked if its variation rests on fewer than this share of the samples, as a likelihood's
# does.
_FEW = 0.25
# A fit's arithmetic grows with the cube of d. In more dimensions it takes longer than the run.
_MOST_DIMENSIONS = 128


class PeakProposer:
    """For an f whose variation lies in a small share of the samples."""

    is_evident = True

    def cost(self, pilot: PlainSample) -> int | None:
        if pilot.d > _MOST_DIMENSIONS:
            return None
        sizes = abs(pilot.scaled - np.median(pilot.scaled, 1, keepdims=True)).sum(0)
        sizes /= sizes.max() or 1.0
        return (
            peak_cost(pilot.d) if sizes.sum() ** 2 <= _FEW * len(sizes) * (sizes @ sizes) else None
        )

    def propose(self, pilot: PlainSample, f: ScoreFunction, rng: np.random.Generator) -> Map | None:
        return peak_mixture(f, pilot.z, pilot.values, pilot.tolerances, rng)
