"""Choosing the components of a run, and bounding what they miss."""

import contextlib
from typing import NamedTuple

import numpy as np

from ...rule.replicates import LEVELS
from ...spaces.limits.components import TAIL_INDEX
from ..evaluator import Exhausted
from .clusters import envelope
from .coverage import MOST_COMPONENTS, Cover, Coverage
from .log_integrand import NEGLIGIBLE, LogIntegrand
from .modes import Modes
from .tails import Known, finds_more, with_lightest_tails

# The log share of the tolerance below which a shoulder gets no component, and counts in the bound
# instead. Rounding errors in f make many such.
_SLIGHT = np.log(1e-3)
# Under this relative tolerance a run will be planned, and polynomials fit a mode best if its
# normal component is twice as wide. In more dimensions, or for a plain run, that costs variance.
_TIGHT, _MOST_WIDENED, _WIDENED = 1e-6, 5, 2.0
# Over all dimensions, so that a Gaussian over its component falls to 0 at the faces.
_PLAIN_WIDENING = 0.5
# The points in a replicate that must fall on a mode, for its miss to show in the spread.
_LEAST_HITS = 4.0
# Times the largest mode that is not yet sampled: masses are rough, and there may be more.
_SEVERAL = 3.0


class Requirements(NamedTuple):
    """What the run asks of the survey.

    Attributes:
        abs_tol: The least of any output. So is `rel_tol`.
        reserve: The evaluations that neither the survey nor one component's first level may take.
        first_level: The points of all replicates at the first level.
        keeps_default: Whether the default map stays, though it seems to serve no mode.
    """

    abs_tol: float
    rel_tol: float
    reserve: int
    first_level: int
    keeps_default: bool = False


class Choice(NamedTuple):
    """The components, and what the error bound must allow for.

    Attributes:
        components: Of shape (components, members, d, columns).
        lost: The mass that no level reaches, of shape (members, outputs).
        unseen: For each level, the mass of the modes that its points are too few to sample.
    """

    components: np.ndarray
    lost: np.ndarray
    unseen: np.ndarray


def _absolute(modes: Modes, needs: Requirements) -> np.ndarray:
    """The logarithm of each output's tolerance, of shape (members, outputs)."""
    return np.fmax(np.log(needs.abs_tol), np.log(needs.rel_tol) + modes.totals)


def _log_tolerances(modes: Modes, needs: Requirements) -> np.ndarray:
    """For each mode, its output's tolerance against that output's largest mode."""
    tolerances = _absolute(modes, needs) - modes.totals
    return np.take_along_axis(tolerances[None], modes.outputs[..., None], -1)[..., 0]


def _wanted_modes(
    log_f: LogIntegrand, modes: Modes, ascended: int, needs: Requirements
) -> tuple[Modes, np.ndarray, np.ndarray]:
    """All modes, with flags for those that want a component and for those in a cluster."""
    wanted = modes.importance > NEGLIGIBLE
    wanted[ascended:] &= (modes.importance > _log_tolerances(modes, needs) + _SLIGHT)[ascended:]
    comparison = Coverage(log_f, modes)
    if (found := envelope(log_f, modes, wanted & ~comparison.judge(comparison.default)[1])) is None:
        return modes, wanted, np.zeros_like(wanted)
    over, cluster = found
    clustered = cluster.any(0, keepdims=True)
    wanted = np.r_[clustered, wanted & ~cluster]
    return over.joined(modes), wanted, np.r_[np.zeros_like(clustered), cluster]


def choose(
    log_f: LogIntegrand,
    modes: Modes,
    ascended: int,
    needs: Requirements,
    rng: np.random.Generator,
) -> Choice:
    """The default map if it covers all that matters, and otherwise the components that do.

    The modes from number `ascended` on are shoulders, whose masses are only estimates.
    """
    modes, wanted, cluster = _wanted_modes(log_f, modes, ascended, needs)
    comparison, tolerances = Coverage(log_f, modes), _log_tolerances(modes, needs)
    dimensions, tight = comparison.dimensions, wanted & (tolerances < np.log(_TIGHT))
    widened = tight.any() and dimensions <= _MOST_WIDENED
    widening = _WIDENED if widened else 1 + _PLAIN_WIDENING / dimensions

    def components_for(forced: np.ndarray) -> tuple[np.ndarray, Cover, np.ndarray]:
        """The components, their cover, and the modes left to the default map: none `forced`."""
        affordable = (needs.reserve + log_f.evaluator.left) // needs.first_level
        most = min(affordable, MOST_COMPONENTS + len(log_f.points))
        shares, by_default = comparison.judge(comparison.default)
        waiting = wanted & (forced | ~by_default)
        cover = comparison.cover(waiting, most, shares, np.zeros_like(wanted))
        left = wanted & by_default & ~cover.covered
        cover = cover._replace(covered=cover.covered | by_default)
        log_f.evaluator.most -= max(0, len(cover.order) * needs.first_level - needs.reserve)
        if not len(cover.order):
            return comparison.default[None], cover, left
        own = modes.select(cover.order)
        components = np.r_[own.factors, comparison.default[None]]
        used = np.r_[cover.order >= 0, np.ones_like(left[:1])]
        known = Known(log_f, modes, (wanted & cover.covered) | cluster, _absolute(modes, needs))
        with contextlib.suppress(Exhausted):
            if not needs.keeps_default and (idle := used[0] & ~left.any(0)).any():
                # Before the default map is dropped, it gets the points of a first level.
                found = finds_more(known, components, used, needs.first_level, rng)
                used[-1] = ~idle | found
        components = with_lightest_tails(known, components, used, own.gaussian, widening)
        return _pack(components, used), cover, left

    # Polynomials fit a Gaussian better under a normal component than under the default map, and
    # anything that needs heavier tails worse.
    tentative = tight & (modes.gaussian | ~log_f.wide).all(-1)
    components, cover, left = components_for(tentative)
    if tentative.any() and components[..., log_f.wide, TAIL_INDEX].any():
        components, cover, left = components_for(np.zeros_like(wanted))

    masses = np.exp(modes.masses)
    lost = (masses * np.where(wanted & ~left, np.exp(modes.lost), 0)[..., None]).max(0)
    bare = (modes.importance > NEGLIGIBLE) & (~cover.covered | comparison.thin(cover.shares))
    levels = np.where(bare, np.log2(_LEAST_HITS) - cover.shares / np.log(2), -1)
    unseen = [masses.max(0, where=(levels > m)[..., None], initial=0) for m in range(LEVELS + 1)]
    return Choice(components, lost, _SEVERAL * np.array(unseen))


def _pack(components: np.ndarray, used: np.ndarray) -> np.ndarray:
    """Each member's used components. One that has fewer than another repeats them."""
    order, counts = np.argsort(~used, 0, kind="stable"), used.sum(0)
    rows = np.take_along_axis(order, np.arange(counts.max())[:, None] % counts, 0)
    return components[rows, np.arange(len(counts))]
