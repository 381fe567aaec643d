"""Inverses of many small Hermitian, positive definite matrices, side by side.

The sweep operator takes each pivot in turn, and after the last the lower triangle holds minus the
inverse. Positive definiteness makes any order of pivots safe, so all matrices take the same steps
and fill the vector lanes. A matrix is its lower triangle, row by row. The sweeps index
[entry, matrix].
"""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from ..jit import vector_kernel

_LANES = 64


@vector_kernel
def _invert_real(a: NDArray[Any], size: int) -> None:
    """In place."""
    lanes = a.shape[1]
    column, scaled = np.empty((size, lanes), a.dtype), np.empty((size, lanes), a.dtype)
    for k in range(size):
        pivot = k * (k + 3) // 2
        for i in range(size):
            at = i * (i + 1) // 2 + k if i > k else pivot - k + i
            for s in range(lanes):
                column[i, s] = a[at, s]
                scaled[i, s] = a[at, s] / a[pivot, s]
        at = 0
        for i in range(size):
            for j in range(i + 1):
                for s in range(lanes):
                    a[at, s] -= scaled[i, s] * column[j, s]
                at += 1
        for i in range(size):
            at = i * (i + 1) // 2 + k if i > k else pivot - k + i
            for s in range(lanes):
                a[at, s] = scaled[i, s]
        for s in range(lanes):
            a[pivot, s] = -1 / column[k, s]
    for at in range(len(a)):
        for s in range(lanes):
            a[at, s] = -a[at, s]


@vector_kernel
def _invert_complex(re: NDArray[Any], im: NDArray[Any], size: int) -> None:
    """In place, on the two parts."""
    lanes = re.shape[1]
    column_re, column_im = np.empty((size, lanes), re.dtype), np.empty((size, lanes), re.dtype)
    scaled_re, scaled_im = np.empty((size, lanes), re.dtype), np.empty((size, lanes), re.dtype)
    for k in range(size):
        pivot = k * (k + 3) // 2
        for i in range(size):
            at, sign = (i * (i + 1) // 2 + k, 1) if i > k else (pivot - k + i, -1)
            for s in range(lanes):
                column_re[i, s], column_im[i, s] = re[at, s], im[at, s] if sign > 0 else -im[at, s]
                scaled_re[i, s] = column_re[i, s] / re[pivot, s]
                scaled_im[i, s] = column_im[i, s] / re[pivot, s]
        at = 0
        for i in range(size):
            for j in range(i + 1):
                for s in range(lanes):
                    a, b, c, d = scaled_re[i, s], scaled_im[i, s], column_re[j, s], column_im[j, s]
                    re[at, s] -= a * c + b * d
                    im[at, s] -= b * c - a * d
                at += 1
        for i in range(size):
            at, sign = (i * (i + 1) // 2 + k, 1) if i > k else (pivot - k + i, -1)
            for s in range(lanes):
                re[at, s] = scaled_re[i, s]
                im[at, s] = scaled_im[i, s] if sign > 0 else -scaled_im[i, s]
        for s in range(lanes):
            re[pivot, s], im[pivot, s] = -1 / column_re[k, s], 0
    for at in range(len(re)):
        for s in range(lanes):
            re[at, s], im[at, s] = -re[at, s], -im[at, s]


@vector_kernel
def _turn(source: NDArray[Any], target: NDArray[Any]) -> None:
    """Transpose, in strips that stay in cache."""
    for first in range(0, source.shape[1], 16):
        for i in range(source.shape[0]):
            for j in range(first, min(first + 16, source.shape[1])):
                target[j, i] = source[i, j]


@vector_kernel
def _multiply(
    a: NDArray[Any], y: NDArray[Any], lower: float, upper: float, out: NDArray[Any]
) -> None:
    """Add to `out` the product with the matrix whose two triangles are these multiples of `a`."""
    at = 0
    for i in range(len(y)):
        for j in range(i + 1):
            mirrored = upper if j < i else 0.0
            for s in range(a.shape[1]):
                out[i, s] += lower * a[at, s] * y[j, s]
            for s in range(a.shape[1]):
                out[j, s] += mirrored * a[at, s] * y[i, s]
            at += 1


@vector_kernel
def solve_packed(
    packed: NDArray[Any], y: NDArray[Any], size: int, inverse: NDArray[Any], x: NDArray[Any]
) -> None:
    """`Backend.solve_packed` for arrays of shape (matrices, numbers)."""
    half = size * (size + 1) // 2
    for first in range(0, len(packed), _LANES):
        last = min(first + _LANES, len(packed))
        a = np.empty((packed.shape[1], last - first), packed.dtype)
        b = np.empty((y.shape[1], last - first), y.dtype)
        out = np.zeros_like(b)
        _turn(packed[first:last], a)
        _turn(y[first:last], b)
        if len(a) == half:
            _invert_real(a, size)
        else:
            _invert_complex(a[:half], a[half:], size)
            _multiply(a[:half], b[size:], 1.0, 1.0, out[size:])
            _multiply(a[half:], b[:size], 1.0, -1.0, out[size:])
            _multiply(a[half:], b[size:], -1.0, 1.0, out[:size])
        _multiply(a[:half], b[:size], 1.0, 1.0, out[:size])
        _turn(a, inverse[first:last])
        _turn(out, x[first:last])
