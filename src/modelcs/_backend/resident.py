"""Constants that follow the data to its device."""

from typing import Any

import numpy as np

from .array import Array, Native
from .backend import Backend
from .dispatch import backend_of, move


class Resident:
    """An array that is copied once to each device, and precision, that it is used on."""

    def __init__(self, values: Native) -> None:
        self.values = values
        self._kind = backend_of(values).dtype(values).kind
        self._copies: dict[tuple[Backend, Any], Array] = {}

    def __reduce__(self) -> tuple[Any, ...]:
        return Resident, (self.values,)

    def on(self, backend: Backend, dtype: Any = None) -> Array:
        """The values on `backend`."""
        if (backend, dtype) not in self._copies:
            self._copies[backend, dtype] = move(self.values, backend, dtype)
        return self._copies[backend, dtype]

    def like(self, x: Array) -> Array:
        """The values beside `x`: floats in its precision, indices and masks as they are."""
        backend = backend_of(x)
        if self._kind not in "fc":
            return self.on(backend)
        real = np.finfo(backend.dtype(x)).dtype
        return self.on(backend, np.result_type(real, np.complex64) if self._kind == "c" else real)
