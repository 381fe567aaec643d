"""The compiled twin of `amplitudes`, for large signals on NumPy, in single precision."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from .._resources import in_shares, keep_freed_memory
from .mixture import MEMBERS, OFF, PREDICTORS, Mixture, Sums
from .neighbours import Context

_CHUNK = 2**15  # entries for a thread at a time; fixed, so that sums do not depend on the cores


class CompiledMixtureFit:
    """As `MixtureFit`, for signals of any sign."""

    def __init__(
        self, mixture: Mixture, r: Any, variance: Any, unit: Any, context: Context
    ) -> None:
        from .._kernels.inference import mixture as kernels

        keep_freed_memory()
        self._kernels, (count, n), components = kernels, r.shape, len(PREDICTORS)
        self._values, self._log_energy = (np.ascontiguousarray(each) for each in context)
        self._variance = np.ascontiguousarray(np.broadcast_to(variance, r.shape))
        self._unit, self._variances = unit.astype(float), (mixture.variances / unit**2).astype("f4")
        means = (mixture.means / unit).astype(r.dtype)
        logit_weights, slopes = mixture.logit_weights.astype("f4"), mixture.slopes.astype("f4")
        self._error = np.empty((count, components, n), r.dtype)
        self._weights = np.empty((count, 2, components, n), "f4")
        self.evidence = np.empty((count, n), "f4")
        half = np.float32(1.0 if r.dtype.kind == "c" else 0.5)

        starts = np.arange(0, n, _CHUNK)
        stops = np.minimum(starts + _CHUNK, n)
        spans = np.broadcast_arrays(np.arange(count)[:, None], starts, stops)
        self._spans, self._size = np.stack(spans, axis=2).reshape(-1, 3), min(n, _CHUNK)
        variances = self._variance, self._variances
        given = self._values, means, slopes, PREDICTORS, *variances, self._log_energy
        outputs = self._error, self._weights, self.evidence

        def fit(part: slice) -> None:
            kernels.fit_spans(self._spans[part], *given, logit_weights, half, OFF, *outputs)

        in_shares(fit, len(self._spans), self._size)

    def weigh(self, on: Any) -> tuple[NDArray[Any], NDArray[Any], Sums]:
        """As `MixtureFit.weigh`."""
        on, count, components = np.array(on, order="C"), len(self._spans), len(PREDICTORS)
        shift, posterior_variance = np.empty(on.shape, self._error.dtype), np.empty_like(on)
        energies, features = self._log_energy.shape[1], self._values.shape[1]
        sums = (
            np.empty((count, 4, components)),
            np.empty((count, components), self._error.dtype),
            np.empty((count, components, energies)),
            np.empty((count, components, energies, energies)),
            np.empty((count, len(MEMBERS), features, features)),
        )
        variances = self._variance, self._variances
        given = self._values, PREDICTORS, self._error, *variances, on, self._log_energy

        def weigh(part: slice) -> None:
            outputs = self._weights, shift, posterior_variance, *(each[part] for each in sums)
            self._kernels.weigh_spans(self._spans[part], *given, OFF, *outputs)

        in_shares(weigh, count, self._size)
        moments, *rest = (each.reshape(len(on), -1, *each.shape[1:]).sum(axis=1) for each in sums)
        return shift, posterior_variance, Sums(self._unit, *moments.transpose(1, 0, 2), *rest)
