"""The survey's later passes: round each mode for others, and at random if an output showed none."""

import numpy as np

from ..components import SCALE, SLOPES
from . import profiles
from .laplace import axes
from .log_integrand import LogIntegrand
from .modes import Modes
from .scans import origins
from .starts import MOST_STARTS, Starts

_NEAR, _FAR = 1.0, 3000.0  # The distances between which neighbours are sought, in a mode's scales.
# Directions and distances, by the number of wide coordinates. In the plane they are about as far
# apart. Fewer miss distant neighbours; more outweigh the run.
_SCAN_GRIDS = {1: (2, 200), 2: (56, 72)}
_SCAN_GRID = (160, 28)
_PROMINENCE = 1.0  # Less takes a bend for a mode; more overlooks a close neighbour.
# The shares of the way from one start to a higher one at which a valley is sought.
_BETWEEN = np.array([0.01, 0.1, 0.5])
_MOST_STARTS = 12
# The random search: its points at a time and in all, and the powers of ten that it covers. Fewer
# points give up on a lone distant mode; more delay the answer for an f that is 0.
_AT_A_TIME, _MOST_RANDOM, _RANDOM_POWERS = 2**12, 2**17, 24


def _directions(wide: np.ndarray, count: int, rng: np.random.Generator) -> np.ndarray:
    directions = np.zeros((count, len(wide)))
    if wide.sum() <= 2:
        angles = 2 * np.pi * np.arange(count) / count
        directions[:, wide] = np.c_[np.cos(angles), np.sin(angles)][:, : wide.sum()]
    else:
        directions[:, wide] = rng.normal(size=(count, wide.sum()))
    return directions / np.linalg.norm(directions, axis=1, keepdims=True)


def scan_around(log_f: LogIntegrand, mode: Modes, rng: np.random.Generator) -> Starts | None:
    """The peaks along scans from one mode of each member, which are round in its own scales."""
    count, length = _SCAN_GRIDS.get(int(log_f.wide.sum()), _SCAN_GRID)
    r, frame = np.geomspace(_NEAR, _FAR, length), mode.factors
    steps = np.tensordot(
        _directions(log_f.wide, count, rng), axes(frame[..., SLOPES:], frame[..., SCALE]), 1
    )
    placed = log_f.place(mode.t + np.multiply.outer(r, steps))
    inside = np.asarray(placed.exact.all(-1))
    logs = np.full((*inside.shape, mode.logs.shape[-1]), np.inf)
    if not (kept := inside.any(-1)).any():
        return None
    logs[kept] = log_f.logs(placed.at(kept))
    # Nothing is known beyond a limit, so what rises up to it is left to the scans from there.
    y = np.where(inside[..., None], np.fmax(logs, profiles.LOW), profiles.HIGH)
    *where, members, outputs = profiles.modes_along(y, _PROMINENCE, profiles.HIGH, profiles.HIGH)
    if not len(members):
        return None
    t, logs = placed.t[(*where, members)], logs[(*where, members, outputs)]
    spans = (
        np.log(r[1] / r[0]) * np.outer(r[where[0]], np.ones(t.shape[1])) * frame[members, :, SCALE]
    )
    table, real = profiles.best_of_each_member(
        members, outputs, logs, (4 * MOST_STARTS, len(frame))
    )
    t = t[table]
    return Starts(t, outputs[table], t * np.nan, spans[table], logs[table], real)


def unexplained(log_f: LogIntegrand, starts: Starts, known: Modes) -> Starts | None:
    """The starts that a valley parts from every known mode, and from every higher start."""
    members, real = np.arange(log_f.limits.members), starts.real.copy()

    def drop_the_slopes_of(top: np.ndarray, level: np.ndarray) -> None:
        """`level` is the top's log |f| for each start's output."""
        if len(rows := np.flatnonzero((real & (level >= starts.logs)).any(1))):
            t, logs = starts.t[rows], starts.logs[rows]
            way = log_f.place(t + np.multiply.outer(_BETWEEN, top - t))
            joined = (log_f.heights(way, starts.outputs[rows]) >= logs - 0.1).all(0)
            real[rows] &= ~(joined & (level[rows] >= logs))

    for t, logs in zip(known.t, known.logs, strict=True):
        drop_the_slopes_of(t, logs[members, starts.outputs])
    chosen: list[Starts] = []
    while real.any() and len(chosen) < _MOST_STARTS:
        first = real.argmax(0), members
        chosen.append(Starts._make(field[first] for field in starts._replace(real=real)))
        real[first] = False
        own = starts.outputs == chosen[-1].outputs
        drop_the_slopes_of(chosen[-1].t, np.where(own, chosen[-1].logs, -np.inf))
    return Starts._make(map(np.array, zip(*chosen, strict=True))) if chosen else None


def random_search(log_f: LogIntegrand, rng: np.random.Generator) -> Starts | None:
    """A start for each output that has been 0 at every probe, if random points find one."""
    numbers = log_f.limits.numbers
    blank = ~(log_f.seen()[1] > -np.inf).any(0) & (numbers[0] != numbers[1]).all(-1)[:, None]
    places, follows = map(np.array, zip(*origins(log_f), strict=True))
    found, shape = [], (_AT_A_TIME, 1, log_f.limits.d)
    for _ in range(min(_MOST_RANDOM, log_f.left // 2) // _AT_A_TIME):
        if not blank.any():
            break
        # Half of the points have one scale in all coordinates, and half a scale for each.
        powers = rng.uniform(-_RANDOM_POWERS, _RANDOM_POWERS, shape)
        powers[::2] = powers[::2, :, :1]
        which = rng.integers(len(places), size=_AT_A_TIME)
        wished = places[which] + rng.normal(size=shape) * 10**powers
        anywhere = numbers[0] + rng.random(shape) * (numbers[1] - numbers[0])
        placed = log_f.place(np.where(log_f.wide, wished, anywhere), follows[which, None])
        logs = np.fmax(log_f.logs(placed), -np.inf)
        members, outputs = np.nonzero(blank & (logs.max(0) > -np.inf))
        best = logs.argmax(0)[members, outputs]
        found.append((members, outputs, logs[best, members, outputs], placed.t[best, members]))
        blank[members, outputs] = False
    if not any(len(one[0]) for one in found):
        return None
    members, outputs, logs, t = map(np.concatenate, zip(*found, strict=True))
    table, real = profiles.best_of_each_member(members, outputs, logs, (MOST_STARTS, len(blank)))
    t = t[table]
    return Starts(t, outputs[table], t * np.nan, t * 0, logs[table], real)
