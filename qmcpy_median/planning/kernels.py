"""Kernels that evaluate a plan. Arrays of points have the shape (coordinates, n).

Points go through in chunks of one length, padded if need be, so a point's bits do not depend on
its batch. BLAS would not promise that.
"""

import numpy as np

from .._jit import kernel

_CHUNK = 128


@kernel
def _add_products(
    out: np.ndarray, matrix: np.ndarray, inputs: np.ndarray, factor: np.ndarray
) -> None:
    """out[s] += factor · Σ matrix[s, k] · inputs[k], for a matrix with even sides."""
    rows, columns = matrix.shape
    for s in range(0, rows, 2):
        first, second = out[s], out[s + 1]
        for k in range(0, columns - 2, 4):
            w, x, y, z = inputs[k], inputs[k + 1], inputs[k + 2], inputs[k + 3]
            a, b, c, d = matrix[s, k], matrix[s, k + 1], matrix[s, k + 2], matrix[s, k + 3]
            e, f = matrix[s + 1, k], matrix[s + 1, k + 1]
            g, h = matrix[s + 1, k + 2], matrix[s + 1, k + 3]
            for i in range(_CHUNK):
                one = a * w[i] + b * x[i] + c * y[i] + d * z[i]
                two = e * w[i] + f * x[i] + g * y[i] + h * z[i]
                scale = factor[i]
                first[i] += scale * one
                second[i] += scale * two
        if columns % 4:
            k = columns - 2
            w, x = inputs[k], inputs[k + 1]
            a, b, e, f = matrix[s, k], matrix[s, k + 1], matrix[s + 1, k], matrix[s + 1, k + 1]
            for i in range(_CHUNK):
                one, two, scale = a * w[i] + b * x[i], e * w[i] + f * x[i], factor[i]
                first[i] += scale * one
                second[i] += scale * two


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


@kernel
def transform(matrix: np.ndarray, shift: np.ndarray, x: np.ndarray) -> None:
    """Replace x by matrix @ x + shift. The matrix is padded to even sides."""
    inputs, out = np.zeros((len(matrix), _CHUNK)), np.empty((len(matrix), _CHUNK))
    ones = np.ones(_CHUNK)
    for first in range(0, x.shape[1], _CHUNK):
        _fill(out, len(out), 0.0)
        for j in range(len(x)):
            _load(inputs[j], x[j], first)
            _fill(out[j:], 1, shift[j])
        _add_products(out, matrix, inputs, ones)
        for j in range(len(x)):
            _store(x[j], first, out[j])


@kernel
def sum_of_squares(x: np.ndarray) -> np.ndarray:
    total = np.zeros(x.shape[1])
    for j in range(len(x)):
        row = x[j]
        for i in range(len(row)):
            total[i] += row[i] * row[i]
    return total


@kernel
def run_train(
    t: np.ndarray, order: np.ndarray, sizes: np.ndarray, numbers: np.ndarray, out: np.ndarray
) -> None:
    """Evaluate a tensor train into `out`, of shape (outputs, n).

    Args:
        t: The variable of each coordinate's polynomials; coordinate j is in row order[j].
        sizes: For each coordinate: its polynomials p, the k mixtures of them that its core takes
            (0 for the polynomials themselves), and the core's ranks r and s. All but r are even.
        numbers: For each coordinate: a recurrence (p, 3), the mixtures (k, p) and the core
            (r, s, k or p). Last comes the matrix (outputs, s), padded to even sides.
    """
    most = max(sizes.max(), len(out) + 1)
    basis, mixed = np.empty((most, _CHUNK)), np.empty((most, _CHUNK))
    left, right = np.empty((most, _CHUNK)), np.empty((most, _CHUNK))
    variable, ones = np.empty(_CHUNK), np.ones(_CHUNK)
    for first in range(0, t.shape[1], _CHUNK):
        _fill(left, 1, 1.0)
        _fill(basis, 1, 1.0)
        at, s = 0, 0
        for j in range(len(sizes)):
            p, k, r, s = sizes[j, 0], sizes[j, 1], sizes[j, 2], sizes[j, 3]
            _load(variable, t[order[j]], first)
            for degree in range(1, p):
                a, b, c = numbers[at + 3 * degree : at + 3 * degree + 3]
                new, last, before = basis[degree], basis[degree - 1], basis[max(degree - 2, 0)]
                for i in range(_CHUNK):
                    new[i] = (a * variable[i] + b) * last[i] + c * before[i]
            at += 3 * p
            inputs, width = basis, p
            if k:
                _fill(mixed, k, 0.0)
                _add_products(mixed, numbers[at : at + k * p].reshape(k, p), basis, ones)
                inputs, width, at = mixed, k, at + k * p
            _fill(right, s, 0.0)
            for row in range(r):
                matrix = numbers[at : at + s * width].reshape(s, width)
                _add_products(right, matrix, inputs, left[row])
                at += s * width
            left, right = right, left
        outputs = (len(numbers) - at) // s
        _fill(right, outputs, 0.0)
        _add_products(right, numbers[at:].reshape(outputs, s), left, ones)
        for row in range(len(out)):
            _store(out[row], first, right[row])
