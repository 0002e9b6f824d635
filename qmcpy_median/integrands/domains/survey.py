"""Finding the mass: which channels a domain needs, and where its tails may be cut."""

import contextlib
from dataclasses import replace

import numpy as np

from .channels import FIXED, HEAVINESS, POINTED, Chart, Factor
from .cuts import cut_tails
from .lumps import Lumps, climb
from .rays import cast_rays
from .terrain import OutOfRoom, Terrain

_MOST_CHANNELS = 12
_FAINTEST = np.log(1e-13)  # Of the largest lump. A fainter one is below any tolerance.
# The share of a channel's points that must fall on a lump's core, in each coordinate. Less leaves
# lumps to a map that meets them rarely; more adds channels, each of which costs evaluations.
_COVERS, _SUITS = 0.04, 0.2


@np.errstate(all="ignore")
def survey(
    terrain: Terrain, most_channels: int, rng: np.random.Generator
) -> tuple[Chart, np.ndarray]:
    """The chart, and a bound on the mass that it cannot reach, of shape (members, outputs)."""
    chart, lost = Chart.fixed(terrain.limits), np.full(terrain.limits.members, -np.inf)
    with contextlib.suppress(OutOfRoom):
        probes = cast_rays(terrain, share=0.6)
        if probes is not None and len(probes.starts):
            lumps = climb(terrain, probes.starts, probes.real)
            channels, lost = _channels(terrain, lumps, min(most_channels, _MOST_CHANNELS))
            chart = replace(chart, channels=channels)
            if np.isnan(probes.logs).any():
                largest = lumps.masses.argmax(0), np.arange(terrain.limits.members)
                top = lumps.t[largest], lumps.widths[largest], lumps.masses[largest]
                chart, beyond = cut_tails(terrain, chart, probes, *top, rng)
                lost = np.logaddexp(lost, beyond)
    return chart, np.exp(lost[:, None] + terrain.references)


def _channels(terrain: Terrain, lumps: Lumps, most: int) -> tuple[np.ndarray, np.ndarray]:
    """A channel for each lump that none covers, the largest first, and the log mass out of reach."""
    members, d = np.arange(terrain.limits.members), terrain.limits.d
    channels = np.tile(FIXED, (most, len(members), d, 1))
    counts, lost = np.ones(len(members), int), np.full(len(members), -np.inf)
    uncut = np.array([[-np.inf], [np.inf]])
    masses = np.nan_to_num(lumps.masses, nan=-np.inf, neginf=-np.inf)
    for order in np.argsort(-masses, 0, kind="stable"):
        t, widths, _, factors, out_of_reach = (array[order, members] for array in lumps)
        _, low, high = (array[0] for array in terrain.place(t))
        shares = np.ones((counts.max(), len(members), d))
        for k, j in np.ndindex(len(shares), d):
            if terrain.wide[j]:
                factor = Factor.of(channels[k, :, j], low[:, j], high[:, j], uncut)
                ends = np.array(
                    [low[:, j], t[:, j] - widths[:, j], t[:, j] + widths[:, j], high[:, j]]
                )
                first, left, right, last = factor.distribution(np.clip(ends, low[:, j], high[:, j]))
                shares[k, :, j] = (right - left) / (last - first)
        own = channels[: len(shares)]
        # A heavy channel spreads its points over many scales, and a light one misses a heavy tail.
        shares *= own[..., HEAVINESS] * (own[..., HEAVINESS] >= 0.7 * factors[..., HEAVINESS])
        shares *= own[..., POINTED] >= factors[..., POINTED]
        covered = (np.minimum(shares / _SUITS, 1).prod(-1) >= _COVERS / _SUITS).any(0)
        new = ~covered & (masses[order, members] > masses.max(0) + _FAINTEST) & (counts < most)
        factors = np.where(shares[0, ..., None] >= _SUITS, FIXED, factors)
        channels[counts[new], members[new]] = factors[new]
        counts += new
        lost = np.where(new, np.logaddexp(lost, out_of_reach), lost)
    return channels[: counts.max()], lost
