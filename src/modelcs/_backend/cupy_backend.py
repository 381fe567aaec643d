"""CuPy, which computes on the current device, and has slow routes for stacks of matrices."""

import contextlib
from typing import Any

import numpy as np
from numpy.typing import NDArray

from .array import Native
from .backend import Backend
from .clock import timed

_MOST_BATCHED_SOLVE = 256  # rows; beyond, the batched LU factorisation is the slower
_MOST_JACOBI = 32  # rows; the batched route of `eigh` is meant for no more
_WORTH_TIMING = 2**20  # bytes; a smaller download is all waiting


class CuPy(Backend):
    """The CuPy backend."""

    batches = True

    def scope(self) -> contextlib.AbstractContextManager[Any]:
        import cupy

        return cupy.cuda.Device(self.device.id)

    def adopt(self) -> None:
        self.device.use()

    def free_memory(self) -> int:
        import cupy

        with self.scope():
            pool = cupy.get_default_memory_pool()
            free = self.device.mem_info[0] + pool.free_bytes()
            return min(free, pool.get_limit() - pool.used_bytes()) if pool.get_limit() else free

    def dtype(self, x: Native) -> np.dtype[Any]:
        return x.dtype if x.dtype.kind in "biufc" else super().dtype(x)

    def _doubles(self) -> bool:
        return True

    def _number(self, value: Any, like: Native) -> Any:
        return value

    def _upload(self, values: NDArray[Any]) -> Native:
        import cupy

        with self.scope():
            return cupy.asarray(values)

    def download(self, x: Native) -> NDArray[Any]:
        if x.nbytes >= _WORTH_TIMING:
            return super().download(x)
        with timed("products"):
            return self._download(x)

    def _download(self, x: Native) -> NDArray[Any]:
        import cupy

        with self.scope():
            return cupy.asnumpy(x)

    def wait(self, x: Native) -> None:
        import cupy

        with self.scope():
            cupy.cuda.get_current_stream().synchronize()

    def scatter(self, values: Native, index: Native, size: int) -> Native:
        import cupy

        out = cupy.zeros((values.shape[0], size), dtype=values.dtype)
        out[cupy.arange(values.shape[0])[:, None], index] = values
        return out

    def matmul(self, a: Native, b: Native) -> Native:
        """A batched product would first copy a transposed operand, and a 2-D one does not."""
        if a.ndim == b.ndim == 3 and a.shape[0] == b.shape[0] == 1:
            return (a[0] @ b[0])[None]
        return a @ b

    def solve(self, matrices: Native, sides: Native) -> Native:
        """Large stacks go by block elimination, which needs no pivots if they are definite."""
        xp, size, cut = self.xp, matrices.shape[-1], _MOST_BATCHED_SOLVE
        if size <= cut:
            return xp.linalg.solve(matrices, sides)
        if matrices.shape[0] == 1:
            return xp.linalg.solve(matrices[0], sides[0])[None]
        top = xp.concat([matrices[:, :cut, cut:], sides[:, :cut]], axis=2)
        top = xp.linalg.solve(matrices[:, :cut, :cut], top)
        taken, left = matrices[:, cut:, :cut] @ top, size - cut
        lower = self.solve(
            matrices[:, cut:, cut:] - taken[..., :left], sides[:, cut:] - taken[..., left:]
        )
        return xp.concat([top[..., left:] - top[..., :left] @ lower, lower], axis=1)

    def inv(self, matrices: Native) -> Native:
        if (size := matrices.shape[-1]) <= _MOST_BATCHED_SOLVE or matrices.ndim == 2:
            return super().inv(matrices)
        each = matrices.reshape(-1, size, size)
        inverses = [self.xp.linalg.inv(each[at]) for at in range(len(each))]
        return (self.xp.stack(inverses) if inverses[1:] else inverses[0]).reshape(matrices.shape)

    def eigh(self, matrices: Native) -> tuple[Native, Native]:
        if matrices.shape[-1] <= _MOST_JACOBI:
            return super().eigh(matrices)
        values, vectors = zip(
            *(self.xp.linalg.eigh(matrices[at]) for at in range(len(matrices))), strict=True
        )
        return self.xp.stack(values), self.xp.stack(vectors)
