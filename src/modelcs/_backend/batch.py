"""Records that hold something for each signal of a batch."""

import dataclasses
import functools
from dataclasses import dataclass
from typing import Any, Self, TypeVar

import numpy as np
from numpy.typing import NDArray

from .array import Array
from .backend import Backend
from .dispatch import is_array

T = TypeVar("T")


@dataclass(frozen=True)
class Batch:
    """A record whose arrays and lists all have one item for each signal."""


class PerSignal:
    """An object that holds something for each signal, and knows how to keep only some."""

    def taken(self, rows: NDArray[Any]) -> Self:
        """The same for those signals."""
        raise NotImplementedError


def take(batch: T, rows: NDArray[Any], backend: Backend) -> T:
    """Some signals of a batch: of its arrays and lists, through any nesting of `Batch`.

    Consecutive rows are a view, which costs a device nothing.
    """
    return _Picker(rows, backend)(batch)


class _Picker:
    def __init__(self, rows: NDArray[Any], backend: Backend) -> None:
        self._rows, self._backend, first = rows, backend, int(rows[0])
        is_run = len(rows) == 1 or (np.diff(rows) == 1).all()
        self._run = slice(first, first + len(rows)) if is_run else None

    @functools.cached_property
    def _index(self) -> Array:
        return self._backend.upload(self._rows)

    def __call__(self, value: Any) -> Any:
        if isinstance(value, np.ndarray):
            return value[self._run or self._rows]
        if isinstance(value, list):
            return [value[row] for row in self._rows]
        if isinstance(value, dict):
            return {key: self(each) for key, each in value.items()}
        if isinstance(value, PerSignal):
            return value.taken(self._rows)
        if isinstance(value, Batch):
            names = (field.name for field in dataclasses.fields(value))
            return dataclasses.replace(
                value, **{name: self(getattr(value, name)) for name in names}
            )
        if not (hasattr(value, "ndim") and is_array(value)):
            return value
        if self._run:
            return value[self._run, ...]
        return self._backend.xp.take(value, self._index, axis=0)
