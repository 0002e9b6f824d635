"""A tensor train of orthonormal polynomials, whose integral is known exactly."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, fields
from typing import ClassVar

import numpy as np

from .base import Rows
from .bases import HERMITE, Warp, axis_of
from .kernels import padded, run_train

_QUANTILE = 35  # A normal quantile takes as long as so many multiplications.


@dataclass(frozen=True, eq=False)
class Train:
    """A function from the leading coordinates of the cube to several rows.

    Attributes:
        warps: (d, 2), for each coordinate's polynomials.
        sizes: With `numbers`, what `run_train` takes.
        integral: Of each row, over the cube.
    """

    kind: ClassVar[str] = "train"

    warps: np.ndarray
    sizes: np.ndarray
    numbers: np.ndarray
    integral: np.ndarray

    @classmethod
    def of(
        cls, warps: Sequence[Warp], cores: Sequence[np.ndarray], scales: np.ndarray, cut: float
    ) -> "Train":
        """From cores of coefficients (r, p, s), the last of which is (r, rows, 1).

        Args:
            scales: A factor for each row.
            cut: The root mean square error that may be spent on making it quicker to evaluate.
        """
        *bodies, (_, last) = _round_cores(list(cores), cut)
        sizes, numbers, integral = [], [], np.ones(1)
        for warp, (mixtures, core) in zip(warps, bodies, strict=True):
            integral = integral @ (mixtures[0] @ core)
            (r, k, s), p = core.shape, _even(len(mixtures))
            if _even(k) * (p + r * _even(s)) >= p * r * _even(s):  # Mixing first would not pay.
                core, k = np.einsum("rks,pk->rps", core, mixtures), 0
            numbers.append(axis_of(warp).recurrence[:p])
            numbers += [padded(mixtures.T)] * (k > 0) + [padded(core.transpose(0, 2, 1))]
            sizes.append((p, _even(k), r, _even(s)))
        outputs = last[..., 0].T * scales[:, None]
        numbers.append(padded(outputs))
        return cls(
            np.array(warps), np.array(sizes), np.concatenate(numbers, None), outputs @ integral
        )

    def __call__(self, x: Rows, scores: Sequence[np.ndarray | None] | None = None) -> np.ndarray:
        """The values, of shape (rows, n), at points whose coordinates are the rows of x.

        Args:
            scores: Φ⁻¹ of each row of x, or None for one whose scores are not at hand.
        """
        t = np.empty((self.d, len(x[0])))
        for j, warp in enumerate(map(Warp._make, self.warps.tolist())):
            known = scores[j] if scores is not None and warp == HERMITE else None
            t[j] = warp.variable(x[j]) if known is None else known
        return self.of_variables(t)

    def of_variables(self, t: np.ndarray) -> np.ndarray:
        """The values, if row j of t has the variable of coordinate j's polynomials."""
        out = np.empty((len(self.integral), t.shape[1]))
        run_train(t, self.sizes, self.numbers, out)
        return out

    @property
    def rank(self) -> int:
        return int(self.sizes[:, 2].max())

    @property
    def name(self) -> str:
        return f"a rank-{self.rank} surrogate"

    @property
    def d(self) -> int:
        return len(self.sizes)

    @property
    def operations(self) -> float:
        return len(self.numbers) + _QUANTILE * (np.count_nonzero(np.diff(self.warps)) + self.d / 2)

    @property
    def has_present_bases(self) -> bool:
        """Whether its polynomials are this release's, for which `integral` is exact."""
        own = axis_of(Warp(*self.warps[0].tolist())).recurrence[: self.sizes[0, 0]].ravel()
        return bool(np.array_equal(self.numbers[: len(own)], own))

    def arrays(self) -> dict[str, np.ndarray]:
        return {field.name: getattr(self, field.name) for field in fields(self)}

    @classmethod
    def from_arrays(cls, arrays: Mapping[str, np.ndarray]) -> "Train":
        train = cls(*(np.ascontiguousarray(arrays[field.name]) for field in fields(cls)))
        # The kernel indexes these arrays without checking.
        p, k, r, s = train.sizes.T
        length = (3 * p + k * p + r * s * np.where(k, k, p)).sum() + _even(len(train.integral)) * s[
            -1
        ]
        chained = r[0] == 1 and (r[1:] <= s[:-1]).all() and len(train.warps) == len(p)
        if not chained or length != len(train.numbers) or (train.sizes[:, [0, 1, 3]] % 2).any():
            raise ValueError("a surrogate's arrays do not fit each other")
        return train


def _even(count: int) -> int:
    return count + count % 2


def _rank_within(sizes: np.ndarray, cut: float) -> int:
    """How many leading terms of these sizes leave out no more than `cut`."""
    return max(1, int((np.cumsum(sizes[::-1] ** 2) > cut**2).sum()))


def _round_cores(cores: list[np.ndarray], cut: float) -> list[tuple[np.ndarray, np.ndarray]]:
    """Each core with lower ranks, on a few mixtures (p, k) of fewer polynomials."""
    cut /= np.sqrt(3 * len(cores))
    for j in range(len(cores) - 1, 0, -1):
        r, p, _ = cores[j].shape
        orthogonal, triangle = np.linalg.qr(cores[j].reshape(r, -1).T)
        cores[j] = orthogonal.T.reshape(len(triangle), p, -1)
        cores[j - 1] = cores[j - 1] @ triangle.T
    compressed, carried = [], np.ones((1, 1))
    for core in cores[:-1]:
        core = (carried @ core.reshape(len(core), -1)).reshape(-1, *core.shape[1:])
        by_degree = core.transpose(1, 0, 2).reshape(core.shape[1], -1)
        by_degree = by_degree[: _rank_within(np.linalg.norm(by_degree, axis=1), cut)]
        mixtures, sizes, _ = np.linalg.svd(by_degree, full_matrices=False)
        mixtures = mixtures[:, : _rank_within(sizes, cut)]
        core = mixtures.T @ core[:, : len(mixtures)]
        left, sizes, right = np.linalg.svd(core.reshape(-1, core.shape[2]), full_matrices=False)
        rank = _rank_within(sizes, cut)
        compressed.append((mixtures, left[:, :rank].reshape(*core.shape[:2], rank)))
        carried = sizes[:rank, None] * right[:rank]
    return [*compressed, (np.empty(0), np.tensordot(carried, cores[-1], 1))]
