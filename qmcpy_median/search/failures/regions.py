"""The search for a margin's failure regions, and the choice of how to sample them."""

import contextlib
from typing import NamedTuple

import numpy as np
from scipy import special

from ...maps.flow import log_total
from ...maps.lines import Family, LineMixture
from ...maps.roots import bisected_bracket
from ...spaces.base import Space
from ..effort import forecast, resample, unseen_early
from ..evaluator import Exhausted
from ..findings import Doubt
from ..screening import batches
from .corners import corner_family
from .cross_entropy import tuned_tilting
from .design_points import DesignPoints
from .families import at_design_point, family_around, rays_through, spread_by_failures
from .reaching import (
    MarginAt,
    chain_steps,
    failures_by_subsets,
    failures_by_widening,
    width_that_fails,
)
from .samplers import Sampler
from .tuning import Member, TriedLines, Tuning

# An event that is at least this likely needs no search for failures: any region that matters has
# plain points in it.
COMMON = 0.1
_MOST_DESIGN_POINTS = 256  # Every point of the run is weighted against each of them.
_MANY = 12  # With so many design points the boundary may be round, and rays are tried.
# From a widened normal, in the first test for regions not yet found. One that matters at 1% holds
# about 1% of them.
_WIDENED = 1024
# A budget that pays for fewer starts may end during subset simulation, so a design point comes
# first.
_HURRIED = 2000
_STRAYS, _MOVES = 48, 40  # Unexplained failures that are moved to likely ones, by so many steps.
# Lines are given a rival if their variance times their cost is above this, as on an island, which
# they mostly miss.
_POOR = 3.0
# The mixture is in doubt if so much of the failures has a weight above 2 to this power.
_UNCOVERED, _UNCOVERED_LEVEL = 0.02, 8


class Regions(NamedTuple):
    """What the search has found.

    Attributes:
        mixture: None if the points are not to be moved.
        design_points: Of shape (d, k), the likeliest first.
        unseen: For each level, the share of the probability that its points may not reach.
    """

    mixture: Sampler | None
    probability: float
    design_points: np.ndarray
    doubt: Doubt = Doubt.NONE
    unseen: np.ndarray | None = None


class RegionSearch:
    """Args:
    margin: From normal scores (d, n) to the margin, which is +inf where it has no value.
    tolerances: The least abs_tol and rel_tol.
    starts: How many to screen. The attribute `screened` has how many were.
    """

    def __init__(
        self,
        margin: MarginAt,
        space: Space,
        tolerances: tuple[float, float],
        starts: int,
        rng: np.random.Generator,
    ) -> None:
        d, self._cells, self._starts, self.screened = space.d, space.cells, starts, 0
        self._margin, self._d, self._tolerances, self._rng = margin, d, tolerances, rng
        self._points = DesignPoints(margin)
        self._failures = self._strays = np.empty((d, 0))  # Only the first follow the density.
        self._tunings: list[Tuning] = []
        self._secant, self._origin_fails, self._doubt = True, False, Doubt.NONE

    def run(
        self, z: np.ndarray, values: np.ndarray, given: np.ndarray, earlier: LineMixture | None
    ) -> Regions:
        """Search, from normal points z with their margins, and from the user's points."""
        common = (values <= 0).mean() >= COMMON
        self._failures = z[:, values <= 0]
        try:
            self._origin_fails = bool(self._margin(np.zeros((self._d, 1)))[0] <= 0)
            if earlier is None or given.size or not self._serves(earlier):
                self._tunings = []
                self._find(z, values, given, common)
                if len(self._cells) < self._d or common:  # Lines need a margin that moves.
                    self._tune()
            if (best := self._best()) is not None and best.work > _POOR and not common:
                self._rays()
        except Exhausted:
            self._doubt = Doubt.NONE if common else Doubt.CUT_SHORT
        if (best := self._best()) is None:
            doubt = self._doubt or (Doubt.NONE if common else Doubt.NO_MASS)
            found = Regions(None, float((values <= 0).mean()), self._design_points(None), doubt)
            if doubt is Doubt.CUT_SHORT and not self._origin_fails and found.design_points.size:
                found = self._design_point_lines(found)
        else:
            found = Regions(best.mixture, best.probability, self._design_points(best), self._doubt)
            found = (
                self._check_coverage(found, best)
                if not common
                else found._replace(unseen=unseen_early(best.heaviest))
            )
        if (best is None or best.work > _POOR) and not common and self._failures.size:
            with contextlib.suppress(Exhausted):
                found = self._by_tilting(found, best) or found
        return found

    def follow(self, lines: LineMixture, failures: np.ndarray) -> LineMixture | None:
        """Lines for the regions that others know of, given failures that follow the density."""
        self._secant, self._failures = lines.secant, failures
        for family in lines.families:
            if family.direction is not None:
                self._points.add(family.direction * max(family.depth, 0.5))
        self._tune()
        return best.mixture if (best := self._best()) else None

    def _by_tilting(self, found: Regions, best: TriedLines | None) -> Regions | None:
        """Tilted points, if they are cheaper than lines: on counts, and on sums of steps."""
        z = np.c_[self._failures, self._strays]
        centres = np.array([one.z for one in self._points.found] or [z.mean(1)])
        tried = tuned_tilting(self._margin, z, centres, self._cells, self._rng)
        if tried is None:
            return None
        if best is not None:
            tolerance = self._tunings[0].tolerance(tried.probability)
            is_cheaper = 1.5 * forecast(tried.variance, 1, self._d, tolerance) <= self.ahead()[0]
            # Unless it is clearly cheaper, it must find clearly more of the probability.
            if tried.probability < (0.9 if is_cheaper else 1.5) * best.probability:
                return None
        tilting, early = tried.tilting, unseen_early(tried.weights.max())
        z = resample(tried.z, tried.weights, 256, self._rng)
        with contextlib.suppress(Exhausted):
            z = chain_steps(self._margin, z, _MOVES // 2, self._rng)
        logs = -log_total(tilting.log_densities(tilting.statistics(z)))
        unseen, doubt = unseen_shares(
            logs - np.log(tried.probability * (1 + tried.variance)), early
        )
        doubt = found.doubt if found.doubt in (Doubt.CUT_SHORT, Doubt.MANY_MODES) else doubt
        return Regions(tilting, tried.probability, found.design_points, doubt, unseen)

    def ahead(self) -> tuple[float, float]:
        """The forecast of a run by the best lines, and their variance."""
        best = self._best()
        return (np.inf, np.inf) if best is None else (self._tunings[0].ahead(best), best.variance)

    def _design_point_lines(self, found: Regions) -> Regions:
        """Lines towards the design points, if no evaluations were left to try them."""
        depths = np.linalg.norm(found.design_points, axis=0)
        families = [at_design_point(point) for point in self._points.found] or [
            Family(z / depth, depth) for z, depth in zip(found.design_points.T, depths, strict=True)
        ]
        members = [Member(one, special.ndtr(-one.depth)) for one in families]
        rays = Member(rays_through(found.design_points), 0.0)
        mixture = self._new_tuning().mixture([rays, *members], 2 if self._secant else 4)
        return found._replace(mixture=mixture, probability=sum(one.mass for one in members))

    def _best(self) -> TriedLines | None:
        trials = [tuning.best for tuning in self._tunings if tuning.best is not None]
        most = max((trial.probability for trial in trials), default=0.0)
        # A mixture that misses most of the mass can look quiet.
        sound = [trial for trial in trials if trial.probability > 0.6 * most]
        return min(sound, key=lambda trial: self._tunings[0].ahead(trial), default=None)

    def _new_tuning(self) -> Tuning:
        self._tunings.append(
            Tuning(self._margin, self._d, self._tolerances, self._secant, self._rng)
        )
        return self._tunings[-1]

    def _serves(self, earlier: LineMixture) -> bool:
        """Whether an earlier mixture suits this margin, once its depths are brought up to date."""
        self._secant = earlier.secant
        if any(family.planes is not None for family in earlier.families):
            return False  # A corner's planes are the old margin's.
        tuning = self._new_tuning()
        tuning.run(list(map(Member, earlier.families, earlier.masses)), self._failures)
        if (best := tuning.best) is None or best.variance > 1:
            return False
        self._failures = self._draw_failures(best, 64)
        depth = -special.ndtri(min(best.probability, 0.5))
        wide = failures_by_widening(
            self._margin, self._d, max(depth / 1.4, 1.2), _WIDENED // 2, self._rng
        )
        for family in best.mixture.families[1:]:
            if family.direction is not None:
                self._points.add(family.direction * family.depth)
        known = len(self._points.found)
        left = self._points.explain(wide, known + 1)
        return len(self._points.found) == known and (known > 0 or not left.size)

    def _find(self, z: np.ndarray, values: np.ndarray, given: np.ndarray, common: bool) -> None:
        """Reach failures in two independent ways, and find the design points that they lead to."""
        margin, points, rng = self._margin, self._points, self._rng
        if self._starts < _HURRIED and not (common or self._origin_fails):
            points.add(z[:, values.argmin()])
        if not common:
            self._failures, values = failures_by_subsets(margin, z, values, rng)
        failing = values[values <= 0]
        # A margin that is constant where it fails, as a boolean is, says nothing of the way out.
        self._secant = len(failing) < 2 or bool(np.mean(failing == failing.max()) < 0.9)
        smooth = not self._origin_fails
        for start in given.T if smooth else ():
            points.add(start)
        strays = [given[:, margin(given) <= 0]] if given.size else []
        if smooth:
            points.explain(self._failures, _MANY)
        for size in batches(self._starts, self._d):
            starts = rng.standard_normal((self._d, size))
            found = margin(starts)
            if not common:
                strays.append(points.explain(starts[:, found <= 0], _MANY)[:, :_STRAYS])
            if smooth and len(points.found) < _MANY:
                points.screen(starts, found)
            self.screened += size
        width = (
            None
            if common
            else width_that_fails(margin, self._d, rng, thorough=not self._failures.size)
        )
        count, known = _WIDENED, -1
        while width is not None and known < len(points.found) < _MOST_DESIGN_POINTS:
            if len(points.found) >= _MANY and len(self._tunings) == 0 and self._rays():
                return
            known, wide = (
                len(points.found),
                failures_by_widening(margin, self._d, width, count, rng),
            )
            if smooth:
                points.explain(self._failures, _MOST_DESIGN_POINTS if self._tunings else _MANY)
                wide = points.explain(wide, _MOST_DESIGN_POINTS if self._tunings else _MANY)
            if known == len(points.found):
                strays.append(wide[:, : _STRAYS * (1 if points.found else 4)])
            count = min(_WIDENED * (1 + len(points.found) // 4), 16 * _WIDENED)
            known = known if len(points.found) != _MANY or self._tunings else -1
        if len(points.found) >= _MOST_DESIGN_POINTS:
            self._doubt = Doubt.MANY_MODES
        if strays and (joined := np.concatenate(strays, 1)).size:
            self._strays = chain_steps(margin, joined, _MOVES * (1 + (self._d > 16)), rng)
        if self._failures.shape[1] < 16 and self._strays.size:
            self._failures = np.c_[self._failures, self._strays]
            self._secant = len(np.unique(margin(self._failures))) > 1

    def _tune(self) -> None:
        z, found = np.c_[self._failures, self._strays], self._points.found
        if (best := self._best()) is not None and best.work < _POOR / 2:
            return
        families = [
            corner_family(self._margin, point, self._rng) or at_design_point(point)
            for point in found
        ]
        if not families and not z.size:
            return
        if not families:
            families = [family_around(self._margin, z, int(np.linalg.norm(z, axis=0).argmin()))[0]]
        families = spread_by_failures(families, self._failures)
        lines = [Member(one, special.ndtr(-one.depth), bool(found)) for one in families]
        self._new_tuning().run([Member(self._ray_family(), 0.0), *lines], z)

    def _ray_family(self) -> Family:
        z = self._failures
        return rays_through(z if z.size else np.transpose([one.z for one in self._points.found]))

    def _rays(self) -> bool:
        """Try rays alone, and say whether they are good."""
        tuning, rays = self._new_tuning(), [Member(self._ray_family(), mass) for mass in (0.0, 1.0)]
        trial = tuning.try_lines(rays, 256)
        if trial is not None and trial.variance < 10:
            tuning.run(rays, self._failures)
        return tuning.best is not None and tuning.best.work < _POOR / 2

    def _draw_failures(self, trial: TriedLines, n: int) -> np.ndarray:
        """Failures that follow the normal density, from the points of pilot lines."""
        return resample(trial.traced.points, trial.traced.terms, n, self._rng)

    def _check_coverage(self, found: Regions, best: TriedLines) -> Regions:
        """With the share of the failures that the lines would hardly reach."""
        logs, mixture = np.full(1, -np.inf), best.mixture
        if best.variance > 0.3:
            with contextlib.suppress(Exhausted):
                z = chain_steps(self._margin, self._draw_failures(best, 256), _MOVES, self._rng)
                logs = mixture.log_weights(mixture.log_densities(z))
        unseen, doubt = unseen_shares(logs, unseen_early(best.heaviest))
        return found._replace(doubt=found.doubt or doubt, unseen=unseen)

    def _design_points(self, best: TriedLines | None) -> np.ndarray:
        if self._origin_fails:
            return np.zeros((self._d, 1))
        points = [point.z for point in self._points.found]
        if not points and best is not None:
            with contextlib.suppress(Exhausted):
                points = self._feet([f for f in best.mixture.families if f.direction is not None])
        z = np.transpose(points) if points else np.c_[self._failures, self._strays]
        distances = np.linalg.norm(z, axis=0)
        order = np.argsort(distances, kind="stable")[: None if points else 1]
        # One that is a thousand times less likely than the first is not worth naming.
        squares = distances[order] ** 2
        return np.asarray(z[:, order[squares < squares[:1] + 2 * np.log(1000)]])

    def _feet(self, families: list[Family]) -> list[np.ndarray]:
        """Where each family's line through the origin enters the failure region, by bisection."""
        if not families:
            return []
        directions = np.transpose([family.direction for family in families])
        ends = directions * [one.depth + 2 for one in families]
        low, length = bisected_bracket(
            lambda t: self._margin(ends * t) <= 0, np.zeros(len(families)), 1.0, 14
        )
        return list((ends * (low + length))[:, low + length < 1].T)


def unseen_shares(logs: np.ndarray, early: np.ndarray) -> tuple[np.ndarray, Doubt]:
    """Each level's share of the probability out of reach, from some failures' log weights."""
    beyond = (logs > np.log(2.0) * np.arange(32)[:, None]).mean(1)
    unseen = 2 * beyond[2:]
    unseen[: len(early)] = np.maximum(unseen[: len(early)], early)
    return unseen, Doubt(Doubt.UNCOVERED * (beyond[_UNCOVERED_LEVEL] > _UNCOVERED))
