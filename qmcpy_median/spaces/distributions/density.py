"""Both tails of a distribution from its density, each to a small relative error."""

from collections.abc import Callable

import numpy as np

from .base import cumulative
from .panels import NEGLIGIBLE, Panels, refine_panels

Function = Callable[[np.ndarray], np.ndarray]

_NODES, _WEIGHTS = np.polynomial.legendre.leggauss(16)
# Samples beside the ends of a panel, which show a jump that all of its nodes are on one side of.
_BESIDE = np.array([-1 + 1e-13, 1 - 1e-13])
_TO_BESIDE = np.polynomial.legendre.legvander(_BESIDE, 15) @ np.linalg.inv(
    np.polynomial.legendre.legvander(_NODES, 15)
)


class Density:
    """A density that has been integrated over panels by Gauss–Legendre rules.

    Attributes:
        total: Its integral, by which the tails are divided.
        error: An estimate of the error in that.
    """

    def __init__(self, pdf: Function, edges: np.ndarray) -> None:
        self._pdf = pdf
        panels = refine_panels(
            _without_debris(edges, self._mass), self._examine, _tails, NEGLIGIBLE
        )
        self.edges, masses = np.append(panels.low, panels.high[-1]), panels.found
        self._below, self._above = cumulative(masses)
        self.total, self.error = float(masses.sum()), float(panels.error.sum())

    def tails(self, x: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The probabilities below and above x. The lesser is precise."""
        k = np.clip(np.searchsorted(self.edges, x, "right") - 1, 0, len(self.edges) - 2)
        is_low = self._below[k] < self._above[k + 1]
        part = self._mass(
            np.where(is_low, self.edges[k], x), np.where(is_low, x, self.edges[k + 1])
        )
        below = np.where(is_low, self._below[k] + part, self._below[k + 1] - part)
        above = np.where(is_low, self._above[k] - part, self._above[k + 1] + part)
        return below / self.total, above / self.total

    def _at(self, low: np.ndarray, high: np.ndarray, nodes: np.ndarray) -> np.ndarray:
        """The density times half the width. Far out a formula may give inf · 0, which is 0."""
        half = (high / 2 - low / 2)[..., None]
        values = self._pdf(low[..., None] + half * (1 + nodes)) * half
        return np.where(np.isfinite(values) & (values > 0), values, 0.0)

    def _mass(self, low: np.ndarray, high: np.ndarray) -> np.ndarray:
        return self._at(low, high, _NODES) @ _WEIGHTS

    def _examine(self, low: np.ndarray, high: np.ndarray) -> Panels:
        middle = low / 2 + high / 2
        values = self._at(
            np.stack([low, middle]), np.stack([middle, high]), np.append(_NODES, _BESIDE)
        )
        inner, beside = values[..., :-2], values[..., -2:]
        mass = (inner @ _WEIGHTS).sum(0)
        missed = abs(inner @ _TO_BESIDE.T - beside) * (beside > 0)
        missed = np.where(missed > 1e-6 * values.max(-1, keepdims=True), missed, 0.0)
        error = abs(mass - self._mass(low, high)) + (1 + _NODES[0]) * missed.sum((0, -1))
        return Panels(low, high, np.maximum(error - NEGLIGIBLE * (high - low), 0), mass)


def _without_debris(edges: np.ndarray, mass: Callable[..., np.ndarray]) -> np.ndarray:
    """The edges of the panels that have mass, and of one more on each side.

    Far out, a formula that subtracts large numbers can give anything. So mass is left out if it
    lies outside a set of panels whose masses already add up to 1.
    """
    masses = mass(edges[:-1], edges[1:])
    nearest_first = np.argsort(np.minimum(abs(edges[:-1]), abs(edges[1:])), kind="stable")
    so_far = np.cumsum(masses[nearest_first])
    whole = np.append(False, abs(so_far[:-1] - 1) < 1e-9)
    debris = np.maximum.accumulate(whole & (masses[nearest_first] > 1e-6))
    if debris.any():  # It has grown from where the masses were least.
        first = int(whole.argmax())
        outer = masses[nearest_first][first : int(debris.argmax())]
        least = int(np.where(outer > 0, outer, np.inf).argmin()) if len(outer) else 0
        masses[nearest_first[first + least :]] = 0
    live = np.flatnonzero(masses > 0)
    return edges[max(live[0] - 1, 0) : live[-1] + 3] if len(live) else edges


def _tails(panels: Panels) -> np.ndarray:
    below, above = cumulative(panels.found)
    return np.minimum(below[1:], above[:-1])
