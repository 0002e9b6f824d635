"""Readers for LDData ``dnet`` files and for Joe–Kuo direction numbers, with or without headers."""

import os
from array import array
from collections.abc import Iterable, Iterator
from contextlib import closing
from itertools import chain, islice

import numpy as np

from .._arguments import ArgumentError
from .lines import FileLine, read_lines
from .matrices import COLUMNS, DIGITS, from_array
from .sizes import MOST_MATRICES

# Any table of integers passes for matrices, so a wrong one has no bad line to stop at. This many
# hold the largest published nets.
_MOST_WITHOUT_HEADER = 2**17
_DNET_HEADER = "a dnet header (a line each for the base 2, the dimension, the columns and the rows)"


def read_matrices(path: str | os.PathLike[str]) -> np.ndarray:
    """Read generating matrices in either format, stopping at the first bad line."""
    with closing(read_lines(path)) as lines:
        if (first := next(lines, None)) is None:
            raise FileLine(os.fspath(path), 1, []).error("the file holds no data")
        if [word.lower() for word in _words(first).fields[:3]] == ["d", "s", "a"]:
            if (second := next(lines, None)) is None:
                raise first.error("no direction numbers follow the header")
            return _joe_kuo(chain([second], lines))[0]
        if len(first.fields) == 1:
            return _dnet(first, lines)
        return _without_header(first, lines)


def _dnet(first: FileLine, lines: Iterator[FileLine]) -> np.ndarray:
    if (base := _alone(first, "the base")) != 2:
        raise first.error(
            f"the base is {base}, and only base 2 is supported. A file that starts with a single "
            f"number must start with {_DNET_HEADER}"
        )
    header = [first, *islice(lines, 3)]
    if len(header) < 4:
        raise header[-1].error("the file ends inside the header (base, dimension, columns, rows)")
    dimension = _alone(header[1], "the dimension")
    size = _alone(header[2], "the number of columns")
    digits = _alone(header[3], "the number of rows")
    if not 1 <= dimension <= MOST_MATRICES:
        raise header[1].error(f"the dimension must be from 1 to {MOST_MATRICES}, not {dimension}")
    if not 1 <= digits <= DIGITS:
        raise header[3].error(f"the number of rows must be from 1 to {DIGITS}, not {digits}")
    # The specification has k here, and published files have 2^k. The first matrix tells which.
    readings = [k for k in range(1, DIGITS + 1) if size in (k, 2**k)]
    if not readings:
        raise header[2].error(f"expected k or 2^k for k from 1 to {DIGITS} columns, found {size}")
    values, count, line = array("Q"), 0, header[3]
    for count, line in enumerate(islice(lines, dimension), 1):
        if count == 1:
            columns = min(readings, key=lambda k: abs(k - len(line.fields)))
        values.extend(_matrix(line, columns, digits))
    promise = f"line {header[1].number} promises"
    if count < dimension:
        raise line.error(f"the file ends after {count} matrices, but {promise} {dimension}")
    if (extra := next(lines, None)) is not None:
        raise extra.error(f"{promise} only {dimension} matrices")
    return np.frombuffer(values, np.uint64).reshape(dimension, -1) << np.uint64(DIGITS - digits)


def _alone(line: FileLine, meaning: str) -> int:
    if len(line.fields) != 1:
        raise line.error(
            f"expected {meaning} alone, as in a dnet header, found {len(line.fields)} values"
        )
    return line.integers()[0]


def _matrix(line: FileLine, columns: int, digits: int) -> list[int]:
    matrix = line.integers()
    if len(matrix) != columns:
        raise line.error(f"expected {columns} integers, found {len(matrix)}")
    if max(matrix) >> digits:
        raise line.error(f"{max(matrix)} does not fit in {digits} rows")
    return matrix


def _without_header(first: FileLine, lines: Iterator[FileLine]) -> np.ndarray:
    _words(first).integers()  # Text that is neither format needs no advice on headers.
    try:
        _joe_kuo_row(first)
    except ArgumentError:
        read, reading = _table, "a table of dnet columns"
    else:
        read, reading = _bare_joe_kuo, "Joe–Kuo direction numbers"
    try:
        return read(first, lines)
    except ArgumentError as error:
        raise ArgumentError(
            f"{error} With no header, the file was read as {reading}. To say what it holds, start "
            f"it with {_DNET_HEADER} or with the line 'd s a m_i'."
        ) from None


def _table(first: FileLine, lines: Iterator[FileLine]) -> np.ndarray:
    if (columns := len(first.fields)) > DIGITS:
        raise first.error(f"expected one matrix of at most {DIGITS} columns, found {columns}")
    values = array("Q")
    for count, line in enumerate(chain([first], lines), 1):
        if count > _MOST_WITHOUT_HEADER:
            raise line.error(f"more than {_MOST_WITHOUT_HEADER:,} matrices need a header")
        values.extend(_matrix(line, columns, DIGITS))
    table = np.frombuffer(values, np.uint64).reshape(-1, columns)
    # A useful net has leading digits in its first matrix, and in some first column. Labels, single
    # bits, the numbers m_i and triangular matrices with their digits reversed have none there.
    digits = int(table.max()).bit_length()
    for part, edge in (("line", table[0]), ("column", table[:, 0])):
        if int(edge.max()).bit_length() <= (digits + 1) // 2:
            raise first.error(
                f"the first {part} reaches only {edge.max()} and the table {table.max()}, so it is "
                "ambiguous: it may hold labels, single bits, or the least significant digit first"
            )
    return from_array(table)


def _bare_joe_kuo(first: FileLine, lines: Iterator[FileLine]) -> np.ndarray:
    matrices, degrees = _joe_kuo(chain([first], lines))
    if len(degrees) == 1:
        raise first.error("the lines are of one length, so they are ambiguous: both formats fit")
    return matrices


def _joe_kuo(lines: Iterable[FileLine]) -> tuple[np.ndarray, set[int]]:
    """The matrices, and the degrees that occur."""
    directions = array("Q", [1] * COLUMNS)  # The first dimension is implied: the identity matrix.
    degrees = set()
    for dimension, line in enumerate(lines, 2):
        d, s, a, *m = _joe_kuo_row(line)
        if d != dimension:
            raise line.error(f"expected dimension {dimension}, found {d}")
        # Sobol's recurrence: m_i = m_(i-s) ^ 2^s m_(i-s) ^ the 2^k a_k m_(i-k) for 0 < k < s.
        taps = [k for k in range(1, s) if a >> (s - 1 - k) & 1] + [s]
        while len(m) < COLUMNS:
            value = m[-s]
            for k in taps:
                value ^= m[-k] << k
            m.append(value)
        directions.extend(m[:COLUMNS])
        degrees.add(s)
    places = (DIGITS - 1 - np.arange(COLUMNS)).astype(np.uint64)
    return np.frombuffer(directions, np.uint64).reshape(-1, COLUMNS) << places, degrees


def _joe_kuo_row(line: FileLine) -> list[int]:
    if len(values := _words(line).integers()) < 4:
        raise line.error(f"expected d, s, a and s direction numbers, found {len(values)} values")
    _, s, a, *m = values
    if len(m) != s:
        raise line.error(f"expected s = {s} direction numbers, found {len(m)}")
    if a >> (s - 1):
        raise line.error(f"a = {a} must be below 2^(s-1) = {2 ** (s - 1)}")
    for i, value in enumerate(m, 1):
        if value % 2 == 0 or value >> i:
            raise line.error(f"m_{i} = {value} must be odd and below 2^{i}")
    return values


def _words(line: FileLine) -> FileLine:
    """The line split at spaces too, since a spreadsheet may keep all the m_i in one cell."""
    return line._replace(fields=" ".join(line.fields).split())
