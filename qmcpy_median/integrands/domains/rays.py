"""The survey's first pass: f along rays, at geometrically spaced distances."""

import itertools
from typing import NamedTuple

import numpy as np

from .terrain import FARTHEST, NEAREST, Terrain, least_step

# Probes for a factor of ten. A normal lump shows within 38 widths, so 48 find one that lies up to
# 1,500 of its widths away. Outside the dense stretch only lumps at an anchor are sought.
_DENSE, _SPARSE = 48, 2
_DENSE_FROM, _DENSE_TO = -12, 18
_MOST_PROBES = 24_000  # With many rays the probes thin out.
_MOST_NUMBERS = 2**24
_MOST_AXES, _ALL_DIAGONALS = 32, 3  # Wide coordinates up to which each axis and diagonal has a ray.
_PROMINENCE = 3.0  # The depth in log mass of a valley between lumps. Less splits oscillations.
_MOST_STARTS = 16


class Probes(NamedTuple):
    """What the rays met.

    Attributes:
        t: The points, of shape (n, members, d), and `logs` the merged log |f| there.
        starts: Points near the tops of lumps, of shape (k, members, d), and `real` flags those
            that are not padding.
    """

    t: np.ndarray
    logs: np.ndarray
    starts: np.ndarray
    real: np.ndarray


def _origins(terrain: Terrain) -> np.ndarray:
    """The point nearest to 0, the two corners, and the user's points: (k, members, d)."""
    shape = (terrain.limits.members, terrain.limits.d)
    wishes = np.r_[np.zeros((1, shape[1])), terrain.points][:, None] + np.zeros(shape)
    placed = terrain.place(wishes)
    corners = [np.where(np.isfinite(end[0]), end[0], 0.0) for end in (placed.low, placed.high)]
    return np.unique(np.concatenate([np.clip(wishes, placed.low, placed.high), corners]), axis=0)


def _directions(wide: np.ndarray) -> np.ndarray:
    count = int(wide.sum())
    signs = [np.ones(count), -np.ones(count)]
    if count <= _ALL_DIAGONALS:
        signs += map(np.array, itertools.product((1.0, -1.0), repeat=count))
    if count <= _MOST_AXES:
        signs += [*np.eye(count), *-np.eye(count)]
    directions = np.zeros((len(distinct := np.unique(signs, axis=0)), len(wide)))
    directions[:, wide] = distinct
    return directions


def _distances(density: float) -> np.ndarray:
    ends = np.log10(NEAREST), _DENSE_FROM, _DENSE_TO, np.log10(FARTHEST)
    steps = 1 / min(density, _SPARSE), 1 / density, 1 / min(density, _SPARSE)
    return 10 ** np.concatenate(
        [np.arange(*stretch) for stretch in zip(ends, ends[1:], steps, strict=False)]
    )


def _along(
    terrain: Terrain, origin: np.ndarray, direction: np.ndarray, r: np.ndarray
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The points of a ray that lie in the domain, their distances, and for which members they do."""
    # The other coordinates step off their anchors too, where f is often singular.
    wished = origin + r[:, None, None] * direction + least_step(origin) * (direction == 0)
    t = terrain.place(wished).t
    moving = direction != 0
    valid = ((t == wished) & (r[:, None, None] >= least_step(origin)))[..., moving].all(-1)
    kept = valid.any(1)
    return t[kept], r[kept], valid[kept]


def cast_rays(terrain: Terrain, share: float) -> Probes | None:
    """Probe the rays with up to `share` of the evaluations left. None if those are too few."""
    # Imported here, since few runs need it and it is slow to import.
    from scipy.signal import find_peaks

    rays = list(itertools.product(_origins(terrain), _directions(terrain.wide)))
    decades = 10.0 ** np.arange(_DENSE_FROM, _DENSE_TO)
    lengths = [len(_along(terrain, *ray, decades)[1]) for ray in rays]
    rays = [ray for ray, length in zip(rays, lengths, strict=True) if length]
    if not rays:
        return None
    size = terrain.limits.members * terrain.limits.d
    most = min(_MOST_PROBES, share * terrain.left, _MOST_NUMBERS / size)
    outside = np.log10(FARTHEST / NEAREST) - len(decades)
    thinnest = most / (sum(lengths) + outside * len(rays))
    density = (
        thinnest if thinnest < _SPARSE else (most - _SPARSE * outside * len(rays)) / sum(lengths)
    )
    if density < 0.2:
        return None
    found = [_along(terrain, *ray, _distances(min(density, _DENSE))) for ray in rays]
    t, r, valid = (np.concatenate(part) for part in zip(*found, strict=True))
    powers = np.repeat([np.count_nonzero(ray[1]) for ray in rays], [len(one[1]) for one in found])
    logs = np.where(valid[..., None], terrain.logs(t), -np.inf)
    volumes = (powers * np.log(r))[:, None]
    terrain.calibrate(logs + volumes[..., None])
    logs = terrain.merged(logs)
    # Zeros and failures are low ground, a long way below anything that a double can hold.
    heights = np.nan_to_num(logs + volumes, nan=-1e6, neginf=-1e6)

    starts = [dict[tuple[int, ...], tuple[float, int]]() for _ in range(terrain.limits.members)]
    first = 0
    for number, ((origin, _), (_, distances, _)) in enumerate(zip(rays, found, strict=True)):
        # A ray that ends at a limit may end on a top. One that goes on for ever may not.
        last = -1e6 if len(distances) and distances[-1] < FARTHEST / 1e3 else 1e6
        for member, own in enumerate(starts):
            y = np.r_[1e6, heights[first : first + len(distances), member], last]
            # The greatest of three neighbours bridges the zeros of an oscillation.
            smooth = np.r_[
                y[0],
                np.maximum(y[1:-1], np.maximum(np.r_[-1e6, y[1:-2]], np.r_[y[2:-1], -1e6])),
                last,
            ]
            for peak in find_peaks(smooth, prominence=_PROMINENCE)[0]:
                near = np.arange(max(peak - 2, 1), min(peak + 3, len(y) - 1))
                top = near[y[near].argmax()]
                # Broad lumps at one distance from an origin are one lump, seen along several rays.
                broad = y[top] - y[near].min() < 2 + 40 / density**2
                key = (
                    (hash(origin[member].tobytes()), round(np.log10(distances[top - 1])))
                    if broad
                    else (number, -1, top)
                )
                own[key] = max(own.get(key, (-np.inf, 0)), (y[top], first + top - 1))
        first += len(distances)
    count = min(_MOST_STARTS, max(map(len, starts)))
    places, real = np.zeros((count, len(starts)), int), np.zeros((count, len(starts)), bool)
    for member, own in enumerate(starts):
        best = [place for _, place in sorted(own.values(), reverse=True)[:count]]
        places[: len(best), member], real[: len(best), member] = best, True
    return Probes(t, logs, t[places, np.arange(len(starts))], real)
