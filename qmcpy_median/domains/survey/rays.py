"""The survey's first pass: f along rays from the anchors, at geometrically spaced distances."""

import itertools
from typing import NamedTuple

import numpy as np

from .terrain import FARTHEST, NEAREST, Placed, Terrain, least_step

# Probes for a factor of ten. A normal lump shows within 38 widths, so 48 find one that lies up to
# 1,500 of its widths away. Outside the dense stretch only lumps near an anchor are sought.
_DENSE, _SPARSE = 48, 2
_DENSE_FROM, _DENSE_TO = -12, 18
_THINNEST = 0.2  # With fewer, a peak cannot be told from its surroundings.
# With many rays the probes thin out. Fewer miss distant lumps; more outweigh the run itself.
_MOST_PROBES, _PROBES_FOR_A_POINT = 24_000, 1_000
_MOST_AXES, _ALL_DIAGONALS = 32, 3  # Wide coordinates up to which each axis and diagonal has a ray.
_OVERLAP = 4.0  # A ray ends this many times nearer to another anchor. Less hides a top midway.
# Where in the ranges that are not wide the rays run. A lump may exist in only a part of them.
_STATIONS = (0.4375, 0.9375, 0.0625)


class Aim(NamedTuple):
    """A ray's origin (members, d), the moving limits from which that is measured, and its way."""

    origin: np.ndarray
    follows: np.ndarray
    direction: np.ndarray


class Ray(NamedTuple):
    """Probes (n, members, d) at the distances r, and their logs: −inf outside the domain."""

    aim: Aim
    r: np.ndarray
    placed: Placed
    logs: np.ndarray


def origins(terrain: Terrain) -> list[tuple[np.ndarray, np.ndarray]]:
    """The place nearest to 0, the two corners and the user's points, with what they follow."""
    numbers, dependent = terrain.limits.numbers, terrain.dependent
    low, high = numbers.min(0), numbers.max(0)
    nearest = np.where(dependent, 0, np.clip(0, low, high))
    found = [(nearest, 0)]
    found += [(np.where(np.isfinite(low), low, nearest), -1)]
    found += [(np.where(np.isfinite(high), high, nearest), 1)]
    if not terrain.wide.all():
        found = [
            (np.where(terrain.wide, origin, low + station * (high - low)), side)
            for origin, side in found
            for station in _STATIONS
        ]
    found += [(np.where(dependent, one, np.clip(one, low, high)), 0) for one in terrain.points]
    distinct = np.unique([np.r_[origin, [side * dependent]] for origin, side in found], axis=0)
    return [(one[:-1], one[-1]) for one in distinct]


def _directions(wide: np.ndarray) -> np.ndarray:
    count = int(wide.sum())
    signs = [np.ones(count), -np.ones(count)]
    if count <= _ALL_DIAGONALS:
        signs += map(np.array, itertools.product((1.0, -1.0), repeat=count))
    if count <= _MOST_AXES:
        signs += [*np.eye(count), *-np.eye(count)]
    directions = np.zeros((len(distinct := np.unique(np.add(signs, 0.0), axis=0)), len(wide)))
    directions[:, wide] = distinct
    return directions


def _distances(density: float) -> np.ndarray:
    ends = np.log10(NEAREST), _DENSE_FROM, _DENSE_TO, np.log10(FARTHEST)
    densities = min(density, _SPARSE), density, min(density, _SPARSE)
    stretches = zip(ends, ends[1:], densities, strict=False)
    return 10 ** np.concatenate(
        [first + np.arange(int((last - first) * count)) / count for first, last, count in stretches]
    )


def _along(terrain: Terrain, aim: Aim, r: np.ndarray) -> tuple[np.ndarray, Placed, np.ndarray]:
    """The distances at which a ray is in the domain, its points, and for which members it is."""
    origin, follows, direction = aim
    moving, steps = direction != 0, r[:, None, None]
    # The other coordinates step off their anchors too, where f is often singular.
    placed = terrain.place(
        origin + np.where(moving, steps * direction, least_step(origin)), follows
    )
    exact = placed.exact & (steps >= least_step(origin))
    # A moving limit may bend a ray, as long as some coordinate still goes on.
    valid = (exact | terrain.dependent)[..., moving].all(-1) & exact[..., moving].any(-1)
    if terrain.wide.sum() == 1:  # On a line, the next anchor's own rays see more of what is there.
        nearest = abs(placed.t - terrain.anchors(placed)[0])[..., moving][..., 0]
        valid &= ~np.logical_or.accumulate(valid & (steps[..., 0] > _OVERLAP * nearest))
    kept = valid.any(1)
    return r[kept], placed.at(kept), valid[kept]


def cast_rays(terrain: Terrain, share: float) -> list[Ray]:
    """Probe the rays with up to `share` of the evaluations left. None, if those are too few."""
    decades = 10.0 ** np.arange(np.log10(NEAREST), np.log10(FARTHEST))
    aims, dense, sparse = [], 0, 0
    for (origin, follows), way in itertools.product(origins(terrain), _directions(terrain.wide)):
        powers = np.log10(_along(terrain, aim := Aim(origin, follows, way), decades)[0])
        if len(powers):
            aims.append(aim)
            dense += 1 + (within := ((powers >= _DENSE_FROM) & (powers < _DENSE_TO)).sum())
            sparse += len(powers) - within
    most = min(_MOST_PROBES + _PROBES_FOR_A_POINT * len(terrain.points), share * terrain.left)
    if not aims or (density := most / (dense + sparse)) < _THINNEST:
        return []
    if density > _SPARSE:
        density = min((most - _SPARSE * sparse) / dense, _DENSE)
    rays = []
    for aim in aims:
        r, placed, valid = _along(terrain, aim, _distances(density))
        if len(r):
            logs = np.where(valid[..., None], terrain.logs(placed), -np.inf)
            rays.append(Ray(aim, r, placed, logs))
    return rays
