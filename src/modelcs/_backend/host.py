"""NumPy, where transfers are free and indexing is direct."""

from typing import Any

import numpy as np
from numpy.typing import DTypeLike, NDArray

from .._resources import cores, thread_map
from .array import Native
from .backend import Backend
from .stencils import Stencils

_WORTH_THREADS = 2**18  # entries
WORTH_COMPILING = 2**9
"""The size of a signal from which element-wise work goes to compiled twins."""


class Host(Backend):
    """The NumPy backend."""

    on_host = True

    def dtype(self, x: Native) -> np.dtype[Any]:
        return x.dtype

    def _doubles(self) -> bool:
        return True

    def native(self, dtype: DTypeLike) -> Any:
        return np.dtype(dtype)

    def upload(self, values: Any, dtype: DTypeLike | None = None) -> Native:
        return np.asarray(values, dtype=dtype)

    def download(self, x: Native) -> NDArray[Any]:
        return np.asarray(x)

    def _number(self, value: float, like: Native) -> Any:
        return value

    def row_energy(self, x: Native) -> Native:
        return np.vecdot(x, x).real[..., None]

    def dot(self, u: Native, v: Native) -> Native:
        return np.vecdot(u, v).real[..., None]

    def column_energy(self, matrix: Native) -> Native:
        def energy(rows: Native) -> Native:
            parts = (rows.real, rows.imag) if rows.dtype.kind == "c" else (rows,)
            with np.errstate(all="ignore"):
                return sum(np.einsum("ij,ij->j", part, part) for part in parts)

        # A fixed split, so that the sums do not depend on the number of cores.
        pieces = np.array_split(matrix, 8) if matrix.size > 8 * _WORTH_THREADS else [matrix]
        return sum(thread_map(energy, pieces))

    def full(self, shape: tuple[int, ...], value: complex, dtype: DTypeLike) -> Native:
        return np.full(shape, value, dtype) if shape else np.array(value, dtype)

    def largest(self, values: Native, count: int) -> Native:
        level = np.partition(values, -count, axis=-1)[:, -count, None]
        above, tied = values > level, values == level
        room = count - above.sum(axis=-1, keepdims=True)
        return above | (tied & (np.cumsum(tied, axis=-1) <= room))

    def positions(self, mask: Native, width: int) -> Native:
        if (np.count_nonzero(mask, axis=-1) == width).all():
            return np.flatnonzero(mask).reshape(-1, width) % mask.shape[-1]
        return super().positions(mask, width)

    def scatter(self, values: Native, index: Native, size: int) -> Native:
        out = np.zeros((len(values), size), values.dtype)
        out[np.arange(len(values))[:, None], index] = values
        return out

    def columns(self, matrix: Native, index: Native) -> Native:
        if matrix.flags.c_contiguous and len(index) == 1:
            out = np.empty((len(matrix), index.shape[1]), matrix.dtype)
            count = cores() if out.size >= _WORTH_THREADS else 1
            pieces = list(
                zip(np.array_split(matrix, count), np.array_split(out, count), strict=True)
            )
            thread_map(lambda piece: np.take(piece[0], index[0], 1, piece[1], "clip"), pieces)
            return out.T[None]
        return matrix.T[index]  # numpy.take would first copy a matrix of any other layout

    def quadratic_forms(self, columns: Native, matrices: Native) -> Native:
        return np.einsum("...ij,...ij->...j", columns.conj(), matrices @ columns).real

    def filtered(self, images: Native, stencils: Stencils) -> Native:
        if images[0].size < WORTH_COMPILING:
            return super().filtered(images, stencils)
        from .._kernels.inference.stencils import filter_image

        (count, height, width), (up, side) = images.shape, np.abs(stencils.offsets).max(axis=0)
        padded = np.zeros((height + 2 * up, width + 2 * side), images.dtype)
        offsets, weights = (
            np.add(stencils.offsets, (up, side)),
            stencils.weights.astype(images.dtype),
        )
        sums = np.empty((count, len(weights), height, width), images.dtype)
        for image, out in zip(images, sums, strict=True):
            padded[up : up + height, side : side + width] = image
            filter_image(padded, offsets, weights, out)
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
