"""The replicates' sums of one stage, as a checkpoint's fields and arrays."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from ..rule.jumps import SLABS
from ..tally.detector import JumpDetector
from ..tally.state import Partial, State
from ..tally.sums import FIELDS

_PARTIAL_FIELDS = ("first", "last", "blocks", "points", "least_points")
_LEAST_POINTS_IF_ABSENT = 2**12
_PARTIAL_ARRAYS = {"wanted": "wanted", "summaries": "summaries", "gathered": "profile"}

Arrays = Mapping[str, np.ndarray]


def state_entries(state: State) -> tuple[dict[str, Any], Arrays]:
    detector = state.detector
    fields: dict[str, Any] = {"is_complex": state.is_complex, "most_points": state.most_points}
    fields["coordinates"] = detector.coordinates
    arrays = {"depth": state.depth, "table": state.table, "ceilings": detector.ceilings}
    arrays |= {"profile": detector.sums, "rough": detector.rough, "spikes": detector.spikes}
    if state.partial is not None:
        fields["partial"] = {name: getattr(state.partial, name) for name in _PARTIAL_FIELDS}
        for name, stored in _PARTIAL_ARRAYS.items():
            arrays[f"partial_{stored}"] = getattr(state.partial, name)
    return fields, arrays


def stored_state(fields: dict[str, Any], arrays: Arrays) -> State:
    partial, table, coordinates = None, arrays["table"], fields["coordinates"]
    if "partial" in fields:
        parts: dict[str, Any] = {
            name: arrays[f"partial_{stored}"] for name, stored in _PARTIAL_ARRAYS.items()
        }
        partial = Partial(**{"least_points": _LEAST_POINTS_IF_ABSENT} | fields["partial"], **parts)
    if "ceilings" in arrays:
        detector = JumpDetector.begin(table.shape[1], coordinates)
        detector = replace(detector, ceilings=arrays["ceilings"], sums=arrays["profile"])
        if "spikes" in arrays:
            detector = replace(detector, rough=arrays["rough"], spikes=arrays["spikes"])
    else:
        detector, partial = _before_format_3(coordinates, arrays, partial)
    state = State(
        fields["is_complex"], fields["most_points"], arrays["depth"], table, detector, partial
    )
    # Kernels index these arrays without checking.
    rows = int(np.prod(state.parts))
    fits = table.shape == (state.depth.max() + 1, rows, table.shape[-2], FIELDS)
    if fits and partial is not None:
        wanted = state.parts[0] * partial.wanted.sum()
        levels = partial.last - partial.first + 1
        fits = partial.summaries.shape == (levels, wanted, state.replicates, FIELDS)
        slabs = partial.gathered.shape
        fits &= len(slabs) == 5 and 0 < slabs[1] <= wanted and slabs[2] <= coordinates
        fits &= (slabs[0], *slabs[3:]) == (2, state.replicates, SLABS)
    fits &= detector.rough.shape == detector.spikes.shape[1:] == (rows,)
    if not fits or detector.ceilings.shape != (*table.shape[:2], 3):
        raise ValueError("its arrays do not fit each other")
    return state


def _before_format_3(
    coordinates: int, arrays: Arrays, partial: Partial | None
) -> tuple[JumpDetector, Partial | None]:
    """Formats 1 and 2 kept the largest jump that was seen at each level, and a bound on others."""
    seen, bounded = arrays["jumps"][..., 0], np.isfinite(arrays["jumps"][..., 1])
    ceilings = np.full((*seen.shape, 3), np.inf)
    ceilings[-1:, :, :2] = np.where(bounded, seen, np.inf)[-1:, :, None]
    # They searched no coordinate if there were many outputs, and never summed outputs in groups.
    detector = replace(JumpDetector.begin(seen.shape[1], max(coordinates, 1)), ceilings=ceilings)
    if seen.shape[1] <= detector.groups:
        detector = replace(detector, sums=arrays["profile"])
    elif partial is not None:
        partial = partial._replace(gathered=partial.gathered[:, :1, :0])
    return detector, partial
