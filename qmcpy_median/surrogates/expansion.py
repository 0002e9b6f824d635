"""A sparse polynomial plus one product of polynomials, whose integral and ANOVA are known exactly.

g = Σ c_t Π_j φ_{j, k(t, j)} + h Π_j p_j. The φ of each coordinate are orthonormal, and each p_j is
a combination of them with the mean 1. The sum is a polynomial chaos expansion, which suits weak
interactions. The product is a tensor train of rank 1, which suits a multiplicative model.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, fields
from functools import cached_property
from typing import ClassVar, NamedTuple

import numpy as np

from .base import Rows
from .bases import LEGENDRE, Warp, axis_of

_MOST_OF_STEPS = 12  # Polynomials in a discrete variable's rank. Higher ones lose orthogonality.


class Basis(NamedTuple):
    """One coordinate's polynomials: in a warp's variable, or in the rank of a cell."""

    warp: Warp = LEGENDRE
    edges: np.ndarray = np.empty(0)

    @property
    def most(self) -> int:
        """The highest degree."""
        return min(len(self.edges), _MOST_OF_STEPS) or axis_of(self.warp).most - 1

    def quadrature(self) -> tuple[np.ndarray, np.ndarray]:
        """Points and weights that integrate the polynomials' products."""
        if len(self.edges):
            return np.r_[0, self.edges], np.diff(np.r_[0, self.edges, 1])
        return axis_of(self.warp).quadrature()

    def at(self, u: np.ndarray, degree: int) -> np.ndarray:
        """Those up to a degree, of shape (degree + 1, n)."""
        if not len(self.edges):
            return axis_of(self.warp).polynomials(u, degree + 1).T
        masses = np.diff(np.r_[0, self.edges, 1])
        table = np.ones((degree + 1, len(masses)))
        for k in range(degree):  # Arnoldi's process, without BLAS.
            new = np.arange(len(masses)) * table[k]
            for earlier in [*table[: k + 1]] * 2:
                new -= (new * earlier * masses).sum() * earlier
            table[k + 1] = new / np.sqrt((new**2 * masses).sum())
        return table[:, np.searchsorted(self.edges, u, "right")]


@dataclass(frozen=True, eq=False)
class Expansion:
    """One real function on the cube.

    Attributes:
        warps: Of shape (d, 2). `edges` has those of the discrete coordinates, padded with NaN.
        terms: Of shape (terms, factors, 2): each factor's coordinate and degree, padded with
            degree 0. The first term is the constant.
        factors: Of shape (d, degrees): the coefficients of each p_j, and `height` is h.
        error: The root mean square of f − g, at points that the fit did not use.
    """

    warps: np.ndarray
    edges: np.ndarray
    terms: np.ndarray
    coefficients: np.ndarray
    factors: np.ndarray
    height: np.ndarray
    error: np.ndarray

    @property
    def mean(self) -> float:
        return float(self.coefficients[0] + self.height)

    @cached_property
    def _degrees(self) -> np.ndarray:
        """The highest that each coordinate needs."""
        degrees = (np.arange(self.factors.shape[1]) * (self.factors != 0)).max(1)
        np.maximum.at(degrees, self.terms[..., 0], self.terms[..., 1])
        return np.asarray(degrees)

    def parts(self, u: Rows) -> tuple[np.ndarray, np.ndarray]:
        """At points (d, n): the terms but the constant, times their coefficients, and each p_j."""
        n, starts = len(u[0]), np.r_[0, np.cumsum(self._degrees + 1)]
        table, own = np.ones((starts[-1], n)), np.ones((len(self.warps), n))
        for j in np.flatnonzero(self._degrees).tolist():
            basis = Basis(Warp(*self.warps[j].tolist()), self.edges[j][~np.isnan(self.edges[j])])
            table[starts[j] : starts[j + 1]] = values = basis.at(u[j], self._degrees[j])
            if self.height:
                own[j] = (
                    self.factors[j, : len(values), None] * values[: self.factors.shape[1]]
                ).sum(0)
        terms = np.repeat(self.coefficients[1:, None], n, 1)
        for coordinates, degrees in self.terms[1:].transpose(1, 2, 0):
            terms[degrees > 0] *= table[(starts[coordinates] + degrees)[degrees > 0]]
        return terms, own

    def __call__(self, u: Rows) -> np.ndarray:
        terms, own = self.parts(u)
        return np.asarray(self.coefficients[0] + terms.sum(0) + self.height * own.prod(0))

    def within(self, sets: np.ndarray) -> np.ndarray:
        """For sets of coordinates, as flags (k, d): flags on the terms that read only those."""
        coordinates, degrees = self.terms[1:].transpose(2, 0, 1)
        return np.asarray((sets[:, coordinates] | (degrees == 0)).all(-1))

    def variances(self, sets: np.ndarray) -> np.ndarray:
        """Those of g's conditional means, given each set of coordinates."""
        padded = np.pad(self.factors, ((0, 0), (0, self.terms[..., 1].max())))
        shared = self.height * padded[self.terms[1:, :, 0], self.terms[1:, :, 1]].prod(1)
        own = self.coefficients[1:]
        logs = np.log1p((self.factors[:, 1:] ** 2).sum(1))
        each = (self.within(sets) * own * (own + 2 * shared)).sum(1)
        return np.asarray(each + self.height**2 * np.expm1((sets * logs).sum(1)))


@dataclass(frozen=True, eq=False)
class LeastSquares:
    """A surrogate with an expansion for each row."""

    kind: ClassVar[str] = "least squares"

    rows: tuple[Expansion, ...]

    @property
    def name(self) -> str:
        terms = max(len(row.terms) for row in self.rows)
        product = " and a product" * any(row.height for row in self.rows)
        return f"a least-squares surrogate of {terms} term{'s' * (terms != 1)}{product}"

    @property
    def d(self) -> int:
        return len(self.rows[0].warps)

    @property
    def integral(self) -> np.ndarray:
        return np.array([row.mean for row in self.rows])

    @property
    def operations(self) -> float:
        # NumPy takes about 20 times as long for one as a kernel.
        return 20.0 * sum(row.terms.size + 3 * row._degrees.sum() for row in self.rows)

    def __call__(self, x: Rows, scores: Sequence[np.ndarray | None] | None = None) -> np.ndarray:
        return np.array([row(x) for row in self.rows])

    def arrays(self) -> dict[str, np.ndarray]:
        return {
            f"row{k}_{field.name}": getattr(row, field.name)
            for k, row in enumerate(self.rows)
            for field in fields(row)
        }

    @classmethod
    def from_arrays(cls, arrays: Mapping[str, np.ndarray]) -> "LeastSquares":
        names = [field.name for field in fields(Expansion)]
        count = sum(name.endswith("_terms") for name in arrays)
        return cls(
            tuple(Expansion(*(arrays[f"row{k}_{name}"] for name in names)) for k in range(count))
        )
