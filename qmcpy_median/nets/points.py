"""Point kernels.

An aligned block of 2^k points is its first point XOR a table that is the same for every block,
so a window costs the same wherever it starts. A double is made by putting the top 52 digits
into the mantissa of 1.0 and subtracting an offset.
"""

import numpy as np

from .._jit import kernel
from .scramble import Nets

EXACT = 1.0  # Gives the multiples of 2^-52 in [0, 1).
INTERIOR = 1.0 - 2.0**-53  # Gives the midpoints between them, so never 0 or 1.
_FEW = 2**12  # Numbers, which are not worth compiling the kernel for rows. Most runs need no more.
_ONE = np.uint64(0x3FF0000000000000)
_DROPPED_DIGITS = np.uint64(12)


def rows(nets: Nets, start: int, stop: int, offset: float = INTERIOR) -> np.ndarray:
    """Points start..stop−1 of every net, as a C-ordered (replicates, n, d) array."""
    replicates, d = nets.shifts.shape
    if offset == INTERIOR and 0 < replicates * (stop - start) * d <= _FEW:
        return columns(nets, start, stop).T.copy().reshape(replicates, -1, d)
    out = np.empty((replicates, stop - start, d))
    _fill_rows(nets.matrices, nets.shifts, start, stop, offset, False, out.reshape(replicates, -1))
    return out


def binary_rows(nets: Nets, start: int, stop: int) -> np.ndarray:
    """As `rows`, but all 64 digits, in unsigned integers."""
    replicates, d = nets.shifts.shape
    out = np.empty((replicates, stop - start, d))
    _fill_rows(nets.matrices, nets.shifts, start, stop, 0.0, True, out.reshape(replicates, -1))
    return out.view(np.uint64)


def columns(nets: Nets, start: int, stop: int) -> np.ndarray:
    """Points start..stop−1 of every net, as a C-ordered (d, replicates · n) array."""
    replicates, d = nets.shifts.shape
    out = np.empty((d, replicates * (stop - start)))
    _fill_columns(nets.matrices, nets.shifts, start, stop, out)
    return out


@kernel
def _digits(matrix: np.ndarray, shift: np.uint64, index: int) -> np.uint64:
    c = 0
    while index:
        if index & 1:
            shift ^= matrix[c]
        index >>= 1
        c += 1
    return shift


@kernel
def _to_double(digits: np.uint64, offset: float) -> float:
    return np.uint64(digits >> _DROPPED_DIGITS | _ONE).view(np.float64) - offset


@kernel
def _fill_columns(
    matrices: np.ndarray, shifts: np.ndarray, start: int, stop: int, out: np.ndarray
) -> None:
    n = stop - start
    bits = 0
    while bits < 7 and 16 << bits <= n:
        bits += 1
    size = 1 << bits
    table = np.empty(size, np.uint64)
    table[0] = 0
    for j in range(matrices.shape[1]):
        for k in range(matrices.shape[0]):
            matrix = matrices[k, j]
            for c in range(bits):
                half, column = np.uint64(1 << c), matrix[c]
                for i in range(half):
                    table[half + i] = table[i] ^ column
            first = start >> bits << bits
            base = _digits(matrix, shifts[k, j], first)
            while True:
                low, high = max(first, start), min(first + size, stop)
                # Unsigned indices spare the test for negative ones, which blocks vectorization.
                source, target = np.uint64(low - first), np.uint64(k * n + low - start)
                for i in range(np.uint64(high - low)):
                    out[j, target + i] = _to_double(table[source + i] ^ base, INTERIOR)
                if high == stop:
                    break
                c = bits
                while first >> c & 1:
                    base ^= matrix[c]
                    c += 1
                base ^= matrix[c]
                first += size


@kernel
def _fill_rows(
    matrices: np.ndarray,
    shifts: np.ndarray,
    start: int,
    stop: int,
    offset: float,
    binary: bool,
    out: np.ndarray,
) -> None:
    d = matrices.shape[1]
    if stop == start:
        return
    # `block` holds an aligned block of points, flat. The next block is this one XOR a step that
    # depends only on how far the carry runs.
    bits = 0
    while d << bits < 256 and 2 << bits <= stop - start:
        bits += 1
    size = 1 << bits
    block = np.empty(size * d, np.uint64)
    carries = 0
    while (start ^ (stop - 1)) >> (bits + carries):
        carries += 1
    steps = np.empty((carries, size * d), np.uint64)
    out_digits = out.view(np.uint64)
    for k in range(matrices.shape[0]):
        first = start >> bits << bits
        # Column by column over a few coordinates at a time: long loops, on cached matrices.
        for tile in range(0, d, 64):
            tile_start, tile_stop = np.uint64(tile), np.uint64(min(tile + 64, d))
            for j in range(tile_start, tile_stop):
                block[j] = shifts[k, j]
            for c in range(np.uint64(matrices.shape[2])):
                if first >> np.int64(c) & 1:
                    for j in range(tile_start, tile_stop):
                        block[j] ^= matrices[k, j, c]
            for c in range(np.uint64(carries)):
                for j in range(tile_start, tile_stop):
                    steps[c, j] = matrices[k, j, np.uint64(bits) + c]
        for carry in range(carries):
            for w in range(np.uint64(d if carry else 0)):
                steps[carry, w] ^= steps[carry - 1, w]
            for i in range(d, size * d):
                steps[carry, i] = steps[carry, i - d]
        for bit in range(bits):
            for i in range(d << bit):
                block[(d << bit) + i] = block[i] ^ matrices[k, i % d, bit]
        while True:
            low, high = max(first, start), min(first + size, stop)
            source, target = np.uint64((low - first) * d), np.uint64((low - start) * d)
            if binary:
                for w in range(np.uint64((high - low) * d)):
                    out_digits[k, target + w] = block[source + w]
            else:
                for w in range(np.uint64((high - low) * d)):
                    out[k, target + w] = _to_double(block[source + w], offset)
            if high == stop:
                break
            carry = 0
            while first >> (bits + carry) & 1:
                carry += 1
            for i in range(size * d):
                block[i] ^= steps[carry, i]
            first += size
