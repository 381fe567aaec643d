"""One array library on one device, using nothing but the array API standard."""

import contextlib
import functools
import math
from dataclasses import dataclass
from typing import Any, ClassVar

import numpy as np
from numpy.typing import DTypeLike, NDArray

from .._resources import total_memory
from .array import Array, Native
from .clock import timed
from .stencils import Stencils

_DTYPES = (
    *("float64", "float32", "complex128", "complex64", "bool", "float16"),
    *("int64", "int32", "int16", "int8", "uint64", "uint32", "uint16", "uint8"),
)


@functools.cache
def _has_doubles(backend: "Backend") -> bool:
    return "float64" in backend.xp.__array_namespace_info__().dtypes(device=backend.device)


@dataclass(frozen=True)
class Backend:
    """Where arrays live. Subclasses replace a method where their library has a better way.

    Code above the dispatcher names types by NumPy dtypes; `dtype` and `native` translate.
    """

    name: str
    xp: Any
    device: Any

    on_host: ClassVar[bool] = False
    """Whether looking at a value is free."""
    batches: ClassVar[bool] = False
    """Whether a few large operations beat many small ones, even if they do more arithmetic."""

    def __hash__(self) -> int:
        return hash((self.name, repr(self.device)))  # CuPy's devices are unhashable

    def scope(self) -> contextlib.AbstractContextManager[Any]:
        """A block in which new arrays land on this device."""
        return contextlib.nullcontext()

    def adopt(self) -> None:
        """Make this the device of a new thread, which has inherited none."""

    def is_complete(self) -> bool:
        """Whether it has all the operations that solvers call. If not, the host works for it."""
        return True

    def free_memory(self) -> int:
        """Bytes that a batch may plan on."""
        return total_memory() // 2

    def portion(self, cached: int) -> int:
        """How many numbers to work on at once, where `cached` many would suit a CPU."""
        return max(cached, self.free_memory() // 256) if self.batches else cached

    def is_out_of_memory(self, error: Exception) -> bool:
        """Whether a smaller batch might avoid `error`."""
        text = str(error).lower()
        return isinstance(error, MemoryError) or "out of memory" in text

    def is_singular(self, error: Exception) -> bool:
        """Whether `error` comes from a matrix that could not be factored."""
        return isinstance(error, np.linalg.LinAlgError)

    def is_accelerator(self) -> bool:
        """Whether the device is something other than the CPU."""
        return "cpu" not in repr(self.device).lower()

    # Types

    def dtype(self, x: Array) -> np.dtype[Any]:
        """The NumPy dtype of `x`. Types that NumPy lacks count as float16."""
        for name in _DTYPES:
            if hasattr(self.xp, name) and x.dtype == getattr(self.xp, name):
                return np.dtype(name)
        return np.dtype("float16")

    def is_complex(self, x: Array) -> bool:
        """Unlike `dtype`, this knows types that NumPy lacks."""
        return self.dtype(x).kind == "c"

    def supported(self, dtype: DTypeLike) -> np.dtype[Any]:
        """`dtype`, in single precision if that is all the device has."""
        dtype = np.dtype(dtype)
        if dtype in (np.float64, np.complex128) and not self._doubles():
            return np.dtype("complex64" if dtype.kind == "c" else "float32")
        return dtype

    def _doubles(self) -> bool:
        return _has_doubles(self)

    def native(self, dtype: DTypeLike) -> Any:
        """The library's own name for a NumPy dtype."""
        return getattr(self.xp, self.supported(dtype).name)

    def cast(self, x: Array, dtype: DTypeLike) -> Array:
        """`x` in another type, or itself."""
        native = self.native(dtype)
        return x if x.dtype == native else self.xp.astype(x, native)

    def full(self, shape: tuple[int, ...], value: complex, dtype: DTypeLike) -> Array:
        """A constant array."""
        return self.xp.full(shape, value, dtype=self.native(dtype), device=self.device)

    def eye(self, size: int, dtype: DTypeLike) -> Array:
        """An identity matrix."""
        return self.xp.eye(size, dtype=self.native(dtype), device=self.device)

    # Transfers

    def upload(self, values: Any, dtype: DTypeLike | None = None) -> Array:
        """Copy host data to the device."""
        values = np.asarray(values)
        with timed("transfers"):
            dtype = self.supported(values.dtype if dtype is None else dtype)
            return self._upload(np.array(values, dtype=dtype, order="C"))

    def download(self, x: Array | NDArray[Any]) -> NDArray[Any]:
        """`x` on the host, for reading only. This waits for the device."""
        with timed("products"):
            self.wait(x)
        with timed("transfers"):
            return self._download(x)

    def _upload(self, values: NDArray[Any]) -> Array:
        return self.xp.asarray(values, device=self.device)

    def _download(self, x: Native) -> NDArray[Any]:
        return np.from_dlpack(x, device="cpu")

    def wait(self, x: Native) -> None:
        """Let queued work finish, so that its time is not charged to a transfer."""

    def plain(self, x: Array) -> Array:
        """`x` on one device, and without any record of gradients."""
        return x

    # What the standard lacks. Arrays are (signals, entries), and each row is treated alone.

    def energy(self, x: Array) -> Array:
        """`abs(x) ** 2`, without the root."""
        if self.dtype(x).kind == "c":
            return self.xp.real(x) ** 2 + self.xp.imag(x) ** 2
        return x * x

    def row_sum(self, x: Array) -> Array:
        """Along the last axis, which is kept."""
        return self.xp.sum(x, axis=-1, keepdims=True)

    def row_energy(self, x: Array) -> Array:
        """The squared norms along the last axis, which is kept."""
        return self.xp.sum(self.energy(x), axis=-1, keepdims=True)

    def row_mean(self, x: Array) -> Array:
        """The mean along the last axis, which is kept."""
        return x if x.shape[-1] == 1 else self.xp.mean(x, axis=-1, keepdims=True)

    def dot(self, u: Array, v: Array) -> Array:
        """The real part of the inner products along the last axis, which is kept."""
        return self.xp.real(self.xp.sum(self.conj(u) * v, axis=-1, keepdims=True))

    def column_energy(self, matrices: Array) -> Array:
        """The squared norm of each column, without a temporary of the matrices' size."""
        rows = matrices.shape[-2]
        step = max(1, self.portion(2**22) * rows // math.prod(matrices.shape))
        parts = (matrices[..., at : min(at + step, rows), :] for at in range(0, rows, step))
        return functools.reduce(self.xp.add, (self.xp.sum(self.energy(p), axis=-2) for p in parts))

    def survey(self, matrix: Array, u: Array) -> tuple[Array, Array]:
        """`column_energy` and `u @ matrix`, by one pass over the matrix where that can be done."""
        return self.column_energy(matrix), u @ matrix

    def conj(self, x: Array) -> Array:
        """The conjugate, without a copy of real data."""
        return self.xp.conj(x) if self.dtype(x).kind == "c" else x

    def combine(self, real: Array, imag: Array) -> Array:
        """A complex array from its parts."""
        dtype = np.result_type(self.dtype(real), np.complex64)
        return self.cast(real, dtype) + 1j * self.cast(imag, dtype)

    def _number(self, value: Array | float, like: Array) -> Any:
        return self.full((), value, self.dtype(like)) if isinstance(value, int | float) else value

    def clip(self, x: Array, least: float, most: float) -> Array:
        """The standard's `clip` goes through boolean masks on CuPy, which wait for the device."""
        return self.at_most(self.at_least(x, least), most)

    def at_least(self, x: Array, least: Array | float) -> Array:
        """`x`, raised to `least`."""
        return self.xp.maximum(x, self._number(least, x))

    def at_most(self, x: Array, most: Array | float) -> Array:
        """`x`, lowered to `most`."""
        return self.xp.minimum(x, self._number(most, x))

    def keep(self, x: Array, mask: Array) -> Array:
        """`x` where `mask` holds, and zero elsewhere."""
        return self.xp.where(mask, x, self._number(0, x))

    def divide(self, top: Array, bottom: Array) -> Array:
        """A quotient that is zero where `bottom` is not positive."""
        good = bottom > 0
        return self.keep(top / self.xp.where(good, bottom, self._number(1, bottom)), good)

    def largest(self, values: Array, count: int | NDArray[Any]) -> Array:
        """A mask of the `count` largest values of each row. Among equals the first win."""
        order = self.xp.argsort(-values, axis=-1, stable=True)[:, : int(np.max(count))]
        is_kept = np.broadcast_to(
            np.arange(order.shape[1]) < np.reshape(count, (-1, 1)), order.shape
        )
        kept = self.full(order.shape, True, bool) if is_kept.all() else self.upload(is_kept)
        return self.scatter(kept, order, values.shape[-1])

    def count(self, mask: Array) -> Array:
        """How many entries hold along the last axis, which is kept."""
        return self.xp.count_nonzero(mask, axis=-1)[..., None]

    def positions(self, mask: Array, width: int) -> Array:
        """`width` distinct indices that start with those where `mask` holds."""
        return self.xp.argsort(self.cast(~mask, "int8"), axis=-1, stable=True)[:, :width]

    def gather(self, x: Array, index: Array) -> Array:
        """The entries of `x` at `index`, which has one row or one for each signal."""
        if index.shape[0] == 1:
            return self.xp.take(x, index[0, :], axis=1)
        return self.xp.take_along_axis(x, index, axis=1)

    def scatter(self, values: Array, index: Array, size: int) -> Array:
        """The inverse of `gather` for distinct indices, with zeros elsewhere."""
        xp, count = self.xp, values.shape[0]
        starts = xp.arange(count, dtype=index.dtype, device=self.device)[:, None] * size
        flat = xp.reshape(index + starts, (-1,))
        order = xp.argsort(flat)
        flat, values = xp.take(flat, order), xp.take(xp.reshape(values, (-1,)), order)
        wanted = xp.arange(count * size, dtype=index.dtype, device=self.device)
        at = xp.searchsorted(flat, wanted) % flat.shape[0]
        found = self.keep(xp.take(values, at), xp.take(flat, at) == wanted)
        return xp.reshape(found, (count, size))

    def columns(self, matrix: Array, index: Array) -> Array:
        """Columns of a matrix, as rows: (signals, indices, m)."""
        picked = self.xp.take(matrix, self.xp.reshape(index, (-1,)), axis=1)
        return self.xp.reshape(picked.T, (*index.shape, matrix.shape[0]))

    def laid_out(self, matrices: Array, order: str) -> Array:
        """A stack of matrices with contiguous rows ("C") or columns ("F"), where that helps."""
        return matrices

    def matmul(self, a: Array, b: Array) -> Array:
        """`a @ b`, where either may be a large transposed view."""
        return a @ b

    def solve(self, matrices: Array, sides: Array) -> Array:
        """For a stack of positive definite matrices."""
        return self.xp.linalg.solve(matrices, sides)

    def inv(self, matrices: Array) -> Array:
        """The inverses of positive definite matrices, along the last two axes."""
        return self.xp.linalg.inv(matrices)

    def quadratic_forms(self, columns: Array, matrices: Array) -> Array:
        """`a^H M a` for each column a, with Hermitian matrices M."""
        return self.xp.real(self.xp.sum(self.conj(columns) * (matrices @ columns), axis=-2))

    def eigh(self, matrices: Array) -> tuple[Array, Array]:
        """The eigenvalues and eigenvectors of a stack of Hermitian matrices."""
        values, vectors = self.xp.linalg.eigh(matrices)
        return values, vectors

    def median(self, x: Array) -> Array:
        """The median along the last axis."""
        ordered, count = self.xp.sort(x, axis=-1), x.shape[-1]
        return (ordered[..., (count - 1) // 2] + ordered[..., count // 2]) / 2

    def filtered(self, images: Array, stencils: Stencils) -> Array:
        """Each stencil's sum at each pixel: from (signals, h, w) to (signals, stencils, h * w)."""
        xp, (count, height, width) = self.xp, images.shape
        rows, columns, weights = stencils.tables(self, height, width, self.dtype(images))
        # One zero after the last pixel serves for all that lie beyond the edges.
        pixels = xp.reshape(images, (count, -1))
        pixels = xp.concat([pixels, self.full((count, 1), 0, self.dtype(images))], axis=1)
        step, offsets, sums = max(1, 2**24 // (height * width)), weights.shape[1], None
        for span in (slice(at, min(at + step, offsets)) for at in range(0, offsets, step)):
            index = self.at_most(rows[span, ...] + columns[span, ...], height * width)
            shifted = xp.take(pixels, xp.reshape(index, (-1,)), axis=1)
            product = weights[:, span] @ xp.reshape(shifted, (count, -1, height * width))
            sums = product if sums is None else sums + product
        assert sums is not None
        return sums

    def unpack(self, packed: Array, size: int) -> Array:
        """Hermitian matrices from their lower triangles, row by row, along the last axis.

        Complex ones come as real numbers: all real parts, and then all imaginary parts.
        """
        xp, (i, j) = self.xp, np.indices((size, size))
        low, high, half = np.minimum(i, j), np.maximum(i, j), size * (size + 1) // 2
        index = self.upload((high * (high + 1) // 2 + low).ravel())
        shape = (*packed.shape[:-1], size, size)
        real = xp.reshape(xp.take(packed, index, axis=-1), shape)
        if packed.shape[-1] == half:
            return real
        imag = xp.reshape(xp.take(packed, index + half, axis=-1), shape)
        return self.combine(real, imag * self.upload(np.sign(i - j), self.dtype(packed)))

    def solve_packed(self, packed: Array, y: Array, size: int) -> tuple[Array, Array]:
        """The inverses of positive definite matrices, and their products with `y`.

        Matrices are as `unpack` takes them, and complex vectors are split in the same way.
        """
        xp, (i, j) = self.xp, np.tril_indices(size)
        inverse = self.inv(self.unpack(packed, size))
        flat = xp.reshape(inverse, (*packed.shape[:-1], -1))
        lower = xp.take(flat, self.upload(i * size + j), axis=-1)
        if y.shape[-1] == size:
            return lower, (inverse @ y[..., None])[..., 0]
        x = (inverse @ self.combine(y[..., :size], y[..., size:])[..., None])[..., 0]
        return self.parts(lower), self.parts(x)

    def parts(self, x: Array) -> Array:
        """The real parts and then the imaginary parts, along the last axis."""
        return self.xp.concat([self.xp.real(x), self.xp.imag(x)], axis=-1)

    def fft(self, kind: str, x: Array, size: int) -> Array:
        """The orthonormal "fft", "ifft", "rfft" or "irfft" of length `size`, on the last axis."""
        return getattr(self.xp.fft, kind)(x, n=size, axis=-1, norm="ortho")

    def fftn(self, kind: str, x: Array, sizes: tuple[int, ...], axes: tuple[int, ...]) -> Array:
        """The same as `fft` over several axes, each padded with zeros to its size."""
        return getattr(self.xp.fft, f"{kind}n")(x, s=sizes, axes=axes, norm="ortho")
