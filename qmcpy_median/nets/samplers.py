"""The four samplers, as QMCPy discrete distributions."""

import hashlib
import os
from collections.abc import Callable

import numpy as np
from numpy.typing import ArrayLike

from .._arguments import ArgumentError, whole_number
from . import matrices, scramble
from .base import Dimension, NetSampler, checked_randomize
from .files import read_matrices
from .keywords import explains_qmcpy_keywords
from .net_rules import WarnsNetRules
from .seeds import Seed


class CompletelyRandomNet(NetSampler):
    """The paper's completely random design (CRD): every matrix entry is a fair bit.

    One such net may be badly spread, so `CubQMCNetG` and `CubQMCBayesNetG` warn when given it.

    Args:
        dimension: The number of coordinates, or a list of coordinate indices.
        replications: The number of independent nets. With None there is one, and the points
            have no replicate axis.
        seed: None, an int, a `SeedSequence`, or a `Generator` (from which 16 bytes are drawn).

    Examples:
        >>> CompletelyRandomNet(3, replications=2, seed=7).gen_samples(8).shape
        (2, 8, 3)
    """

    order = WarnsNetRules(NetSampler.order)

    @explains_qmcpy_keywords
    def __init__(
        self, dimension: Dimension = 1, replications: int | None = None, seed: Seed = None
    ) -> None:
        super().__init__(dimension, replications, seed, "CRD", 1, available=2**24)

    def _randomize(
        self, seed: np.random.SeedSequence, replicates: int, coordinates: np.ndarray
    ) -> scramble.Nets:
        return scramble.completely_random(seed, replicates, coordinates)


class _ScrambledSequence(NetSampler):
    _available: int

    @explains_qmcpy_keywords
    def __init__(
        self,
        dimension: Dimension = 1,
        replications: int | None = None,
        seed: Seed = None,
        *,
        randomize: bool | str = True,
        interlacing: int = 1,
    ) -> None:
        randomize = checked_randomize(randomize)
        super().__init__(dimension, replications, seed, randomize, interlacing, self._available)


class ScrambledSobol(_ScrambledSequence):
    """Joe and Kuo's Sobol' sequence under random linear scrambling (RLS).

    Args:
        dimension: The number of coordinates (at most 21,201), or a list of coordinate indices.
        replications: The number of independent nets. With None there is one, and the points
            have no replicate axis.
        seed: None, an int, a `SeedSequence`, or a `Generator` (from which 16 bytes are drawn).
        randomize: True scrambles and shifts the net. False gives the plain sequence.
        interlacing: The order of the net. Each coordinate uses this many of the sequence's.

    Examples:
        >>> ScrambledSobol(2, randomize=False).gen_samples(n_min=2, n_max=4)
        array([[0.25, 0.75],
               [0.75, 0.25]])
    """

    _available = matrices.SOBOL_DIMENSIONS

    def _matrices(self, coordinates: np.ndarray) -> np.ndarray:
        return matrices.sobol(coordinates)


class ScrambledNiederreiter(_ScrambledSequence):
    """Niederreiter's base-2 sequence under random linear scrambling, in up to 111,013 dimensions.

    The arguments are those of `ScrambledSobol`.

    Examples:
        >>> ScrambledNiederreiter(4, randomize=False).gen_samples(n_min=1, n_max=2)
        array([[0.5  , 0.5  , 0.75 , 0.875]])
    """

    _available = matrices.NIEDERREITER_DIMENSIONS

    def _matrices(self, coordinates: np.ndarray) -> np.ndarray:
        return matrices.niederreiter(coordinates)


class ScrambledNet(NetSampler):
    """A net with your own generating matrices, under random linear scrambling.

    The arguments after `dimension` are those of `ScrambledSobol`.

    Args:
        generating_matrices: The path of an LDData ``dnet`` file or of Joe–Kuo direction numbers,
            with or without its header; or integers of shape (dimensions, columns), most
            significant digit first, where the largest sets the number of rows; or bits of shape
            (dimensions, rows, columns).
        dimension: The number of coordinates, or a list of indices. None takes them all.

    Examples:
        >>> ScrambledNet([[2, 1], [2, 3]], randomize=False).gen_samples(n_min=2, n_max=4)
        array([[0.25, 0.75],
               [0.75, 0.25]])
    """

    @explains_qmcpy_keywords
    def __init__(
        self,
        generating_matrices: ArrayLike | str | os.PathLike[str],
        dimension: Dimension | None = None,
        replications: int | None = None,
        seed: Seed = None,
        *,
        randomize: bool | str = True,
        interlacing: int = 1,
    ) -> None:
        randomize = checked_randomize(randomize)
        if isinstance(generating_matrices, str | os.PathLike):
            self._base = read_matrices(generating_matrices)
        else:
            self._base = matrices.from_array(generating_matrices)
        available, columns = self._base.shape
        if dimension is None:
            dimension = available // whole_number("interlacing", interlacing, 1, available)
        super().__init__(dimension, replications, seed, randomize, interlacing, available, columns)
        # QMCPy's rules compare `parameters` on resume, so the matrices must show there.
        content = np.append(self._base, np.uint64(columns)).astype("<u8").tobytes()
        self.matrices_fingerprint = hashlib.sha256(content).hexdigest()[:16]
        self.parameters.append("matrices_fingerprint")

    def _matrices(self, coordinates: np.ndarray) -> np.ndarray:
        return self._base[coordinates, : self.m_max]


def sampler_named(net: str, d: int = 1, d_from: str = "dimension") -> Callable[..., NetSampler]:
    """The sampler class that a `net` argument names, if it has the d that `d_from` asks for."""
    named: dict[str, tuple[Callable[..., NetSampler], int]] = {
        "sobol": (ScrambledSobol, matrices.SOBOL_DIMENSIONS),
        "niederreiter": (ScrambledNiederreiter, matrices.NIEDERREITER_DIMENSIONS),
        "crd": (CompletelyRandomNet, d),
    }
    if not isinstance(net, str) or net.lower() not in named:
        raise ArgumentError(f"net must be 'sobol', 'niederreiter' or 'crd', not {net!r}.")
    sampler, most = named[net.lower()]
    if d > most:
        raise ArgumentError(
            f"The {d:,} dimensions of {d_from} are more than the {most:,} of net={net!r}. "
            "Use fewer, or net='crd'."
        )
    return sampler
