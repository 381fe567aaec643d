"""The system in which each column of the signal has its own small matrix."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from .._backend import Array, backend_of
from .coherence import INCOHERENT, NOTABLE, coherence
from .dense import SmallDense
from .least_squares import direct_solution
from .protocol import Coherence


def block_columns(blocks: Array, index: Array) -> Array:
    """Columns of `blocks` as rows, for `index` of shape (signals * blocks, chosen)."""
    backend, (count, rows, height) = backend_of(blocks), blocks.shape
    xp = backend.xp
    first = xp.arange(index.shape[0], dtype=index.dtype, device=backend.device) % count * height
    flat = xp.reshape(index + first[:, None], (-1,))
    return xp.reshape(
        xp.take(xp.reshape(blocks.mT, (-1, rows)), flat, axis=0), (*index.shape, rows)
    )


def solve_columns(
    matrices: Array, y: Array, support: Array, counts: NDArray[Any]
) -> tuple[Array, Array]:
    """Least squares, and its residual. `counts` bound the entries of each column's support."""
    backend, count, (blocks, rows, height) = backend_of(y), y.shape[0], matrices.shape
    xp, counts = backend.xp, counts.ravel()
    mask = xp.reshape(xp.reshape(support, (count, height, blocks)).mT, (-1, height))
    index = backend.positions(mask, max(1, int(counts.max())))
    chosen, valid = block_columns(matrices, index), backend.gather(mask, index)
    values = direct_solution(chosen, valid, xp.reshape(y, (-1, rows)), counts)
    x = xp.reshape(backend.scatter(values, index, height), (count, blocks, height))
    residual = y - xp.reshape(values[:, None, :] @ chosen, y.shape)
    return xp.reshape(x.mT, support.shape), residual


class BlockDiagonal(SmallDense):
    """Solves for all columns side by side."""

    _rescales = False  # a few stuck columns would speak for all

    def suits(self) -> bool:
        return self.A.blocks > 1

    def _some_columns(self, count: int) -> Array:
        return self.A.matrices(self._like, slice(count)).mT

    def _find_coherence(self) -> Coherence:
        """A few rows make columns parallel by chance; message passing is the cure for that."""
        backend, (_, rows, height) = self._backend, self._matrices.shape
        block, places = backend.download(self._matrices[0, ...]), np.arange(1, 7) * height // 7
        if rows >= height / 2:
            return coherence(block[:, places].conj().T @ block, places)._replace(is_local=True)
        # Chance cancels in the mean over all adjacent pairs; the overlap on a fine grid does not.
        varying = block - block.mean(axis=1, keepdims=True)
        cosine = abs(np.vdot(varying[:, 1:], varying[:, :-1])) / (
            np.vdot(varying, varying).real or 1
        )
        is_notable = cosine > max(NOTABLE, 5 / np.sqrt(block.size))
        return Coherence(float(cosine), True) if is_notable else INCOHERENT

    def apply(self, x: Array, support: Array) -> Array:
        return self.A.forward(x)

    def least_squares(
        self, y: Array, support: Array, start: Array, slack: Array, steps: int
    ) -> tuple[Array, Array]:
        backend, blocks = self._backend, self.A.blocks
        counts = backend.xp.count_nonzero(
            backend.xp.reshape(support, (y.shape[0], -1, blocks)), axis=1
        )
        return solve_columns(self._matrices, y, support, backend.download(counts))

    def hidden_error(self, y: Array, residual: Array) -> Array:
        """A column can be far off while its variances are small."""
        return self._backend.row_energy(residual) / self._backend.row_energy(y)
