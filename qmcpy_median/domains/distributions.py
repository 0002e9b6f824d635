"""SciPy's distributions, as maps from the unit cube."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, Protocol

import numpy as np
from scipy import special, stats

from .._arguments import ArgumentError
from ..integrands.calling import Calling, Model
from ..integrands.cube import EDGE, Wrapper, arranged
from ..integrands.normal import to_normal
from ..integrands.values import format_point

_KINDS = (
    "distribution must be a SciPy distribution, a list of independent ones, or a frozen "
    "multivariate_normal or multivariate_t"
)
# The probability beyond one of `points`. With less, too few doubles near 1 lie round it.
_LEAST_TAIL = 1e-11
# In standard deviations: a principal axis that is only rounding, and a point that is off the rest.
_SINGULAR, _OFF_SUPPORT = 1e-7, 1e-6


class Distribution(Protocol):
    """`d` is the length of X, and `cube_d` the number of uniform coordinates that make it."""

    @property
    def d(self) -> int: ...

    @property
    def cube_d(self) -> int: ...

    def draw(self, u: np.ndarray) -> np.ndarray:
        """X, of shape (n, d)."""

    def in_cube(self, x: np.ndarray) -> np.ndarray:
        """Points that `draw` takes to x, or NaN for an x outside the support."""


def _normal(u: np.ndarray) -> np.ndarray:
    z = np.clip(u, EDGE, 1 - EDGE, order="F")
    to_normal(z.T.reshape(-1))
    return z


def _reachable(u: np.ndarray, x: np.ndarray) -> np.ndarray:
    if (beyond := (np.minimum(u, 1 - u) < _LEAST_TAIL).any(1)).any():
        raise ArgumentError(
            f"points holds {format_point(x[beyond][0])}, beyond which the distribution has a "
            f"probability under {_LEAST_TAIL}: too little for its quantiles to resolve. Give it "
            "to integrate, with f times the pdf."
        )
    return u


@dataclass(frozen=True)
class _Univariate:
    """One distribution, whose parameters may be vectors of independent ones."""

    given: Any
    d: int

    @property
    def cube_d(self) -> int:
        return self.d

    def draw(self, u: np.ndarray) -> np.ndarray:
        given = self.given
        if type(getattr(given, "dist", given)) is type(stats.norm):
            return given.mean() + given.std() * _normal(u)
        return np.asarray(given.icdf(u) if hasattr(given, "icdf") else given.ppf(u), float)

    def in_cube(self, x: np.ndarray) -> np.ndarray:
        low, high = self.given.support()
        u = np.where((low <= x) & (x <= high), self.given.cdf(x), np.nan)
        _reachable(np.where((low < x) & (x < high), u, 0.5), x)
        return u


@dataclass(frozen=True)
class _Elliptical:
    """A normal vector, or with finite `df` one divided by an independent chi variable."""

    centre: np.ndarray
    root: np.ndarray  # Principal components, the largest first, which suits nets.
    df: float

    @classmethod
    def of(cls, centre: np.ndarray, shape: np.ndarray, df: float) -> "_Elliptical":
        # Scaled first, so that coordinates in very different units keep their digits.
        scales = np.sqrt(np.diag(shape))
        divisors = np.where(scales > 0, scales, 1)
        variances, directions = np.linalg.eigh(shape / np.outer(divisors, divisors))
        order = np.argsort(-variances, kind="stable")
        root = (directions * np.sqrt(np.maximum(variances, 0)))[:, order]
        root *= np.where(root[abs(root).argmax(0), np.arange(len(root))] < 0, -1, 1)
        return cls(np.array(centre, float), scales[:, None] * root, df)

    @property
    def d(self) -> int:
        return len(self.centre)

    @property
    def cube_d(self) -> int:
        return self.d + (self.df < np.inf)

    def draw(self, u: np.ndarray) -> np.ndarray:
        x = (self.root @ _normal(u[:, -self.d :]).T).T
        if self.df < np.inf:
            x /= np.sqrt(special.gammaincinv(self.df / 2, u[:, :1]) / (self.df / 2))
        return self.centre + x

    def in_cube(self, x: np.ndarray) -> np.ndarray:
        if self.df < np.inf:
            raise ArgumentError(
                "points cannot guide an expectation under multivariate_t, which reaches one place "
                "in many ways. Give them to integrate, with f times the pdf."
            )
        scales = np.linalg.norm(self.root, axis=1)
        scales[scales == 0] = 1
        offsets, root = (x - self.centre) / scales, self.root / scales[:, None]
        z = offsets @ np.linalg.pinv(root, _SINGULAR).T
        return np.where(
            abs(z @ root.T - offsets) < _OFF_SUPPORT, _reachable(special.ndtr(z), x), np.nan
        )


@dataclass(frozen=True)
class _Independent:
    parts: tuple[Distribution, ...]

    @property
    def d(self) -> int:
        return sum(part.d for part in self.parts)

    @property
    def cube_d(self) -> int:
        return sum(part.cube_d for part in self.parts)

    def draw(self, u: np.ndarray) -> np.ndarray:
        pieces = np.split(u, np.cumsum([part.cube_d for part in self.parts])[:-1], 1)
        return np.hstack([part.draw(own) for part, own in zip(self.parts, pieces, strict=True)])

    def in_cube(self, x: np.ndarray) -> np.ndarray:
        pieces = np.split(x, np.cumsum([part.d for part in self.parts])[:-1], 1)
        return np.hstack([part.in_cube(own) for part, own in zip(self.parts, pieces, strict=True)])


def checked_distribution(given: Any) -> Distribution:
    """The `distribution` argument."""
    if not isinstance(given, list | tuple):
        return _single(given)
    if not given:
        raise ArgumentError(f"{_KINDS}, not an empty list.")
    return _Independent(tuple(map(_single, given)))


def _single(given: Any) -> Distribution:
    kinds = [kind.__name__ for kind in type(given).__mro__]
    if "multivariate_normal_frozen" in kinds:
        return _Elliptical.of(given.mean, given.cov, np.inf)
    if "multivariate_t_frozen" in kinds:
        return _Elliptical.of(given.loc, given.shape, given.df)
    name = getattr(getattr(given, "dist", given), "name", None) or getattr(
        given, "__name__", kinds[0]
    )
    if isinstance(given, type) or "multi_rv_generic" in kinds or getattr(given, "numargs", False):
        name = name.removesuffix("_gen")
        raise ArgumentError(f"distribution {name} has no parameters yet. Call it, as {name}(...).")
    if not hasattr(given, "icdf") and not hasattr(given, "ppf"):
        raise ArgumentError(f"{_KINDS}, not {name}.")
    middle = np.asarray(given.icdf(0.5) if hasattr(given, "icdf") else given.ppf(0.5))
    if middle.ndim > 1 or not middle.size or not np.isfinite(middle).all():
        raise ArgumentError(
            f"distribution {name} must have valid parameters, each a number or a vector, but its "
            f"median is {middle}."
        )
    return _Univariate(given, middle.size)


def points_in_cube(distribution: Distribution, points: np.ndarray) -> np.ndarray:
    """The places in the cube of the user's `points`."""
    u = distribution.in_cube(points) if len(points) else np.empty((0, distribution.cube_d))
    if (outside := np.isnan(u).any(1)).any():
        raise ArgumentError(
            f"points holds {format_point(points[outside][0])}, which is outside the support of "
            "the distribution. Leave it out."
        )
    return u


@dataclass(frozen=True)
class OverDistribution(Wrapper):
    """f(X), as a model on the cube."""

    inner: Model
    distribution: Distribution

    @property
    def calling(self) -> Calling:
        return self.inner.calling

    @property
    def takes_batches(self) -> bool:
        return self.inner.takes_batches

    @property
    def warnings(self) -> Sequence[str]:
        return self.inner.warnings

    def values(
        self, x: np.ndarray, wanted: np.ndarray | None = None, trial: bool = False
    ) -> np.ndarray:
        return self.inner.values(arranged(self.distribution.draw(x), self), wanted, trial)

    def locate(self, x: np.ndarray) -> tuple[np.ndarray, str]:
        return self.inner.locate(self.distribution.draw(x[None])[0])
