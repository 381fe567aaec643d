"""The noise in a block of traces, learned from the residual of a deconvolution.

Its variance is a product of three factors: a level for each time, a scale for each trace, and a
colour for each frequency. Each is the residual's energy over the degrees of freedom left in it.
"""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from .._backend import Array, backend_of
from .balanced import Block
from .coupling import blur, gaussian_kernel
from .trace_system import Noise, Traces, Windows

_SPAN = gaussian_kernel(10.0)  # samples over which the level is taken as even
_START = 0.3  # of the data's power: from below, the fit would take the noise and keep it
# Learning the variances takes some of the noise within the band, so the residual shows too little.
# This factor on its excess over white noise makes up for that, up to the power that does not
# continue from trace to trace.
_OVERFIT = 1.6
_DEAD = 1e6  # the scale of a trace without any sample
_PRIOR_SAMPLES = 8.0  # that say a trace has the usual noise
_HAS_STOP_BAND = 0.9  # the share of the frequencies that the wavelet may pass
_LEAST_FREEDOM = 0.1


class TraceNoise:
    """`given` is each trace's variance, if it is known."""

    def __init__(self, windows: Windows, block: Block, given: NDArray[Any] | None) -> None:
        backend = self._backend = backend_of(block.data)
        xp, dtype, self._windows = backend.xp, backend.dtype(block.data), windows
        self._is_recorded, self._band = block.is_recorded, windows.rank / windows.basis.shape[0]
        self._incoherent = block.incoherent
        self._counts = xp.sum(block.is_recorded, axis=0, keepdims=True)
        self._given = None if given is None else backend.upload(given[None], dtype)
        start = block.roughness**2 if self._given is None else self._given
        self._set_scales(start + 0.1 * backend.median(start)[:, None])
        self._colour = backend.full((windows.rank,), 1, dtype)
        self._total: Array | float = 1.0
        """The mean of the colour over all frequencies."""
        self.power = self.in_time(block.data**2) / (self.in_time(1 + 0 * block.data) + 1e-30)
        """The data's, at each time."""
        # Rounding in the loudest part of a window must stay below the noise in its quietest.
        self.floor = 1e-6 * self.power + float(np.finfo(dtype).eps) ** 0.7 * (
            xp.max(self.power) + 1e-6
        )
        self._level = _START * self.power + self.floor

    def _set_scales(self, variances: Array) -> None:
        backend = self._backend
        self._usual = backend.median(variances)[:, None] + 1e-30
        scales = backend.clip(variances / self._usual, 1 / _DEAD**0.5, _DEAD)
        self._scales = scales + _DEAD * backend.cast(self._counts == 0, backend.dtype(scales))
        self.weights = (self._is_recorded + 1e-6) / self._scales
        """Of each sample, in a mean over traces."""

    def in_time(self, values: Array, weights: Array | None = None) -> Array:
        """The weighted sum over all traces, and over nearby samples."""
        weights = self._is_recorded + 1e-6 if weights is None else weights
        return blur(self._backend.xp.sum(values * weights, axis=1, keepdims=True), _SPAN, [0])

    def left(self, residual: Array, freedom: Array) -> Array:
        """The level that a residual shows."""
        free = self._backend.at_least(freedom, _LEAST_FREEDOM)
        return self.in_time(residual**2, self.weights) / self.in_time(free)

    @property
    def level(self) -> Array:
        """The variance at each time, in a usual trace."""
        return self._level * self._total

    def assumed(self, inflation: float) -> Noise:
        """So many times the noise."""
        return Noise(inflation * self._level, self._scales, self._colour)

    def energies(self) -> Array:
        """That of the noise in each trace."""
        return self._backend.xp.sum(self.level * self._scales * self._is_recorded, axis=0)

    def settle(self) -> None:
        """Take the given noise at once."""
        self._level = self._usual + self.floor

    def learn(self, system: Traces, residual: Array, freedom: Array) -> None:
        """From the system's last solve. A given noise is approached from above, as a learned is."""
        backend, xp = self._backend, self._backend.xp
        if self._given is not None:
            self._level = xp.maximum(self._usual + self.floor, 0.1 * self._level)
            return
        level = self.left(residual, freedom) + self.floor
        energy, free = residual**2 / level, backend.at_least(freedom, _LEAST_FREEDOM)
        energy, free = (
            xp.sum(each * self._is_recorded, axis=0, keepdims=True) for each in (energy, free)
        )
        self._set_scales((energy + _PRIOR_SAMPLES * self._scales) / (free + _PRIOR_SAMPLES))
        self._level = level = self.left(residual, freedom) + self.floor
        self._learn_colour(system, residual * xp.sqrt(self.weights / level), freedom)

    def _learn_colour(self, system: Traces, residual: Array, freedom: Array) -> None:
        """Recorded noise is often filtered like the signal, and then only the band shows it."""
        backend, xp, band = self._backend, self._backend.xp, self._band
        (inside, whole), bands = system.in_band(residual), self._windows.bands
        free = xp.sum(freedom * self._is_recorded) / (xp.sum(self._is_recorded) + 1e-30)
        unit = backend.divide(free, whole)  # which makes the level 1
        shares = backend.at_least(system.freedom, _LEAST_FREEDOM)
        colour = bands @ (((unit * inside) @ bands) / (shares @ bands + 1e-30))
        if band < _HAS_STOP_BAND:  # outside the band nothing is fitted, so white noise shows whole
            outside = backend.at_least(free - unit * band * xp.mean(inside), 0.0) / (1 - band)
            ceiling = bands @ self._incoherent / xp.mean(self._level)
            colour = xp.maximum(
                colour, xp.minimum(outside + _OVERFIT * (colour - outside), ceiling)
            )
        else:  # learning the variances takes from the noise about half as much as fitting does
            colour = (
                xp.mean(colour) * backend.at_most(1 + 0.5 * (1 - free) / free, 1.5) + 0 * colour
            )
            outside = 1 + 0 * free
        self._colour = xp.maximum(colour, outside + 1e-3)
        self._total = band * xp.mean(self._colour) + (1 - band) * outside
