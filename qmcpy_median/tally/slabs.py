"""Gathering the jump guard's statistic: the sum of f and the number of points in each slab.

A slab is one of SLABS equal slices of the cube across a coordinate. Slab sums have the shape
(2, groups, coordinates, replicates, SLABS). A *group* is one output, or, where there are many, a
weighted sum of neighbouring ones, which has the jumps of them all.
"""

from dataclasses import dataclass

import numpy as np

from .._jit import kernel
from ..rule.jumps import SLABS
from ..rule.spread import middle


def groups_of(rows: int, groups: int) -> np.ndarray:
    """The group of each row, if there are at most so many groups."""
    return np.arange(rows) * min(rows, groups) // rows


@np.errstate(all="ignore")
def group_sums(values: np.ndarray, groups: int) -> np.ndarray:
    """The sums over groups of the first axis."""
    if len(values) <= groups:
        return values
    # Unequal weights, so that opposite jumps of two outputs do not cancel.
    weights = 1 + np.arange(len(values)) * (5**0.5 - 1) / 2 % 1
    sums = np.zeros((groups, values[0].size))
    _add_rows(values.reshape(len(values), -1), weights, groups_of(len(values), groups), sums)
    return sums.reshape(groups, *values.shape[1:])


@dataclass(frozen=True)
class SlabSums:
    """What one sweep gathers from its blocks. With no coordinates, that is nothing."""

    coordinates: int = 0
    groups: int = 1

    def empty(self, rows: int, replicates: int) -> np.ndarray:
        return np.zeros((2, min(rows, self.groups), self.coordinates, replicates, SLABS))

    def mark(self, x: np.ndarray) -> np.ndarray:
        """The slabs of the points, taken before f can overwrite them."""
        marks = np.empty((self.coordinates, len(x)), np.uint8)
        if self.coordinates:
            np.multiply(x[:, : self.coordinates].T, SLABS, out=marks, casting="unsafe")
        return marks

    def gather(self, marks: np.ndarray, values: np.ndarray) -> np.ndarray:
        """The slab sums of values of shape (rows, replicates, n)."""
        sums = self.empty(*values.shape[:2])
        if self.coordinates:
            add_to_slabs(
                marks.reshape(-1, *values.shape[1:]), group_sums(values, self.groups), sums
            )
        return sums

    @np.errstate(all="ignore")  # A slab that overflows rules nothing out.
    def add(self, total: np.ndarray, first_replicate: int, part: np.ndarray) -> None:
        total[..., first_replicate : first_replicate + part.shape[-2], :] += part


@np.errstate(all="ignore")
def median_profile(sums: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The mean of f in each slab, up to a constant, and the standard error of one such mean.

    Other coordinates add noise to a replicate's slab means. In a digital net that noise lies in a
    few Walsh coefficients, and in different ones for each replicate. So the median is taken of
    each coefficient, as it is of the integral. For a smooth f that beats the mean by many orders.
    """
    points = int(sums[1, 0, 0, 0].sum())
    while sums.shape[-1] > points:  # Wider slabs, so that each has a point.
        sums = sums[..., ::2] + sums[..., 1::2]
    groups, coordinates, replicates, slabs = sums.shape[1:]
    centres = (sums[0, :, 0] / (replicates * points)).reshape(groups, -1).sum(1)
    centred = (sums[0] - centres[:, None, None, None] * sums[1]) / points
    coefficients = centred.reshape(-1, slabs).T.copy()
    _walsh_transform(coefficients)
    ordered = coefficients.reshape(slabs, -1, replicates)
    ordered.sort()
    means = middle(ordered)
    _walsh_transform(means)
    # The order statistics √R/2 from the median lie about a standard error from it.
    outer = int((replicates - replicates**0.5) / 2)
    errors = (ordered[..., -1 - outer] - ordered[..., outer]) / 2
    scale = errors.max(0) + np.finfo(float).tiny  # So that squares stay in range.
    noise = scale * np.sqrt(((errors / scale) ** 2).sum(0))
    return means.T.reshape(groups, coordinates, slabs).copy(), noise.reshape(groups, coordinates)


@kernel
def add_to_slabs(slabs: np.ndarray, values: np.ndarray, sums: np.ndarray) -> None:
    """Add values[group, k, i] and a count to sums[:, group, j, k, slabs[j, k, i]]."""
    for group in range(values.shape[0]):
        for j in range(slabs.shape[0]):
            for k in range(values.shape[1]):
                for i in range(values.shape[2]):
                    sums[0, group, j, k, slabs[j, k, i]] += values[group, k, i]
                    sums[1, group, j, k, slabs[j, k, i]] += 1.0


@kernel
def _add_rows(
    values: np.ndarray, weights: np.ndarray, groups: np.ndarray, sums: np.ndarray
) -> None:
    for row in range(values.shape[0]):
        for i in range(values.shape[1]):
            sums[groups[row], i] += weights[row] * values[row, i]


@kernel
def _walsh_transform(a: np.ndarray) -> None:
    """The fast Walsh-Hadamard transform of each column, in place and unscaled."""
    half = 1
    while half < len(a):
        for start in range(0, len(a), 2 * half):
            for i in range(start, start + half):
                low, high = a[i], a[i + half]
                for k in range(len(low)):
                    low[k], high[k] = low[k] + high[k], low[k] - high[k]
        half *= 2
