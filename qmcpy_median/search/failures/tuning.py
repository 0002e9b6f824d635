"""Rounds of pilot lines, each followed by a better mixture of lines."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy import special

from ...maps.lines import Family, LineMixture, Traced
from ...maps.mixture import DEFENSIVE, dyadic_shares
from ..effort import forecast, latin_scores, stratified_uniforms, variance_within
from .families import family_around, refit_depth, refit_spread, square_to_roots
from .reaching import MarginAt

_MOST_STEPS = 12  # Of a line's search for its root, up to which its errors are forecast.
_RARE = 2.0  # A wrong root gives rare large values, which cost the rule more than their variance.
# Caps on the tuning, and on the lines of a round, for tight tolerances.
_ROUNDS, _MOST_LINES = 14, 4096
# The rounds may cost this share of the run that is forecast, since one often halves it.
_WORTH = 0.5
_QUIET = 0.03  # Below this variance one stall ends the rounds: the run is short in any case.
_PROGRESS, _MOST_STALLS = 0.7, 3  # A round has stalled unless the variance falls to this share.
# A failure is unexplained if its weight is so many times that of one on a flat boundary, as on
# another branch.
_HEAVY = 12.0
# Families that are added in one round, and in all, beyond those of the design points.
_ADDED, _MOST_ADDED = 6, 32
# A failure belongs to a corner with exact planes unless it lies this far outside one.
_OUTSIDE = 0.5
_MOST_SPREAD = 16  # Families that get a density of their own, which every point must evaluate.
_NEGLIGIBLE = 1e-2  # Of the tolerance. A family with less of the mass is left to the rays.
# Below this variance the boundary is as good as flat. Above it, a first small pilot may have
# overlooked a heavy tail, and so the spread of the lines is always fitted.
_FLAT = 1e-4


class Member(NamedTuple):
    """A family, about its probability, and whether it keeps its direction."""

    family: Family
    mass: float
    fixed: bool = True


class TriedLines(NamedTuple):
    """A mixture, and what pilot lines have shown of it.

    Attributes:
        variance: Relative, of one line, with the steps that the mixture has.
        heaviest: The largest value of a line, against the mean.
    """

    mixture: LineMixture
    traced: Traced
    probability: float
    variance: float
    heaviest: float

    @property
    def work(self) -> float:
        return self.mixture.cost * self.variance

    def is_better(self, earlier: "TriedLines") -> bool:
        """A mixture that finds more mass is better. So is a later one that is not much noisier."""
        noise = np.sqrt(sum(one.variance / len(one.traced.family) for one in (self, earlier)))
        gain = np.log(self.probability / earlier.probability)
        quiet = self.work < 2 * earlier.work + 0.02
        return bool(gain > 3 * noise + 0.01 or (quiet and gain > -4 * noise - 0.1))


class Tuning:
    """Improves a mixture of lines for as long as that pays. `best` is up to date even if it raises.

    Args:
        tolerances: The least abs_tol and rel_tol.
        secant: Whether the margin's values can guide the steps along a line.
    """

    def __init__(
        self,
        margin: MarginAt,
        d: int,
        tolerances: tuple[float, float],
        secant: bool,
        rng: np.random.Generator,
    ) -> None:
        self._margin, self._d, self._secant, self._rng = margin, d, secant, rng
        self._tolerances, self._spent = tolerances, 0
        self._steps = 4 if secant else 9  # Of the next pilot.
        self.best: TriedLines | None = None

    def tolerance(self, probability: float) -> float:
        """The relative one."""
        return max(self._tolerances[0] / probability, self._tolerances[1])

    def ahead(self, trial: TriedLines) -> float:
        """The forecast of a run's evaluations."""
        tolerance = self.tolerance(trial.probability)
        return forecast(trial.variance, trial.mixture.cost, max(self._d - 1, 1), tolerance)

    def mixture(self, members: list[Member], steps: int, even: float = 0.0) -> LineMixture:
        """The mixture of some families, with the rays first. `even` raises the small shares."""
        masses = np.array([one.mass for one in members])
        masses = np.maximum(masses, max(1e-6 * masses.sum(), 1e-300))
        rays = np.clip(np.round(masses[0] / masses.sum() / DEFENSIVE), 1, 4) * DEFENSIVE
        shares = np.r_[rays, dyadic_shares(masses[1:] + even * masses[1:].mean(), 1 - rays)]
        masses[0], families = rays * masses.sum(), tuple(one.family for one in members)
        return LineMixture(self._d, families, shares, masses, steps, self._secant)

    def try_lines(self, members: list[Member], n: int, even: float = 0.1) -> TriedLines | None:
        """Follow n lines, and choose the number of steps. It gives None if they meet no failure."""
        mixture = self.mixture(members, self._steps, even)
        u, z = stratified_uniforms(n, self._rng), latin_scores(self._d - 1, n, self._rng)
        traced = mixture.trace(lambda z, _: self._margin(z), u, z)
        self._spent += n * mixture.cost
        if not 0 < (probability := float(traced.values.mean())) < np.inf:
            return None
        values, errors = traced.values / probability, _root_errors(mixture, traced)
        variance = variance_within(values, traced.family)
        variance = max(variance - errors[self._steps], variance / 4)
        trial = TriedLines(mixture, traced, probability, variance, float(values.max()))
        # The next pilot takes one step more than it seems to need, to see that it does not.
        enough = np.flatnonzero(errors < _FLAT + min(variance, 0.2) / 20)
        if self._secant:
            self._steps = int(min(max(enough.min(initial=_MOST_STEPS) + 1, 2), self._steps + 3, 9))
        options = [
            trial._replace(
                mixture=replace(mixture, steps=k), variance=variance + (1 + variance) * e
            )
            for k, e in enumerate(errors)
        ]
        return min(options, key=self.ahead)

    def run(self, members: list[Member], failures: np.ndarray) -> None:
        """Tune the families, and add some for the failures that they do not explain."""
        room, stalls, spread, new = _MOST_ADDED, 0, False, True
        n = 32 + 32 * min(len(members) - 1, 8) + 2 * len(members)
        for _ in range(_ROUNDS):
            loose = min(sum(not one.fixed for one in members), 8) * new
            # A family needs lines enough to be turned by, however small its share.
            trial = self.try_lines(
                members, max(n, (4 * self._d + 16) * loose), 4.0 if loose else 0.1
            )
            if trial is None:
                return
            updated = _update_members(members, trial)
            mixture = self.mixture(updated, trial.mixture.steps)
            stalls = self._keep_best(trial := trial._replace(mixture=mixture), stalls)
            assert self.best is not None
            if (
                new
                and stalls < _MOST_STALLS
                and (moved := _turn_members(members, updated, trial.traced))
            ):
                members = moved
                continue
            # In many dimensions, most failures look unexplained until the spread is fitted.
            ready = spread or trial.variance < _FLAT
            added = (
                self._new_families(trial, failures, room, stalls > 0)
                if ready or self._d <= 3
                else []
            )
            cheap = self._spent + 2 * n * mixture.cost > _WORTH * self.ahead(self.best)
            patience = _MOST_STALLS if self.best.variance > _QUIET else 1
            done = stalls >= patience or (cheap and self.best.variance < 1)
            # A region that was overlooked is worth a round at any cost, but not again and again.
            if (
                done
                and ready
                and (not added or room < _MOST_ADDED - _ADDED or stalls > _MOST_STALLS)
            ):
                return
            members = self._spread(updated, trial)
            least = _NEGLIGIBLE * min(self.tolerance(trial.probability), 0.01) * trial.probability
            least = min(least, max(one.mass for one in members[1:]))
            members = [members[0], *(one for one in members[1:] if one.mass >= least), *added]
            room, spread, new = room - len(added), True, bool(added) or not self._secant
            n = min(2 * n, _MOST_LINES)

    def _keep_best(self, trial: TriedLines, stalls: int) -> int:
        """Keep the trial if it is the best, and give the number of stalled rounds in a row."""
        best, self.best = self.best, trial
        if best is None:
            return 0
        self.best = trial if trial.is_better(best) else best
        gained = trial.probability > 1.3 * best.probability or trial.work < _PROGRESS * best.work
        return 0 if gained else stalls + 1

    def _spread(self, members: list[Member], trial: TriedLines) -> list[Member]:
        """With the density across each major family's lines fitted to their values."""
        masses, members = np.array([one.mass for one in members[1:]]), list(members)
        major = 1 + np.flatnonzero(masses > masses.sum() / (4 * _MOST_SPREAD))
        for k in major.tolist() if len(major) <= _MOST_SPREAD else ():
            family, own = members[k].family, trial.traced.family == k
            # Exact planes have given a better fit than lines can.
            if family.planes is None or trial.mixture.steps:
                members[k] = members[k]._replace(family=refit_spread(family, trial.traced, own))
        return members

    def _new_families(
        self, trial: TriedLines, z: np.ndarray, room: int, stalled: bool
    ) -> list[Member]:
        """Families for the failures that would get a heavy weight, and for the heaviest lines."""
        mixture, traced = trial.mixture, trial.traced
        added: list[Member] = []
        if mixture.families[1].direction is None:
            return []

        def weights(z: np.ndarray) -> np.ndarray:
            return np.exp(mixture.log_weights(mixture.log_densities(z)[1:]))

        z = z[:, weights(z) > _HEAVY]
        if stalled and trial.variance > 0.1:
            heavy = traced.terms > max(3 * trial.probability, np.quantile(traced.terms, 0.99))
            z = np.c_[z, traced.points[:, heavy]]
        for family in mixture.families:
            if (planes := family.planes) is not None and not mixture.steps:
                z = z[:, (planes[:, 2:] @ z < planes[:, :1] - _OUTSIDE).any(0)]
        least = _NEGLIGIBLE * min(self.tolerance(trial.probability), 0.01) * trial.probability
        for _ in range(3 * _ADDED):
            # One failure in many dimensions shows no direction.
            if z.shape[1] <= self._d // 16 or len(added) >= min(_ADDED, room):
                break
            family, near = family_around(self._margin, z, int(np.linalg.norm(z, axis=0).argmin()))
            mass = min(special.ndtr(-family.depth), trial.probability / 4)
            if mass > least and weights(z[:, near].mean(1, keepdims=True))[0] > 1:
                added.append(Member(family, mass, False))
            z = z[:, ~near]
        return added


def _root_errors(mixture: LineMixture, traced: Traced) -> np.ndarray:
    """For each number of steps, the relative variance that wrong roots would add.

    A root that is wrong by e puts about depth · e of a line's mass on the wrong side.
    """
    family, roots, weights = traced.family, traced.roots, traced.values / traced.values.sum()
    steep = max(float(roots[-1] @ weights), 1.0)
    # From now on the first guess is the mean root, except at a corner.
    means = np.bincount(family, roots[-1] * weights) / (np.bincount(family, weights) + 1e-300)
    cornered = np.array([one.planes is not None for one in mixture.families])[family]
    first = np.where(cornered, roots[0], means[family])
    misses = abs(np.r_[first[None], roots[1:-1]] - roots[-1])
    errors = _RARE * steep * np.expm1(np.minimum(steep * misses, 1)) @ weights
    # After the last step that was taken, the error goes on falling at least as under bisection.
    rate = np.clip(errors[-1] / (errors[-2] + 1e-300), 0.01, 0.5)
    return np.r_[errors, errors[-1] * rate ** np.arange(1, _MOST_STEPS + 2 - len(errors))]


def _update_members(members: list[Member], trial: TriedLines) -> list[Member]:
    """With the depths and the masses that the pilot lines have met."""
    traced, updated = trial.traced, []
    scale = trial.probability / sum(one.mass for one in members)
    for k, (family, mass, fixed) in enumerate(members):
        own = traced.family == k
        # A few lines say little of a family's mass, so the earlier guess has a say too.
        trust = own.sum() / (own.sum() + 2 * trial.variance + 0.1)
        mass = trust * (traced.values * own).mean() + (1 - trust) * scale * mass
        # The defensive rays are given only stray failures, which say nothing of where the rest lie.
        updated.append(
            Member(refit_depth(family, traced, own) if k else family, float(mass), fixed)
        )
    return updated


def _turn_members(
    members: list[Member], updated: list[Member], traced: Traced
) -> list[Member] | None:
    """The updated members, turned where need be, or None if all lay about right already."""
    moved, shift = [], 0.0
    for k, (old, new) in enumerate(zip(members, updated, strict=True)):
        turn = None if old.fixed else square_to_roots(old.family, traced, traced.family == k)
        moved.append(new._replace(family=turn or new.family))
        shift += new.mass * (10.0 if turn else abs(new.family.depth - old.family.depth))
    return moved if shift > sum(one.mass for one in updated) else None
