"""Later searches: round each mode for others, and at random if an output shows none."""

import numpy as np

from ...spaces.limits.components import SCALE, SLOPES
from . import profiles
from .laplace import axes
from .log_integrand import LogIntegrand
from .modes import Modes
from .scans import origins
from .starts import Candidates, Starts

# Neighbours are sought up to this many of a mode's scales away, on a polar grid. Its directions and
# distances go by the number of wide coordinates, and make about 4,000 points in several.
_REACH, _GRIDS = 3000.0, ((2, 200), (56, 72), (160, 28))
# In log |f|. Two like Gaussians have such a valley when they are four deviations apart.
_PROMINENCE = 1.0
# The fractions of the way from a start to a higher one at which a valley is sought.
_BETWEEN = np.array([0.01, 0.1, 0.5])
_MOST_STARTS = 12  # Round one mode. An oscillation would give a start for each lobe.
# The points of the random search, and the powers of ten that it covers. They find N(27000, 2),
# which no scan meets.
_MOST_RANDOM, _RANDOM_POWERS = 2**17, 24


def _directions(wide: np.ndarray, count: int, rng: np.random.Generator) -> np.ndarray:
    directions = np.zeros((count, len(wide)))
    if wide.sum() <= 2:
        angles = 2 * np.pi * np.arange(count) / count
        directions[:, wide] = np.c_[np.cos(angles), np.sin(angles)][:, : wide.sum()]
    else:
        directions[:, wide] = rng.normal(size=(count, wide.sum()))
    return directions / np.linalg.norm(directions, axis=1, keepdims=True)


def scan_around(log_f: LogIntegrand, mode: Modes, rng: np.random.Generator) -> Starts | None:
    """The peaks on lines from one mode of each member, in that mode's whitened coordinates."""
    count, length = _GRIDS[min(int(log_f.wide.sum()), 3) - 1]
    r, scales = np.geomspace(1, _REACH, length), mode.factors[..., SCALE]
    directions = _directions(log_f.wide, count, rng)
    steps = np.tensordot(directions, axes(mode.factors[..., SLOPES:], scales), 1)
    found = Candidates(log_f)
    for piece in log_f.pieces(count, length):
        placed = log_f.place(mode.t + np.multiply.outer(r, steps[piece]))
        inside = np.asarray(placed.exact.all(-1))
        if not (kept := inside.any(-1)).any():
            continue
        y = np.empty((*inside.shape, log_f.outputs))
        y[kept] = np.fmax(log_f.logs(placed.at(kept)), profiles.LOW)
        y[~inside] = profiles.HIGH  # So that what rises up to a limit is no peak.
        where = profiles.modes_along(y, _PROMINENCE, profiles.HIGH, profiles.HIGH)
        places, lines, members, outputs = where
        t, spans = placed.t[where[:3]], np.log(r[1]) * r[places, None] * scales[members]
        keys = [places, piece.start + lines, 0]
        found.add(members, keys, y[where], t, outputs, t * np.nan, spans, y[where])
    return found.starts()


def new_starts(log_f: LogIntegrand, starts: Starts, known: Modes) -> Starts | None:
    """The starts that a valley parts from every known mode, and from every higher start."""
    members, real = np.arange(log_f.limits.members), starts.real.copy()

    def drop_those_below(summit: np.ndarray, level: np.ndarray) -> None:
        """`level` is log |f| at the summit, for each start's output."""
        if len(rows := np.flatnonzero((real & (level >= starts.logs)).any(1))):
            t, logs = starts.t[rows], starts.logs[rows]
            way = log_f.place(t + np.multiply.outer(_BETWEEN, summit - t))
            joined = (log_f.heights(way, starts.outputs[rows]) >= logs - 0.1).all(0)
            real[rows] &= ~(joined & (level[rows] >= logs))

    for t, logs in zip(known.t, known.logs, strict=True):
        drop_those_below(t, logs[members, starts.outputs])
    chosen: list[Starts] = []
    while real.any() and len(chosen) < _MOST_STARTS:
        first = real.argmax(0), members
        chosen.append(Starts._make(field[first] for field in starts._replace(real=real)))
        real[first] = False
        own = starts.outputs == chosen[-1].outputs
        drop_those_below(chosen[-1].t, np.where(own, chosen[-1].logs, -np.inf))
    return Starts._make(map(np.array, zip(*chosen, strict=True))) if chosen else None


def random_search(log_f: LogIntegrand, rng: np.random.Generator) -> Starts | None:
    """A start for each output that has been 0 at every point, if random points find one."""
    numbers = log_f.limits.numbers
    blank = log_f.always_zero & (numbers[0] != numbers[1]).all(-1)[:, None]
    places, follows = map(np.array, zip(*origins(log_f), strict=True))
    found, shape = Candidates(log_f), (_MOST_RANDOM // 32, 1, log_f.limits.d)
    for turn in range(min(_MOST_RANDOM, log_f.evaluator.left // 2) // shape[0]):
        if not blank.any():
            break
        # Half of the points have one scale in all coordinates, and half a scale for each.
        powers = rng.uniform(-_RANDOM_POWERS, _RANDOM_POWERS, shape)
        powers[::2] = powers[::2, :, :1]
        which = rng.integers(len(places), size=shape[0])
        wished = places[which] + rng.normal(size=shape) * 10**powers
        anywhere = numbers[0] + rng.random(shape) * (numbers[1] - numbers[0])
        placed = log_f.place(np.where(log_f.wide, wished, anywhere), follows[which, None])
        for piece in log_f.pieces(shape[0]):
            logs = np.fmax(log_f.logs(placed.at(piece)), -np.inf)
            members, outputs = np.nonzero(blank & (logs.max(0) > -np.inf))
            best = logs.argmax(0)[members, outputs]
            t, logs = placed.t[piece][best, members], logs[best, members, outputs]
            keys = [turn, piece.start + best, 0]
            found.add(members, keys, logs, t, outputs, t * np.nan, t * 0, logs)
            blank[members, outputs] = False
    return found.starts()
