"""Between a user's section or volume and the rows that the jobs work on.

A job sees real traces as the rows of a host array, (traces, samples). It sends tiles or blocks of
them to the backend that does the arithmetic, so that the device never has to hold the whole.
"""

import math
import warnings
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from .. import _checks
from .._backend import ArrayLike, as_numbers, backend_of, choose, to_host, with_gaps
from .estimate import Estimate

_SHAPES = {1: "(time,)", 2: "(time, x)", 3: "(time, x, y)"}


class Found(NamedTuple):
    """A job's result for one real part. Arrays are (traces, samples)."""

    x: NDArray[Any]
    std: NDArray[Any]
    noise: float
    rejected: NDArray[np.bool_]


class Section:
    """Checked data, with time along `axis`. With `gaps` it may hold NaN, or be masked."""

    def __init__(
        self,
        data: ArrayLike,
        axis: int,
        backend: str | None,
        dimensions: tuple[int, ...] = (2, 3),
        gaps: bool = False,
    ) -> None:
        values = with_gaps("data", data) if gaps else as_numbers("data", data)[0]
        self.shape, self._home = tuple(values.shape), backend_of(values)
        if values.ndim not in dimensions:
            shapes = " or ".join(_SHAPES[each] for each in dimensions)
            raise ValueError(f"data must have shape {shapes}, got {self.shape}")
        self.axis = _checks.whole("axis", axis, -values.ndim, values.ndim - 1) % values.ndim
        self.lateral = self.shape[: self.axis] + self.shape[self.axis + 1 :]
        self.work, self.rows = choose(backend, self._home), self.as_rows(to_host(values))

    def as_rows(self, array: NDArray[Any]) -> NDArray[Any]:
        """From the data's shape to (traces, samples)."""
        return np.moveaxis(array, self.axis, -1).reshape(-1, self.shape[self.axis])

    @property
    def parts(self) -> list[NDArray[Any]]:
        """The rows; or of complex data, their real and imaginary parts."""
        return [self.rows.real, self.rows.imag] if self.rows.dtype.kind == "c" else [self.rows]

    def constant_traces(self) -> NDArray[np.bool_]:
        """Those that hold one value, as dead or padded ones do. If all do, those of zeros."""
        varies = [
            np.fmax.reduce(part, axis=1) > np.fmin.reduce(part, axis=1) for part in self.parts
        ]
        is_constant = ~np.any(varies, axis=0)
        return np.asarray(~self.rows.any(axis=1) if is_constant.all() else is_constant)

    def estimate(self, parts: list[Found], wavelet: NDArray[Any] | None = None) -> Estimate:
        """Join the results for `parts`, and warn of what they set aside."""
        x, std, noise, rejected = parts[0]
        if parts[1:]:
            x, std, rejected = (
                x + 1j * parts[1].x,
                np.hypot(std, parts[1].std),
                rejected | parts[1][3],
            )
            noise = math.hypot(noise, parts[1].noise)
        if not (np.isfinite(x).all() and np.isfinite(std).all()):
            raise ValueError(
                f"the result overflows {self.rows.dtype}; scale the data down or the wavelet up, "
                "and mend samples that are many orders of magnitude too large"
            )
        if rejected.any():
            warnings.warn(
                f"{rejected.sum()} samples, in {rejected.any(axis=1).sum()} of {len(rejected)} "
                "traces, do not fit their neighbours and were set aside; the result's `rejected` "
                "marks them",
                stacklevel=3,
            )
        real = np.finfo(self.rows.dtype).dtype

        def outward(rows: NDArray[Any], dtype: Any) -> Any:
            lateral = self.lateral if len(rows) == len(self.rows) else (len(rows),)
            array = np.moveaxis(rows.reshape(*lateral, rows.shape[1]), -1, self.axis)
            return self._home.upload(np.asarray(array, dtype, order="C"))

        with self._home.scope():
            taps = None if wavelet is None else self._home.upload(wavelet, real)
            arrays = outward(x, self.rows.dtype), outward(std, real)
            return Estimate(*arrays, float(noise), taps, outward(rejected, bool))


def checked_noise(noise: Any) -> float | None:
    """A user's 2-norm of the noise."""
    if noise is None:
        return None
    return _checks.real("noise", to_host(as_numbers("noise", noise)[0]), least=0)
