"""Finding the reflectivity behind a block of neighbouring traces.

Sparse Bayesian learning runs twice, with variances that are coupled across traces. The first run
allows a background of small reflectors, and learns the noise. The second prunes all that it can.
It is far more accurate if the layers really are sparse, which shows in its leaving only noise.
"""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from .._backend import Array, backend_of
from .._operators.convolution import Convolution
from .balanced import Block
from .coupling import blur, gaussian_kernel, updated
from .trace_noise import TraceNoise
from .trace_system import Traces, Windows

_LATERAL = np.array([0.15, 0.6, 1, 0.6, 0.15])
_NEARBY = gaussian_kernel(4.0)  # the samples and traces that set the size of the background
# The second run leaves about 0.95 of the noise on sparse layers, and 1.03 or more on dense ones.
_SPARSE_BELOW, _DENSE_ABOVE = 0.985, 1.03
_ENOUGH_ROWS, _ENOUGH_SAMPLES = 64.0, 4000  # to tell those apart
_PRUNED = 0.01  # of an entry's variance in the first run
# With these factors, two deviations hold a little over 9 errors in 10. The first run is too sure,
# as its variances were fitted to the same data. For the second, they weigh its own variance, which
# assumes too much noise; the first run's, where it has pruned; and their squared difference.
_DENSE_CALIBRATION, _SPARSE_CALIBRATION = 4.0, (0.33, 2.0, 0.3)


class Run(NamedTuple):
    """Settings for some rounds of MacKay's update."""

    rounds: int
    inflation: float
    """How many times the noise is assumed. More prunes more."""
    background: float
    """The share of its surroundings' variance that every entry gets."""
    is_coupled: bool = True


_DENSE = Run(rounds=8, inflation=2.0, background=0.06)
_SPARSE = (Run(rounds=4, inflation=4.0, background=0.0), Run(2, 4.0, 0.0, is_coupled=False))


class Posterior(NamedTuple):
    """Each is (samples, traces)."""

    mean: Array
    variance: Array
    residual: Array
    freedom: Array
    """The share of each sample's noise that is left in the residual."""
    gamma: Array
    """The prior variances for the next round."""


class Layers:
    """The state of one block. `noise` is each trace's variance, if it is known."""

    def __init__(self, windows: Windows, block: Block, noise: NDArray[Any] | None) -> None:
        self._backend, self._block = backend_of(block.data), block
        self._system = Traces(windows, self._backend, block.data)
        self._wavelet, self._squared_wavelet = (
            Convolution(taps[:, None], block.data.shape)
            for taps in (windows.wavelet, windows.wavelet**2)
        )
        self.noise = TraceNoise(windows, block, noise)
        self._gamma = self.noise.power + self.noise.floor + 0 * block.data

    def _blurred(self, values: Array, taps: NDArray[Any], axes: list[int]) -> Array:
        xp = self._backend.xp
        return xp.reshape(blur(xp.reshape(values, self._block.shape), taps, axes), values.shape)

    def _round(self, run: Run) -> Posterior:
        xp, system, gamma = self._backend.xp, self._system, self._gamma
        evidence = system.evidence(gamma, self.noise.assumed(run.inflation))
        determined = self._backend.at_most(gamma * evidence.sparsity, 1.0)
        fitted, taken = (
            xp.reshape(A.forward(xp.reshape(x, (1, -1))), x.shape)
            for A, x in ((self._wavelet, system.mean), (self._squared_wavelet, determined))
        )
        axes = [1, 2] if run.is_coupled else []
        update = updated(gamma, evidence, lambda each: self._blurred(each, _LATERAL, axes))
        if run.background:
            update = update + run.background * self._blurred(update, _NEARBY, [0, 1, 2])
        # An entry at an end, which the data hardly sees, could otherwise grow without bound.
        self._gamma = xp.minimum(update, 1e3 * xp.max(self._block.data**2) + 0 * update)
        residual = (system.data - fitted) * self._block.is_recorded
        system.data = fitted + residual  # EM's guess at the samples that were not recorded
        return Posterior(system.mean, gamma * (1 - determined), residual, 1 - taken, self._gamma)

    def _learn(self, found: Posterior) -> None:
        """The noise, and an offset that all traces share."""
        xp, system, noise = self._backend.xp, self._system, self.noise
        noise.learn(system, found.residual, found.freedom)
        weights, offset = noise.weights / noise.level * self._block.offset, self._block.offset
        system.data = system.data - offset * (
            xp.sum(weights * found.residual) / xp.sum(weights * offset)
        )

    def sparsest(self, run: Run, gamma: Array | None) -> Posterior:
        """One run at the given noise, from the variances that an earlier one has found."""
        self.noise.settle()
        if gamma is not None:  # what it has pruned may be needed now
            self._gamma = gamma + _DENSE.background * self._blurred(gamma, _NEARBY, [0, 1, 2])
        for _ in range(run.rounds * (1 if gamma is not None else 2)):
            found = self._round(run)
        return found

    def solve(self) -> tuple[Array, Array]:
        """The mean and the variance of the reflectivity, (samples, traces)."""
        backend = self._backend
        for _ in range(_DENSE.rounds):
            self._learn(self._round(_DENSE))
        dense = self._round(_DENSE)
        for run in _SPARSE:
            for _ in range(run.rounds):
                self._round(run)
        sparse = self._round(_SPARSE[-1])

        left = self.noise.left(sparse.residual, sparse.freedom) / self.noise.level
        left = _local_mean(left, max(_ENOUGH_ROWS, _ENOUGH_SAMPLES / sparse.mean.shape[1]))
        share = backend.clip((_DENSE_ABOVE - left) / (_DENSE_ABOVE - _SPARSE_BELOW), 0, 1)
        mean = dense.mean + share * (sparse.mean - dense.mean)
        # The second run says nothing of the entries that it has pruned.
        pruned = backend.keep(dense.variance, sparse.variance < _PRUNED * dense.variance)
        terms = sparse.variance, pruned, (sparse.mean - dense.mean) ** 2
        own = sum(weight * term for weight, term in zip(_SPARSE_CALIBRATION, terms, strict=True))
        return mean, share * own + (1 - share) * _DENSE_CALIBRATION * dense.variance


def _local_mean(column: Array, rows: float) -> Array:
    """The mean of a column over about this many rows to either side."""
    backend, size = backend_of(column), column.shape[0]
    xp, at = backend.xp, np.arange(size)
    sums = xp.cumulative_sum(column, axis=0, include_initial=True)
    low, high = np.maximum(at - int(rows), 0), np.minimum(at + int(rows) + 1, size)
    total = xp.take(sums, backend.upload(high), axis=0) - xp.take(sums, backend.upload(low), axis=0)
    return total / backend.upload((high - low)[:, None], backend.dtype(column))
