"""Design points: the failures that are locally nearest to the origin of the normal scores."""

from typing import NamedTuple

import numpy as np
from scipy import optimize

from ..screening import STANDS_OUT, robust_scores
from .reaching import MarginAt

_STEP = 1e-3  # Of a difference: above the noise of a solver, and too short to straddle most kinks.
# Caps on one search. A move is in scores, and a longer one can overflow a lognormal model.
_ITERATIONS, _LONGEST_MOVE = 40, 4.0
_CONVERGED = 2e-3  # The last move. It is of order 1e-6 in the distance from the origin.
_SAME = 0.6  # Points nearer than this are one design point.
# A failure is explained by a design point if it lies no more than this before its tangent plane.
_SLACK = 0.3
# After so many starts in a row that lead to nothing new, the others are left. Beside a curved
# boundary all failures look unexplained, and a second region may come late among them.
_PATIENCE = 8
# The log of the density by which a design point may be below the likeliest, and still matter if its
# boundary curves towards the origin.
_UNLIKELY = 10.0


class DesignPoint(NamedTuple):
    """`planes` are the tangent planes that still held there, as rows like those of a `Family`."""

    z: np.ndarray
    gradient: np.ndarray
    planes: np.ndarray

    @property
    def distance(self) -> float:
        return float(np.linalg.norm(self.z))


def linearize(margin: MarginAt, z: np.ndarray) -> tuple[float, np.ndarray] | None:
    """The margin and its gradient, or None if it is flat or not finite there."""
    values = margin(z[:, None] + _STEP * np.eye(len(z), len(z) + 1, 1))
    gradient = (values[1:] - values[0]) / _STEP
    return (float(values[0]), gradient) if np.isfinite(gradient).all() and gradient.any() else None


def nearest_within(normals: np.ndarray, offsets: np.ndarray) -> np.ndarray | None:
    """The least z with normals @ z ≥ offsets, by least distance programming (Lawson and Hanson)."""
    if len(offsets) == 1:
        return np.asarray(normals[0] * offsets[0])
    matrix, unit = np.r_[normals.T, offsets[None]], np.r_[np.zeros(normals.shape[1]), 1.0]
    try:
        residual = matrix @ optimize.nnls(matrix, unit, maxiter=50 * len(offsets))[0] - unit
    except (RuntimeError, np.linalg.LinAlgError):
        return None
    return np.asarray(-residual[:-1] / residual[-1]) if residual[-1] < -1e-4 else None


def design_point(margin: MarginAt, z: np.ndarray, known: list[DesignPoint]) -> DesignPoint | None:
    """The iteration of Hasofer and Lind from z, which may end at a known point, or nowhere.

    It keeps its earlier tangent planes for as long as the margin stays above them. Where the
    failure region is convex, as at the corner of a parallel system, they stop it from oscillating.
    """
    planes: list[tuple[np.ndarray, float]] = []  # The margin is about gradient @ z + constant.
    best = None
    for _ in range(_ITERATIONS):
        if (found := linearize(margin, z)) is None:
            break
        (value, gradient), size = found, np.linalg.norm(found[1])
        planes = [one for one in planes if one[0] @ z + one[1] <= value + _CONVERGED * size]
        planes.append((gradient, value - gradient @ z))
        sizes = np.linalg.norm([one[0] for one in planes], axis=1)
        normals = -np.array([one[0] for one in planes]) / sizes[:, None]
        offsets = np.array([one[1] for one in planes]) / sizes
        rows = np.c_[offsets, sizes, normals]
        if -0.3 * size < value < 0.05 * size and (best is None or z @ z < best.z @ best.z):
            best = DesignPoint(z, gradient, rows)
        if (target := nearest_within(normals, offsets)) is None:
            planes, target = planes[-1:], normals[-1] * offsets[-1]
        length = float(np.linalg.norm(target - z))
        if length < _CONVERGED:
            return DesignPoint(target, gradient, rows)
        z = z + (target - z) * min(1, max(_LONGEST_MOVE, float(np.linalg.norm(z))) / length)
        for one in known:
            if np.linalg.norm(z - one.z) < _SAME / 2:
                return one
    return best


class DesignPoints:
    """The design points that some failures lead to."""

    def __init__(self, margin: MarginAt) -> None:
        self._margin = margin
        self._all: list[DesignPoint] = []

    @property
    def found(self) -> list[DesignPoint]:
        """Those that are likely enough to matter, in the order of their discovery."""
        nearest = min((one.distance for one in self._all), default=0.0)
        return [one for one in self._all if one.distance**2 < nearest**2 + 2 * _UNLIKELY]

    def _excess(self, z: np.ndarray) -> np.ndarray:
        """How far each point lies beyond the tangent plane that it is farthest beyond."""
        beyond = [one.z @ z / one.distance - one.distance for one in self._all]
        return np.asarray(np.max(beyond, 0)) if beyond else -np.linalg.norm(z, axis=0) - 1

    def add(self, z: np.ndarray) -> bool:
        """Start from one point, and say whether that leads to a new design point."""
        point = design_point(self._margin, z, self._all)
        if point is None or not point.distance > 0:
            return False
        if any(np.linalg.norm(point.z - one.z) < _SAME for one in self._all):
            return False
        self._all.append(point)
        return self.found[-1] is point

    def screen(self, z: np.ndarray, values: np.ndarray) -> None:
        """Start from the points whose margins are far below what the tangent planes predict."""
        z, values = z[:, np.isfinite(values)], values[np.isfinite(values)]
        untried, known, fruitless = np.ones(len(values), bool), -1, 0
        while len(values) and self._all and fruitless < _PATIENCE // 2:
            if known != len(self._all):
                known = len(self._all)
                planes = np.array([one.gradient @ (z - one.z[:, None]) for one in self._all])
                least = _STEP * np.linalg.norm(self._all[0].gradient)
                scores = robust_scores(planes.min(0) - values, planes.min(0), least)
            if (own := np.where(untried, scores, 0)).max() <= STANDS_OUT:
                break
            untried[own.argmax()] = False
            fruitless += not self.add(z[:, own.argmax()])

    def explain(self, z: np.ndarray, most: int) -> np.ndarray:
        """Start from the failures that are not explained, until there are `most` design points.

        It returns those that stay unexplained, the least explained first.
        """
        untried, fruitless = np.ones(z.shape[1], bool), 0
        while fruitless < _PATIENCE and len(self.found) < most:
            excess = self._excess(z)
            if not len(left := np.flatnonzero(untried & (excess < -_SLACK))):
                break
            # In turn the least explained and the likeliest. The first is often of no consequence.
            order = excess[left] if fruitless % 2 else np.linalg.norm(z[:, left], axis=0)
            start = z[:, left[order.argmin()]]
            untried &= np.linalg.norm(z - start[:, None], axis=0) > _SAME
            fruitless = 0 if self.add(start) else fruitless + 1
        excess = self._excess(z)
        order = np.argsort(excess, kind="stable")
        return np.asarray(z[:, order[excess[order] < -_SLACK]])
