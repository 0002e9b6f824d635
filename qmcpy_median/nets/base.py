"""What the four samplers share: QMCPy's interface to a discrete distribution."""

import copy
import warnings
from collections.abc import Sequence
from typing import Any, TypeAlias

import numpy as np
from qmcpy import DigitalNetB2
from qmcpy.discrete_distribution.abstract_discrete_distribution import (
    AbstractDiscreteDistribution,
)
from qmcpy.util import ParameterWarning

from .._arguments import ArgumentError, whole_number
from . import matrices, points, scramble
from .scipy_engine import NetEngine
from .seeds import Seed, seed_sequence
from .sizes import MOST_MATRICES, check_size

Dimension: TypeAlias = int | Sequence[int] | np.ndarray

_SCRAMBLED, _UNRANDOMIZED = "LMS DS", "FALSE"
_RANDOMIZE = {
    "TRUE": _SCRAMBLED,
    "LMS DS": _SCRAMBLED,
    "FALSE": _UNRANDOMIZED,
    "NONE": _UNRANDOMIZED,
    "NO": _UNRANDOMIZED,
}
_MOST_COLUMNS = 62  # Point indices are signed 64-bit integers.


def _coordinate_count(dimension: Any, limit: int) -> int:
    """How many coordinates `dimension` asks for, found without reading a list of them."""
    if isinstance(dimension, np.ndarray) and dimension.ndim:
        count = dimension.size
    elif isinstance(dimension, range):
        count = len(dimension[: limit + 1])  # The length of a huge range overflows.
    elif isinstance(dimension, list | tuple):
        count = len(dimension)
    else:
        value = dimension.item() if isinstance(dimension, np.ndarray) else dimension
        return whole_number("dimension", value, 1, limit)
    if count > limit:
        raise ArgumentError(f"dimension must list at most {limit} indices, all that the net has.")
    return count


def _checked_indices(dimension: Any, limit: int) -> list[int]:
    indices = dimension.tolist() if isinstance(dimension, np.ndarray) else dimension
    if isinstance(indices, range) and indices:
        extremes = indices[0], indices[-1]
    elif set(map(type, indices)) == {int}:
        extremes = min(indices), max(indices)
    else:
        extremes = indices
    for j in extremes:  # Checking each of millions would take seconds.
        whole_number("Each index in dimension", j, 0, limit - 1)
    indices = list(map(int, indices))
    if not indices or len(set(indices)) < len(indices):
        raise ArgumentError("dimension must list at least one index, and none twice.")
    return indices


def checked_randomize(randomize: Any) -> str:
    spelling = str(randomize).strip().upper().replace("_", " ")
    if spelling not in _RANDOMIZE:
        raise ArgumentError(
            "randomize must be True, 'TRUE' or 'LMS DS' (linear scrambling with a digital shift), "
            f"or False, 'FALSE', 'NONE' or 'NO' (no randomization), not {randomize!r}."
        )
    return _RANDOMIZE[spelling]


class NetSampler(DigitalNetB2):
    """A randomized digital net in base 2.

    It derives from `DigitalNetB2` because QMCPy's net rules accept nothing else. It has that
    class's public attributes and runs none of its code.
    """

    order: Any = "RADICAL INVERSE"
    t = matrices.DIGITS

    def __init__(
        self,
        dimension: Dimension,
        replications: int | None,
        seed: Seed,
        randomize: str,
        interlacing: int,
        available: int,
        columns: int = matrices.COLUMNS,
    ) -> None:
        self.parameters = ["randomize", "interlacing", "order", "t", "n_limit"]
        self.randomize = randomize
        most = min(matrices.DIGITS, available)
        self.interlacing = self.alpha = whole_number("interlacing", interlacing, 1, most)
        self.m_max = min(columns, _MOST_COLUMNS)
        self.d_limit = available // self.interlacing
        self._seeded = seed is not None
        if replications is not None:
            replications = whole_number("replications", replications, 1)
        self._draw(dimension, replications, seed_sequence(seed))

    def _draw(self, dimension: Any, replications: int | None, seed: np.random.SeedSequence) -> None:
        d = _coordinate_count(dimension, self.d_limit)
        blamed = "dimension" if replications is None else "replications"
        check_size(blamed, replications or 1, d * self.interlacing, MOST_MATRICES)
        listed = isinstance(dimension, list | tuple | range) or np.ndim(dimension)
        dimension = _checked_indices(dimension, self.d_limit) if listed else d
        AbstractDiscreteDistribution.__init__(
            self, dimension, replications, seed, self.d_limit, 2**self.m_max
        )
        self.gen_mats, self.rshift = self._nets(seed, self.replications)

    def _nets(self, seed: np.random.SeedSequence, replicates: int) -> scramble.Nets:
        """The first `replicates` nets that this sampler has under `seed`."""
        coordinates = (self.dvec[:, None] * self.interlacing + np.arange(self.interlacing)).ravel()
        return scramble.interlace(self._randomize(seed, replicates, coordinates), self.interlacing)

    def _randomize(
        self, seed: np.random.SeedSequence, replicates: int, coordinates: np.ndarray
    ) -> scramble.Nets:
        base = self._matrices(coordinates)
        if self.randomize == _UNRANDOMIZED:
            return scramble.copy_nets(base, replicates)
        return scramble.linear_scramble(base, seed, replicates, coordinates)

    def _matrices(self, coordinates: np.ndarray) -> np.ndarray:
        raise NotImplementedError

    def gen_samples(
        self,
        n: int | None = None,
        n_min: int | None = None,
        n_max: int | None = None,
        return_binary: bool = False,
        warn: bool = True,
    ) -> np.ndarray:
        """Points 0..n−1, or n_min..n_max−1, in natural order.

        Args:
            n: The number of points. As in QMCPy, ``gen_samples(a, b)`` is the window a..b−1.
            n_min: The index of the first point.
            n_max: One past the index of the last point.
            return_binary: Return the 64 digits as unsigned integers, not doubles.
            warn: Warn of a window that is not a net, and of an unrandomized origin.

        Returns:
            An array of shape (n, d), or (replications, n, d) if `replications` was given.
        """
        given = {"n": n, "n_min": n_min, "n_max": n_max}
        for name, value in given.items():
            if value is not None and whole_number(name, value, 0) > self.n_limit:
                raise ArgumentError(
                    f"{name} must be at most n_limit = 2**{self.m_max} = {self.n_limit}, as the "
                    f"generating matrices have {self.m_max} columns; got {value}."
                )
        ends = [int(value) for value in given.values() if value is not None]
        if n is not None and len(ends) == 1:
            ends.insert(0, 0)
        if len(ends) != 2 or (n is not None and n_max is not None) or ends[0] > ends[1]:
            raise ArgumentError(f"Give either n, or n_min and n_max with n_min <= n_max: {given}.")
        x = self._gen_samples(ends[0], ends[1], return_binary, warn)
        return x[0] if self.no_replications else x

    def _gen_samples(self, n_min: int, n_max: int, return_binary: bool, warn: bool) -> np.ndarray:
        n = n_max - n_min
        exact = self.randomize == _UNRANDOMIZED
        if warn and n and (n & (n - 1) or n_min % n):
            warnings.warn(
                f"Points {n_min} to {n_max - 1} are not a balanced net. Ask for a power of 2 of "
                "them, starting at a multiple of that number, or pass warn=False.",
                ParameterWarning,
                stacklevel=3,
            )
        if warn and n and exact and n_min == 0:
            warnings.warn(
                "Without randomization the first point is the origin; warn=False silences this.",
                ParameterWarning,
                stacklevel=3,
            )
        nets = scramble.Nets(self.gen_mats, self.rshift)
        if return_binary:
            return points.binary_rows(nets, n_min, n_max)
        return points.rows(nets, n_min, n_max, points.EXACT if exact else points.INTERIOR)

    def as_scipy(self, replicate: int | None = None) -> NetEngine:
        """A `scipy.stats.qmc.QMCEngine` that gives this sampler's points, from the first on.

        Args:
            replicate: Which net to take, from 0. It is needed if `replications` is above 1,
                since an engine holds one net.

        Examples:
            >>> from qmcpy_median import ScrambledSobol
            >>> ScrambledSobol(2, randomize=False).as_scipy().fast_forward(2).random(2)
            array([[0.25, 0.75],
                   [0.75, 0.25]])
        """
        last = self.replications - 1
        if replicate is None and last:
            raise ArgumentError(
                f"A SciPy engine holds one net, but the sampler has replications={last + 1}. "
                f"Choose one with as_scipy(replicate=k), for k from 0 to {last}."
            )
        chosen = 0 if replicate is None else whole_number("replicate", replicate, 0, last)
        return NetEngine(self, chosen)

    def _spawn(self, child_seed: np.random.SeedSequence, dimension: int) -> "NetSampler":
        child = copy.copy(self)
        child._draw(
            self.dvec if np.array_equal(dimension, self.d) else dimension,
            None if self.no_replications else self.replications,
            child_seed,
        )
        return child
