"""Line scans: f along half-lines from the breakpoints, at geometrically spaced distances."""

import itertools
from typing import NamedTuple

import numpy as np

from .log_integrand import FARTHEST, NEAREST, LogIntegrand, Placed, least_step

# Probes for a factor of ten. A normal mode shows within 38 widths, so 48 find one that lies up to
# 1,500 of its widths away. Outside the dense stretch only modes near a breakpoint are sought.
_DENSE, _SPARSE = 48, 2
_DENSE_FROM, _DENSE_TO = -12, 18
_THINNEST = 0.2  # With fewer, a peak cannot be told from its surroundings.
# With many scans the probes thin out. Fewer miss distant modes; more outweigh the run itself.
_MOST_PROBES, _PROBES_FOR_A_POINT = 24_000, 1_000
_MOST_AXES, _ALL_DIAGONALS = (
    32,
    3,
)  # Wide coordinates up to which each axis and diagonal has a scan.
_OVERLAP = 4.0  # A scan ends this many times nearer to another breakpoint. Less hides a top midway.
# Where in the ranges that are not wide the scans run. A mode may exist in only a part of them.
_POSITIONS = (0.4375, 0.9375, 0.0625)


class Line(NamedTuple):
    """A scan's origin (members, d), the moving limits from which that is measured, and its way."""

    origin: np.ndarray
    follows: np.ndarray
    direction: np.ndarray


class Scan(NamedTuple):
    """Probes (n, members, d) at the distances r, and their logs: −inf outside the domain."""

    line: Line
    r: np.ndarray
    placed: Placed
    logs: np.ndarray


def origins(log_f: LogIntegrand) -> list[tuple[np.ndarray, np.ndarray]]:
    """The place nearest to 0, the two corners and the user's points, with what they follow."""
    numbers, dependent = log_f.limits.numbers, log_f.dependent
    low, high = numbers.min(0), numbers.max(0)
    nearest = np.where(dependent, 0, np.clip(0, low, high))
    found = [(nearest, 0)]
    found += [(np.where(np.isfinite(low), low, nearest), -1)]
    found += [(np.where(np.isfinite(high), high, nearest), 1)]
    if not log_f.wide.all():
        found = [
            (np.where(log_f.wide, origin, low + position * (high - low)), side)
            for origin, side in found
            for position in _POSITIONS
        ]
    found += [(np.where(dependent, one, np.clip(one, low, high)), 0) for one in log_f.points]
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


def _along(log_f: LogIntegrand, line: Line, r: np.ndarray) -> tuple[np.ndarray, Placed, np.ndarray]:
    """The distances at which a scan is in the domain, its points, and for which members it is."""
    origin, follows, direction = line
    moving, steps = direction != 0, r[:, None, None]
    # The other coordinates step off their breakpoints too, where f is often singular.
    placed = log_f.place(origin + np.where(moving, steps * direction, least_step(origin)), follows)
    exact = placed.exact & (steps >= least_step(origin))
    # A moving limit may bend a scan, as long as some coordinate still goes on.
    valid = (exact | log_f.dependent)[..., moving].all(-1) & exact[..., moving].any(-1)
    if (
        log_f.wide.sum() == 1
    ):  # On a line, the next breakpoint's own scans see more of what is there.
        nearest = abs(placed.t - log_f.breakpoints(placed)[0])[..., moving][..., 0]
        valid &= ~np.logical_or.accumulate(valid & (steps[..., 0] > _OVERLAP * nearest))
    kept = valid.any(1)
    return r[kept], placed.at(kept), valid[kept]


def scan_lines(log_f: LogIntegrand, share: float) -> list[Scan]:
    """Probe the scans with up to `share` of the evaluations left. None, if those are too few."""
    decades = 10.0 ** np.arange(np.log10(NEAREST), np.log10(FARTHEST))
    lines, dense, sparse = [], 0, 0
    for (origin, follows), way in itertools.product(origins(log_f), _directions(log_f.wide)):
        powers = np.log10(_along(log_f, line := Line(origin, follows, way), decades)[0])
        if len(powers):
            lines.append(line)
            dense += 1 + (within := ((powers >= _DENSE_FROM) & (powers < _DENSE_TO)).sum())
            sparse += len(powers) - within
    most = min(_MOST_PROBES + _PROBES_FOR_A_POINT * len(log_f.points), share * log_f.left)
    if not lines or (density := most / (dense + sparse)) < _THINNEST:
        return []
    if density > _SPARSE:
        density = min((most - _SPARSE * sparse) / dense, _DENSE)
    scans = []
    for line in lines:
        r, placed, valid = _along(log_f, line, _distances(density))
        if len(r):
            logs = np.where(valid[..., None], log_f.logs(placed), -np.inf)
            scans.append(Scan(line, r, placed, logs))
    return scans
