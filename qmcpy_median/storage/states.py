"""The replicates' sums of one stage, as a checkpoint's fields and arrays."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from ..tally.slabs import JumpDetector
from ..tally.state import Partial, State
from ..tally.sums import FIELDS

_PARTIAL_FIELDS = ("first", "last", "blocks", "points")
_PARTIAL_ARRAYS = {"wanted": "wanted", "summaries": "summaries", "gathered": "profile"}

Arrays = Mapping[str, np.ndarray]


def state_entries(state: State) -> tuple[dict[str, Any], Arrays]:
    detector = state.detector
    fields: dict[str, Any] = {"is_complex": state.is_complex, "most_points": state.most_points}
    fields["coordinates"] = detector.coordinates
    arrays = {"depth": state.depth, "table": state.table, "jumps": detector.findings}
    arrays |= {"profile": detector.profile, "inspected": detector.inspected}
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
        partial = Partial(**fields["partial"], **parts)
    found = arrays["jumps"], arrays["profile"], arrays["inspected"]
    detector = JumpDetector(coordinates, coordinates * table.shape[1], *found)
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
    if not fits or detector.findings.shape != (*table.shape[:2], 2):
        raise ValueError("its arrays do not fit each other")
    return state
