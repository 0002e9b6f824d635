"""Fast equivalents of QMCPy's most used measure transforms.

Each maps an (n, d) array in either memory order to one in the same order, and may overwrite its
argument.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
import qmcpy as qp

from .._jit import kernel
from .normal import EXP_RANGE, exp_of_shifted, to_normal

PointTransform = Callable[[np.ndarray], np.ndarray]

_BLAS_POINTS = 64  # A multiple of the widest tile of OpenBLAS's kernels for AVX-512.


class ScaleAndShift:
    """x · scale + shift, without the passes that would change nothing."""

    def __init__(self, scale: Any, shift: Any) -> None:
        self.scale = None if np.all(scale == 1) else _simplify(scale)
        self.shift = None if np.all(shift == 0) else _simplify(shift)

    def __call__(self, x: np.ndarray) -> np.ndarray:
        if self.scale is not None:
            x *= self.scale
        if self.shift is not None:
            x += self.shift
        return x


def _simplify(values: Any) -> np.ndarray:
    values = np.array(values, float)
    return values.flat[0] if np.all(values == values.flat[0]) else values


@dataclass(frozen=True)
class _Product:
    factor: np.ndarray

    def __call__(self, z: np.ndarray) -> np.ndarray:
        n, by_rows = len(z), z.flags.c_contiguous
        # BLAS rounds a short batch, and the last points of an uneven one, in a way of their own.
        if n % _BLAS_POINTS:
            z = np.pad(z, ((0, -n % _BLAS_POINTS), (0, 0)))
        if by_rows:
            return (z @ self.factor.T)[:n]
        return np.asfortranarray((self.factor @ z.T).T[:n])


@dataclass(frozen=True)
class _Reordering:
    order: np.ndarray

    def __call__(self, z: np.ndarray) -> np.ndarray:
        return z.take(self.order, axis=1) if z.flags.c_contiguous else z.T[self.order].T


@dataclass(frozen=True)
class _Bridge:
    """The Brownian bridge, which costs d a point where its matrix would cost d²."""

    neighbours: np.ndarray
    weights: np.ndarray

    def __call__(self, z: np.ndarray) -> np.ndarray:
        paths = np.ascontiguousarray(z.T)
        _build_bridge(paths, self.neighbours, self.weights)
        return np.ascontiguousarray(paths.T) if z.flags.c_contiguous else paths.T


@kernel
def _build_bridge(paths: np.ndarray, neighbours: np.ndarray, weights: np.ndarray) -> None:
    row = np.empty(paths.shape[1])
    for j in range(len(paths)):
        # A missing neighbour has the index −1 and the weight 0.
        left, right, own = paths[neighbours[j, 0]], paths[neighbours[j, 1]], paths[j]
        a, b, noise = weights[j, 0], weights[j, 1], weights[j, 2]
        for i in range(len(row)):
            row[i] = noise * own[i] + a * left[i] + b * right[i]
        for i in range(len(row)):
            own[i] = row[i]


@dataclass(frozen=True)
class _Chain:
    steps: tuple[PointTransform, ...]

    def __call__(self, x: np.ndarray) -> np.ndarray:
        for step in self.steps:
            x = step(x)
        return x


def after_scores(transform: PointTransform | None) -> PointTransform | None:
    """The rest of a transform that begins by taking normal scores, for scores of any size."""
    if not (isinstance(transform, _Chain) and transform.steps[0] is _normal):
        return None
    *steps, last = transform.steps[1:]
    return _Chain(
        (*steps, _Exponential(last.shifts, False) if isinstance(last, _Exponential) else last)
    )


def _normal(x: np.ndarray) -> np.ndarray:
    flat = x.ravel("K")
    to_normal(flat)
    return flat.reshape(x.shape, order="C" if x.flags.c_contiguous else "F")


@dataclass(frozen=True)
class _Exponential:
    shifts: np.ndarray
    in_range: bool  # Whether no point can take an exponent past EXP_RANGE.

    def __call__(self, x: np.ndarray) -> np.ndarray:
        if self.in_range and not x.flags.c_contiguous:
            exp_of_shifted(x.T, self.shifts)
            return x
        x += self.shifts
        return np.exp(x, out=x)


def fast_transform(measure: Any) -> PointTransform | None:
    """The measure's transform, if it is of exactly a known class and is not composed."""
    kind = type(measure)
    if measure.transform is not measure:
        return None
    if kind is qp.Uniform:
        return ScaleAndShift(measure.delta, measure.a)
    if kind not in (qp.Gaussian, qp.BrownianMotion, qp.GeometricBrownianMotion):
        return None

    steps: list[PointTransform] = [_normal]
    scale, order = 1.0, np.arange(measure.d)
    if measure.decomp_type == "BROWNIANBRIDGE":
        neighbours = np.column_stack([measure._bridge_left, measure._bridge_right])
        noise = np.sqrt(measure.diffusion) * measure._bridge_w
        weights = np.column_stack([measure._bridge_a, measure._bridge_b, noise])
        steps.append(_Bridge(neighbours, weights))
        order = measure._increasing_order[measure._output_order]
    elif (np.count_nonzero(factor := measure.a, axis=1) <= 1).all():  # Independent coordinates.
        order = (factor != 0).argmax(1)
        scale = factor[np.arange(measure.d), order]
    else:
        steps.append(_Product(np.ascontiguousarray(factor, float)))
    if (order != np.arange(measure.d)).any():
        steps.append(_Reordering(order))
    if kind is not qp.GeometricBrownianMotion:
        return _Chain((*steps, ScaleAndShift(scale, measure.mu)))
    trend = (measure.drift - measure.diffusion / 2) * measure.time_vec
    shifts = measure.mu + trend + np.log(measure.initial_value)
    # No normal quantile exceeds 8.3, so Cauchy–Schwarz bounds the whole path.
    reach = abs(shifts).max() + 8.3 * np.sqrt(
        measure.d * measure.diffusion * measure.time_vec.max()
    )
    return _Chain((*steps, ScaleAndShift(scale, 0), _Exponential(shifts, reach <= EXP_RANGE)))
