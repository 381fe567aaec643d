"""Least squares for one large signal, whose successive supports share most of their columns."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from .._backend import Array, backend_of, scatter, timed
from .design import Design
from .direct import Solution, direct_solution, passes, ridged

_WORTH_KEEPING = 0.9  # the share of a working set in use, below which the rest is dropped
_MOST_SWELLING = 30  # an inverse eigenvalue; those of dependent columns are beyond 1e5


class WorkingSet:
    """One signal's last columns and their Gram matrix, which its next support mostly shares."""

    def __init__(self) -> None:
        self._design: Design | None = None
        self._index = np.zeros(0, int)

    def image(self, A: Design, x: Any, support: Any) -> Array | None:
        """`A x` on the host, if the columns of x's support are all at hand."""
        if A is not self._design or len(x) > 1:
            return None
        is_held = np.count_nonzero(support[0, 0, self._index]) == np.count_nonzero(support)
        return x[..., self._index] @ self._columns if is_held else None

    def solve(self, A: Design, wanted: NDArray[np.bool_], y: Array) -> Solution:
        """Least squares on the `wanted` columns, of which only new ones are fetched."""
        backend, (m, n) = backend_of(y), A.shape
        if A is not self._design:
            self._design, self._index = A, self._index[:0]
        is_new, kept = wanted.copy(), np.flatnonzero(wanted[self._index])
        is_new[self._index] = False
        new = np.flatnonzero(is_new)
        if len(kept) < _WORTH_KEEPING * len(self._index) or len(self._index) + len(new) > m:
            self._keep(kept, y)
        if len(new):
            self._add(new, y)
        if (width := len(self._index)) > m:
            found = Solution(*direct_solution(self._columns[None, ...], None, y, np.array([width])))
        else:
            found = self._solution(wanted[self._index], y)
        return found.replace(x=scatter(found.x, backend.upload(self._index[None]), n))

    def _solution(self, is_used: NDArray[np.bool_], y: Array) -> Solution:
        """The inverse of the Gram matrix swells a random vector only if columns are dependent."""
        backend, (width, m), gram = backend_of(y), self._columns.shape, self._gram[None, ...]
        dtype, valid = backend.dtype(y), backend.upload(is_used[None, :, None])
        entries = np.sin(np.arange(1, width + 1) ** 2) * is_used
        probe = backend.upload(entries[None, :, None], dtype)
        gram = ridged(gram if is_used.all() else backend.keep(gram, valid & valid.mT))
        values, residual = backend.full((1, 1, 1), 0, dtype), y
        with timed("products"):
            for _ in range(passes(float(np.finfo(dtype).eps), width, m)):
                side = backend.keep(backend.conj(self._columns @ backend.conj(residual).mT), valid)
                found = backend.solve(gram, backend.xp.concat([probe, side], axis=2)).mT
                values = values + found[:, 1:, :]
                residual = y - values @ self._columns
        swelling = backend.row_energy(found[:, :1, :]) / width
        return Solution(values, residual, swelling < _MOST_SWELLING**2)

    def _keep(self, kept: NDArray[Any], like: Array) -> None:
        xp, self._index = backend_of(like).xp, self._index[kept]
        if len(kept):
            places = backend_of(like).upload(kept)
            self._columns: Array = xp.take(self._columns, places, axis=0)
            self._gram: Array = xp.take(xp.take(self._gram, places, axis=0), places, axis=1)

    def _add(self, new: NDArray[Any], like: Array) -> None:
        assert self._design is not None
        backend, xp = backend_of(like), backend_of(like).xp
        fresh = self._design.columns(backend.upload(new[None]), like)[0, ...]
        with timed("products"):
            gram = backend.conj(fresh) @ fresh.T
            if len(self._index):
                cross = backend.conj(fresh) @ self._columns.T
                upper = xp.concat([self._gram, backend.conj(cross).T], axis=1)
                gram = xp.concat([upper, xp.concat([cross, gram], axis=1)])
                fresh = xp.concat([self._columns, fresh])
        self._columns, self._gram, self._index = fresh, gram, np.append(self._index, new)
