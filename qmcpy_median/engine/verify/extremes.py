"""The points at which an integrand has been most informative.

The first points of a run say nothing of a rare event: they are 0 whatever its parameters. The
extreme values that the replicates have met do.
"""

import numpy as np

from ...identity.sameness import EXTREME_SHARE, Probe
from ...integrands.batches import rounding_slack
from ...integrands.cube import real_rows
from ...nets.sources import Source
from ...storage.record import Stage
from ...tally.state import State
from ...tally.sums import AT_HIGHEST, AT_LOWEST, HIGHEST, LOWEST, SUM, merge


@np.errstate(all="ignore")
def stored_extremes(source: Source, stage: Stage, most: int) -> Probe | None:
    """Up to `most` extremes: of each row in turn, the one farthest from what is usual."""
    state = stage.state
    if state.level < 0:
        return None
    seen = state.table[-1:].copy()
    if (partial := state.partial) is not None:
        rows = np.tile(partial.wanted.ravel(), state.parts[0])
        merged = np.ascontiguousarray(seen[:, rows])
        for added in partial.summaries:
            merge(merged, 0, added[None])
        seen[:, rows] = merged
    values, places = (
        np.concatenate([seen[0, ..., field] for field in fields], 1)
        for fields in ((LOWEST, HIGHEST), (AT_LOWEST, AT_HIGHEST))
    )
    distance = abs(values - np.median(state.table[-1, ..., SUM], 1, keepdims=True))
    order = np.argsort(np.where(places < 0, np.inf, -distance), kind="stable")
    varying = np.flatnonzero(values.min(1) < values.max(1))
    varying = varying[:: -(-len(varying) // most) or 1]
    rows, columns = np.tile(varying, values.shape[1]), order[varying].T.ravel()
    known = places[rows, columns] >= 0  # Format 1 did not keep the places.
    rows, columns = rows[known][:most], columns[known][:most]
    if not len(rows):
        return None
    replicates, indices = columns % state.replicates, places[rows, columns].astype(int)
    x = [
        source.rows(range(k, k + 1), i, i + 1)
        for k, i in zip(replicates.tolist(), indices.tolist(), strict=True)
    ]
    slack = rounding_slack(values, EXTREME_SHARE)[:, 0] + EXTREME_SHARE * stage.removed
    slack = np.maximum(slack, np.finfo(float).tiny)[rows]

    @np.errstate(all="ignore")
    def select(found: np.ndarray, indices: np.ndarray) -> np.ndarray:
        """Each point's own row, in units of that row's slack."""
        if np.iscomplexobj(found) and not state.is_complex:
            return np.empty(0)
        own = real_rows(found, state.is_complex)[rows[indices], np.arange(len(indices))]
        return own / slack[indices]

    return Probe(np.concatenate(x), values[rows, columns] / slack, 1.0, state.depth.shape, select)


def places_of_extremes(source: Source, state: State, row: int) -> list[np.ndarray]:
    """The points of a row's least and greatest value, as far as known; the larger in size first."""
    seen, places = state.table[-1, row], []
    ends = [(seen[:, LOWEST].argmin(), 0), (seen[:, HIGHEST].argmax(), 1)]
    for k, end in sorted(ends, key=lambda one: -abs(seen[one[0], LOWEST + one[1]])):
        if (index := int(seen[k, AT_LOWEST + end])) >= 0:
            places.append(source.rows(range(k, k + 1), index, index + 1)[0])
    return places
