"""Between the user's units and the solvers', in which columns and measurements are of size 1."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from .._backend import Array, backend_of, take
from .._systems.kinds import Prepared


class Units:
    """The scales of an operator's columns, and of each signal's measurements."""

    def __init__(
        self, prepared: Prepared, y: Array, unseen: Array, normalize: bool, joint: bool
    ) -> None:
        """`unseen` are further measurements, which no signal could explain. `joint` signals have
        noise of one variance, and so share a unit."""
        backend = self._backend = backend_of(y)
        xp, self._prepared = backend.xp, prepared
        count, y = y.shape[1], xp.concat([y, unseen], axis=1)
        # Dividing by the largest entry first keeps the squares in a norm within range.
        peaks = xp.max(xp.abs(y), axis=1, keepdims=True)
        peaks = xp.max(peaks) + 0 * peaks if joint else peaks
        # Even unnormalised, a size whose square would underflow or overflow must go.
        is_ordinary = (peaks > 1e-6) & (peaks < 1e6)
        self._scales = peaks if normalize else xp.where(is_ordinary, xp.ones_like(peaks), peaks)
        norms = xp.sqrt(backend.row_energy(backend.divide(y, peaks)))
        both = xp.concat([self._scales, norms * backend.divide(peaks, self._scales)], axis=1)
        self.of_y, self.y_norm = backend.download(both).astype(float).T
        """For each signal: the unit of its measurements, and their norm in that unit."""
        if not np.isfinite(self.of_y).all():
            raise ValueError(f"y is too large for {backend.dtype(y)}; scale it down")
        y = backend.divide(y, self._scales)
        self.y, self.unexplained = y[:, :count], xp.zeros_like(peaks)
        if unseen.shape[1]:
            self.unexplained = backend.row_energy(y[:, count:])

    def inward(self, x: Array, rows: NDArray[Any]) -> Array:
        """A user's flat signals, one for all of `rows` or one for each."""
        backend = self._backend
        known = self._prepared.norms
        norms = backend.upload(
            known[rows] if np.ndim(known) == 2 else known, backend.dtype(self._scales)
        )
        z = backend.divide(x * norms, take(self._scales, rows, backend))
        return backend.keep(z, backend.xp.isfinite(z))

    def outward(self, z: Array, rows: range) -> Array:
        """The solvers' signals in the user's units."""
        scale, span = self._prepared.scale.like(z), slice(rows.start, rows.stop)
        return z * (scale[span, :] if scale.ndim == 2 else scale) * self._scales[span, :]

    def cancellation(self, z: Array, row: int) -> float:
        """How much larger y would be, if the columns of a solver's signal were orthogonal."""
        lengths = np.sqrt(self._prepared.system.energies.values)
        parts = np.abs(self._backend.download(z))[0] * lengths / (self.y_norm[row] or 1.0)
        return float(np.linalg.norm(parts))
