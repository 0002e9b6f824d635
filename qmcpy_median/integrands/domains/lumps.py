"""The survey's second pass: climbing each lump, and measuring it.

All climbers of all members move in step, so that each call of f serves the whole batch. Arrays
have the axes (climber, member, ...).
"""

import contextlib
from typing import NamedTuple

import numpy as np

from .channels import FIXED
from .terrain import OutOfRoom, Terrain

_STEPS = 3.0 ** np.arange(-2, 3)  # Offsets that are tried, in widths.
_FACTORS = np.exp([2.5, 9, 30, -2.5, -9, -30])  # And of the distance from the anchor.
_MOST_SWEEPS = 24
_SETTLED = 0.15  # A gain in log mass below which a climber rests.
_TAIL_DEPTHS = np.array(
    [5.0, 10, 20, 35]
)  # Logarithms of the factors over which decay is measured.
_MOST_HEAVINESS = 16.0  # More would take points beyond the range of doubles.
_MARGIN = 1.25  # A channel's tail is this much heavier than the lump's.


class Lumps(NamedTuple):
    """Attributes:
    t: The top of each, and `widths` the offsets at which its mass has fallen by a factor e.
    masses: The logarithm of each one's mass, or −inf.
    factors: The numbers of a channel that fits it.
    lost: The logarithm of the mass that is too near a singular anchor for doubles to reach.
    """

    t: np.ndarray
    widths: np.ndarray
    masses: np.ndarray
    factors: np.ndarray
    lost: np.ndarray


def _masses(terrain: Terrain, t: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """For points (trials, climbers, members, d): the points in the domain, and their log masses."""
    placed, masses = terrain.masses(t)
    return placed.t.reshape(t.shape), np.nan_to_num(masses, nan=-np.inf, neginf=-np.inf).reshape(
        t.shape[:-1]
    )


def _moved(t: np.ndarray, j: int, places: np.ndarray) -> np.ndarray:
    trials = np.repeat(t[None], len(places), 0)
    trials[..., j] = places
    return trials


def climb(terrain: Terrain, starts: np.ndarray, real: np.ndarray) -> Lumps:
    """Climb from each start, along one coordinate at a time."""
    t, heights = (array[0] for array in _masses(terrain, starts[None]))
    widths = 0.1 * abs(t - terrain.anchors(terrain.place(t))[0])
    going = np.arange(len(t))
    reserve = len(t) * (terrain.wide.sum() + 1) * 3 * len(_TAIL_DEPTHS)
    terrain.left -= reserve
    with contextlib.suppress(OutOfRoom):
        for _ in range(_MOST_SWEEPS):
            before = t[going], heights[going], widths[going]
            after = _sweep(terrain, *(array.copy() for array in before))
            t[going], heights[going], widths[going] = after
            resized = abs(np.log(after[2] / before[2]))[..., terrain.wide].max(-1) > 1.5
            restless = real[going] & ((after[1] > before[1] + _SETTLED) | resized)
            if not len(going := going[restless.any(1)]):
                break
    terrain.left += reserve
    return _measured(terrain, t, np.where(real, heights, -np.inf), widths)


def _sweep(
    terrain: Terrain, t: np.ndarray, heights: np.ndarray, widths: np.ndarray
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    def take_best(trials: np.ndarray) -> np.ndarray:
        """Move to the best trial if it is higher, and give the heights of them all."""
        trials, found = _masses(terrain, trials)
        better = found.max(0) > heights
        t[better] = np.take_along_axis(trials, found.argmax(0)[None, ..., None], 0)[0][better]
        heights[better] = found.max(0)[better]
        return found

    start = t.copy()
    for j in np.flatnonzero(terrain.wide):
        anchor, own = terrain.anchors(terrain.place(t))[0][..., j], t[..., j].copy()
        offsets, level = np.multiply.outer(_STEPS, widths[..., j]), heights.copy()
        scaled = anchor + np.multiply.outer(_FACTORS, own - anchor)
        found = take_best(_moved(t, j, np.concatenate([own + offsets, own - offsets, scaled])))
        # The width is the first offset at which the mass has fallen on both sides.
        fallen = np.maximum(*np.split(found[: 2 * len(_STEPS)], 2)) < level - 1
        width = np.where(fallen.any(0), _STEPS[fallen.argmax(0)], _STEPS[-1]) * widths[..., j]
        distance = abs(t[..., j] - anchor)
        moved = abs(t[..., j] - own)
        width = np.where(heights > level + 2, np.maximum(moved / 2, 1e-300), width)
        widths[..., j] = np.clip(width, 1e-14 * abs(t[..., j]) + 1e-300, 2 * distance + 1e-300)
    if terrain.wide.sum() > 1:  # Going on the same way follows a ridge that crosses the axes.
        take_best(t + np.multiply.outer(2.0 ** np.arange(-1, 6), t - start))
    return t, heights, widths


def _measured(terrain: Terrain, t: np.ndarray, heights: np.ndarray, widths: np.ndarray) -> Lumps:
    placed = terrain.place(t)
    anchors, follows = terrain.anchors(placed)
    distances = abs(t - anchors)
    broad = widths > distances / 2
    centres, scales = np.where(broad, anchors, t), np.where(broad, distances, 0.6 * widths)
    depths = _TAIL_DEPTHS[:, None, None]

    def decay(trials: np.ndarray, coordinates: np.ndarray) -> np.ndarray:
        """The slowest rate at which the mass falls with the logarithm of the distance."""
        found = terrain.place(trials)
        moved = np.log(abs(found.t.reshape(trials.shape) - centres) / scales)[..., coordinates]
        logs = terrain.merged(terrain.logs(found.t)).reshape(trials.shape[:-1]) + moved.sum(-1)
        rates = (at_top - logs) / abs(moved).sum(-1)
        # Where a limit or the digits of an anchor stop a trial short, it is no evidence.
        return np.where((abs(moved).min(-1) > 4) & ~np.isnan(rates), rates, np.inf).min(0)

    at_top = heights - np.log(distances)[..., terrain.wide].sum(-1)
    outward, inward = np.full((2, *t.shape), np.inf)
    for j in np.flatnonzero(terrain.wide):
        far = np.exp(depths) * scales[..., j]
        places = np.concatenate([centres[..., j] + far, centres[..., j] - far])
        outward[..., j] = decay(_moved(t, j, places), np.array([j]))
        inward[..., j] = decay(
            _moved(t, j, anchors[..., j] + (t - anchors)[..., j] / np.exp(depths)), np.array([j])
        )
    if terrain.wide.sum() > 1:  # A singular point, or a tail in all directions, shows only so.
        for rates, sign in (inward, -1), (outward, 1):
            trials = centres + np.where(broad, t - anchors, scales) * np.exp(
                sign * depths[..., None]
            )
            np.minimum(rates, decay(trials, np.flatnonzero(terrain.wide))[..., None], out=rates)
    inward = np.where(broad, inward, np.inf)
    slowest = np.minimum(outward, inward)
    heaviness = np.where(slowest < 0.8, _MARGIN / np.maximum(slowest, _MARGIN / _MOST_HEAVINESS), 1)
    pointed = inward < 0.8

    follows = np.where(broad, follows, 0)
    factors = np.stack([np.where(follows, 0, centres), scales, heaviness, pointed, follows], -1)
    factors[..., ~terrain.wide, :] = FIXED
    masses = at_top + np.log(scales)[..., terrain.wide].sum(-1)
    # A point can come no nearer to a singular anchor than its last digit.
    rate = np.maximum(inward, 1e-3)
    lost = np.where(
        pointed,
        rate * np.log(np.maximum(np.spacing(abs(anchors)), 1e-290) / scales) - np.log(rate),
        -np.inf,
    )
    return Lumps(t, np.where(broad, distances / 2, scales), masses, factors, masses + lost.max(-1))
