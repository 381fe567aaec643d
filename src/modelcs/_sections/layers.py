"""Finding the reflectivity behind a block of neighbouring traces.

Sparse Bayesian learning runs twice, with variances that are coupled across traces. The first run
allows a background of small reflectors, and learns the noise. The second prunes all that it can.
It is far more accurate if the layers really are sparse, which shows in its leaving only noise.
"""

import math
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from .._backend import Array, backend_of
from .._operators.convolution import Convolution
from .._priors.smooth import blur, gaussian_kernel
from .._solvers.sparse_bayes import coupled
from .._systems.traces import Traces, Windows

_LATERAL = np.array([0.15, 0.6, 1, 0.6, 0.15])
_NEARBY = gaussian_kernel(4.0)  # the samples and traces that set the size of the background
_NOISE_SPAN = gaussian_kernel(10.0)  # samples over which the noise is taken as even
# The second run leaves about 0.95 of the noise on sparse layers, and 1.03 or more on dense ones.
_SPARSE_BELOW, _DENSE_ABOVE = 0.985, 1.03


class Run(NamedTuple):
    """Settings for some rounds of MacKay's update."""

    rounds: int
    caution: float
    """How many times the noise is assumed. More prunes more."""
    background: float
    """The share of its surroundings' variance that every entry gets."""
    is_coupled: bool = True


_DENSE = Run(rounds=8, caution=2.0, background=0.06)
_SPARSE = (Run(rounds=4, caution=4.0, background=0.0), Run(2, 4.0, 0.0, is_coupled=False))


class Posterior(NamedTuple):
    """Each is (samples, traces)."""

    mean: Array
    variance: Array
    residual: Array
    freedom: Array
    """The share of each sample's noise that is left in the residual."""


class Layers:
    """The state of one block, whose `data` is (samples, x, y)."""

    def __init__(
        self, windows: Windows, wavelet: NDArray[Any], data: Array, noise: float | None
    ) -> None:
        """`noise` is a variance, if it is known."""
        backend = self._backend = backend_of(data)
        self._shape, flat = tuple(data.shape), backend.xp.reshape(data, (data.shape[0], -1))
        self._system, self._band = (
            Traces(windows, backend, flat),
            windows.rank / windows.basis.shape[0],
        )
        self._wavelet, self._spread = (
            Convolution(w[:, None], flat.shape) for w in (wavelet, wavelet**2)
        )
        power = self._in_time(flat * flat) / self._in_time(1 + 0 * flat[:, :1])
        # Rounding in the loudest part of a window must stay below the noise in its quietest.
        eps = float(np.finfo(backend.dtype(data)).eps)
        self._floor = 1e-6 * power + eps**0.7 * (backend.xp.max(power) + 1e-6)
        self._given, self.noise = noise, 0.02 * power + self._floor
        self._variance = power + self._floor + 0 * flat

    def _in_time(self, values: Array) -> Array:
        """The mean over traces, and a sum over nearby samples."""
        return blur(self._backend.xp.mean(values, axis=1, keepdims=True), _NOISE_SPAN, [0])

    def _blurred(self, values: Array, taps: NDArray[Any], axes: list[int]) -> Array:
        xp = self._backend.xp
        return xp.reshape(blur(xp.reshape(values, self._shape), taps, axes), values.shape)

    def _round(self, run: Run) -> Posterior:
        xp, system, variance = self._backend.xp, self._system, self._variance
        evidence = system.evidence(variance, run.caution * self.noise)
        learned = self._backend.at_most(variance * evidence.sparsity, 1.0)
        fitted, taken = (
            xp.reshape(A.forward(xp.reshape(x, (1, -1))), x.shape)
            for A, x in ((self._wavelet, system.mean), (self._spread, learned))
        )
        axes = [1, 2] if run.is_coupled else []
        update = coupled.update(
            variance, evidence, lambda values: self._blurred(values, _LATERAL, axes)
        )
        if run.background:
            update = update + run.background * self._blurred(update, _NEARBY, [0, 1, 2])
        # An entry at an end, which the data hardly sees, could otherwise grow without bound.
        self._variance = xp.minimum(update, 1e3 * self._backend.xp.max(system.data**2) + 0 * update)
        return Posterior(system.mean, variance * (1 - learned), system.data - fitted, 1 - taken)

    def _noise_left(self, found: Posterior) -> Array:
        backend = self._backend
        return self._in_time(found.residual**2) / self._in_time(
            backend.at_least(found.freedom, 0.1)
        )

    def _learn_noise(self, found: Posterior) -> None:
        """Recorded noise is often filtered like the signal, and then only the band shows it."""
        backend, system, level = self._backend, self._system, self._noise_left(found) + self._floor
        xp, weights = backend.xp, 1 / level + 0 * found.residual
        system.data = system.data - xp.sum(weights * found.residual) / xp.sum(weights)
        if self._given is not None:  # which is approached from above, as a learned noise is
            self.noise = xp.maximum(self._given + self._floor, 0.1 * self.noise)
            return
        inside, whole = system.in_band(found.residual / xp.sqrt(level))
        free = xp.mean(found.freedom)
        colour = backend.divide(inside * free, whole * backend.at_least(free + self._band - 1, 0.1))
        if self._band < 0.9:  # outside the band nothing is fitted, so white noise shows whole
            colour = xp.maximum(
                colour, backend.divide((whole - inside) * free, whole * (1 - self._band))
            )
        else:  # learning the variances takes from the noise about half as much as fitting does
            colour = colour * backend.at_most(1 + 0.5 * (1 - free) / free, 1.5)
        self.noise = level * backend.at_least(colour, 1.0)

    def solve(self) -> tuple[Array, Array]:
        """The mean and the variance of the reflectivity, in the data's shape."""
        backend, xp = self._backend, self._backend.xp
        for _ in range(_DENSE.rounds):
            self._learn_noise(self._round(_DENSE))
        dense = self._round(_DENSE)
        for run in _SPARSE:
            for _ in range(run.rounds):
                self._round(run)
        sparse = self._round(_SPARSE[-1])

        misfit = self._noise_left(sparse) / self.noise
        rows = max(64.0, 4000 / math.prod(self._shape[1:]))  # enough to tell a few percent
        misfit = _local_mean(misfit, rows)
        share = (_DENSE_ABOVE - misfit) / (_DENSE_ABOVE - _SPARSE_BELOW)
        share = backend.at_most(backend.at_least(share, 0), 1)
        mean = dense.mean + share * (sparse.mean - dense.mean)
        # The variances were fitted to the same data, and make the first run twice too sure. The
        # second assumes too much noise, and says nothing of the entries that it has pruned.
        pruned = backend.keep(2 * dense.variance, sparse.variance < 0.01 * dense.variance)
        doubt = sparse.variance / _SPARSE[-1].caution + pruned + (sparse.mean - dense.mean) ** 2 / 2
        variance = share * doubt + (1 - share) * 4 * dense.variance
        return xp.reshape(mean, self._shape), xp.reshape(variance, self._shape)


def _local_mean(column: Array, rows: float) -> Array:
    """The mean of a column over about this many rows to either side."""
    backend, size = backend_of(column), column.shape[0]
    xp, at = backend.xp, np.arange(size)
    sums = xp.cumulative_sum(column, axis=0, include_initial=True)
    low, high = np.maximum(at - int(rows), 0), np.minimum(at + int(rows) + 1, size)
    total = xp.take(sums, backend.upload(high), axis=0) - xp.take(sums, backend.upload(low), axis=0)
    return total / backend.upload((high - low)[:, None], backend.dtype(column))
