"""Testing channels on probes: how light their tails may be, and whether the fixed map is idle.

f over the channels' density must nowhere be much above its size at the tops of the lumps.
"""

from typing import Any, NamedTuple

import numpy as np

from ..channels import HEAVINESS, POINTED, SCALE, TOP, draw, log_densities
from .bells import SCALE_OF_DEVIATION
from .lumps import Lumps
from .terrain import NEGLIGIBLE, Terrain

# Those that are tried after the normal channel. Above 1 they serve to move a seam outwards, which
# in more dimensions costs more than it gains.
_HEAVINESSES, _HEAVIER, _MOST_HEAVIER = (0.25, 0.5, 1.0), (2.0, 3.0, 5.0, 8.0), 2
# The log of the factor that is allowed, and what each dimension adds to it. Less refuses light
# tails to skewed lumps; more leaves the run rare large values.
_SURPRISE = 1.2, 0.3
# And without the fixed map. Less keeps it for the flank of a known lump; more drops it though it
# has met a lump that the rays did not.
_UNKNOWN = 1.9, 0.6
# A seam, where one channel hands over to another, looks like a jump until points resolve it. So it
# must have the first share of the channel's points, or else less than the second of the tolerance.
# Stricter shares make tails needlessly heavy; laxer ones leave an error that falls like 1/n.
_RESOLVED, _HARMLESS = np.log(0.01), np.log(0.1)
_SEAM = 2.0  # Its extent, in the log ratio of the two densities.
_CHECKS = 1024  # Random points from the fitted channels together. Fewer miss a curved ridge.


class Known(NamedTuple):
    """What the survey has found.

    Attributes:
        served: Flags the lumps that the channels are meant for.
        tolerances: Their logarithms, absolute, of shape (members, outputs).
    """

    terrain: Terrain
    lumps: Lumps
    served: np.ndarray
    tolerances: np.ndarray


class _Probes:
    """The tops of the lumps that are served, and then the probes at which the mass matters."""

    def __init__(self, known: Known, t: np.ndarray, logs: np.ndarray) -> None:
        terrain, lumps, served, _ = self._known = known
        main = lumps.chosen(lumps.importance.argmax(0))
        volumes = terrain.around(terrain.place(t), main.t, main.factors[..., SCALE])
        matters = logs + volumes[..., None] > lumps.totals + NEGLIGIBLE
        kept = matters.any((1, 2))
        self._placed = terrain.place(np.r_[lumps.t, t[kept]])
        self._logs = np.where(
            np.r_[served[..., None] & np.ones(logs.shape[-1], bool), matters[kept]],
            np.r_[lumps.logs, logs[kept]],
            -np.inf,
        )

    def densities(self, channels: np.ndarray, used: np.ndarray) -> np.ndarray:
        """Logarithms (channels, probes, members), with −inf where a member does not use one."""
        t, ranges = self._placed.t, self._placed.ranges
        logs = np.fmax(np.array([sum(log_densities(one, t, ranges)) for one in channels]), -np.inf)
        return np.where(used[:, None], logs, -np.inf)

    def within(
        self, density: np.ndarray, factor: tuple[float, float], counted: Any = True
    ) -> np.ndarray:
        """For each member, whether a log density at the probes leaves no surprise."""
        weights = np.fmax(self._logs - density[..., None], -np.inf)
        allowed = factor[0] + factor[1] * self._known.terrain.wide.sum()
        usual = weights[: len(self._known.served)].max(0)
        return ~((weights > usual + allowed).any(-1) & counted).any(0)

    def seamless(self, channel: np.ndarray, density: np.ndarray, others: np.ndarray) -> np.ndarray:
        """For each member, whether the channel's seams are resolved or harmless."""
        terrain, tolerances = self._known.terrain, self._known.tolerances
        volumes = terrain.log_volumes(
            np.maximum(abs(self._placed.t - channel[..., TOP]), channel[..., SCALE])
        )
        beyond = density + volumes + np.log(np.maximum(channel[..., HEAVINESS], 1)).sum(-1)
        rare = (others < density) & (density < others + _SEAM) & (beyond < _RESOLVED)
        harmful = (self._logs + volumes[..., None] > tolerances + _HARMLESS).any(-1)
        return ~(rare & harmful).any(0)


def _scatter(
    terrain: Terrain, channel: np.ndarray, count: int, rng: np.random.Generator
) -> tuple[np.ndarray, np.ndarray]:
    placed = terrain.place(draw(terrain.limits, channel, rng.random((count, terrain.limits.d))).t)
    return placed.t, terrain.logs(placed)


def finds_more(
    known: Known, channels: np.ndarray, used: np.ndarray, count: int, rng: np.random.Generator
) -> np.ndarray:
    """For each member, whether points of the last channel meet mass that the others would miss."""
    probes = _Probes(known, *_scatter(known.terrain, channels[-1], count, rng))
    densities = probes.densities(channels, used)
    others = densities[:-1].max(0)
    return ~probes.within(others, _UNKNOWN, densities[-1] > others + _SEAM)


def _with_tails(channel: np.ndarray, flags: np.ndarray, heaviness: float) -> np.ndarray:
    """A channel whose flagged factors, of heaviness 1, have other tails and the same core."""
    changed = channel.copy()
    changed[flags, HEAVINESS], changed[flags, SCALE] = heaviness, channel[flags, SCALE] / heaviness
    return changed


def tailored(
    known: Known,
    channels: np.ndarray,
    used: np.ndarray,
    bell: np.ndarray,
    widening: float,
    rng: np.random.Generator,
) -> np.ndarray:
    """Each channel in turn, with the lightest tails that all probes allow.

    Args:
        bell: Flags the factors that may become normal, with `widening` times the deviation of f.
    """
    terrain, channels = known.terrain, channels.copy()
    free = (channels[..., SCALE] > 0) & (channels[..., HEAVINESS] == 1)
    free &= (channels[..., POINTED] == 0) & used[..., None]
    if not len(own := np.flatnonzero(free.any((1, 2)))):
        return channels
    for k in own:
        for heaviness in 1, _HEAVIER[1]:
            _scatter(
                terrain, _with_tails(channels[k], free[k], heaviness), _CHECKS // len(own), rng
            )
    probes = _Probes(known, *terrain.seen())
    densities = probes.densities(channels, used)
    ladder = _HEAVINESSES + _HEAVIER * int(terrain.wide.sum() <= _MOST_HEAVIER)
    for k in own:
        others, waiting = np.delete(densities, k, 0).max(0), free[k].any(-1)
        trials = [_with_tails(channels[k], free[k], b) for b in (ladder[0], *ladder)]
        normal = free[k] & bell[k]
        trials[0][normal, HEAVINESS] = 0
        trials[0][normal, SCALE] = channels[k][normal, SCALE] * widening / SCALE_OF_DEVIATION
        for trial in trials:
            density = probes.densities(trial[None], used[k, None])[0]
            passes = waiting & probes.within(np.maximum(others, density), _SURPRISE)
            passes &= probes.seamless(trial, density, others)
            channels[k, passes], densities[k][:, passes] = trial[passes], density[:, passes]
            if not (waiting := waiting & ~passes).any():
                break
    return channels
