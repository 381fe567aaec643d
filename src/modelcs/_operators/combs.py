"""Inner products of many columns from few products, for maps such as a blur.

If each column overlaps only those within some offsets of its own index, columns that are far
enough apart can share one product with `A^H A`: their responses do not mix.
"""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from .._backend import Array, backend_of
from .base import LinearMap

_SAMPLES = 8


def responses(A: LinearMap, places: NDArray[Any], like: Array) -> NDArray[Any]:
    """The rows of `A^H A` at some places, on the host."""
    backend = backend_of(like)
    columns = A.columns(backend.upload(places[None]), like)[0, ...]
    return backend.download(A.adjoint(columns))


class Combs:
    """Remembers at which offsets one map's columns overlap."""

    _near: NDArray[np.bool_] | None = None

    def _overlaps(self, A: LinearMap, like: Array) -> NDArray[np.bool_]:
        """For each difference of two indices, whether it was seen to matter."""
        if self._near is None:
            n, floor = A.shape[1], np.finfo(backend_of(like).dtype(like)).eps ** 0.7
            places, near = np.random.default_rng(0).integers(n, size=_SAMPLES), np.zeros(n, bool)
            for place, row in zip(places, np.abs(responses(A, places, like)), strict=True):
                near[np.abs(np.flatnonzero(row > floor * row[place]) - place)] = True
            near[0], self._near = True, near
        return self._near

    def are_sparse(self, A: LinearMap, like: Array) -> bool:
        """Whether columns overlap at so few offsets that many can share a product."""
        return bool(self._overlaps(A, like).mean() <= 0.06)

    def gram(self, A: LinearMap, index: Array, like: Array) -> Array | None:
        """`LinearMap.gram`, or None if the columns overlap too widely."""
        backend, near, n = backend_of(like), self._overlaps(A, like), A.shape[1]
        if not self.are_sparse(A, like):
            return None
        grams = []
        for groups in backend.download(index):
            colours = _colours(groups.ravel(), near).reshape(groups.shape)
            seen = []
            for colour in range(colours.max() + 1):
                comb = np.bincount(groups[colours == colour], minlength=n)[None]
                response = A.adjoint(A.forward(backend.upload(comb, backend.dtype(like))))
                seen.append(backend.download(response)[0, groups])
            table = np.stack(seen, axis=-1)  # (groups, w, colours)
            gram = np.take_along_axis(table, colours[:, None, :], axis=2)
            gram *= near[np.abs(groups[:, :, None] - groups[:, None, :])]
            grams.append((gram + gram.conj().mT) / 2)
        return backend.upload(np.stack(grams))


def _colours(places: NDArray[Any], near: NDArray[np.bool_]) -> NDArray[Any]:
    """A colour for each place, such that no place is near two of one colour."""
    colours = np.zeros(len(places), int)
    reached = np.zeros((len(places), 16), bool)  # which colours each place is near already
    for at, place in enumerate(places):
        around = near[np.abs(places - place)]
        free = ~reached[around].any(axis=0)
        colours[at] = free.argmax() if free.any() else len(free)
        if not free.any():
            reached = np.pad(reached, ((0, 0), (0, len(free))))
        reached[around, colours[at]] = True
    return colours
