"""Line scans: f along half-lines from the breakpoints, at geometrically spaced distances."""

import itertools
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from .log_integrand import FARTHEST, NEAREST, NUMBERS_AT_A_TIME, LogIntegrand, Placed, least_step

# Points for a factor of ten. A Gaussian underflows at 38 deviations, so 48 find one that lies up to
# 1,500 deviations away. Outside the dense powers of ten, only modes near a breakpoint are sought.
_DENSE, _SPARSE, _DENSE_POWERS = 48, 2, (-12, 18)
_THINNEST = 0.2  # With fewer, a peak cannot be told from its surroundings.
# With many lines the points thin out to this many in all, and a 24th more for each of the user's
# points. That is about what a run to the default tolerance takes.
_MOST_POINTS = 24_000
# The wide coordinates up to which each axis, and each diagonal, is scanned. More thin the scans.
_MOST_AXES, _ALL_DIAGONALS = 32, 3
# The fractions of the other ranges at which the lines lie. A mode may exist in only a part of them.
_POSITIONS = (0.4375, 0.9375, 0.0625)


class HalfLine(NamedTuple):
    """A half-line. Where `follows` is −1 or 1, its origin is an offset from that limit."""

    origin: np.ndarray  # (members, d)
    follows: np.ndarray
    direction: np.ndarray


class Scan(NamedTuple):
    """Points (n, members, d) at the distances r along a line, and log |f| of some of the outputs.

    `logs` is −inf outside the domain. `number` is the line's.
    """

    line: HalfLine
    number: int
    r: np.ndarray
    placed: Placed
    logs: np.ndarray
    first_output: int


def origins(log_f: LogIntegrand) -> list[tuple[np.ndarray, np.ndarray]]:
    """The place nearest to 0, the two corners and the user's points, each with its `follows`."""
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
    ends = np.log10(NEAREST), *_DENSE_POWERS, np.log10(FARTHEST)
    densities = min(density, _SPARSE), density, min(density, _SPARSE)
    stretches = zip(ends, ends[1:], densities, strict=False)
    return 10 ** np.concatenate(
        [first + np.arange(int((last - first) * count)) / count for first, last, count in stretches]
    )


def _along(
    log_f: LogIntegrand, line: HalfLine, r: np.ndarray
) -> tuple[np.ndarray, Placed, np.ndarray]:
    """The distances at which a line is in the domain, its points, and for which members it is."""
    origin, follows, direction = line
    moving, steps = direction != 0, r[:, None, None]
    # The other coordinates step off their breakpoints too, where f is often singular.
    placed = log_f.place(origin + np.where(moving, steps * direction, least_step(origin)), follows)
    exact = placed.exact & (steps >= least_step(origin))
    # A dependent limit may bend a line, as long as some coordinate still goes on.
    valid = (exact | log_f.dependent)[..., moving].all(-1) & exact[..., moving].any(-1)
    kept = valid.any(1)
    return r[kept], placed.at(kept), valid[kept]


def scan_lines(log_f: LogIntegrand) -> Iterator[Scan]:
    """Scan each line in turn, as densely as the evaluations that are left allow."""
    decades = 10.0 ** np.arange(np.log10(NEAREST), np.log10(FARTHEST))
    lines, dense, sparse = [], 0, 0
    for (origin, follows), way in itertools.product(origins(log_f), _directions(log_f.wide)):
        powers = np.log10(_along(log_f, line := HalfLine(origin, follows, way), decades)[0])
        if len(powers):
            lines.append(line)
            within = ((powers >= _DENSE_POWERS[0]) & (powers < _DENSE_POWERS[1])).sum()
            dense, sparse = dense + within + 1, sparse + len(powers) - within
    wanted = min(_MOST_POINTS * (1 + len(log_f.points) / 24), _DENSE * dense + _SPARSE * sparse)
    most = min(wanted, 0.9 * log_f.evaluator.left)  # The counts by decades are a little rough.
    density = most / max(dense + sparse, 1)
    log_f.cut_short |= bool(lines and (most < wanted / 2 or density < _THINNEST))
    if density < _THINNEST:
        return
    if density > _SPARSE:
        density = (most - _SPARSE * sparse) / dense
    for number, line in enumerate(lines):
        r, placed, valid = _along(log_f, line, _distances(density))
        if len(r) >= 3:
            logs, step = log_f.logs(placed), max(1, NUMBERS_AT_A_TIME // valid.size)
            logs[~valid] = -np.inf
            for first in range(0, log_f.outputs, step):
                yield Scan(line, number, r, placed, logs[..., first : first + step].copy(), first)
            del logs
