"""From the user's A and y to a plain problem, which any solver takes.

Real signals split complex measurements in two; some are kept back; an offset is taken out with the
mean; and those that see nothing are dropped.
"""

from typing import Any

import numpy as np

from .._backend import Array, backend_of, to_host
from .._operators import real_parts
from .._operators.adjoint_check import mismatch
from .._operators.base import LinearMap
from .._operators.centred import centre, centred
from .._operators.dense import Dense
from .._operators.probed import is_small
from .holdout import Holdout
from .inputs import Inputs
from .options import Options


class Reduction:
    """`A` and `y` are the plain problem's."""

    def __init__(self, inputs: Inputs, options: Options) -> None:
        A, y, backend = inputs.A, inputs.y, backend_of(inputs.y)
        self.is_paired = not (inputs.is_real or A.complex_linear)
        """Whether the unknown is the real part of the signal, followed by the imaginary part."""
        self._parts = (
            2 if backend.dtype(y).kind == "c" and (inputs.is_real or self.is_paired) else 1
        )
        if self._parts == 2:
            y = real_parts.split(y, A.blocks)
            A = (
                real_parts.RealParts(A, True)
                if self.is_paired
                else real_parts.of_real_signals(A, y)
            )
        self.mismatch = mismatch(A, y) if inputs.A.foreign else 0.0
        if self.mismatch and is_small(A):
            A = Dense(A.columns(backend.upload(np.arange(A.shape[1])[None]), y)[0, ...].T)
        self._whole, self._y, self._has_offset = A, y, options.offset
        groups = A.blocks * self._parts

        self._holdout = Holdout(A, options.holdout, groups) if options.holdout else None
        if self._holdout:
            A.column_norms(y)  # a NaN in a row that is kept back must be refused too
            A, y = (
                A.rows(self._holdout.used),
                backend.gather(y, backend.upload(self._holdout.used[None])),
            )
        self.rows = A.shape[0]
        """How many measurements are used, with those that see nothing."""
        self.share = self.rows / self._whole.shape[0]
        if options.offset:
            if A.stored:
                A.column_norms(y)  # before centring spreads a NaN
            A, y = centred(A, groups, y), centre(y, groups)

        self.unseen = y[:, :0]
        """The measurements that see nothing."""
        if (blind := A.zero_rows(y)).any() and not blind.all():
            keep, drop = np.flatnonzero(~blind), np.flatnonzero(blind)
            A, self.unseen = A.rows(keep), backend.gather(y, backend.upload(drop[None]))
            y = backend.gather(y, backend.upload(keep[None]))
        self.A: LinearMap = A
        self.y = y

    def inward(self, x: Array) -> Array:
        """Flat signals as the plain problem's unknown."""
        if self.is_paired:
            return real_parts.split(x)
        return backend_of(x).xp.real(x) if self._parts == 2 else x

    def outward(self, row: Array, dtype: Any) -> Array:
        """The inverse of `inward` for a signal; also for a support, or its probabilities."""
        if not self.is_paired:
            return row
        xp, half = backend_of(row).xp, row.shape[1] // 2
        if (kind := np.dtype(dtype).kind) == "c":
            return real_parts.join(row)
        return (xp.logical_or if kind == "b" else xp.maximum)(row[:, :half], row[:, half:])

    def appraise(self, x: Array, row: int, noise: float, free: int) -> tuple[complex, float | None]:
        """The offset, and the estimated error, of one signal's unknown `x`, (1, n)."""
        if not (self._has_offset or self._holdout):
            return 0.0, None
        y = to_host(self._y[row, :])
        residual, offset = y - to_host(self._whole.forward(x))[0], np.zeros(1)
        if self._has_offset:
            part = np.arange(len(y)) * self._whole.blocks * self._parts // len(y) % self._parts
            used = self._holdout.used if self._holdout else slice(None)
            offset = np.array([residual[used][part[used] == p].mean() for p in range(self._parts)])
            y, residual = y - offset[part], residual - offset[part]
        error = self._holdout.error(y, residual, noise, free) if self._holdout else None
        return (offset[0].item() if len(offset) == 1 else complex(*offset)), error
