"""Arrays of shape (signals, channels, entries), for routines that take one row at a time."""

from collections.abc import Callable

from .array import Array
from .dispatch import backend_of

Shape = tuple[int, ...]


def by_rows(function: Callable[[Array], Array], x: Array) -> Array:
    """A function of the rows of a 2-D array, on every channel of every signal."""
    signals, channels, size = x.shape
    if channels == 1:
        return function(x[:, 0, :])[:, None, :]
    reshape = backend_of(x).xp.reshape
    return reshape(function(reshape(x, (signals * channels, size))), (signals, channels, -1))


def _for_each_channel(index: Array, like: Array) -> Array:
    if index.shape[0] == 1 or like.shape[1] == 1:
        return index
    xp, width = backend_of(index).xp, index.shape[1]
    return xp.reshape(xp.broadcast_to(index[:, None, :], (*like.shape[:2], width)), (-1, width))


def gather(x: Array, index: Array) -> Array:
    """The entries of x at each signal's `index`, (signals, chosen). Either may serve all."""
    backend = backend_of(x)
    if x.shape[0] < index.shape[0]:
        picked = backend.xp.take(x[0, ...].T, backend.xp.reshape(index, (-1,)), axis=0)
        return backend.xp.reshape(picked, (*index.shape, x.shape[1])).mT
    return by_rows(lambda rows: backend.gather(rows, _for_each_channel(index, x)), x)


def scatter(values: Array, index: Array, size: int) -> Array:
    """The inverse of `gather` for distinct indices, with zeros elsewhere."""
    backend, index = backend_of(values), _for_each_channel(index, values)
    return by_rows(lambda rows: backend.scatter(rows, index, size), values)


def over_channels(values: Array) -> Array:
    """The mean over the channels, whose axis is kept."""
    if values.shape[1] == 1:
        return values
    return backend_of(values).xp.mean(values, axis=1, keepdims=True)


def rearranged(x: Array, split: Shape, axes: Shape, joined: Shape | None = None) -> Array:
    """x in the shape `split`, with its `axes` in another order, and then perhaps reshaped again."""
    xp = backend_of(x).xp
    moved = xp.permute_dims(xp.reshape(x, split), axes)
    return moved if joined is None else xp.reshape(moved, joined)


def folded(u: Array, channels: int) -> Array:
    """From (1, rows, entries) to (channels, turns, entries). Too few rows are repeated."""
    xp, (_, rows, size) = backend_of(u).xp, u.shape
    if rows == 1:
        return xp.broadcast_to(u, (channels, 1, size))
    if rows % channels:
        u = xp.concat([u, xp.broadcast_to(u[:, :1, :], (1, -rows % channels, size))], axis=1)
    return rearranged(u, (-1, channels, size), (1, 0, 2))


def unfolded(u: Array, rows: int | None = None) -> Array:
    """The inverse of `folded`, for so many rows."""
    return rearranged(u, u.shape, (1, 0, 2), (1, -1, u.shape[2]))[:, :rows, :]
