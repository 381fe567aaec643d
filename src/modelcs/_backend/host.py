"""NumPy, where transfers are free and indexing is direct."""

from typing import Any

import numpy as np
from numpy.typing import DTypeLike, NDArray

from .._resources import cores, thread_map
from .array import Native
from .backend import Backend
from .stencils import Stencils

_WORTH_THREADS = 2**18  # entries
_IN_CACHE = 2**16
_CACHED = 2**18  # entries of a matrix
_FEW, _FEW_IN_CACHE = 3, 6  # rows whose products with a matrix are quicker one by one
_SORTED = 2**10  # values, up to which a sort is as quick as a partition
WORTH_COMPILING = 2**9
"""The size of a signal from which element-wise work goes to compiled twins."""


def read_only(x: Native) -> NDArray[Any]:
    """`x` for a kernel, which is compiled anew for each layout and for arrays that are writable."""
    view = np.ascontiguousarray(x).view()
    view.flags.writeable = False
    return view


def _column_energy(matrices: Native) -> Native:
    if matrices.strides[-2] == matrices.itemsize:
        return np.vecdot(matrices.mT, matrices.mT).real
    parts = (matrices.real, matrices.imag) if matrices.dtype.kind == "c" else (matrices,)
    return sum(np.einsum("...ij,...ij->...j", part, part) for part in parts)


class Host(Backend):
    """The NumPy backend."""

    on_host = True

    def dtype(self, x: Native) -> np.dtype[Any]:
        return x.dtype

    def _doubles(self) -> bool:
        return True

    def native(self, dtype: DTypeLike) -> Any:
        return np.dtype(dtype)

    def is_complex(self, x: Native) -> bool:
        return bool(x.dtype.kind == "c")

    def cast(self, x: Native, dtype: DTypeLike) -> Native:
        return x.astype(dtype, copy=False)

    def upload(self, values: Any, dtype: DTypeLike | None = None) -> Native:
        return np.asarray(values, dtype=dtype)

    def download(self, x: Native) -> NDArray[Any]:
        return np.asarray(x)

    def _number(self, value: Any, like: Native) -> Any:
        return value

    def row_sum(self, x: Native) -> Native:
        return np.add.reduce(x, axis=-1, keepdims=True)

    def row_energy(self, x: Native) -> Native:
        return np.vecdot(x, x).real[..., None]

    def dot(self, u: Native, v: Native) -> Native:
        return np.vecdot(u, v).real[..., None]

    def column_energy(self, matrices: Native) -> Native:
        if matrices.ndim == 2 and matrices.size > 8 * _WORTH_THREADS:
            return self.survey(matrices, None)[0]
        with np.errstate(all="ignore"):
            return _column_energy(matrices)

    def survey(self, matrix: Native, u: Native | None) -> tuple[Native, Native]:
        by_columns = abs(matrix.strides[0]) < abs(matrix.strides[1])
        length, stride = matrix.shape[::-1] if by_columns else matrix.shape
        step = max(1, _IN_CACHE // stride)

        def read(starts: Native) -> NDArray[Any]:
            sums = np.zeros((2, matrix.shape[1]), matrix.dtype)
            with np.errstate(all="ignore"):
                for span in (slice(at, at + step) for at in starts):
                    rows, columns = (slice(None), span) if by_columns else (span, slice(None))
                    sums[0, columns] += _column_energy(block := matrix[rows, columns])
                    if u is not None:
                        product = np.vecdot(u.conj(), block.T) if by_columns else u[rows] @ block
                        sums[1, columns] += product
            return sums

        # A fixed split, so that the sums do not depend on the number of cores.
        energy, product = np.sum(thread_map(read, np.array_split(range(0, length, step), 8)), 0)
        return energy.real, product

    def full(self, shape: tuple[int, ...], value: complex, dtype: DTypeLike) -> Native:
        return np.full(shape, value, dtype) if shape else np.array(value, dtype)

    def largest(self, values: Native, count: int | NDArray[Any]) -> Native:
        count = np.array(count, ndmin=1)[:, None]
        if len(count) > 1 or values.shape[-1] <= _SORTED:
            level = np.sort(values)[np.arange(len(values))[:, None], -count]
        else:  # `partition` takes 20 times as long if most values tie for the lowest, as zeros do
            at = count.item() - 1
            (negated := -values).partition(at, axis=-1)
            level = -negated[:, at, None]
        mask = values >= level
        if len(rows := np.flatnonzero((excess := self.count(mask) - count) > 0)):
            tied = values[rows] == level[rows]
            mask[rows] &= ~tied | (np.cumsum(tied[:, ::-1], axis=-1)[:, ::-1] > excess[rows])
        return mask

    def count(self, mask: Native) -> Native:
        if mask.size == mask.shape[-1]:
            return np.array(np.count_nonzero(mask), ndmin=mask.ndim)
        return np.add.reduce(mask.view(np.uint8), axis=-1, keepdims=True, dtype=np.int32)

    def positions(self, mask: Native, width: int) -> Native:
        if (self.count(mask) == width).all():
            return np.flatnonzero(mask).reshape(-1, width) % mask.shape[-1]
        return super().positions(mask, width)

    def gather(self, x: Native, index: Native) -> Native:
        return x.take(index[0], 1) if len(index) == 1 else x[np.arange(len(x))[:, None], index]

    def scatter(self, values: Native, index: Native, size: int) -> Native:
        out = np.zeros((len(values), size), values.dtype)
        out[np.arange(len(values))[:, None], index] = values
        return out

    def columns(self, matrix: Native, index: Native) -> Native:
        is_most = 8 * index.shape[1] > matrix.shape[1]  # of the cache lines, which hold 8 entries
        if matrix.flags.c_contiguous and len(index) == 1 and is_most:
            return np.take(matrix, index[0], 1, mode="clip").T[None]
        return matrix.T[index]  # numpy.take would first copy a matrix of any other layout

    def matmul(self, a: Native, b: Native) -> Native:
        """BLAS first packs b, which for real numbers takes as long as reading it a few times."""
        few = _FEW_IN_CACHE if b.size <= _CACHED else _FEW
        if a.ndim == b.ndim == 2 and 1 < len(a) <= few and b.dtype.kind == "f":
            return (a[:, None] @ b)[:, 0]
        return a @ b

    def laid_out(self, matrices: Native, order: str) -> Native:
        return (
            np.ascontiguousarray(matrices) if order == "C" else np.ascontiguousarray(matrices.mT).mT
        )

    def quadratic_forms(self, columns: Native, matrices: Native) -> Native:
        return np.einsum("...ij,...ij->...j", columns.conj(), matrices @ columns).real

    def filtered(self, images: Native, stencils: Stencils) -> Native:
        if images[0].size < WORTH_COMPILING:
            return super().filtered(images, stencils)
        from .._kernels.inference.stencils import filter_images

        (count, height, width), (up, side) = images.shape, np.abs(stencils.offsets).max(axis=0)
        padded = np.zeros((count, height + 2 * up, width + 2 * side), images.dtype)
        padded[:, up : up + height, side : side + width] = images
        offsets = np.add(stencils.offsets, (up, side))
        weights = stencils.weights.astype(images.dtype)
        sums = np.empty((count, len(weights), height, width), images.dtype)
        filter_images(padded, offsets, weights, sums)
        return sums.reshape(count, len(weights), -1)

    def solve_packed(self, packed: Native, y: Native, size: int) -> tuple[Native, Native]:
        from .._kernels.inference.inverse import solve_packed

        matrices, sides = (np.ascontiguousarray(a).reshape(-1, a.shape[-1]) for a in (packed, y))
        inverse, x = np.empty_like(matrices), np.empty_like(sides)
        solve_packed(matrices, sides, size, inverse, x)
        return inverse.reshape(packed.shape), x.reshape(y.shape)

    def fft(self, kind: str, x: Native, size: int) -> Native:
        import scipy.fft

        workers = cores() if x.size >= _WORTH_THREADS else 1
        return getattr(scipy.fft, kind)(x, n=size, axis=-1, norm="ortho", workers=workers)

    def fftn(self, kind: str, x: Native, sizes: tuple[int, ...], axes: tuple[int, ...]) -> Native:
        import scipy.fft

        workers = cores() if x.size >= _WORTH_THREADS else 1
        return getattr(scipy.fft, f"{kind}n")(x, s=sizes, axes=axes, norm="ortho", workers=workers)
