"""`A^H A` on groups of columns: from indices (signals, groups, w) to (signals, groups, w, w)."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from .._backend import Array, backend_of, gather, timed
from .._operators.probed import Probed
from .design import ChannelDesign, Design
from .norms import offset_parts

_AT_ONCE = 2**24  # entries of columns


def has_cheap_gram(A: Design, like: Array) -> bool:
    """Whether `gram` takes much less than one product for each column."""
    base = A.base
    is_local = not isinstance(base, Probed) or base.sparse_columns()
    return bool(is_local) or base.overlaps(like) is not None


def gram(A: Design, index: Array, like: Array) -> Array:
    """For a design that is not whitened. Channels with their own matrices lie along axis 0."""
    if isinstance(A, ChannelDesign):
        index = backend_of(like).xp.broadcast_to(index, (A.channels, *index.shape[1:]))
        return gram(A.each, index, like[:, :1, :])
    backend, base, (signals, groups, width) = backend_of(like), A.base, index.shape
    xp, flat = backend.xp, backend.xp.reshape(index, (signals, -1))
    with timed("products"):
        if base.blocks > 1:
            columns = block_columns(A.matrices(like), flat)
            columns, block = xp.reshape(columns, (*index.shape, -1)), index % base.blocks
            products = backend.conj(columns) @ columns.mT
            return backend.keep(products, block[..., None] == block[..., None, :])
        if base.sparse_columns():
            on_host = _of_sparse_columns(A, backend.download(index))
            found = backend.upload(on_host, backend.dtype(like))
        elif (near := base.overlaps(like)) is not None:
            found = backend.upload(_by_combs(A, backend.download(index), near, like))
        else:
            return _of_dense_columns(A, index, like)
    if A.offsets is None:
        return found
    means = xp.reshape(gather(offset_parts(A, like), flat).mT, (signals, groups, width, -1))
    return found - means @ backend.conj(means).mT


def block_columns(matrices: Array, index: Array) -> Array:
    """Each entry's column in its own block: from (signals, chosen) to (signals, chosen, rows)."""
    xp, (count, _, rows, _) = backend_of(index).xp, matrices.shape
    return gather(xp.reshape(xp.permute_dims(matrices, (0, 2, 3, 1)), (count, rows, -1)), index).mT


def _of_dense_columns(A: Design, index: Array, like: Array) -> Array:
    backend, (signals, groups, width), m = backend_of(like), index.shape, A.shape[0]
    xp, step, grams = backend.xp, max(1, backend.portion(_AT_ONCE) // (signals * width * m)), []
    for at in range(0, groups, step):
        some = xp.reshape(index[:, at : min(at + step, groups), :], (signals, -1))
        columns = xp.reshape(A.columns(some, like), (-1, width, m))
        products = backend.matmul(backend.conj(columns), columns.mT)
        grams.append(xp.reshape(products, (signals, -1, width, width)))
    return xp.concat(grams, axis=1) if grams[1:] else grams[0]


def _of_sparse_columns(A: Design, index: NDArray[Any]) -> NDArray[Any]:
    """Each group gets rows of its own, so that one sparse product serves all."""
    from scipy.sparse import csc_array

    (signals, groups, width), (m, n), source = index.shape, A.shape, A.base.sparse_columns()
    assert source is not None
    columns = source(index.ravel())
    column = np.repeat(np.arange(index.size), np.diff(columns.indptr))
    values, signal = columns.data, column // (groups * width)
    for name, size, place in (("gains", m, columns.indices), ("scale", n, index.ravel()[column])):
        if name in A.factors:
            values = values * np.broadcast_to(A.factors[name], (signals, size))[signal, place]
    rows, height = column // width * m + columns.indices, signals * groups * m
    if height > 16 * len(rows):  # most rows are empty, and would take most of the time
        rows, height = np.unique(rows, return_inverse=True)[1], max(1, len(rows))
    spread = csc_array((values, rows, columns.indptr), (height, index.size))
    products = (spread.conj().T @ spread).tocoo()
    found = np.zeros((index.size, width), values.dtype)
    found[products.row, products.col % width] = products.data
    return found.reshape(*index.shape, width)


def _by_combs(A: Design, index: NDArray[Any], near: NDArray[np.bool_], like: Array) -> NDArray[Any]:
    """Columns that are far apart share one product with `A^H A`: their responses do not mix."""
    from .._kernels.inference.colouring import colour

    backend, flat, A = backend_of(like), index.reshape(len(index), -1), A.replace(offsets=None)
    colours, signals = colour(np.array(flat, np.int64), near), np.arange(len(flat))[:, None]
    seen = []
    for each in range(colours.max() + 1):
        comb = np.zeros((len(flat), 1, A.shape[1]), backend.dtype(like))
        comb[signals, 0, flat] = colours == each
        seen.append(backend.download(A.adjoint(A.forward(backend.upload(comb))))[signals, 0, flat])
    table = np.stack(seen, axis=-1).reshape(*index.shape, -1)
    found = np.take_along_axis(table, colours.reshape(index.shape)[:, :, None, :], axis=3)
    found *= near[np.abs(index[..., None] - index[..., None, :])]
    return (found + found.conj().mT) / 2
