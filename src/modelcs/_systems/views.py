"""A map with scaled columns, or with whitened rows. Neither copies the matrix."""

from typing import Any

import numpy as np

from .._backend import Array, Resident, backend_of
from .._operators.base import ALL, LinearMap, Restriction, from_columns
from .spectrum import Spectrum

_OUTLIER = 3  # an eigenvalue this many times the top of the bulk


class _View(LinearMap):
    def __init__(self, A: LinearMap) -> None:
        self._inner = A
        self.shape, self.dtype, self.blocks, self.stored = A.shape, A.dtype, A.blocks, A.stored


class Scaled(_View):
    """`A @ diag(scale)`."""

    def __init__(self, A: LinearMap, scale: Resident) -> None:
        super().__init__(A)
        self._scale, self.orthogonal, self.incoherent = (
            scale,
            A.orthogonal and scale.values.size == 1,
            A.incoherent,
        )
        self.row_gains = A.row_gains if scale.values.size == 1 else None

    def forward(self, x: Array) -> Array:
        return self._inner.forward(x * self._scale.like(x))

    def adjoint(self, u: Array) -> Array:
        return self._inner.adjoint(u) * self._scale.like(u)

    def restrict(self, index: Array, like: Array) -> Restriction:
        inner, scale = self._inner.restrict(index, like), self._scale.like(like)[None, :]
        if scale.shape[1] > 1:
            scale = self._at(index, like)
        if inner.columns is None:
            return Restriction(
                lambda v: inner.forward(v * scale), lambda u: inner.adjoint(u) * scale
            )
        columns = inner.columns
        columns *= scale[:, :, None]  # a fresh copy, so this may be done in place
        return from_columns(columns)

    def columns(self, index: Array, like: Array) -> Array:
        if self.stored:
            return super().columns(index, like)
        return self._inner.columns(index, like) * self._at(index, like)[..., None]

    def through_pixels(self) -> tuple[LinearMap, LinearMap] | None:
        factors = self._inner.through_pixels() if self._scale.values.size == 1 else None
        return factors and (Scaled(factors[0], self._scale), factors[1])

    def column_cost(self) -> int:
        return self._inner.column_cost()

    def _at(self, index: Array, like: Array) -> Array:
        xp = backend_of(like).xp
        scale = xp.broadcast_to(self._scale.like(like), (self.shape[1],))
        return xp.reshape(xp.take(scale, xp.reshape(index, (-1,))), index.shape)

    def gram(self, index: Array, like: Array) -> Array:
        norms = self._scale.values
        has_columns = self.stored and self.blocks == 1
        if not has_columns and 1e-15 < norms.max() < 1e15:  # or inner products may overflow
            scale = self._at(index, like)
            return self._inner.gram(index, like) * scale[..., None] * scale[..., None, :]
        return super().gram(index, like)

    def has_cheap_gram(self, like: Array) -> bool:
        return self._inner.has_cheap_gram(like)

    def sparse(self, like: Array) -> Any:
        matrix = self._inner.sparse(like)
        return None if matrix is None else matrix.multiply(self._scale.values).tocsr()

    def matrices(self, like: Array, columns: slice = ALL) -> Array:
        backend, matrices = backend_of(like), self._inner.matrices(like, columns)
        scale = backend.xp.broadcast_to(self._scale.like(like), (self.shape[1],))
        scale = backend.xp.reshape(scale, (-1, self.blocks)).T[:, None, :]
        return matrices * scale[:, :, columns]


class Whitened(_View):
    """`W @ A`, for a Hermitian W that evens out the spectrum and keeps columns near unit norm."""

    def __init__(self, A: LinearMap, spectrum: Spectrum, like: Array) -> None:
        super().__init__(A)
        self._spectrum = spectrum
        values, counts, width = spectrum.values, spectrum.counts, A.shape[1] / A.blocks
        if spectrum.complete:
            rank = np.count_nonzero(values, axis=1, keepdims=True)
            undo, rest = np.sqrt(values * rank / width), 0.0
        else:  # only outliers can be told apart from the bulk, and brought down to it
            bulk = values[0, np.searchsorted(np.cumsum(counts), 0.9 * counts.sum())] or values.max()
            kept = np.where(values > _OUTLIER * bulk, bulk, values)
            rest = float(np.sqrt((kept * counts).sum() / width))
            undo = rest * np.sqrt(np.where(values > _OUTLIER * bulk, values / bulk, 1))
        apply = np.divide(1, undo, out=np.zeros_like(undo), where=undo > 0)
        self._apply, self._undo = (
            (Resident((gains - other)[:, None, :]).like(like), other)
            for gains, other in ((apply, rest and 1 / rest), (undo, rest))
        )

    def whiten(self, u: Array) -> Array:
        """Measurements, as this operator would have made them."""
        return self._spectrum.filter(u, *self._apply)

    def colour(self, u: Array) -> Array:
        """The inverse of `whiten`, on the range of the operator."""
        return self._spectrum.filter(u, *self._undo)

    def forward(self, x: Array) -> Array:
        return self.whiten(self._inner.forward(x))

    def adjoint(self, u: Array) -> Array:
        return self._inner.adjoint(self.whiten(u))

    def restrict(self, index: Array, like: Array) -> Restriction:
        xp, inner = backend_of(like).xp, self._inner.restrict(index, like)
        if inner.columns is None:
            return Restriction(
                lambda v: self.whiten(inner.forward(v)), lambda u: inner.adjoint(self.whiten(u))
            )
        columns = self.whiten(xp.reshape(inner.columns, (-1, self.shape[0])))
        return from_columns(xp.reshape(columns, inner.columns.shape))

    def matrices(self, like: Array, columns: slice = ALL) -> Array:
        backend = backend_of(like)
        xp, matrices = backend.xp, self._inner.matrices(like, columns)
        matrices = backend.cast(matrices, backend.dtype(like))
        rows = xp.reshape(xp.permute_dims(matrices, (2, 0, 1)), (matrices.shape[2], -1))
        return xp.permute_dims(xp.reshape(self.whiten(rows), (-1, *matrices.shape[:2])), (1, 2, 0))
