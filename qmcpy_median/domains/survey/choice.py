"""Choosing the channels of a run, and bounding what they miss."""

import contextlib
from typing import NamedTuple

import numpy as np

from ...rule.replicates import LEVELS
from ..channels import HEAVINESS, SLOPES
from .covering import Comparison, Cover
from .crowds import umbrella
from .lumps import Lumps
from .tails import Known, finds_more, tailored
from .terrain import NEGLIGIBLE, OutOfRoom, Terrain

# The log share of the tolerance below which a shoulder gets no channel, and counts in the bound
# instead. Lower gives channels to rounding errors in f; higher lets several use up the tolerance.
_SLIGHT = np.log(1e-3)
# By level 12 the fixed map takes a tilted Gaussian in d dimensions to about 10^(−this / d). For a
# tighter tolerance it gets a channel even so, since no surrogate fits it under the fixed map.
# Fewer digits would change runs that end by then; more leave runs of millions of points.
_DIGITS = 11.5
_WELL = np.log(0.3)  # A log share for each coordinate. Higher adds channels; lower slows the run.
# Under this relative tolerance a run will be planned, and polynomials fit a lump best if its
# normal channel is twice as wide. In more dimensions, or for a plain run, that costs variance.
_TIGHT, _MOST_WIDENED, _WIDENED = 1e-6, 5, 2.0
_PLAIN_WIDENING = 0.5  # Over all dimensions. Less leaves steep ends; more adds variance.
# The points in a replicate that must fall on a lump. With fewer its miss may not show in the
# spread; more hold up a run that knows of it.
_MET = 4.0
# Times the largest lump that is not yet met: masses are rough, and there may be more.
_SEVERAL = 3.0
# Besides one for each of `points`. Fewer leave lumps bare; the densities cost their number squared.
_MOST_CHANNELS = 32


class Needs(NamedTuple):
    """What the run asks of the survey.

    Attributes:
        abs_tol: The least of any output. So is `rel_tol`.
        reserve: The evaluations that neither the survey nor one channel's first level may take.
        first_level: The points of all replicates at the first level.
    """

    abs_tol: float
    rel_tol: float
    reserve: int
    first_level: int


class Choice(NamedTuple):
    """The channels, and what the error bound must allow for.

    Attributes:
        channels: Of shape (channels, members, d, columns).
        lost: The mass that no level reaches, of shape (members, outputs).
        unseen: For each level, the mass of the lumps that its points are too few to meet.
    """

    channels: np.ndarray
    lost: np.ndarray
    unseen: np.ndarray


def _absolute(lumps: Lumps, needs: Needs) -> np.ndarray:
    """The logarithm of each output's tolerance, of shape (members, outputs)."""
    return np.fmax(np.log(needs.abs_tol), np.log(needs.rel_tol) + lumps.totals)


def _log_tolerances(lumps: Lumps, needs: Needs) -> np.ndarray:
    """For each lump, its output's tolerance against that output's largest lump."""
    tolerances = _absolute(lumps, needs) - lumps.totals
    return np.take_along_axis(tolerances[None], lumps.outputs[..., None], -1)[..., 0]


def _wanted(
    terrain: Terrain, lumps: Lumps, shoulders: Lumps | None, needs: Needs
) -> tuple[Lumps, np.ndarray, np.ndarray]:
    """All lumps, with flags for those that want a channel and for those in a crowd."""
    climbed, lumps = len(lumps.t), lumps if shoulders is None else lumps.joined(shoulders)
    wanted = lumps.importance > NEGLIGIBLE
    wanted[climbed:] &= (lumps.importance > _log_tolerances(lumps, needs) + _SLIGHT)[climbed:]
    comparison = Comparison(terrain, lumps)
    if (found := umbrella(terrain, lumps, wanted & ~comparison.judge(comparison.fixed)[1])) is None:
        return lumps, wanted, np.zeros_like(wanted)
    over, crowd = found
    crowded = crowd.any(0, keepdims=True)
    return over.joined(lumps), np.r_[crowded, wanted & ~crowd], np.r_[crowded & False, crowd]


def _cover(
    comparison: Comparison, importance: np.ndarray, wanted: np.ndarray, keen: np.ndarray, most: int
) -> tuple[Cover, np.ndarray]:
    """The cover, and the lumps that it leaves to the fixed map. `keen` ones are not left to it."""
    shares, by_fixed = comparison.judge(comparison.fixed)
    # Once a member needs channels, the fixed map keeps only the lumps that it suits well.
    keen = keen | (
        (wanted & ~by_fixed).any(0) & (shares < _WELL * comparison.dimensions + importance)
    )
    cover = comparison.cover(wanted & (keen | ~by_fixed), most, shares, np.zeros_like(wanted))
    return cover._replace(covered=cover.covered | by_fixed), wanted & by_fixed & ~cover.covered


def choose(
    terrain: Terrain, lumps: Lumps, shoulders: Lumps | None, needs: Needs, rng: np.random.Generator
) -> Choice:
    """The fixed map if it covers all that matters, and otherwise the channels that do."""
    lumps, wanted, crowd = _wanted(terrain, lumps, shoulders, needs)
    comparison, tolerances = Comparison(terrain, lumps), _log_tolerances(lumps, needs)
    dimensions, tight = comparison.dimensions, wanted & (tolerances < np.log(_TIGHT))
    widened = tight.any() and dimensions <= _MOST_WIDENED
    widening = _WIDENED if widened else 1 + _PLAIN_WIDENING / dimensions

    def channels_for(keen: np.ndarray) -> tuple[np.ndarray, Cover, np.ndarray]:
        affordable = (needs.reserve + terrain.left) // needs.first_level
        most = min(affordable, _MOST_CHANNELS + len(terrain.points))
        cover, left = _cover(comparison, lumps.importance, wanted, keen, most)
        terrain.left -= max(0, len(cover.order) * needs.first_level - needs.reserve)
        if not len(cover.order):
            return comparison.fixed[None], cover, left
        own = lumps._replace(factors=comparison.simplified()).chosen(cover.order)
        channels, bell = np.r_[own.factors, comparison.fixed[None]], np.r_[own.bell, own.bell[:1]]
        used = np.r_[cover.order >= 0, np.ones_like(left[:1])]
        known = Known(terrain, lumps, (wanted & cover.covered) | crowd, _absolute(lumps, needs))
        with contextlib.suppress(OutOfRoom):
            if (idle := used[0] & ~left.any(0)).any():
                # The fixed map looks for as long as it would have at the first level.
                found = finds_more(known, channels, used, needs.first_level, rng)
                used[-1] = ~idle | found
            channels = tailored(known, channels, used, bell, widening, rng)
        return _packed(channels, used), cover, left

    tilted = lumps.factors[..., SLOPES:].any((-2, -1)) & (lumps.bell.sum(-1) > 1)
    keen = tilted & (tolerances < -np.log(10) * _DIGITS / dimensions)
    # Polynomials fit a Gaussian better under a normal channel than under the fixed map, and
    # anything that needs heavier tails worse.
    hopeful = tight & (lumps.bell | ~terrain.wide).all(-1) & ~keen
    channels, cover, left = channels_for(keen | hopeful)
    if hopeful.any() and channels[..., terrain.wide, HEAVINESS].any():
        channels, cover, left = channels_for(keen)

    masses = np.exp(lumps.masses)
    lost = (masses * np.where(wanted & ~left, np.exp(lumps.lost), 0)[..., None]).max(0)
    bare = (lumps.importance > NEGLIGIBLE) & (~cover.covered | comparison.thin(cover.shares))
    levels = np.where(bare, np.log2(_MET) - cover.shares / np.log(2), -1)
    unseen = [masses.max(0, where=(levels > m)[..., None], initial=0) for m in range(LEVELS + 1)]
    return Choice(channels, lost, _SEVERAL * np.array(unseen))


def _packed(channels: np.ndarray, used: np.ndarray) -> np.ndarray:
    """Each member's used channels. One that has fewer than another repeats them."""
    order, counts = np.argsort(~used, 0, kind="stable"), used.sum(0)
    rows = np.take_along_axis(order, np.arange(counts.max())[:, None] % counts, 0)
    return channels[rows, np.arange(len(counts))]
