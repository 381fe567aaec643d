"""The compiled twin of `amplitudes`, for large signals on NumPy, in single precision."""

from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import NDArray

from .._resources import keep_freed_memory, thread_map
from .mixture import MEMBERS, OFF, PREDICTORS, Mixture, Sums
from .neighbours import Context

_CHUNK = 2**15  # entries for a thread at a time; fixed, so that sums do not depend on the cores


class CompiledLikelihoods:
    """As `Likelihoods`, for signals of any sign."""

    def __init__(
        self, mixture: Mixture, r: Any, variance: Any, unit: Any, context: Context
    ) -> None:
        from .._kernels.inference import mixture as kernels

        keep_freed_memory()
        self._kernels, (count, n), components = kernels, r.shape, len(PREDICTORS)
        self._values, self._log_energy = (np.ascontiguousarray(each) for each in context)
        self._variance = np.ascontiguousarray(np.broadcast_to(variance, r.shape))
        self._unit, self._variances = unit.astype(float), (mixture.variances / unit**2).astype("f4")
        means, logit_weights, slopes = (
            (mixture.means / unit).astype(r.dtype),
            mixture.logit_weights.astype("f4"),
            mixture.slopes.astype("f4"),
        )
        self._error = np.empty((count, components, n), r.dtype)
        self._weights = np.empty((count, 2, components, n), "f4")
        self.evidence = np.empty((count, n), "f4")
        half = np.float32(1.0 if r.dtype.kind == "c" else 0.5)

        def fit(at: int, start: int, stop: int) -> None:
            error = self._error[at]
            kernels.errors(self._values[at], means[at], slopes[at], PREDICTORS, start, stop, error)
            given = (
                error,
                self._variance[at],
                self._variances[at],
                self._log_energy[at],
                logit_weights[at],
            )
            kernels.fit(*given, half, OFF, start, stop, self._weights[at], self.evidence[at])

        self._everywhere(fit)

    def _everywhere(self, work: Callable[[int, int, int], Any]) -> list[Any]:
        count, n = self.evidence.shape
        spans = [(at, i, min(i + _CHUNK, n)) for at in range(count) for i in range(0, n, _CHUNK)]
        return thread_map(lambda span: work(*span), spans)

    def weigh(self, on: Any) -> tuple[NDArray[Any], NDArray[Any], Sums]:
        """As `Likelihoods.weigh`."""
        on, kernels = np.ascontiguousarray(on), self._kernels
        shift, posterior_variance = np.empty(on.shape, self._error.dtype), np.empty_like(on)

        def weigh(at: int, start: int, stop: int) -> tuple[NDArray[Any], ...]:
            weights, log_energy = self._weights[at], self._log_energy[at]
            given = self._error[at], self._variance[at], self._variances[at], on[at], log_energy
            moments, weighted_error, slope = kernels.weigh(
                *given, OFF, start, stop, weights, shift[at], posterior_variance[at]
            )
            precision = MEMBERS.astype("f4") @ weights[1, :, start:stop]
            curvature = kernels.grams(
                np.ascontiguousarray(weights[0, :, start:stop]), log_energy, start
            )
            return (
                *moments,
                weighted_error,
                slope,
                curvature,
                kernels.grams(precision, self._values[at], start),
            )

        parts = map(np.array, zip(*self._everywhere(weigh), strict=True))
        sums = (part.reshape(len(on), -1, *part.shape[1:]).sum(axis=1) for part in parts)
        return shift, posterior_variance, Sums(self._unit, *sums)
