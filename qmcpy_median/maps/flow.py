"""A normalizing flow: a Gaussian that can be skewed, bent and narrowed along its length.

A point is y = centre + root · v. Given the coordinates before it, v_j is a normal score w_j that
has passed through the sinh-arcsinh map of Jones and Pewsey, and then been scaled and shifted:

    v_j = shift_j + exp(log_scale_j) · 2 sinh(asinh(δ_j w_j / 2) / δ_j + skew_j).

The four parameters are sums of terms, each a product of two bounded functions of earlier
coordinates. So the map is triangular, and both its inverse and its density have closed forms.
With no terms it is the Gaussian. Arrays of points have the shape (d, n).
"""

from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import cached_property
from typing import NamedTuple

import numpy as np

from .._jit import kernel

SHIFT, LOG_SCALE, SKEW, LOG_DELTA = range(4)
PARAMETERS = 4
FUNCTIONS = 4  # Of each coordinate: itself, and three Legendre polynomials of its probability.
# Beyond this a coordinate counts as constant. It takes in a funnel's neck, and stops a fit from
# running wild where it has seen no point. Stored flows depend on it.
_REACH = 6.0
# Of the four parameters. They keep every point and density finite, and a tail from ending
# in a cliff, beyond which no pilot would see what is missed.
_LOWEST = np.array([-np.inf, -15.0, -2.0, -2.5])[:, None]
_HIGHEST = np.array([np.inf, 15.0, 2.0, 0.3])[:, None]
_CHUNK = 256


@kernel
def _product(matrix: np.ndarray, x: np.ndarray) -> np.ndarray:
    out = np.zeros((matrix.shape[0], x.shape[1]))
    for first in range(0, x.shape[1], _CHUNK):
        for i in range(matrix.shape[0]):
            sums = out[i, first : first + _CHUNK]
            for j in range(matrix.shape[1]):
                factor, row = matrix[i, j], x[j, first : first + _CHUNK]
                if factor != 0:
                    for k in range(len(sums)):
                        sums[k] += factor * row[k]
    return out


@kernel
def _add_terms(
    out: np.ndarray, terms: np.ndarray, coefficients: np.ndarray, table: np.ndarray
) -> None:
    for t in range(len(terms)):
        sums, one, other = out[terms[t, 0]], table[terms[t, 1]], table[terms[t, 2]]
        for k in range(len(sums)):
            sums[k] += coefficients[t] * one[k] * other[k]


def product(matrix: np.ndarray, x: np.ndarray) -> np.ndarray:
    """matrix @ x. Unlike BLAS, it rounds each column alike in any batch."""
    return np.asarray(_product(np.array(matrix, float, order="C"), np.ascontiguousarray(x)))


def total(x: np.ndarray) -> np.ndarray:
    """x.sum(0), rounded alike in any batch."""
    return product(np.ones((1, len(x))), x)[0]


def log_total(logs: np.ndarray) -> np.ndarray:
    """The log of the sum, over the first axis, of numbers that are given as logs."""
    if len(logs) == 1:
        return np.asarray(logs[0])
    largest = np.nan_to_num(logs.max(0), neginf=0.0)
    with np.errstate(divide="ignore"):
        return np.asarray(largest + np.log(total(np.exp(logs - largest))))


def log_normal(w: np.ndarray) -> np.ndarray:
    """The log of the standard normal density."""
    return np.asarray(-(total(w * w) + len(w) * np.log(2 * np.pi)) / 2)


def functions_of(v: np.ndarray) -> np.ndarray:
    """The factors of terms, with the axes (coordinate, function, point)."""
    u = np.tanh(0.85 * v)  # Nearly uniform for a normal v, so that these are nearly orthogonal.
    square = u * u
    legendre = [3 * square - 1, u * (5 * square - 3), square * (8.75 * square - 7.5) + 0.75]
    return np.stack([np.clip(v, -_REACH, _REACH), *legendre], 1)


def table_of(v: np.ndarray) -> np.ndarray:
    """A row of ones, and then the functions of each coordinate in turn."""
    return np.concatenate([np.ones((1, v.shape[1])), *functions_of(v)])


class Undone(NamedTuple):
    """The steps from v back to the scores w, each of shape (d, n).

    With r the v that is shifted and scaled back, `outer` is asinh(r/2) and `inner` asinh(δw/2).
    """

    log_scale: np.ndarray
    delta: np.ndarray
    r: np.ndarray
    outer: np.ndarray
    inner: np.ndarray
    w: np.ndarray

    @property
    def log_jacobian(self) -> np.ndarray:
        """log |dv/dw|."""
        return total(self.log_scale + np.log(np.cosh(self.outer) / np.cosh(self.inner)))


@dataclass(frozen=True, eq=False)
class Flow:
    """A map from standard normal scores to points.

    Attributes:
        terms: A row each: the parameter that it adds to, numbered `PARAMETERS` · j + kind, and its
            two rows of `table_of`.
    """

    centre: np.ndarray
    root: np.ndarray
    terms: np.ndarray = field(default_factory=lambda: np.zeros((0, 3), np.int64))
    coefficients: np.ndarray = field(default_factory=lambda: np.zeros(0))

    @classmethod
    def standard(cls, d: int) -> "Flow":
        return cls(np.zeros(d), np.eye(d))

    @property
    def d(self) -> int:
        return len(self.centre)

    @cached_property
    def _inverse_root(self) -> np.ndarray:
        return np.linalg.inv(self.root)

    @cached_property
    def log_determinant(self) -> float:
        return float(np.linalg.slogdet(self.root)[1])

    def whiten(self, y: np.ndarray) -> np.ndarray:
        """The v of points y."""
        return product(self._inverse_root, y - self.centre[:, None])

    def forward(self, w: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The points y of scores w, and log |dy/dw|."""
        v, log_jacobian = np.array(w, order="C"), np.full(w.shape[1], self.log_determinant)
        if len(self.terms):
            table, owners = table_of(v), self.terms[:, 0] // PARAMETERS
            for j in np.unique(owners).tolist():
                own, sums = owners == j, np.zeros((PARAMETERS, w.shape[1]))
                terms = self.terms[own] - [PARAMETERS * j, 0, 0]
                _add_terms(sums, terms, self.coefficients[own], table)
                shift, log_scale, skew, log_delta = np.clip(sums, _LOWEST, _HIGHEST)
                delta = np.exp(log_delta)
                inner = np.arcsinh(delta * v[j] / 2)
                outer = inner / delta + skew
                v[j] = shift + 2 * np.exp(log_scale) * np.sinh(outer)
                log_jacobian += log_scale + np.log(np.cosh(outer) / np.cosh(inner))
                table[1 + FUNCTIONS * j : 1 + FUNCTIONS * (j + 1)] = functions_of(v[j : j + 1])[0]
        return self.centre[:, None] + product(self.root, v), log_jacobian

    def backward(self, y: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The scores w of points y, and log |dy/dw|."""
        v = self.whiten(y)
        if not len(self.terms):
            return v, np.full(v.shape[1], self.log_determinant)
        undone = self.undone(v, table_of(v))
        return undone.w, undone.log_jacobian + self.log_determinant

    def undone(self, v: np.ndarray, table: np.ndarray) -> Undone:
        """The steps back from v, whose `table_of` is given."""
        sums = np.zeros((self.d, PARAMETERS, v.shape[1]))
        _add_terms(
            sums.reshape(PARAMETERS * self.d, v.shape[1]), self.terms, self.coefficients, table
        )
        shift, log_scale, skew, log_delta = np.clip(sums, _LOWEST, _HIGHEST).swapaxes(0, 1)
        r, delta = (v - shift) * np.exp(-log_scale), np.exp(log_delta)
        outer = np.arcsinh(r / 2)
        inner = np.clip(delta * (outer - skew), -300, 300)
        return Undone(log_scale, delta, r, outer, inner, 2 * np.sinh(inner) / delta)

    def log_density(self, y: np.ndarray) -> np.ndarray:
        w, log_jacobian = self.backward(y)
        return np.asarray(log_normal(w) - log_jacobian)

    def arrays(self, prefix: str) -> dict[str, np.ndarray]:
        names = ("centre", "root", "terms", "coefficients")
        return {prefix + name: getattr(self, name) for name in names}

    @classmethod
    def from_arrays(cls, arrays: Mapping[str, np.ndarray]) -> "Flow":
        """The inverse of `arrays`, without its prefix. The kernels check no index, so this does."""
        centre, root, terms = arrays["centre"], arrays["root"], arrays["terms"]
        d, coefficients = len(centre), arrays["coefficients"]
        fits = root.shape == (d, d) and terms.shape == (len(coefficients), 3)
        if fits:
            owners = terms[:, :1] // PARAMETERS
            fits = ((terms >= 0) & (owners < d)).all() and (
                terms[:, 1:] <= FUNCTIONS * owners
            ).all()
        if not fits:
            raise ValueError("a flow's arrays do not fit each other")
        return cls(centre, root, np.array(terms, np.int64), np.array(coefficients, float))
