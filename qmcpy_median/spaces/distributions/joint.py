"""Distributions that are given as a whole: constants, Dirichlet's, and the user's own transform."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import special, stats

from ..._arguments import ArgumentError, whole_number
from ...integrands.cube import EDGE
from ...integrands.values import as_numbers, describe_returned
from .base import DEEPEST_SCORE, reachable, score_of_tails, scores_inside

# Of a batch against single points. A transform that takes one point rarely passes by chance.
_SAME = 1e-9


class OfScores:
    """A distribution that is a function of normal scores. A subclass gives `from_scores`."""

    d: int
    cube_d: int

    @property
    def support(self) -> np.ndarray:
        return np.multiply.outer([-np.inf, np.inf], np.ones(self.d))

    def from_scores(self, z: np.ndarray) -> np.ndarray:
        raise NotImplementedError

    def to_scores(self, x: np.ndarray) -> np.ndarray:
        raise ArgumentError(
            "points cannot be used with a transform or a measure whose inverse is not known. Leave "
            "them out, or lower resolution."
        )

    def draw(self, u: np.ndarray) -> np.ndarray:
        return self.from_scores(scores_inside(u))

    def in_cube(self, x: np.ndarray) -> np.ndarray:
        return reachable(special.ndtr(self.to_scores(x)), x)


class Constants(OfScores):
    """They take no coordinate of the cube."""

    def __init__(self, values: np.ndarray) -> None:
        self.values, self.d, self.cube_d = values, len(values), 0

    def draw(self, u: np.ndarray) -> np.ndarray:
        return np.tile(self.values, (len(u), 1))

    def from_scores(self, z: np.ndarray) -> np.ndarray:
        return self.draw(z)

    def to_scores(self, x: np.ndarray) -> np.ndarray:
        return np.empty((len(x), 0))


class Dirichlet(OfScores):
    """By breaking a stick: each entry takes a beta variable's share of what is left."""

    def __init__(self, alpha: np.ndarray) -> None:
        self.d, self.cube_d = len(alpha), len(alpha) - 1
        self._shapes = alpha[:-1], np.cumsum(alpha[::-1])[-2::-1]

    @property
    def support(self) -> np.ndarray:
        return np.multiply.outer([0.0, 1.0], np.ones(self.d))

    def from_scores(self, z: np.ndarray) -> np.ndarray:
        own, rest = (np.broadcast_to(shape, z.shape) for shape in self._shapes)
        # The lesser of a share and its complement is computed, so that both keep their digits.
        small = z < special.ndtri(special.betainc(*self._shapes, 0.5))
        z, a, b = np.where(small, z, -z), np.where(small, own, rest), np.where(small, rest, own)
        lesser, tail = np.empty(z.shape), special.ndtr(-np.minimum(abs(z), DEEPEST_SCORE))
        lesser[z < 0] = special.betaincinv(a[z < 0], b[z < 0], tail[z < 0])
        lesser[z >= 0] = stats.beta.isf(tail[z >= 0], a[z >= 0], b[z >= 0])
        shares, left = np.where(small, [lesser, 1 - lesser], [1 - lesser, lesser])
        ones = np.ones((len(z), 1))
        return np.c_[shares, ones] * np.c_[ones, np.cumprod(left, 1)]

    def to_scores(self, x: np.ndarray) -> np.ndarray:
        left = np.cumsum(x[:, ::-1], 1)[:, ::-1]
        below = special.betainc(*self._shapes, (x / left)[:, :-1])
        z = score_of_tails(below, special.betainc(*self._shapes[::-1], left[:, 1:] / left[:, :-1]))
        return np.where((abs(left[:, :1] - 1) < 1e-6) & (x >= 0).all(1, keepdims=True), z, np.nan)


@dataclass(frozen=True)
class Transform:
    """A distribution, given by the function that takes uniform points of the cube to its values.

    Attributes:
        function: Maps points of shape (n, dimension) to values of shape (n, d). One that takes a
            single point, as a nested sampler's prior transform does, works too, but more slowly.
        dimension: Of the cube.

    Examples:
        >>> from qmcpy_median import expect
        >>> ordered = Transform(lambda u: np.sort(u, axis=-1), 2)
        >>> print(f"{expect(lambda x: x[:, 0], ordered, seed=7).estimate:.3f}")
        0.333
    """

    function: Callable[..., Any]
    dimension: int

    def __post_init__(self) -> None:
        if not callable(self.function):
            kind = type(self.function).__name__
            raise ArgumentError(f"A Transform's function must be a function, not {kind}.")
        whole_number("A Transform's dimension", self.dimension, 1)


class Transformed(OfScores):
    """A `Transform`, once a trial has shown whether its function takes batches."""

    def __init__(self, function: Callable[..., Any], dimension: int) -> None:
        self._function, self.cube_d, self.d = function, int(dimension), 0
        u = np.random.default_rng(0).uniform(0.1, 0.9, (5 + (dimension == 5), self.cube_d))
        found: dict[bool, Any] = {}
        for self._singly in True, False:
            try:
                found[self._singly] = self.draw(u)
            except Exception as error:
                found[self._singly] = error
        singly, batch = found[True], found[False]
        if isinstance(singly, Exception) and isinstance(batch, Exception):
            raise batch
        if not isinstance(singly, Exception):
            fits = np.shape(batch) == singly.shape
            self._singly = not (fits and np.allclose(batch, singly, _SAME, 0, equal_nan=True))
        self.d = found[self._singly].shape[1]
        if not np.isfinite(found[self._singly]).all():
            raise ArgumentError("A Transform's function must be finite inside the unit cube.")

    def draw(self, u: np.ndarray) -> np.ndarray:
        u = np.clip(u, np.finfo(float).tiny, 1 - EDGE, order="C")  # A copy, which it may overwrite.
        returned = (
            [np.array(self._function(one)) for one in u] if self._singly else self._function(u)
        )
        x = as_numbers(returned)
        if x is not None and x.ndim == self.cube_d == 1:
            x = x[:, None]
        if (
            x is None
            or x.ndim != 2
            or x.dtype.kind == "c"
            or x.shape != (len(u), self.d or x.shape[1] or 1)
        ):
            raise ArgumentError(
                f"For points of shape {u.shape}, a Transform's function must return real numbers "
                f"of shape ({len(u)}, {self.d or 'd'}), but it returned "
                f"{describe_returned(returned)}."
            )
        return x

    def from_scores(self, z: np.ndarray) -> np.ndarray:
        return self.draw(special.ndtr(z))
