"""A design whose rows each keep to some columns of a 2-D signal, and how much they see of each."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from .._backend import Array, backend_of, by_rows, gather
from .._models.layout import Layout
from .._operators.base import LinearMap
from .._operators.sparse import SparseMatrix
from .design import Design

_FIXED_POINT = 24  # iterations
_MOST_GAIN = 4.0  # for a constant signal, over that of independent entries with no mean


def is_centred(A: Design, like: Array) -> bool:
    """For columns of unit norm. A mean would make approximate message passing diverge."""
    backend, n = backend_of(like), A.shape[1]
    image = A.forward(backend.full((1, 1, n), 1, backend.dtype(like)))
    return bool(backend.download(backend.row_energy(image)).max() < _MOST_GAIN * n)


@dataclass(frozen=True)
class Band:
    """What belongs to the operator alone. Figures for columns are (signals, 1, columns)."""

    layout: Layout
    places: NDArray[Any]
    """Each entry's index, in the signal's shape."""
    table: Any
    """The share of each column's energy that each row has: a SciPy array, (rows, columns)."""
    shares: LinearMap
    """The same as a map."""

    @classmethod
    def of(cls, A: LinearMap, layout: Layout) -> "Band | None":
        """If A has one, for signals in that layout."""
        layout = layout if A.signal_shape is None else Layout(A.signal_shape)
        if len(layout.shape) != 2:
            return None
        order: Any = "F" if layout.column_major else "C"
        places = np.arange(A.shape[1]).reshape(layout.shape, order=order)
        if (table := A.profile(places)) is None:
            return None
        table = (table / np.maximum(table.sum(axis=0), 1e-300)).tocsc()
        return cls(layout, places, table, SparseMatrix(table))

    def stretch(self, A: Design, columns: NDArray[Any], like: Array) -> tuple["Band", Design]:
        """This and its design, for a signal of only those columns. Its places are in the whole."""
        places, table = self.places[:, columns], self.table[:, columns]
        scale = A.scale_at(backend_of(like).upload(places.reshape(1, -1)))
        narrow = A.replace(base=A.base.stretch(places, like), scale=scale)
        return Band(Layout(places.shape), places, table, SparseMatrix(table)), narrow

    def part(self, whole: Array) -> Array:
        """A stretch's entries of the whole signal."""
        return gather(whole, backend_of(whole).upload(self.places.reshape(1, -1)))

    def placed(self, part: Array, whole: Array) -> Array:
        """The whole signal with new values for a stretch."""
        backend, index = backend_of(whole), np.arange(whole.shape[2])
        index[self.places.ravel()] = whole.shape[2] + np.arange(self.places.size)
        return gather(backend.xp.concat([whole, part], axis=2), backend.upload(index[None]))

    def near(self, mask: NDArray[np.bool_]) -> NDArray[np.bool_]:
        """The columns that share a row with those of the mask."""
        return (self.table.T @ (self.table @ mask.astype(float)) > 0) | mask

    def evened(self, rows: NDArray[Any]) -> NDArray[Any]:
        """Values for the rows, over the mean size of those that see the same columns."""
        sizes, table = np.abs(rows).reshape(-1, rows.shape[-1]), self.table
        near = (sizes @ table @ table.T / np.maximum(table.sum(axis=1), 1e-300)).reshape(rows.shape)
        return rows / np.where(near > 0, near, 1)

    def by_column(self, values: Array) -> Array:
        """The mean of each column's entries."""
        xp = backend_of(values).xp
        values = xp.broadcast_to(values, (*values.shape[:2], self.places.size))
        return xp.reshape(xp.mean(self.layout.shaped(values), axis=1), (*values.shape[:2], -1))

    def by_entry(self, values: Array) -> Array:
        """From a value for each column."""
        xp, shape = backend_of(values).xp, (values.shape[0], *self.places.shape)
        return self.layout.flat(xp.broadcast_to(values, shape))[:, None, :]

    def to_rows(self, values: Array) -> Array:
        """The sum of the columns' values, weighted by each row's share of them."""
        return by_rows(self.shares.forward, values)

    def to_columns(self, values: Array) -> Array:
        """The mean of the values of each column's rows."""
        return by_rows(self.shares.adjoint, values)

    def left_by_fit(self, support: Array, like: Array) -> tuple[Array, Array]:
        """The variances of white noise's residual in each row, and of its gradient in each entry.

        They are message passing's at its fixed point, under a prior that is flat on the support.
        """
        backend = backend_of(like)
        counts = self.by_column(backend.cast(support, backend.dtype(like))) * len(self.places)
        columns = backend.xp.ones_like(counts)
        for _ in range(_FIXED_POINT):
            rows = 1 / (1 + self.to_rows(backend.divide(counts, columns)))
            columns = self.to_columns(rows)
        return rows, self.by_entry(columns)
