"""Fitting a model of the boundary at which f has a kink or a jump."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from ...integrands.normal import probabilities, scores
from ...maps.boundary import DEEPEST, Boundary
from ...surrogates.bases import HERMITE
from ...surrogates.fitting import Fitting
from .crossings import AxisLines
from .directions import MOST_DIRECTIONS, spanned_gradients

LINES = 24  # On which a fit is judged.
_FITS = 4  # Of a polynomial. Each may take as much as all before it.
# Neighbouring lines, for the slopes of a boundary, are this far apart, and their places are found
# to the square of it. Farther apart they straddle the edges of a barrier's faces.
_APART = 2e-3


class Fitted(NamedTuple):
    """A boundary, with the root mean square of its error and the mean of its size."""

    boundary: Boundary
    error: float
    mean_error: float


def tangent_planes(lines: AxisLines, across: np.ndarray, places: np.ndarray) -> np.ndarray:
    """As `Boundary` holds them, at those of the lines whose neighbours cross nearby."""

    def places_at(points: np.ndarray) -> np.ndarray:
        own = ((across**2).sum(0) - 2 * points.T @ across).argmin(1)  # The nearest of the lines.
        found = lines.bisect(points, places[own], 8 * _APART, _APART**2)
        return np.where(found.found, found.places, np.nan)[None]

    if not len(places):
        return np.empty((0, len(across) + 1))
    slopes = spanned_gradients(places_at, across, _APART)
    slopes = np.broadcast_to(slopes, across.T.shape)
    planes = np.c_[places - (slopes * across.T).sum(1), slopes]
    return planes[np.isfinite(planes).all(1)]


def smooth_boundary(
    locate: Callable[[np.ndarray, np.ndarray, float], np.ndarray],
    across: np.ndarray,
    places: np.ndarray,
    target: float,
    rng: np.random.Generator,
) -> Fitted:
    """A polynomial in the leading scores, by cross approximation.

    Args:
        locate: Finds the places of lines, given guesses and their usual error.
        across: The lines (d − 1, n) on which the fit is judged, with their `places`.
        target: An error that is small enough.
    """
    k, level = min(len(across), MOST_DIRECTIONS - 1), np.zeros((1, len(across) + 1))
    level[0, 0] = np.median(places)
    best = _fit_errors(Boundary(level), across, places)

    def on_leading(u: np.ndarray) -> np.ndarray:
        points = np.zeros((len(across), len(u)))
        points[:k] = scores(u.T)
        return locate(points, best.boundary(points), best.error)[None]

    fitting, u = Fitting(on_leading, rng, [HERMITE] * k, 2 * DEEPEST), probabilities(across[:k].T)
    for fit in range(_FITS):
        if best.error < target * (2 if fit else 1):
            break
        polynomial = fitting.refine(u, places[None], np.ones(1), 10 * (k + 1) * 2**fit, target)
        new, before = _fit_errors(Boundary(0 * level, True, polynomial), across, places), best.error
        best = min(best, new, key=lambda one: one.error)
        if new.error > 0.7 * before:
            break
    return best


def _fit_errors(boundary: Boundary, across: np.ndarray, places: np.ndarray) -> Fitted:
    """Each line counts by the normal density at its place, as its error does in the integral."""
    weights = np.exp(-(places**2 - (places**2).min()) / 2)
    weights, errors = weights / weights.sum(), abs(boundary(across) - places)
    return Fitted(boundary, float(np.sqrt(weights @ errors**2)), float(weights @ errors))
