"""Putting arrays in the user's terms: their library, precision, shape and order."""

from typing import Any

import numpy as np

from .._backend import Array, UsersArray, backend_of, move
from .prepare import Call


def deliver(call: Call, values: Array, dtype: Any, join: str = "maximum") -> Array:
    """From the solvers' (signals, channels or 1, entries) to one array for each column of Y."""
    xp, home, channels = backend_of(values).xp, call.inputs.home, call.problem.y.shape[1]
    if values.shape[1] < channels:
        values = xp.broadcast_to(values, (values.shape[0], channels, values.shape[2]))
    flat = call.problem.readings.outward(xp.reshape(values, (-1, values.shape[2])), dtype, join)
    with home.scope():
        return move(call.layout.shaped(flat), home, home.supported(dtype))


def require_in_range(call: Call, x: Array) -> None:
    """Refuse signals that their type cannot hold."""
    backend, dtype = backend_of(x), call.inputs.dtype
    largest = min(float(np.finfo(each).max) for each in (dtype, backend.dtype(x)))
    # Norms are quicker than sizes, and only if they overflow is there a doubt.
    is_modest = backend.download(backend.xp.max(backend.row_energy(x)) < largest)
    if not (is_modest or backend.download(backend.xp.max(backend.xp.abs(x)) <= largest)):
        raise ValueError(f"the signal overflows {dtype}; scale y down or A up")


def one_by_one(call: Call, arrays: Any) -> list[UsersArray]:
    """On the host they are copies, so that keeping one result does not keep the batch."""
    if call.inputs.home.on_host:
        return list(map(np.ndarray.copy, arrays if arrays.ndim > 1 else map(np.array, arrays)))
    with call.inputs.home.scope():
        return [arrays[at, ...] for at in range(arrays.shape[0])]
