"""Randomization: from a seed to the matrices C_j and the shifts D_j of each replicate.

Every (replicate, coordinate) pair owns a fixed stretch of one random stream, so its bits do not
depend on how many replicates, or which other coordinates, were asked for. Checkpoints and seeded
scripts rely on this layout: it must not change.
"""

from collections.abc import Iterator
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from .._jit import kernel
from .matrices import COLUMNS, DIGITS

_WORDS = 1 + DIGITS  # The shift, then one word for each column of M_j (of C_j under CRD).
_REPLICATE_STRIDE = 0x9E3779B97F4A7C15F39CC0605CEDC835  # 2^128 / golden ratio, as in `jumped`.
_MATRICES_AT_ONCE = 2**10  # So that they stay in the cache.


class Nets(NamedTuple):
    """Independent digital nets: point i of a net has the digits C_j · i + D_j (mod 2)."""

    matrices: np.ndarray  # (replicates, coordinates, columns)
    shifts: np.ndarray  # (replicates, coordinates)


def stream(seed: np.random.SeedSequence, replicate: int) -> np.random.PCG64DXSM:
    """The random stream of one replicate."""
    bits = np.random.PCG64DXSM(seed)
    bits.advance(replicate * _REPLICATE_STRIDE % 2**128)
    return bits


def _random_words(
    seed: np.random.SeedSequence, replicates: int, coordinates: np.ndarray
) -> Iterator[tuple[slice, np.ndarray]]:
    """A few replicates at a time, and their (replicates, coordinates, _WORDS) random words."""
    edges = [0, *(np.flatnonzero(coordinates[1:] - coordinates[:-1] != 1) + 1).tolist()]
    runs = [(int(coordinates[a]), b - a) for a, b in pairwise([*edges, len(coordinates)])]
    bits, position = np.random.PCG64DXSM(seed), 0
    group = max(1, _MATRICES_AT_ONCE // len(coordinates))
    for start in range(0, replicates, group):
        parts = []
        for replicate in range(start, min(start + group, replicates)):
            for first, count in runs:
                target = replicate * _REPLICATE_STRIDE + first * _WORDS
                bits.advance((target - position) % 2**128)
                parts.append(bits.random_raw(count * _WORDS))
                position = target + count * _WORDS
        words = parts[0] if len(parts) == 1 else np.concatenate(parts)
        yield slice(start, start + group), words.reshape(-1, len(coordinates), _WORDS)


def _empty(replicates: int, coordinates: int, columns: int) -> Nets:
    return Nets(
        np.zeros((replicates, coordinates, columns), np.uint64),
        np.zeros((replicates, coordinates), np.uint64),
    )


def completely_random(
    seed: np.random.SeedSequence, replicates: int, coordinates: np.ndarray
) -> Nets:
    """CRD: every entry of C_j is a fair bit."""
    nets = _empty(replicates, len(coordinates), COLUMNS)
    for some, words in _random_words(seed, replicates, coordinates):
        nets.shifts[some] = words[..., 0]
        nets.matrices[some] = words[..., 1 : 1 + COLUMNS]
    return nets


def linear_scramble(
    matrices: np.ndarray, seed: np.random.SeedSequence, replicates: int, coordinates: np.ndarray
) -> Nets:
    """RLS: C_j = M_j · G_j, with M_j random, lower triangular and of unit diagonal."""
    nets = _empty(replicates, *matrices.shape)
    matrices = np.ascontiguousarray(matrices)
    used = int(np.bitwise_or.reduce(matrices, axis=None))
    rows = DIGITS + 1 - (used & -used).bit_length() if used else 0
    for some, words in _random_words(seed, replicates, coordinates):
        nets.shifts[some] = words[..., 0]
        _multiply(words, matrices, rows, nets.matrices[some])
    return nets


def copy_nets(matrices: np.ndarray, replicates: int) -> Nets:
    """Copies of the net that the matrices themselves generate."""
    nets = _empty(replicates, *matrices.shape)
    nets.matrices[:] = matrices
    return nets


@kernel
def _multiply(words: np.ndarray, matrices: np.ndarray, rows: int, out: np.ndarray) -> None:
    factor = np.empty(64, np.uint64)
    one = np.uint64(1)
    for k in range(len(words)):
        for j in range(matrices.shape[0]):
            for i in range(rows):
                diagonal = one << np.uint64(63 - i)
                factor[i] = diagonal | (words[k, j, 1 + i] & (diagonal - one))
            for c in range(matrices.shape[1]):
                column, product = matrices[j, c], np.uint64(0)
                for i in range(rows):
                    product ^= factor[i] & np.uint64(np.int64(column << np.uint64(i)) >> 63)
                out[k, j, c] = product


def interlace(nets: Nets, order: int) -> Nets:
    """Merge each `order` consecutive coordinates into one, taking their digits in turn."""
    if order == 1:
        return nets

    def merge(words: np.ndarray) -> np.ndarray:
        merged = np.zeros_like(words[:, ::order])
        for digit in range(DIGITS):
            place, source = divmod(digit, order)
            bit = words[:, source::order] >> np.uint64(DIGITS - 1 - place) & np.uint64(1)
            merged |= bit << np.uint64(DIGITS - 1 - digit)
        return merged

    return Nets(merge(nets.matrices), merge(nets.shifts))
