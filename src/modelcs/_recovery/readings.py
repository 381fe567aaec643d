"""The user's A and y in the form that all solvers take, which is linear over their numbers.

Complex measurements of a real signal are split into their real and imaginary parts.
"""

import copy
from typing import Any

import numpy as np
from numpy.typing import NDArray

from .._backend import Array, backend_of
from .._operators import real_parts
from .._operators.adjoint_check import mismatch
from .._operators.base import LinearMap
from .._operators.dense import Dense
from .._operators.probed import is_small
from .._operators.stacked import Stacked
from .._operators.weighted import weighted_norms
from .inputs import Inputs

_UNSEEN = 0.1  # a column that keeps less than this share of its energy no longer sees its entry


class Readings:
    """`A` and `y` have one row for each reading, or two if those are split."""

    def __init__(self, inputs: Inputs) -> None:
        A, y, backend = inputs.A, inputs.y, backend_of(inputs.y)
        self.is_paired = not (inputs.is_real or A.complex_linear)
        """Whether the unknown is the real part of the signal, followed by the imaginary part."""
        self.parts = 2 if backend.is_complex(y) and (inputs.is_real or self.is_paired) else 1
        if self.parts == 2:
            y = real_parts.split(y, A.blocks)
            A = (
                real_parts.RealParts(A, True)
                if self.is_paired
                else real_parts.of_real_signals(A, y)
            )
        self.mismatch = mismatch(A, y) if inputs.A.foreign else 0.0
        if self.mismatch and is_small(A):
            A = Dense(A.columns(backend.upload(np.arange(A.shape[1])[None]), y)[0, ...].T)
        self.A: LinearMap = A
        self.y, self.backend = y, backend

    def of(self, signal: int) -> "Readings":
        """The same, with that signal's own operator as `A`."""
        if not isinstance(self.A, Stacked):
            return self
        own = copy.copy(self)
        own.A = self.A.member(signal)
        return own

    def on_host(self, signal: int) -> NDArray[Any]:
        """One signal's row of `y`."""
        return self.backend.download(self.y[signal, :])

    def for_rows(self, values: NDArray[Any]) -> NDArray[Any]:
        """From one value for each reading to one for each row."""
        return np.repeat(values.reshape(self.A.blocks, 1, -1), self.parts, axis=1).ravel()

    def for_readings(self, values: NDArray[Any]) -> NDArray[Any]:
        """From the rows of a residual to the readings."""
        parts = values.reshape(self.A.blocks, self.parts, -1)
        return (parts[:, 0] + 1j * parts[:, 1] if self.parts == 2 else parts).ravel()

    def inward(self, x: Array) -> Array:
        """Flat signals as the unknown of `A`."""
        if self.is_paired:
            return real_parts.split(x)
        return backend_of(x).xp.real(x) if self.parts == 2 else x

    def outward(self, row: Array, dtype: Any) -> Array:
        """The inverse of `inward` for a signal; also for a support, or its probabilities."""
        if not self.is_paired:
            return row
        xp, half = backend_of(row).xp, row.shape[1] // 2
        if (kind := np.dtype(dtype).kind) == "c":
            return real_parts.join(row)
        return (xp.logical_or if kind == "b" else xp.maximum)(row[:, :half], row[:, half:])

    def residual(
        self, x: Array, signal: int, weights: NDArray[Any], has_offset: bool
    ) -> tuple[NDArray[Any], NDArray[Any]]:
        """`y - A x - c` for each of a signal's readings, on the host; and the best offsets c."""
        made = self.of(signal).A.forward(x)
        left = backend_of(x).download(self.y[signal : signal + 1, :] - made)[0]
        left = self.for_readings(left).reshape(self.A.blocks, -1)
        weights = weights.reshape(left.shape) / weights.max()
        offsets = np.zeros(len(left), left.dtype)
        if has_offset:
            offsets = (weights * left).sum(axis=1) / np.maximum(weights.sum(axis=1), 1e-300)
        return (left - offsets[:, None]).ravel(), offsets

    def irreplaceable(self, weights: NDArray[Any], before: NDArray[Any]) -> NDArray[np.bool_]:
        """The readings of the entries that `weights`, in place of `before`, would leave unseen."""
        A, like, backend = self.A, self.y[:1, :], backend_of(self.y)
        if A.incoherent and A.blocks == 1:
            return np.zeros(len(weights), bool)
        gains = (np.sqrt(self.for_rows(each / before.max())) for each in (weights, before))
        now, then = (weighted_norms(A, each, like) for each in gains)
        is_unseen = np.broadcast_to(np.square(now) < _UNSEEN * np.square(then), A.shape[1])
        probe = (
            is_unseen
            * np.random.default_rng(0).uniform(1, 2, A.shape[1])
            / np.where(is_unseen, then, 1)
        )
        image = backend.download(A.forward(backend.upload(probe[None], backend.dtype(like))))
        sizes = np.abs(self.for_readings(image[0])) * np.sqrt(before)
        return sizes > _UNSEEN * sizes.max()
