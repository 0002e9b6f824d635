"""Testing components on probes: how light their tails may be, and whether the default map is idle.

f over the components' density must nowhere be much above its size at the tops of the modes.
"""

from typing import Any, NamedTuple

import numpy as np

from ..components import SCALE, SINGULAR, TAIL_INDEX, TOP, draw, log_densities
from .laplace import SCALE_OF_DEVIATION
from .log_integrand import NEGLIGIBLE, LogIntegrand
from .modes import Modes

# Those that are tried after the normal component. Above 1 they serve to move a crossover outwards,
# which in more dimensions costs more than it gains.
_TAIL_INDICES, _HEAVIER, _MOST_HEAVIER = (0.25, 0.5, 1.0), (2.0, 3.0, 5.0, 8.0), 2
# The log of the factor that is allowed, and what each dimension adds to it. Less refuses light
# tails to skewed modes; more leaves the run rare large values.
_EXCESS = 1.2, 0.3
# And without the default map. Less keeps it for the flank of a known mode; more drops it though it
# has met a mode that the scans did not.
_EXCESS_WITHOUT_DEFAULT = 1.9, 0.6
# A crossover, where one component hands over to another, looks like a jump until points resolve it.
# So it must have the first share of the component's points, or else less than the second of the
# tolerance. Stricter shares make tails needlessly heavy; laxer ones leave an error that falls like
# 1/n.
_RESOLVED, _HARMLESS = np.log(0.01), np.log(0.1)
_CROSSOVER = 2.0  # Its extent, in the log ratio of the two densities.
_CHECKS = 1024  # Random points from the fitted components together. Fewer miss a curved ridge.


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


class _Probes:
    """The tops of the modes that are served, and then the probes at which the mass matters."""

    def __init__(self, known: Known, t: np.ndarray, logs: np.ndarray) -> None:
        log_f, modes, served, _ = self._known = known
        main = modes.chosen(modes.importance.argmax(0))
        volumes = log_f.around(log_f.place(t), main.t, main.factors[..., SCALE])
        matters = logs + volumes[..., None] > modes.totals + NEGLIGIBLE
        kept = matters.any((1, 2))
        self._placed = log_f.place(np.r_[modes.t, t[kept]])
        self._logs = np.where(
            np.r_[served[..., None] & np.ones(logs.shape[-1], bool), matters[kept]],
            np.r_[modes.logs, logs[kept]],
            -np.inf,
        )

    def densities(self, components: np.ndarray, used: np.ndarray) -> np.ndarray:
        """Logarithms (components, probes, members), with −inf where a member does not use one."""
        t, ranges = self._placed.t, self._placed.ranges
        logs = np.fmax(
            np.array([sum(log_densities(one, t, ranges)) for one in components]), -np.inf
        )
        return np.where(used[:, None], logs, -np.inf)

    def within(
        self, density: np.ndarray, factor: tuple[float, float], counted: Any = True
    ) -> np.ndarray:
        """For each member, whether a log density at the probes leaves no surprise."""
        weights = np.fmax(self._logs - density[..., None], -np.inf)
        allowed = factor[0] + factor[1] * self._known.log_f.wide.sum()
        usual = weights[: len(self._known.served)].max(0)
        return ~((weights > usual + allowed).any(-1) & counted).any(0)

    def has_safe_crossovers(
        self, component: np.ndarray, density: np.ndarray, others: np.ndarray
    ) -> np.ndarray:
        """For each member, whether the component's crossovers are resolved or harmless."""
        log_f, tolerances = self._known.log_f, self._known.tolerances
        volumes = log_f.log_volumes(
            np.maximum(abs(self._placed.t - component[..., TOP]), component[..., SCALE])
        )
        beyond = density + volumes + np.log(np.maximum(component[..., TAIL_INDEX], 1)).sum(-1)
        rare = (others < density) & (density < others + _CROSSOVER) & (beyond < _RESOLVED)
        harmful = (self._logs + volumes[..., None] > tolerances + _HARMLESS).any(-1)
        return ~(rare & harmful).any(0)


def _scatter(
    log_f: LogIntegrand, component: np.ndarray, count: int, rng: np.random.Generator
) -> tuple[np.ndarray, np.ndarray]:
    placed = log_f.place(draw(log_f.limits, component, rng.random((count, log_f.limits.d))).t)
    return placed.t, log_f.logs(placed)


def finds_more(
    known: Known, components: np.ndarray, used: np.ndarray, count: int, rng: np.random.Generator
) -> np.ndarray:
    """For each member, whether the last component meets mass that the others would miss."""
    probes = _Probes(known, *_scatter(known.log_f, components[-1], count, rng))
    densities = probes.densities(components, used)
    others = densities[:-1].max(0)
    return ~probes.within(others, _EXCESS_WITHOUT_DEFAULT, densities[-1] > others + _CROSSOVER)


def _with_tails(component: np.ndarray, flags: np.ndarray, tail_index: float) -> np.ndarray:
    """A component whose flagged factors, of tail_index 1, have other tails and the same core."""
    changed = component.copy()
    changed[flags, TAIL_INDEX], changed[flags, SCALE] = (
        tail_index,
        component[flags, SCALE] / tail_index,
    )
    return changed


def with_lightest_tails(
    known: Known,
    components: np.ndarray,
    used: np.ndarray,
    gaussian: np.ndarray,
    widening: float,
    rng: np.random.Generator,
) -> np.ndarray:
    """Each component in turn, with the lightest tails that all probes allow.

    Args:
        gaussian: Flags the factors that may become normal, `widening` times as wide as f.
    """
    log_f, components = known.log_f, components.copy()
    free = (components[..., SCALE] > 0) & (components[..., TAIL_INDEX] == 1)
    free &= (components[..., SINGULAR] == 0) & used[..., None]
    if not len(own := np.flatnonzero(free.any((1, 2)))):
        return components
    for k in own:
        for tail_index in 1, _HEAVIER[1]:
            _scatter(
                log_f, _with_tails(components[k], free[k], tail_index), _CHECKS // len(own), rng
            )
    probes = _Probes(known, *log_f.seen())
    densities = probes.densities(components, used)
    ladder = _TAIL_INDICES + _HEAVIER * int(log_f.wide.sum() <= _MOST_HEAVIER)
    for k in own:
        others, waiting = np.delete(densities, k, 0).max(0), free[k].any(-1)
        trials = [_with_tails(components[k], free[k], b) for b in (ladder[0], *ladder)]
        normal = free[k] & gaussian[k]
        trials[0][normal, TAIL_INDEX] = 0
        trials[0][normal, SCALE] = components[k][normal, SCALE] * widening / SCALE_OF_DEVIATION
        for trial in trials:
            density = probes.densities(trial[None], used[k, None])[0]
            passes = waiting & probes.within(np.maximum(others, density), _EXCESS)
            passes &= probes.has_safe_crossovers(trial, density, others)
            components[k, passes], densities[k][:, passes] = trial[passes], density[:, passes]
            if not (waiting := waiting & ~passes).any():
                break
    return components
