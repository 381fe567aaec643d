"""Gaussian rows that each see a window of a signal's columns: a spatially coupled design.

The windows slide off both ends, so the outer columns share their rows with few others, and are
solved first. That frees rows for their neighbours, and a front moves inward. Krzakala, Mezard,
Sausset, Sun and Zdeborova, "Statistical-physics-based reconstruction in compressed sensing",
Phys. Rev. X 2, 2012.
"""

import functools
from typing import Any

import numpy as np
from numpy.typing import NDArray

from .._backend import Array, Resident, backend_of, timed
from .._resources import require_memory
from .base import LinearMap, Restriction, by_parts, if_banded
from .sparse import SparseProduct

# A front passes a bad spot if many rows see it, while the ends waste one window's rows. The best
# width therefore grows as the power 2/3 of the columns.
_WIDTH, _MOST_ROWS, _NARROWEST = 1.9, 400, 6
_EXTRA = 0.06  # of the rows that see a column: so many more go to each end


def chosen_width(m: int, columns: int) -> int:
    """The width that needs about the fewest readings, within a limit on the memory."""
    best = min(_WIDTH * columns / m ** (1 / 3), _MOST_ROWS * columns / m)
    return int(np.clip(round(max(best, _NARROWEST)), 1, max(columns // 2, 1)))


def window_starts(m: int, columns: int, width: int) -> NDArray[Any]:
    """The first column of each row's window, in order. The ends get some extra rows."""
    extra = int(_EXTRA * m * width / (columns + width))
    ends = np.linspace(1 - width, 0, extra + 2)[1:-1]
    even = (np.arange(m - 2 * extra) + 0.5) / (m - 2 * extra) * (columns + width - 1) - width + 0.5
    return np.sort(np.concat([even, ends, columns - width - ends]).round().astype(int))


def window_profile(m: int, columns: int, width: int) -> tuple[NDArray[Any], NDArray[np.float64]]:
    """For each column: the rows that may see it, and the share of each that it gets."""
    starts, column = window_starts(m, columns, width), np.arange(columns)
    first, last = (np.searchsorted(starts, at, "right") for at in (column - width, column))
    count = max(int((last - first).max()), 1)
    rows = np.minimum(first, m - count)[:, None] + np.arange(count)
    lengths = np.minimum(starts + width, columns) - np.maximum(starts, 0)
    return rows, ((rows >= first[:, None]) & (rows < last[:, None])) / lengths[rows]


def drawn(m: int, shape: tuple[int, ...], width: int, rng: np.random.Generator) -> "Banded":
    """One whose rows have equal norms, and whose columns have about 1."""
    height, columns = shape
    size = 8 * height * (m * width + columns) + 40 * m * width
    require_memory(size, f"a band of {m} rows on a signal of shape {shape}", "lower the width")
    rows, shares = window_profile(m, columns, width)
    entries = rng.standard_normal((*rows.shape, height))
    entries *= np.sqrt(shares * columns / m)[..., None]
    return Banded(entries, rows, m)


class Banded(LinearMap):
    """`entries[j]`, of shape (b, h), is what the `rows[j]` see of column j of an h x w signal."""

    def __init__(self, entries: Any, rows: NDArray[Any], m: int) -> None:
        width, _, height = entries.shape
        self._entries, self._rows = Resident(entries), rows
        self.shape, self.signal_shape = (m, height * width), (height, width)
        self.dtype = backend_of(entries).dtype(entries)

    def __reduce__(self) -> tuple[Any, ...]:
        return Banded, (self._entries.values, self._rows, self.shape[0])

    @functools.cached_property
    def _sums(self) -> tuple[SparseProduct, Resident]:
        """From the blocks' rows to the readings, and the index for the way back."""
        from scipy.sparse import csc_array

        rows = self._rows.ravel()
        parts = np.ones(rows.size, np.float32), rows, np.arange(rows.size + 1)
        return SparseProduct(csc_array(parts, (self.shape[0], rows.size))), Resident(rows)

    def _times(self, x: Array) -> Array:
        backend, count = backend_of(x), x.shape[0]
        xp, columns = backend.xp, backend.xp.reshape(x, (count, -1, len(self._rows)))
        parts = self._entries.like(x) @ backend.laid_out(xp.permute_dims(columns, (2, 1, 0)), "C")
        return self._sums[0](xp.reshape(xp.permute_dims(parts, (2, 0, 1)), (count, -1)))

    def _adjoint_times(self, u: Array) -> Array:
        xp, count = backend_of(u).xp, u.shape[0]
        parts = xp.reshape(xp.take(u, self._sums[1].like(u), axis=1), (count, *self._rows.shape))
        columns = xp.permute_dims(parts, (1, 0, 2)) @ self._entries.like(u)
        return xp.reshape(xp.permute_dims(columns, (1, 2, 0)), (count, -1))

    def _chosen(self, index: NDArray[Any]) -> Any:
        """Those columns of the matrix, as a SciPy CSC array."""
        from scipy.sparse import csc_array

        (row, column), size = np.divmod(index, len(self._rows)), self._rows.shape[1]
        parts = self._entries.values[column, :, row].ravel(), self._rows[column].ravel()
        return csc_array((*parts, size * np.arange(len(index) + 1)), (self.shape[0], len(index)))

    def column_cost(self) -> int:
        return self.shape[0]

    def columns(self, index: Array, like: Array) -> Array:
        backend = backend_of(like)
        with timed("products"):
            found = self._chosen(backend.download(index).ravel()).T.toarray()
        return backend.upload(found.reshape(*index.shape, -1), backend.dtype(like))

    def restrict(self, index: Array, like: Array) -> Restriction:
        if index.shape[0] > 1:
            return super().restrict(index, like)
        chosen = self._chosen(backend_of(index).download(index)[0])
        forward, adjoint = SparseProduct(chosen), SparseProduct(chosen.T)
        return Restriction(
            lambda values: by_parts(forward, values, False), lambda u: by_parts(adjoint, u, False)
        )

    def column_norms(self, like: Array) -> NDArray[np.float64]:
        entries = self._entries.values
        return np.sqrt(np.einsum("jbi,jbi->ij", entries, entries)).ravel()

    def weighted_norms(self, weights: NDArray[Any], like: Array) -> NDArray[np.float64]:
        entries, parts = self._entries.values, weights[:, self._rows]
        return np.sqrt(np.einsum("sjb,jbi,jbi->sij", parts, entries, entries)).reshape(
            len(weights), -1
        )

    def profile(self, places: NDArray[Any]) -> Any:
        from scipy.sparse import csc_array

        (width, size), entries = self._rows.shape, self._entries.values
        parts = np.vecdot(entries, entries).ravel(), self._rows.ravel(), size * np.arange(width + 1)
        return if_banded(csc_array(parts, (self.shape[0], width)).tocsr(), size)

    def stretch(self, places: NDArray[Any], like: Array) -> LinearMap:
        backend, entries = backend_of(like), self._entries.like(like)
        some = backend.xp.take(entries, backend.upload(places[0]), axis=0)
        return Banded(some, self._rows[places[0]], self.shape[0])
