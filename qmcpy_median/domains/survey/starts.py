"""What the scans show: places from which to ascend, and shoulders that have no top of their own."""

from typing import NamedTuple

import numpy as np

from ..limits import limit_followed
from . import profiles
from .log_integrand import FARTHEST, NEGLIGIBLE, LogIntegrand
from .scans import Scan

# The depth in log mass of a valley between modes. Less splits oscillations; more joins modes.
_PROMINENCE = 2.5
# The least concavity in log |f| that counts. Less takes noise for a feature; more overlooks one
# that is faint beside its background.
_LEAST_CONCAVITY = 3e-3
_MOST_BUMPS = (
    6  # A scan with more concavities oscillates, or is noisy. Fewer disowns a few true features.
)
_SHOULDER_SPAN = 0.7  # In log distance: the width of a mode that is centred on its breakpoint.
_BROAD = 8.0  # The most curvature, in log distance, of such a mode.
# For a member. Fewer leave modes unvisited; each costs some hundred evaluations a coordinate.
MOST_STARTS = 48


class Starts(NamedTuple):
    """Places, in arrays with the axes (start, member, ...). `real` flags those that are no padding.

    Attributes:
        t: The place, and `outputs` the output that shows something there.
        origins: The breakpoints from which it was seen, or NaN.
        spans: In each coordinate the distance to the next probe, or 0 if it is not known.
        logs: log |f| there; for a shoulder, of the part that stands out.
    """

    t: np.ndarray
    outputs: np.ndarray
    origins: np.ndarray
    spans: np.ndarray
    logs: np.ndarray
    real: np.ndarray


class _Found:
    """Gathers starts. Of those with the same key, only the highest is kept."""

    def __init__(self, log_f: LogIntegrand) -> None:
        most = MOST_STARTS + 2 * len(log_f.points)
        self._shape, self._parts = (most, log_f.limits.members), list[tuple]()

    def add(self, scan: Scan, where: tuple, key: list, *numbers: np.ndarray) -> None:
        places, members, outputs = where
        heights, spans, logs = numbers
        placed = scan.placed.at((places, members))
        origins = scan.line.origin[members] + limit_followed(
            scan.line.follows, placed.low, placed.high
        )
        keys = np.stack(np.broadcast_arrays(members, outputs, *key), -1).astype(int)
        spans = np.outer(spans, abs(scan.line.direction))
        self._parts.append((keys, heights, placed.t, outputs, origins, spans, logs))

    def starts(self) -> Starts | None:
        if not any(len(part[0]) for part in self._parts):
            return None
        keys, heights, *fields = map(np.concatenate, zip(*self._parts, strict=True))
        order = np.argsort(-heights, kind="stable")
        kept = order[np.unique(keys[order], axis=0, return_index=True)[1]]
        members, outputs = keys[kept, :2].T
        table, real = profiles.best_of_each_member(members, outputs, heights[kept], self._shape)
        return Starts._make([*(field[kept[table]] for field in fields), real])


def _bumps(y: np.ndarray, s: np.ndarray, masses: np.ndarray) -> tuple[tuple, np.ndarray]:
    """The peaks of the concavities on few scans, and all concavities."""
    concavities = profiles.concavities(y, s)
    matters = np.isfinite(concavities) & (masses > np.fmax.reduce(masses) + NEGLIGIBLE)
    # Where a profile sinks out of sight its concavity is still growing, and that is no peak.
    heights = np.where(matters, np.maximum(concavities, 0), profiles.HIGH)
    places, members, outputs = profiles.peaks(
        heights, _LEAST_CONCAVITY, profiles.HIGH, profiles.HIGH
    )
    counts = np.zeros(y.shape[1:], int)
    np.add.at(counts, (members, outputs), 1)
    few = counts[members, outputs] <= _MOST_BUMPS
    return (places[few], members[few], outputs[few]), concavities


def _on_a_background(bumps: tuple, concavities: np.ndarray) -> tuple:
    """The bumps that stand on a background on both sides."""
    places, *others = bumps
    near = np.clip(
        places + np.multiply.outer([-1, 1], [1, 2, 3])[..., None], 0, len(concavities) - 1
    )
    standing = (concavities[(near, *others)] < -_LEAST_CONCAVITY / 4).any(1).all(0)
    return tuple(index[standing] for index in bumps)


def read(log_f: LogIntegrand, scans: list[Scan]) -> tuple[Starts | None, Starts | None]:
    """The starts and the shoulders."""
    starts, shoulders, origins = _Found(log_f), _Found(log_f), dict[bytes, int]()
    for number, scan in enumerate(scans):
        if len(scan.r) < 3:
            continue
        origin = origins.setdefault(np.r_[scan.line.origin, [scan.line.follows]].tobytes(), number)
        moving, s = scan.line.direction != 0, np.log(scan.r)
        distances = abs(scan.placed.t - log_f.breakpoints(scan.placed)[0])[..., moving]
        masses, steps = scan.logs + np.log(distances).sum(-1)[..., None], np.gradient(s)
        # A scan that ends at a limit may end on a top. One that goes on for ever may not.
        after = profiles.LOW if scan.r[-1] < FARTHEST / 1e6 else profiles.HIGH
        tops = profiles.modes_along(masses, _PROMINENCE, profiles.LOW, after)
        bumps, concavities = _bumps(scan.logs, s, masses)
        bumps = _on_a_background(bumps, concavities)
        for where in tops, bumps:
            i = where[0]
            # Broad modes at one distance from an origin are one mode, seen along several scans.
            broad = (abs(concavities[where]) < _BROAD * steps[i] ** 2 / 2) & (where is tops)
            key = [np.where(broad, -1 - origin, number), np.where(broad, s[i] // 2, i)]
            starts.add(scan, where, key, masses[where], (scan.r * steps)[i], scan.logs[where])
        if moving.sum() == 1:
            stride = max(1, round(_SHOULDER_SPAN / steps.min()))
            (i, *others), wider = _bumps(scan.logs[::stride], s[::stride], masses[::stride])
            for where, sizes, spans in (
                (bumps, concavities[bumps], scan.r * steps),
                ((i * stride, *others), wider[(i, *others)], scan.r),
            ):
                part = np.log(np.minimum(sizes, 1))
                numbers = masses[where] + part, spans[where[0]], scan.logs[where] + part
                shoulders.add(scan, where, [number, where[0]], *numbers)
    return starts.starts(), shoulders.starts()
