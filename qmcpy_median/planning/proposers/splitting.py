"""Proposing line splitting, at the edge of a flat region or at a jump between varying sides."""

from dataclasses import replace

import numpy as np

from ...maps.base import ScoreFunction
from ...maps.boundary import DEEPEST
from ...maps.splitting import LineSplitting
from ..brief import PILOTS
from ..forecast import forecast
from .base import PlainSample
from .boundaries import LINES, Fitted, smooth_boundary, tangent_planes
from .crossings import AxisLines
from .directions import MOST_DIRECTIONS, Slope, best_rotation, slope
from .rotation import Gradients

_FIRST_LINES = 8  # They tell whether there is a crossing, and whether it is a jump.
_PRECISION = 1e-3  # Of their places, in scores.
# A jump is higher than this share of f's standard deviation. Within _PRECISION a kink rises less.
_LEAST_JUMP = 0.03
# An error ε in a kink's place leaves a spike of height and width ε, so ε^1.5 must be small beside
# the tolerance. This is ε where f varies by one tolerance.
_KINK_ERROR = 1.5
_FINEST_PLACE = 1e-4  # Extrapolation finds a kink no better.
_MOST_STEPS = 12  # Of bisection in a bracket. Each divides a jump's variance by four.


class SplittingProposer:
    """With `at_flat`, for a value that f often takes exactly; without, a guess at a jump."""

    def __init__(self, found: Gradients, at_flat: bool) -> None:
        self._gradients, self.is_evident = found, at_flat

    def cost(self, pilot: PlainSample) -> int | None:
        if pilot.d < 2 or (self.is_evident and pilot.flat is None):
            return None
        lines = 2 * LINES + 10 * min(pilot.d, MOST_DIRECTIONS)
        return self._gradients.cost(pilot.d) + (4 if self.is_evident else 20) * lines

    def propose(
        self, pilot: PlainSample, f: ScoreFunction, rng: np.random.Generator
    ) -> LineSplitting | None:
        flat = pilot.flat if self.is_evident else None
        # It points away from the flat side.
        main = slope(pilot.z, pilot.scaled if flat is None else 1.0 * pilot.beyond_flat[None])
        rotation = best_rotation(found := self._gradients.of(pilot, f), main)
        if rotation.first_axis @ main.direction < 0.5:  # The gradients run along the boundary.
            rotation = best_rotation(found[:0], main)
        lines = AxisLines(f, rotation, pilot.tolerances, flat)
        across = rng.standard_normal((pilot.d - 1, LINES))
        first = lines.bisect(across[:, :_FIRST_LINES], np.zeros(_FIRST_LINES), DEEPEST, _PRECISION)
        variation = pilot.scaled.std(1).max()
        at_jump = bool((first.heights > _LEAST_JUMP * variation).any())
        if first.found.mean() < 0.5 or not (at_jump or flat is not None):
            return None
        guesses, height = (
            np.full(LINES, np.median(first.places[first.found])),
            np.sqrt((first.heights**2).mean()),
        )
        if at_jump:
            chosen = np.flatnonzero(first.found)
            lines = _across_the_jump(lines, across[:, chosen], first.places[chosen], main)
            target = float(np.clip(2 ** (pilot.level / 2) / height / 4, 1e-6, 1e-2))
        else:
            target = max(_KINK_ERROR * max(variation, 1) ** (-2 / 3), _FINEST_PLACE)

        precision = target / 4  # A fit cannot show an error that all its places share.

        def locate(across: np.ndarray, guesses: np.ndarray, error: float) -> np.ndarray:
            if at_jump:
                return lines.search(across, guesses, min(4 * error, DEEPEST), precision).places
            return lines.extrapolate(across, guesses)

        places = locate(across, guesses, 0.5)
        fitted = smooth_boundary(locate, across, places, target, rng)
        is_flat = flat is not None and bool(np.isfinite(flat).all())
        centre = flat if flat is not None and is_flat else pilot.values.mean(1)
        map_ = LineSplitting(
            lines.rotation, fitted.boundary, centre, pilot.tolerances, is_flat, at_jump
        )
        return _choose_bracket(map_, fitted, precision, height, pilot, f) if at_jump else map_


def _across_the_jump(
    lines: AxisLines, across: np.ndarray, places: np.ndarray, main: Slope
) -> AxisLines:
    """Lines along the jump's main normal, since f's gradients say nothing of a jump."""
    slopes = tangent_planes(lines, across, places)[:, 1:]
    if not len(slopes):
        return lines
    # The gradients of the first score less the boundary's place.
    normals = lines.rotation.move(np.r_[np.ones((1, len(slopes))), -slopes.T].copy())
    return replace(lines, rotation=best_rotation(normals.T, main))


def _choose_bracket(
    map_: LineSplitting,
    fitted: Fitted,
    precision: float,
    height: float,
    pilot: PlainSample,
    f: ScoreFunction,
) -> LineSplitting:
    """The map with the bracket that makes a run cheapest, given the jump's height in tolerances."""
    error, mean_error = fitted.error + precision, fitted.mean_error + precision
    options = [map_] + [replace(map_, width=error, steps=k) for k in range(_MOST_STEPS)]
    # The variance that the jump leaves, for a normal density of 0.3 at the boundary.
    variances = height**2 * np.r_[0.6 * mean_error, (error / 2.0 ** np.arange(_MOST_STEPS)) ** 2]
    costs = np.array([option.cost for option in options])

    def cheapest(level: float) -> LineSplitting:
        return options[int(np.argmin(costs * (2.0**level + 3 * variances)))]

    if (finest := cheapest(pilot.level)) is map_:
        return finest
    # What is left beside the jump may need more points, and then fewer steps will do.
    n = pilot.z.shape[1] // PILOTS
    z = np.ascontiguousarray(pilot.z.reshape(pilot.d, PILOTS, n)[..., :128].reshape(pilot.d, -1))
    values = finest.apply(f, z.copy()).reshape(len(pilot.values), PILOTS, -1)
    return cheapest(float(np.clip(forecast(values, pilot.tolerances, 1.0), pilot.level, 40)))
