"""Records that hold something for each signal of a batch."""

import dataclasses
from dataclasses import dataclass
from typing import Any, TypeVar

import numpy as np
from numpy.typing import NDArray

from .backend import Backend
from .dispatch import is_array

T = TypeVar("T")


@dataclass(frozen=True)
class Batch:
    """A record whose arrays and lists all have one item for each signal."""


def take(batch: T, rows: NDArray[Any], backend: Backend) -> T:
    """Some signals of a batch: of its arrays and lists, through any nesting of `Batch`."""
    index = backend.upload(rows)

    def pick(value: Any) -> Any:
        if isinstance(value, list):
            return [value[row] for row in rows]
        if isinstance(value, np.ndarray):
            return value[rows]
        if is_array(value):
            return backend.xp.take(value, index, axis=0)
        if isinstance(value, Batch):
            names = (field.name for field in dataclasses.fields(value))
            return dataclasses.replace(
                value, **{name: pick(getattr(value, name)) for name in names}
            )
        return value

    return pick(batch)
