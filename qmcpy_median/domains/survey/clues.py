"""What the rays show: places from which to climb, and shoulders that have no top of their own."""

from typing import NamedTuple

import numpy as np

from ..limits import limit_followed
from . import profiles
from .rays import Ray
from .terrain import FARTHEST, NEGLIGIBLE, Terrain

# The depth in log mass of a valley between lumps. Less splits oscillations; more joins lumps.
_PROMINENCE = 2.5
# The least bulge in log |f| that counts. Less takes noise for a feature; more overlooks one that
# is faint beside its background.
_LEAST_BULGE = 3e-3
_CALM = 6  # A ray with more bulges oscillates, or is noisy. Fewer disowns a few true features.
_SHOULDER_SPAN = 0.7  # In log distance: the width of a lump that is centred on its anchor.
_BROAD = 8.0  # The most curvature, in log distance, of such a lump.
# For a member. Fewer leave lumps unclimbed; each costs some hundred evaluations a coordinate.
MOST_CLUES = 48


class Clues(NamedTuple):
    """Places, in arrays with the axes (clue, member, ...). `real` flags those that are no padding.

    Attributes:
        t: The place, and `outputs` the output that shows something there.
        origins: The anchors from which it was seen, or NaN.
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
    """Gathers clues. Of those with the same key, only the highest is kept."""

    def __init__(self, terrain: Terrain) -> None:
        most = MOST_CLUES + 2 * len(terrain.points)
        self._shape, self._parts = (most, terrain.limits.members), list[tuple]()

    def add(self, ray: Ray, where: tuple, key: list, *numbers: np.ndarray) -> None:
        places, members, outputs = where
        heights, spans, logs = numbers
        placed = ray.placed.at((places, members))
        origins = ray.aim.origin[members] + limit_followed(ray.aim.follows, placed.low, placed.high)
        keys = np.stack(np.broadcast_arrays(members, outputs, *key), -1).astype(int)
        spans = np.outer(spans, abs(ray.aim.direction))
        self._parts.append((keys, heights, placed.t, outputs, origins, spans, logs))

    def clues(self) -> Clues | None:
        if not any(len(part[0]) for part in self._parts):
            return None
        keys, heights, *fields = map(np.concatenate, zip(*self._parts, strict=True))
        order = np.argsort(-heights, kind="stable")
        kept = order[np.unique(keys[order], axis=0, return_index=True)[1]]
        members, outputs = keys[kept, :2].T
        table, real = profiles.best_of_each_member(members, outputs, heights[kept], self._shape)
        return Clues._make([*(field[kept[table]] for field in fields), real])


def _outstanding(y: np.ndarray, s: np.ndarray, masses: np.ndarray) -> tuple[tuple, np.ndarray]:
    """The peaks of the bulges on calm rays, and all bulges."""
    bulges = profiles.bulges(y, s)
    matters = np.isfinite(bulges) & (masses > np.fmax.reduce(masses) + NEGLIGIBLE)
    # Where a profile sinks out of sight its bulge is still growing, and that is no peak.
    heights = np.where(matters, np.maximum(bulges, 0), profiles.HIGH)
    places, members, outputs = profiles.peaks(heights, _LEAST_BULGE, profiles.HIGH, profiles.HIGH)
    counts = np.zeros(y.shape[1:], int)
    np.add.at(counts, (members, outputs), 1)
    calm = counts[members, outputs] <= _CALM
    return (places[calm], members[calm], outputs[calm]), bulges


def _with_feet(bumps: tuple, bulges: np.ndarray) -> tuple:
    """The bumps that stand on a background on both sides."""
    places, *others = bumps
    near = np.clip(places + np.multiply.outer([-1, 1], [1, 2, 3])[..., None], 0, len(bulges) - 1)
    standing = (bulges[(near, *others)] < -_LEAST_BULGE / 4).any(1).all(0)
    return tuple(index[standing] for index in bumps)


def read(terrain: Terrain, rays: list[Ray]) -> tuple[Clues | None, Clues | None]:
    """The starts and the shoulders."""
    starts, shoulders, origins = _Found(terrain), _Found(terrain), dict[bytes, int]()
    for number, ray in enumerate(rays):
        if len(ray.r) < 3:
            continue
        origin = origins.setdefault(np.r_[ray.aim.origin, [ray.aim.follows]].tobytes(), number)
        moving, s = ray.aim.direction != 0, np.log(ray.r)
        distances = abs(ray.placed.t - terrain.anchors(ray.placed)[0])[..., moving]
        masses, steps = ray.logs + np.log(distances).sum(-1)[..., None], np.gradient(s)
        # A ray that ends at a limit may end on a top. One that goes on for ever may not.
        after = profiles.LOW if ray.r[-1] < FARTHEST / 1e6 else profiles.HIGH
        tops = profiles.lumps_along(masses, _PROMINENCE, profiles.LOW, after)
        bumps, bulges = _outstanding(ray.logs, s, masses)
        bumps = _with_feet(bumps, bulges)
        for where in tops, bumps:
            i = where[0]
            # Broad lumps at one distance from an origin are one lump, seen along several rays.
            broad = (abs(bulges[where]) < _BROAD * steps[i] ** 2 / 2) & (where is tops)
            key = [np.where(broad, -1 - origin, number), np.where(broad, s[i] // 2, i)]
            starts.add(ray, where, key, masses[where], (ray.r * steps)[i], ray.logs[where])
        if moving.sum() == 1:
            stride = max(1, round(_SHOULDER_SPAN / steps.min()))
            (i, *others), wider = _outstanding(ray.logs[::stride], s[::stride], masses[::stride])
            for where, sizes, spans in (
                (bumps, bulges[bumps], ray.r * steps),
                ((i * stride, *others), wider[(i, *others)], ray.r),
            ):
                part = np.log(np.minimum(sizes, 1))
                numbers = masses[where] + part, spans[where[0]], ray.logs[where] + part
                shoulders.add(ray, where, [number, where[0]], *numbers)
    return starts.clues(), shoulders.clues()
