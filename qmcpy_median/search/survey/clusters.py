"""Many modes close together, such as the lobes of an oscillation, share one component.

Without this sinc⁴ takes eight times the evaluations, and an oscillator's 20th state gets no answer
from a million.
"""

import numpy as np
from scipy.special import logsumexp

from ...spaces.limits.components import (
    CENTRE,
    FOLLOWS,
    MODE,
    SCALE,
    SINGULAR,
    default_factors,
)
from ...spaces.limits.ranges import limit_followed
from .coverage import Coverage, distinct
from .log_integrand import LogIntegrand
from .modes import Modes

_LEAST_CLUSTER = 4  # Fewer modes are cheaper with a component each.
# The log of the factor by which a mode's share of the mass may exceed its share of the points, as
# the first lobes of a damped cosine do.
_EXCESS = 2.0
_BULK = 0.75  # The share of the mass within a scale of the centre.


def _quantile(values: np.ndarray, weights: np.ndarray, level: float) -> np.ndarray:
    order = np.argsort(values, 0)
    below = np.cumsum(np.take_along_axis(weights[..., None], order, 0), 0)
    place = (below >= level * below[-1]).argmax(0)
    return np.take_along_axis(np.take_along_axis(values, order, 0), place[None], 0)[0]


def envelope(
    log_f: LogIntegrand, modes: Modes, wanted: np.ndarray
) -> tuple[Modes, np.ndarray] | None:
    """One broad mode that envelops each member's cluster, and flags for the modes in it."""
    wanted = wanted & ~modes.factors[..., SINGULAR].any(-1)
    if wanted.sum(0).max() < _LEAST_CLUSTER:
        return None
    order = distinct(log_f, modes, wanted)
    members, counted = np.arange(wanted.shape[1]), order >= 0
    if len(order) < _LEAST_CLUSTER:
        return None
    some, weights = modes.select(order), np.exp(modes.importance[order, members]) * counted
    placed = log_f.place(some.t)
    followed = limit_followed(some.factors[..., FOLLOWS], placed.low, placed.high)
    centres = some.factors[..., CENTRE] + followed
    factors = default_factors(1, *some.t.shape[1:])
    factors[..., CENTRE] = factors[..., MODE] = centre = _quantile(centres, weights, 0.5)
    reach = abs(centres - centre) + some.factors[..., SCALE]
    factors[..., SCALE] = log_f.wide * _quantile(reach, weights, _BULK)
    shares = Coverage(log_f, modes).judge(factors[0])[0]
    masses = logsumexp(np.where(counted[..., None], some.masses, -np.inf), 0)
    own = np.take_along_axis(modes.masses - masses, modes.outputs[..., None], -1)[..., 0]
    # k components cost k² densities, which is worth as many times fewer points on each mode.
    cluster = wanted & (shares > np.minimum(own - _EXCESS, -2 * np.log(counted.sum(0))))
    cluster &= (cluster[order, members] & counted).sum(0) >= _LEAST_CLUSTER
    if not cluster.any():
        return None
    first = modes.select(np.where(cluster, modes.importance, -np.inf).argmax(0)[None])
    nothing = np.full_like(first.logs, -np.inf)
    masses = np.where(cluster.any(0)[:, None], first.masses, nothing)
    gaussian = np.zeros_like(first.gaussian)
    return Modes(
        centre[None], first.outputs, factors, nothing, masses, nothing[..., 0], gaussian
    ), cluster
