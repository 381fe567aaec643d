"""Observations under the mixture: their evidence, their posterior, and the sums that EM needs.

Under a component N(mu, s), an observation r in noise of variance v has the likelihood
N(r; mu, s + v), and the posterior N(r - c (r - mu), c s) with c = v / (s + v).

Arrays are (signals, components, entries), in units of the typical noise.
"""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from .._backend import Array, Resident, backend_of
from .mixture import MEMBERS, OFF, PREDICTORS, Mixture, Sums
from .neighbours import Context
from .truncation import truncate

_IS_ON = (np.arange(len(PREDICTORS)) >= OFF) * 1
_CLASS, _IN_CLASS = Resident(_IS_ON), Resident(np.stack([1.0 - _IS_ON, 1.0 * _IS_ON]))
_MEMBERS = Resident(MEMBERS)


class MixtureFit:
    """How well each component explains each observation `r`, whose noise has a `variance`.

    Those are in units of `unit`, and the mixture is not.
    """

    def __init__(
        self,
        mixture: Mixture,
        r: Array,
        variance: Array,
        unit: Array,
        context: Context,
        nonnegative: bool,
    ) -> None:
        backend = self._backend = backend_of(r)
        xp, dtype, real = backend.xp, backend.dtype(r), backend.dtype(variance)
        self._context, self._unit, variance = context, unit, variance[:, None, :]
        slopes = MEMBERS.T @ mixture.slopes
        # The last feature is the observation itself.
        weights = backend.upload(np.concat([-slopes, np.ones_like(slopes[..., :1])], axis=2), dtype)
        means = backend.upload(mixture.means, dtype) / unit
        self._error = weights @ context.values - means[..., None]
        variances = (backend.upload(mixture.variances, real) / unit**2)[..., None]
        self._total, self._energy = variances + variance, backend.energy(self._error)
        half, shrink = 1.0 if dtype.kind == "c" else 0.5, variance / self._total
        likelihood = (self._energy / self._total + xp.log(self._total)) * -half
        self._shifts, self._posterior_variances = shrink * self._error, shrink * variances
        if nonnegative:
            cut = truncate(r[:, None, :] - self._shifts, self._posterior_variances)
            likelihood = likelihood + cut.log_gain
            self._shifts = self._shifts - cut.lift
            self._posterior_variances = self._posterior_variances * cut.narrowing
        logits = backend.upload(mixture.logit_weights, real) @ context.log_energy
        # Each component's weight within its class, before and after seeing the observation.
        both, logs = _softmax(xp.stack([logits, logits + likelihood]))
        self._prior_share, self._share = both[0, ...], both[1, ...]
        gains = logs[1, ...] - logs[0, ...]
        self.evidence = gains[:, 1, :] - gains[:, 0, :]
        """(signals, entries): the log likelihood ratio of the two classes."""

    def weigh(self, on: Array) -> tuple[Array, Array, Sums]:
        """Given each entry's probability of lying on a path: how far its posterior mean lies below
        its observation, its variance, and the sums."""
        backend, xp = self._backend, self._backend.xp
        classes = xp.take(xp.stack([1 - on, on], axis=1), _CLASS.like(on), axis=1)
        weight = classes * self._share
        shift = xp.sum(weight * self._shifts, axis=1)
        spreads = self._posterior_variances + backend.energy(self._shifts - shift[:, None, :])
        sums = self._sums(weight, classes * self._prior_share)
        return shift, xp.sum(weight * spreads, axis=1), sums

    def _sums(self, weight: Array, expected: Array) -> Sums:
        backend, (values, log_energy) = self._backend, self._context
        xp, precision = backend.xp, weight / self._total
        sharp = precision / self._total
        terms = weight, precision, sharp, sharp * self._energy, precision * self._error
        sums = [self._unit, *(xp.sum(term, axis=2) for term in terms)]
        sums.append((weight - expected) @ log_energy.mT)
        sums.append(_grams(xp.maximum(expected, weight), log_energy))
        sums.append(_grams(_MEMBERS.like(weight) @ precision, values))
        found = Sums(*_fetched(sums))
        return Sums(*(part.real for part in found))._replace(weighted_error=found.weighted_error)


def _grams(weights: Array, features: Array) -> Array:
    """For each row of weights, the weighted inner products of all features."""
    backend, (count, size, n) = backend_of(features), features.shape
    weighted = weights[:, :, None, :] * backend.conj(features)[:, None, :, :]
    products = backend.xp.reshape(weighted, (count, -1, n)) @ features.mT
    return backend.xp.reshape(products, (count, -1, size, size))


def _fetched(arrays: list[Array]) -> list[NDArray[Any]]:
    """On the host, in double precision, by one transfer."""
    backend = backend_of(arrays[0])
    rows = [backend.xp.reshape(array, (array.shape[0], -1)) for array in arrays]
    flat = backend.download(backend.xp.concat(rows, axis=1))
    ends = np.cumsum([row.shape[1] for row in rows])[:-1]
    parts = np.split(flat.astype(np.result_type(flat, float)), ends, axis=1)
    return [part.reshape(array.shape) for part, array in zip(parts, arrays, strict=True)]


def _softmax(logits: Array) -> tuple[Array, Array]:
    """The weights within each class, and the log of each class's sum before normalising."""
    backend, index = backend_of(logits), _CLASS.like(logits)
    xp, classes = backend.xp, (logits[..., :OFF, :], logits[..., OFF:, :])
    top = xp.stack([xp.max(each, axis=-2) for each in classes], axis=-2)
    weights = xp.exp(backend.at_least(logits - xp.take(top, index, axis=-2), -30.0))
    total = _IN_CLASS.like(logits) @ weights
    return weights / xp.take(total, index, axis=-2), top + xp.log(total)
