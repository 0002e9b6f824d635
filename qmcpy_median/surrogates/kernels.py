"""Kernels that evaluate a plan. Arrays of points have the shape (coordinates, n).

Points go through in chunks of one length, padded if need be, so a point's bits do not depend on
its batch. BLAS would not promise that.
"""

from typing import Any

import numpy as np
from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic

from .._jit import kernel

_CHUNK = 128


def _tile(rows: int, lanes: int) -> Any:
    """`_add_products` for so many rows and points, whose sums stay in vector registers.

    LLVM vectorizes only innermost loops, and would store every partial sum. That takes half as
    long again, so the vectors are spelled out. They are split to suit any processor.
    """
    vector = ir.VectorType(ir.DoubleType(), lanes)

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
        out, core, inputs, factors = (
            context.make_array(kind)(context, builder, value)
            for kind, value in zip(signature.args[:4], arguments[:4], strict=True)
        )
        (row, point), whole = arguments[4:], arguments[4].type
        ranks, height, width = cgutils.unpack_tuple(builder, core.shape)

        def place(array: Any, line: Any) -> Any:
            offset = builder.add(builder.mul(line, whole(_CHUNK)), point)
            return builder.bitcast(builder.gep(array.data, [offset]), vector.as_pointer())

        def repeated(number: Any) -> Any:
            first = builder.insert_element(vector(ir.Undefined), number, ir.IntType(32)(0))
            return builder.shuffle_vector(first, first, ir.VectorType(ir.IntType(32), lanes)(None))

        lines, fused = [builder.add(row, whole(s)) for s in range(rows)], ("contract",)
        sums = [
            cgutils.alloca_once_value(builder, builder.load(place(out, line), align=8))
            for line in lines
        ]
        with cgutils.for_range(builder, ranks) as r:
            factor = builder.load(place(factors, r.index), align=8)
            above = builder.mul(r.index, height)
            with cgutils.for_range(builder, width) as k:
                term = builder.fmul(factor, builder.load(place(inputs, k.index), align=8))
                for line, total in zip(lines, sums, strict=True):
                    at = builder.add(builder.mul(builder.add(above, line), width), k.index)
                    number = repeated(builder.load(builder.gep(core.data, [at])))
                    product = builder.fmul(number, term, flags=fused)
                    builder.store(builder.fadd(builder.load(total), product, flags=fused), total)
        for line, total in zip(lines, sums, strict=True):
            builder.store(builder.load(total), place(out, line), align=8)

    @intrinsic
    def tile(_: Any, out: Any, core: Any, inputs: Any, factors: Any, row: Any, point: Any) -> Any:
        if all(array.layout == "C" for array in (out, core, inputs, factors)):
            return types.void(out, core, inputs, factors, types.intp, types.intp), generate
        return None

    return tile


_four_rows, _two_rows = _tile(4, 8), _tile(2, 16)


@kernel
def _add_products(
    out: np.ndarray, core: np.ndarray, inputs: np.ndarray, factors: np.ndarray
) -> None:
    """out[s] += Σ core[r, s, k] · factors[r] · inputs[k], for an even number of rows s."""
    rows = core.shape[1]
    for s in range(0, rows - 2, 4):
        for i in range(0, _CHUNK, 8):
            _four_rows(out, core, inputs, factors, s, i)
    if rows % 4:
        for i in range(0, _CHUNK, 16):
            _two_rows(out, core, inputs, factors, rows - 2, i)


@kernel
def _load(target: np.ndarray, row: np.ndarray, first: int) -> None:
    count, start = min(_CHUNK, len(row) - first), np.uint64(first)
    for i in range(np.uint64(count)):
        target[i] = row[start + i]
    for i in range(count, _CHUNK):
        target[i] = 0.0


@kernel
def _store(row: np.ndarray, first: int, source: np.ndarray) -> None:
    start = np.uint64(first)
    for i in range(np.uint64(min(_CHUNK, len(row) - first))):
        row[start + i] = source[i]


@kernel
def _fill(rows: np.ndarray, count: int, value: float) -> None:
    for k in range(count):
        row = rows[k]
        for i in range(_CHUNK):
            row[i] = value


def padded(array: np.ndarray) -> np.ndarray:
    """With zeros that make the last two sides even, as the kernels need."""
    *leading, rows, columns = array.shape
    wider = np.zeros((*leading, rows + rows % 2, columns + columns % 2))
    wider[..., :rows, :columns] = array
    return wider


@kernel
def add_product(out: np.ndarray, matrix: np.ndarray, x: np.ndarray) -> None:
    """out += matrix @ x, for a `padded` matrix."""
    rows, columns = matrix.shape
    inputs, sums = np.zeros((columns, _CHUNK)), np.zeros((rows, _CHUNK))
    ones = np.ones((1, _CHUNK))
    for first in range(0, x.shape[1], _CHUNK):
        for j in range(len(x)):
            _load(inputs[j], x[j], first)
        for j in range(len(out)):
            _load(sums[j], out[j], first)
        _add_products(sums, matrix.reshape(1, rows, columns), inputs, ones)
        for j in range(len(out)):
            _store(out[j], first, sums[j])


def affine(matrix: np.ndarray, shift: np.ndarray, x: np.ndarray) -> np.ndarray:
    """matrix @ x + shift, for a `padded` matrix."""
    out = np.repeat(shift[:, None], x.shape[1], 1)
    add_product(out, matrix, x)
    return out


@kernel
def sum_of_squares(x: np.ndarray) -> np.ndarray:
    total = np.zeros(x.shape[1])
    for j in range(len(x)):
        row = x[j]
        for i in range(len(row)):
            total[i] += row[i] * row[i]
    return total


@kernel
def run_train(t: np.ndarray, sizes: np.ndarray, numbers: np.ndarray, out: np.ndarray) -> None:
    """Evaluate a tensor train into `out`, of shape (outputs, n).

    Args:
        t: The variable of each coordinate's polynomials, of shape (d, n).
        sizes: For each coordinate: its polynomials p, the k mixtures of them that its core takes
            (0 for the polynomials themselves), and the core's ranks r and s. All but r are even.
        numbers: For each coordinate: a recurrence (p, 3), the mixtures (k, p) and the core
            (r, s, k or p). Last comes the matrix (outputs, s), padded to even sides.
    """
    most = max(sizes.max(), len(out) + 1)
    basis, mixed = np.empty((most, _CHUNK)), np.empty((most, _CHUNK))
    left, right = np.empty((most, _CHUNK)), np.empty((most, _CHUNK))
    variable, ones = np.empty(_CHUNK), np.ones((1, _CHUNK))
    for first in range(0, t.shape[1], _CHUNK):
        _fill(left, 1, 1.0)
        _fill(basis, 1, 1.0)
        at, s = 0, 0
        for j in range(len(sizes)):
            p, k, r, s = sizes[j, 0], sizes[j, 1], sizes[j, 2], sizes[j, 3]
            _load(variable, t[j], first)
            for degree in range(1, p):
                a, b, c = numbers[at + 3 * degree : at + 3 * degree + 3]
                new, last, before = basis[degree], basis[degree - 1], basis[max(degree - 2, 0)]
                for i in range(_CHUNK):
                    new[i] = (a * variable[i] + b) * last[i] + c * before[i]
            at += 3 * p
            inputs, width = basis, p
            if k:
                _fill(mixed, k, 0.0)
                _add_products(mixed, numbers[at : at + k * p].reshape(1, k, p), basis, ones)
                inputs, width, at = mixed, k, at + k * p
            _fill(right, s, 0.0)
            _add_products(
                right, numbers[at : at + r * s * width].reshape(r, s, width), inputs, left
            )
            at += r * s * width
            left, right = right, left
        outputs = (len(numbers) - at) // s
        _fill(right, outputs, 0.0)
        _add_products(right, numbers[at:].reshape(1, outputs, s), left, ones)
        for row in range(len(out)):
            _store(out[row], first, right[row])
