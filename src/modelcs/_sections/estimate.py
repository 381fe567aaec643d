"""What the jobs on sections return, and what they share in running."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from .._backend import Array, Backend, UsersArray, backend_of, move


@dataclass(frozen=True, eq=False, repr=False)
class Estimate:
    """An array that was inferred from data, and how far to trust it.

    Attributes
    ----------
    x : array of the data's shape
        With the data's array type, device and precision.
    std : array of the data's shape
        Each entry's posterior standard deviation.
    noise : float
        The 2-norm of the noise in the data, as it was given or learned.
    """

    x: UsersArray
    std: UsersArray
    noise: float

    def __repr__(self) -> str:
        return f"Estimate(shape={tuple(self.x.shape)}, noise={self.noise:.3g})"


def by_parts(job: Callable[[Array], Estimate], data: Array) -> Estimate:
    """Run a job on real data, or on each part of complex data."""
    backend = backend_of(data)
    if backend.dtype(data).kind != "c":
        return job(data)
    real, imag = job(backend.xp.real(data)), job(backend.xp.imag(data))
    std = backend.xp.hypot(real.std, imag.std)
    return Estimate(backend.combine(real.x, imag.x), std, math.hypot(real.noise, imag.noise))


class Level(NamedTuple):
    """The middle of some data, and its largest departure from that."""

    middle: float
    peak: float

    @classmethod
    def of(cls, traces: Array) -> "Level":
        """For (samples, traces). The median is that of a part of them."""
        backend, step = backend_of(traces), max(1, math.prod(traces.shape) // 2**18)
        xp = backend.xp
        low, high = backend.download(xp.stack([xp.min(traces), xp.max(traces)])).tolist()
        middle = 2 * float(np.median(backend.download(traces[:, ::step]) / 2))
        return cls(middle, max(high - middle, middle - low))

    def inward(self, data: Array, backend: Backend, dtype: Any) -> Array:
        """Data of at most size 1, where the work is done."""
        with backend_of(data).scope():
            return move(
                (data - self.middle) / (self.peak or 1.0), backend, backend.supported(dtype)
            )
