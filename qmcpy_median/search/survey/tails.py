"""Testing a mixture on the survey's points: how light its tails may be, and what it may leave out.

The importance weight |f| / density must nowhere be much above its size at the modes.
"""

from typing import NamedTuple

import numpy as np

from ...spaces.limits.components import MODE, SCALE, SINGULAR, TAIL_INDEX, draw, log_densities
from .laplace import SCALE_OF_DEVIATION
from .log_integrand import NEGLIGIBLE, LogIntegrand, LogValues
from .modes import Modes

# The tail indices to try after a normal factor. Above 1 they serve to move a crossover outwards,
# which in more dimensions costs more than it gains.
_TAIL_INDICES, _HEAVIER, _MOST_HEAVIER = (0.25, 0.5, 1.0), (2.0, 3.0, 5.0, 8.0), 2
# The log of a weight's allowed excess, and what each dimension adds to it. It lets a skewed mode
# have light tails.
_EXCESS = 1.2, 0.3
# And without the default map, which stays if it has met a mode that the scans did not, but not for
# the flank of a known one.
_EXCESS_WITHOUT_DEFAULT = 1.9, 0.6
# A crossover, where one component hands over to another, looks like a jump until points resolve it.
# So it must have the first share of the component's points, or else less than the second of the
# tolerance. Otherwise a narrow Lorentzian is nine times dearer.
_RESOLVED, _HARMLESS = np.log(0.01), np.log(0.1)
_CROSSOVER = 2.0  # Its extent, in the log ratio of the two densities.


class Known(NamedTuple):
    """What the survey has found.

    Attributes:
        served: Flags the modes that the components are meant for.
        tolerances: Their logarithms, absolute, of shape (members, outputs).
    """

    log_f: LogIntegrand
    modes: Modes
    served: np.ndarray
    tolerances: np.ndarray


class _Points:
    """The modes that are served, and then the points of a sample at which the mass matters."""

    def __init__(self, known: Known, sample: LogValues) -> None:
        log_f, modes, served, tolerances = self._known = known
        main = modes.select(modes.importance.argmax(0))
        volumes = log_f.around(log_f.place(sample.t), main.t, main.factors[..., SCALE])
        matters = sample.logs + volumes[..., None] > sample.of_outputs(modes.totals) + NEGLIGIBLE
        kept = matters.any((1, 2))
        logs = np.where(matters[kept], sample.logs[kept], -np.inf)
        self._at_modes = np.where(served[..., None], modes.logs, -np.inf)
        self._sample = LogValues(sample.t[kept], logs, sample.outputs[kept])
        self._placed = log_f.place(np.r_[modes.t, self._sample.t])
        self._over_tolerance = np.r_[
            np.fmax.reduce(self._at_modes - tolerances, -1),
            np.fmax.reduce(logs - self._sample.of_outputs(tolerances), -1),
        ]

    def densities(self, components: np.ndarray, used: np.ndarray) -> np.ndarray:
        """Logarithms (components, points, members), with −inf where a member does not use one."""
        t, ranges = self._placed.t, self._placed.ranges
        logs = np.fmax(
            np.array([sum(log_densities(one, t, ranges)) for one in components]), -np.inf
        )
        return np.where(used[:, None], logs, -np.inf)

    def excessive(self, density: np.ndarray, excess: tuple[float, float]) -> np.ndarray:
        """Flags the sample's points (n, members) at which a log density leaves a large weight."""
        count, allowed = len(self._at_modes), excess[0] + excess[1] * self._known.log_f.wide.sum()
        usual = np.fmax.reduce(self._at_modes - density[:count, :, None], initial=-np.inf)
        weights = self._sample.logs - density[count:, :, None]
        return np.asarray((weights > self._sample.of_outputs(usual) + allowed).any(-1))

    def has_safe_crossovers(
        self, component: np.ndarray, density: np.ndarray, others: np.ndarray
    ) -> np.ndarray:
        """For each member, whether the component's crossovers are resolved or harmless."""
        log_f = self._known.log_f
        volumes = log_f.log_volumes(
            np.maximum(abs(self._placed.t - component[..., MODE]), component[..., SCALE])
        )
        beyond = density + volumes + np.log(np.maximum(component[..., TAIL_INDEX], 1)).sum(-1)
        rare = (others < density) & (density < others + _CROSSOVER) & (beyond < _RESOLVED)
        harmful = self._over_tolerance + volumes > _HARMLESS
        return ~(rare & harmful).any(0)


def finds_more(
    known: Known, components: np.ndarray, used: np.ndarray, count: int, rng: np.random.Generator
) -> np.ndarray:
    """For each member, whether the last component meets mass that the others would miss."""
    log_f = known.log_f
    placed = log_f.place(draw(log_f.limits, components[-1], rng.random((count, log_f.limits.d))).t)
    log_f.heights(placed, np.array(0))  # For what `seen` keeps of all outputs.
    points = _Points(known, LogValues(*(array[-count:] for array in log_f.seen())))
    densities = points.densities(components, used)
    others = densities[:-1].max(0)
    its_own = (densities[-1] > others + _CROSSOVER)[len(known.served) :]
    return np.asarray((points.excessive(others, _EXCESS_WITHOUT_DEFAULT) & its_own).any(0))


def _with_tails(component: np.ndarray, flags: np.ndarray, tail_index: float) -> np.ndarray:
    """A component whose flagged factors, of tail index 1, have other tails and the same core."""
    changed = component.copy()
    changed[flags, TAIL_INDEX] = tail_index
    changed[flags, SCALE] /= tail_index
    return changed


def with_lightest_tails(
    known: Known,
    components: np.ndarray,
    used: np.ndarray,
    gaussian: np.ndarray,
    widening: float,
) -> np.ndarray:
    """Each component in turn, with the lightest tails that all points allow.

    Args:
        gaussian: Flags the factors that may become normal, `widening` times as wide as f.
    """
    log_f, components = known.log_f, components.copy()
    free = (components[..., SCALE] > 0) & (components[..., TAIL_INDEX] == 1)
    free &= (components[..., SINGULAR] == 0) & used[..., None]
    if not len(own := np.flatnonzero(free.any((1, 2)))):
        return components
    points = _Points(known, log_f.seen())
    densities = points.densities(components, used)
    indices = _TAIL_INDICES + _HEAVIER * int(log_f.wide.sum() <= _MOST_HEAVIER)
    # A mode that has no component of its own relies on the tails of the others.
    fall = _EXCESS[0] + (_EXCESS[1] + np.log(widening)) * log_f.wide.sum()
    least = np.where(known.served, densities.max(0)[: len(known.served)] - fall, -np.inf)
    for k in own:
        others, waiting = np.delete(densities, k, 0).max(0), free[k].any(-1)
        trials = [_with_tails(components[k], free[k], b) for b in (indices[0], *indices)]
        normal = free[k] & gaussian[k]
        trials[0][normal, TAIL_INDEX] = 0
        trials[0][normal, SCALE] = components[k][normal, SCALE] * widening / SCALE_OF_DEVIATION
        for trial in trials:
            density = points.densities(trial[None], used[k, None])[0]
            best = np.maximum(others, density)
            passes = waiting & (best[: len(least)] >= least).all(0)
            passes &= ~points.excessive(best, _EXCESS).any(0)
            passes &= points.has_safe_crossovers(trial, density, others)
            components[k, passes], densities[k][:, passes] = trial[passes], density[:, passes]
            if not (waiting := waiting & ~passes).any():
                break
    return components
