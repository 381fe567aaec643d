"""Records that hold something for each signal of a batch, and how to split and join them.

The first axis of every array in such a record is over the signals. If its length is 1, the array
serves all signals. Arrays may be on the host or on a device, and records may hold other records.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, Self, TypeVar

import numpy as np
from numpy.typing import NDArray

from .array import Array
from .backend import Backend
from .dispatch import backend_of

T = TypeVar("T")


@dataclass(frozen=True)
class Batch:
    """A record whose arrays all have one item for each signal, or one for all."""

    def replace(self, **changes: Any) -> Self:
        """As `dataclasses.replace`, which would take a tenth of a small recovery's time."""
        return _built(self, {**self.__dict__, **changes})


class PerSignal:
    """An object that may hold something for each signal, and knows how to keep only some."""

    def taken(self, rows: NDArray[Any]) -> Self:
        """The same for those signals."""
        raise NotImplementedError


def _built(like: T, fields: dict[str, Any]) -> T:
    record = object.__new__(type(like))
    object.__setattr__(record, "__dict__", fields)
    return record


def take(batch: T, rows: NDArray[Any]) -> T:
    """Some signals of a batch, in increasing order. Consecutive ones are a view, which is free."""
    first, last = int(rows[0]), int(rows[-1])
    return _take(batch, rows, slice(first, last + 1) if last - first + 1 == len(rows) else None, {})


def _take(value: Any, rows: NDArray[Any], run: slice | None, done: dict[Any, Any]) -> Any:
    """An array that several fields hold is `done` once."""
    if isinstance(value, Batch):
        return _built(value, _take(value.__dict__, rows, run, done))
    if isinstance(value, dict):
        return {
            name: each if each is None else _take(each, rows, run, done)
            for name, each in value.items()
        }
    if isinstance(value, PerSignal):
        return value.taken(rows)
    if not (isinstance(value, np.ndarray) or _is_device_array(value)) or value.shape[0] == 1:
        return value
    if run:
        return value[run, ...]
    if (key := id(value)) not in done:
        backend = backend_of(value)
        index = rows if backend.on_host else _uploaded(backend, rows, done)
        done[key] = value[index] if backend.on_host else backend.xp.take(value, index, axis=0)
    return done[key]


def _uploaded(backend: Backend, index: NDArray[Any], done: dict[Any, Any]) -> Array:
    if "index" not in done:
        done["index"] = backend.upload(index)
    return done["index"]


def _is_device_array(value: Any) -> bool:
    return hasattr(value, "device") and hasattr(value, "ndim")


def merge(parts: Sequence[tuple[NDArray[Any], T]], taken: T | None = None) -> T:
    """One batch from the rows and the record of each part. Where rows repeat, the last counts.

    An array that is None in some parts is zero there. Whatever is no array comes from the first.
    If the last part is a changed copy of what was `taken` from the first, only changes are copied.
    """
    if len(parts) == 1:
        return parts[0][1]
    rows = [each for each, _ in parts]
    order = np.empty(1 + max(each.max() for each in rows), int)
    order[np.concatenate(rows)] = np.arange(sum(map(len, rows)))
    return _merge([record for _, record in parts], taken, rows, order, {})


def _merge(
    values: list[Any], taken: Any, rows: list[NDArray[Any]], order: Any, done: dict[Any, Any]
) -> Any:
    if taken is not None and taken is values[-1]:
        return values[0]
    present = [each for each in values if each is not None]
    like = present[0] if present else None
    if isinstance(like, Batch):
        fields = {}
        for name in like.__dict__:
            *own, before = (each and each.__dict__[name] for each in (*values, taken))
            fields[name] = _merge(own, before, rows, order, done)
        return _built(like, fields)
    if not _is_device_array(like):
        return like
    if (key := tuple(map(id, values))) not in done:
        done[key] = _joined(values, rows, order, done)
    return done[key]


def _joined(values: list[Any], rows: list[NDArray[Any]], order: Any, done: dict[Any, Any]) -> Any:
    present = [each for each in values if each is not None]
    backend, shape = backend_of(present[0]), max(tuple(each.shape[1:]) for each in present)
    if backend.on_host:
        merged = np.empty((len(order), *shape), np.result_type(*present))
        for some, each in zip(rows, values, strict=True):
            merged[... if len(some) == len(order) else some] = 0 if each is None else each
        return merged
    zero = backend.full((), 0, backend.dtype(present[0])) if len(present) < len(values) else None
    blocks = [
        backend.xp.broadcast_to(zero if each is None else each, (len(some), *shape))
        for some, each in zip(rows, values, strict=True)
    ]
    return backend.xp.take(backend.xp.concat(blocks), _uploaded(backend, order, done), axis=0)


def select(mask: NDArray[np.bool_], chosen: T, other: T) -> T:
    """Each signal's record from `chosen` where `mask` holds, and else from `other`."""
    if (count := np.count_nonzero(mask)) in (0, len(mask)):
        return chosen if count else other
    rows = np.flatnonzero(mask)
    return merge([(np.arange(len(mask)), other), (rows, take(chosen, rows))])
