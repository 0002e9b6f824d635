"""Many lumps close together, such as the lobes of an oscillation, share one channel."""

import numpy as np
from scipy.special import logsumexp

from ..channels import CENTRE, FOLLOWS, HEAVINESS, POINTED, SCALE, TOP, fixed_factors
from ..limits import limit_followed
from .covering import Comparison, distinct
from .lumps import MOST_HEAVINESS, Lumps
from .terrain import Terrain

_CROWD = 4  # Lumps. Fewer are cheaper with a channel each; more leaves an oscillation many.
_MOST_COUNTED = 64
# The log of the factor by which a lump's share of the mass may exceed its share of the points.
# Less leaves lobes their own channels; more leaves the run rare large values.
_EXCESS = 2.0
_BULK = 0.75  # The share of the mass within a scale of the centre. Less or more thins the points.
# Lumps whose log distances from the centre spread more than this get a pointed channel, which is
# even in the logarithm. Less gives one to ordinary crowds; more leaves the inner lumps out.
_NESTED = 4.0


def _quantile(values: np.ndarray, weights: np.ndarray, level: float) -> np.ndarray:
    order = np.argsort(values, 0)
    below = np.cumsum(np.take_along_axis(weights[..., None], order, 0), 0)
    place = (below >= level * below[-1]).argmax(0)
    return np.take_along_axis(np.take_along_axis(values, order, 0), place[None], 0)[0]


def umbrella(terrain: Terrain, lumps: Lumps, wanted: np.ndarray) -> tuple[Lumps, np.ndarray] | None:
    """One lump that stands for a crowd in each member that has one, and flags for the crowd."""
    wanted = wanted & ~lumps.factors[..., POINTED].any(-1)
    if wanted.sum(0).max() < _CROWD:
        return None
    order = distinct(terrain, lumps, wanted, _MOST_COUNTED)
    members, counted = np.arange(wanted.shape[1]), order >= 0
    if len(order) < _CROWD:
        return None
    some, weights = lumps.chosen(order), np.exp(lumps.importance[order, members]) * counted
    placed = terrain.place(some.t)
    followed = limit_followed(some.factors[..., FOLLOWS], placed.low, placed.high)
    centres = some.factors[..., CENTRE] + followed
    factors = fixed_factors(1, *some.t.shape[1:])
    factors[..., CENTRE] = factors[..., TOP] = centre = _quantile(centres, weights, 0.5)
    reach = abs(centres - centre) + some.factors[..., SCALE]
    inner, outer = (_quantile(reach, weights, level) for level in (1 - _BULK, _BULK))
    spread = np.log(outer / inner)
    factors[..., POINTED] = nested = terrain.wide & (spread > _NESTED)
    factors[..., SCALE] = terrain.wide * np.where(nested, np.sqrt(inner * outer), outer)
    factors[..., HEAVINESS] = np.where(nested, np.minimum(spread / 2, MOST_HEAVINESS), 1)

    shares = Comparison(terrain, lumps).judge(factors[0])[0]
    masses = logsumexp(np.where(counted[..., None], some.masses, -np.inf), 0)
    own = np.take_along_axis(lumps.masses - masses, lumps.outputs[..., None], -1)[..., 0]
    # k channels cost k² densities, which is worth as many times fewer points on each lump.
    crowd = wanted & (shares > np.minimum(own - _EXCESS, -2 * np.log(counted.sum(0))))
    crowd &= (crowd[order, members] & counted).sum(0) >= _CROWD
    if not crowd.any():
        return None
    first = lumps.chosen(np.where(crowd, lumps.importance, -np.inf).argmax(0)[None])
    nothing = np.full_like(first.logs, -np.inf)
    masses = np.where(crowd.any(0)[:, None], first.masses, nothing)
    bell = np.zeros_like(first.bell)
    return Lumps(
        centre[None], first.outputs, factors, nothing, masses, nothing[..., 0], bell
    ), crowd
