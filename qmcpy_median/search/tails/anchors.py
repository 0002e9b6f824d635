"""Anchors: the samplers that serve a run's targets, and what pilot nets show of them."""

from collections.abc import Callable, Mapping
from typing import NamedTuple, TypeAlias

import numpy as np

from ..failures.samplers import Sampler, stored_sampler, weighted_points

# From scores (d, n), and the most that each point can add to a mean, to f's values (outputs, n).
LossesAt: TypeAlias = Callable[[np.ndarray, np.ndarray], np.ndarray]
NETS, NET_POINTS = 8, 128  # Of a pilot. Eight give a standard deviation to a quarter.


class Anchor(NamedTuple):
    """A sampler, or None for unmoved points, and the event sign · f > threshold that it aims at."""

    sampler: Sampler | None = None
    output: int = 0
    sign: float = 1.0
    threshold: float = 0.0
    probability: float = 1.0

    @property
    def cost(self) -> int:
        return self.sampler.cost if self.sampler else 1

    def weighted_values(self, losses: LossesAt, x: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """For n points of the cube: f's values (outputs, k, n), and their weights (k, n)."""

        def margins(z: np.ndarray, weights: np.ndarray) -> np.ndarray:
            return margin_of(losses(z, weights)[self.output], self.sign, self.threshold)

        z, weights = weighted_points(self.sampler, margins, self.probability, x)
        return losses(z, weights).reshape(-1, len(weights) // len(x), len(x)), weights.reshape(
            -1, len(x)
        )

    def arrays(self) -> dict[str, np.ndarray]:
        return {"event": np.array(self[1:], float)} | (
            self.sampler.arrays() if self.sampler else {}
        )

    @classmethod
    def from_arrays(cls, arrays: Mapping[str, np.ndarray]) -> "Anchor":
        output, *numbers = arrays["event"].tolist()
        return cls(stored_sampler(arrays), int(output), *numbers)


def margin_of(values: np.ndarray, sign: float, threshold: float) -> np.ndarray:
    """At most 0 exactly where sign · values > threshold, and +inf where there is no value."""
    return np.asarray(np.fmin(np.nextafter(threshold, np.inf) - sign * values, np.inf))


class TailSample(NamedTuple):
    """Weighted values of sign · f, with the axes (net, point). The weights' sums estimate means."""

    values: np.ndarray
    weights: np.ndarray

    @classmethod
    def of(cls, values: np.ndarray, weights: np.ndarray, nets: int) -> "TailSample":
        """From arrays (k, n), in which the nets follow each other."""
        values, weights = (
            np.hstack([*a.reshape(len(a), nets, -1)])
            for a in (values, weights / (len(weights.T) // nets))
        )
        return cls(np.where(np.isnan(values), -np.inf, values), weights)

    def beyond(self, threshold: float) -> np.ndarray:
        """Each net's estimate of the probability above a threshold."""
        return np.asarray((self.weights * (self.values > threshold)).sum(1))

    def root(self, probability: float) -> float:
        """The least value above which there is no more than this probability."""
        order = np.argsort(-self.values, None, "stable")
        masses = np.cumsum(self.weights.ravel()[order]) / len(self.weights)
        k = min(int(np.searchsorted(masses, probability, "right")), len(masses) - 1)
        return float(np.nan_to_num(self.values.ravel()[order[k]]))

    def width(self, probability: float) -> float:
        """About the step in the threshold that changes the probability beyond it by a factor e."""
        return (self.root(probability / 2) - self.root(min(probability * 1.4, 0.99))) / np.log(2.8)

    def atoms(self, near: float, most: int) -> np.ndarray:
        """The values nearest to a place that were met more than once."""
        values, counts = np.unique(self.values[np.isfinite(self.values)], return_counts=True)
        values = values[counts > 1]
        return values[np.argsort(abs(values - near), kind="stable")[:most]]
