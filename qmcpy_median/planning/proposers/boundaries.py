"""Fitting a model of the boundary at which f has a kink or a jump."""

from collections.abc import Callable
from dataclasses import replace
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
# to the square of it. Farther apart they straddle the edges of a barrier's polyhedron.
_APART = 2e-3
_ON_A_PLANE = 0.02  # A place that is nearer to a plane than this lies on it.
# Lines in each search for further faces, and their standard deviation. They reach about the faces
# that the replicates will meet.
_FACE_LINES, _FACE_SPREAD = 64, 1.5
_MOST_FACES = 128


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


def polyhedral_boundary(
    lines: AxisLines, across: np.ndarray, places: np.ndarray, rng: np.random.Generator
) -> Fitted | None:
    """The faces of a convex set on either side, by Kelley's cutting planes, or None if it has none.

    Each round adds the tangent planes at the lines that the faces so far explain worst.

    Args:
        across: The lines (d − 1, n) on which the fit is judged, with their `places`.
    """
    crossing = abs(places) < DEEPEST
    known, heights = across[:, crossing], places[crossing]
    planes = tangent_planes(lines, known[:, :4], heights[:4])
    gaps = heights - planes[:, :1] - planes[:, 1:] @ known
    if (abs(gaps[:, 4:]) < _ON_A_PLANE).any(0).sum() < 3:
        return None
    sign = 1 if (gaps < -_ON_A_PLANE).sum() <= (gaps > _ON_A_PLANE).sum() else -1
    tried, planes = np.zeros(len(heights), bool), _faces(planes, known, heights, sign)
    while 0 < len(planes) < _MOST_FACES:
        boundary = Boundary(planes, sign > 0)
        new = _FACE_SPREAD * rng.standard_normal((len(across), _FACE_LINES))
        found = lines.search(new, boundary(new), _ON_A_PLANE, _APART)
        known, heights = (
            np.c_[known, new[:, found.found]],
            np.r_[heights, found.places[found.found]],
        )
        tried = np.r_[tried, np.zeros(found.found.sum(), bool)]
        misfits = sign * (heights - boundary(np.ascontiguousarray(known))) * ~tried
        worst = np.argsort(-misfits, kind="stable")[: min((misfits > _ON_A_PLANE).sum(), 8)]
        if len(worst):
            tried[worst] = True
            more = tangent_planes(lines, known[:, worst], heights[worst])
            planes = _faces(np.r_[planes, more], known, heights, sign)
        if len(planes) <= len(boundary.planes):
            return _fit_errors(
                replace(boundary, planes=planes) if len(planes) else boundary, across, places
            )
    return _fit_errors(Boundary(planes, sign > 0), across, places) if len(planes) else None


def _faces(planes: np.ndarray, across: np.ndarray, places: np.ndarray, sign: int) -> np.ndarray:
    """The planes that pass beyond no known place, each once."""
    gaps = sign * (places - planes[:, :1] - planes[:, 1:] @ across)
    planes = planes[(gaps > -2 * _ON_A_PLANE).all(1)]
    alike = abs(planes[:, None] - planes).max(-1) < _ON_A_PLANE
    return planes[~np.tril(alike, -1).any(1)]


def _fit_errors(boundary: Boundary, across: np.ndarray, places: np.ndarray) -> Fitted:
    """Each line counts by the normal density at its place, as its error does in the integral."""
    weights = np.exp(-(places**2 - (places**2).min()) / 2)
    weights, errors = weights / weights.sum(), abs(boundary(across) - places)
    return Fitted(boundary, float(np.sqrt(weights @ errors**2)), float(weights @ errors))
