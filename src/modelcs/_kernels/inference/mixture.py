"""A mixture of Gaussians over spans of entries, in single precision.

A span is a signal, and the entries `start` to `stop` of it. Private functions see only that signal.

Arrays are [component or feature, entry]. Work goes by blocks that stay in cache. Each inner loop
runs over entries and touches few arrays, with unsigned indices, so that it vectorises.
"""

from typing import Any, TypeAlias

import numpy as np
from numpy import float32, uint64
from numpy.typing import NDArray

from ..jit import inlined, vector_kernel
from .elementary import exp, log

Table: TypeAlias = NDArray[Any]
_BLOCK = 512


@inlined
def _dot(u: Any, v: Any) -> Any:
    return u.real * v.real + u.imag * v.imag


@vector_kernel
def _errors(
    values: Table, means: Table, slopes: Table, predictors: Table, start: int, stop: int, out: Table
) -> None:
    """The last of `values`, less each component's mean and its prediction from the others."""
    for first in range(start, stop, _BLOCK):
        a, b = uint64(first), uint64(min(first + _BLOCK, stop))
        for k, predictor in enumerate(predictors):
            mean = means[k]
            for i in range(a, b):
                out[k, i] = values[-1, i] - mean
            for f in range(slopes.shape[1] if predictor >= 0 else 0):
                slope = slopes[predictor, f]
                for i in range(a, b):
                    out[k, i] -= slope * values[f, i]


@vector_kernel
def _softmax(logits: Table, low: int, high: int, a: Any, b: Any, work: Table, sign: float) -> None:
    """In place, over some components. Adds `sign` times the log of the sum to `work[2]`."""
    for i in range(b - a):
        work[0, i], work[1, i] = logits[low, a + i], 0
    for k in range(low + 1, high):
        for i in range(b - a):
            work[0, i] = max(work[0, i], logits[k, a + i])
    for k in range(low, high):
        for i in range(b - a):
            logits[k, a + i] = exp(max(logits[k, a + i] - work[0, i], float32(-30)))
        for i in range(b - a):
            work[1, i] += logits[k, a + i]
    for i in range(b - a):
        work[2, i] += float32(sign) * (work[0, i] + log(work[1, i]))
    for k in range(low, high):
        for i in range(b - a):
            logits[k, a + i] /= work[1, i]


@vector_kernel
def _fit(
    error: Table,
    noise: Table,
    variances: Table,
    log_energy: Table,
    logit_weights: Table,
    half: float32,
    off: int,
    start: int,
    stop: int,
    weights: Table,
    evidence: Table,
) -> None:
    """The weights within each class before and after seeing an entry, and the classes' evidence."""
    before, after, work = weights[0], weights[1], np.empty((3, _BLOCK), float32)
    for first in range(start, stop, _BLOCK):
        a, b = uint64(first), uint64(min(first + _BLOCK, stop))
        for k, variance in enumerate(variances):
            for i in range(a, b):
                before[k, i] = 0
            for f in range(len(log_energy)):
                coefficient = logit_weights[k, f]
                for i in range(a, b):
                    before[k, i] += coefficient * log_energy[f, i]
            for i in range(a, b):
                total = variance + noise[i]
                deviance = _dot(error[k, i], error[k, i]) / total + log(total)
                after[k, i] = before[k, i] - half * deviance
        work[2] = 0
        for low, high, sign in ((0, off, -1.0), (off, len(variances), 1.0)):
            _softmax(before, low, high, a, b, work, -sign)
            _softmax(after, low, high, a, b, work, sign)
        for i in range(b - a):
            evidence[a + i] = work[2, i]


@vector_kernel
def _weigh(
    error: Table,
    noise: Table,
    variances: Table,
    on: Table,
    log_energy: Table,
    off: int,
    start: int,
    stop: int,
    weights: Table,
    shift: Table,
    posterior_variance: Table,
) -> tuple[Table, Table, Table]:
    """The posterior's `shift` and `posterior_variance`, and the first of EM's sums.

    `weights` become those of the logit_weights' curvature, and the precisions.
    """
    before, after, count = weights[0], weights[1], len(variances)
    moments, weighted_errors = np.zeros((4, count)), np.zeros(count, error.dtype)
    slopes, gap = np.zeros((count, len(log_energy))), np.empty(_BLOCK, float32)
    for first in range(start, stop, _BLOCK):
        a, b = uint64(first), uint64(min(first + _BLOCK, stop))
        for i in range(a, b):
            shift[i], posterior_variance[i] = 0, 0
        for k, variance in enumerate(variances):
            base, sign = float32(k < off), float32(-1 if k < off else 1)
            for i in range(a, b):
                after[k, i] *= max(base + sign * on[i], float32(1e-15))  # no denormals, which crawl
            for i in range(a, b):
                before[k, i] *= max(base + sign * on[i], float32(1e-15))
            for i in range(a, b):
                shift[i] += after[k, i] * noise[i] / (variance + noise[i]) * error[k, i]
            for i in range(b - a):
                gap[i] = after[k, a + i] - before[k, a + i]
            for f in range(len(log_energy)):
                slope = float32(0)
                for i in range(b - a):
                    slope += gap[i] * log_energy[f, a + i]
                slopes[k, f] += slope
        for k, variance in enumerate(variances):
            for i in range(a, b):
                share = noise[i] / (variance + noise[i])
                away = share * error[k, i] - shift[i]
                posterior_variance[i] += after[k, i] * (share * variance + _dot(away, away))
            for i in range(a, b):
                before[k, i] = max(before[k, i], after[k, i])
            weight = precision = information = energy = float32(0)
            weighted_error = error.dtype.type(0)
            for i in range(a, b):
                inverse = float32(1) / (variance + noise[i])
                weight += after[k, i]
                own = after[k, i] * inverse
                precision, information = precision + own, information + own * inverse
                energy += own * inverse * _dot(error[k, i], error[k, i])
                weighted_error += own * error[k, i]
                after[k, i] = own
            for row, value in enumerate((weight, precision, information, energy)):
                moments[row, k] += value
            weighted_errors[k] += weighted_error
    return moments, weighted_errors, slopes


@vector_kernel
def _grams(weights: Table, low: int, high: int, features: Table, start: int) -> Table:
    """The real part of the features' inner products under each row of weights, three at a time.

    The weights from `low` to `high` belong to the features from `start` on.
    """
    count, size = len(weights), len(features)
    out, shift = np.zeros((count + 2, size, size)), uint64(start - low)
    for first in range(low, high, _BLOCK):
        a, b = uint64(first), uint64(min(first + _BLOCK, high))
        for k in range(0, count, 3):
            second, third = min(k + 1, count - 1), min(k + 2, count - 1)
            for f in range(size):
                for g in range(f + 1):
                    one = two = three = float32(0)
                    for i in range(a, b):
                        product = _dot(features[f, shift + i], features[g, shift + i])
                        one += weights[k, i] * product
                        two += weights[second, i] * product
                        three += weights[third, i] * product
                    for row, value in enumerate((one, two, three)):
                        out[k + row, f, g] += value
                        out[k + row, g, f] = out[k + row, f, g]
    return out[:count]


@vector_kernel
def fit_spans(
    spans: Table,
    values: Table,
    means: Table,
    slopes: Table,
    predictors: Table,
    noise: Table,
    variances: Table,
    log_energy: Table,
    logit_weights: Table,
    half: float32,
    off: int,
    error: Table,
    weights: Table,
    evidence: Table,
) -> None:
    """`_errors` and `_fit` for each span."""
    for span in spans:
        at, start, stop = span[0], span[1], span[2]
        _errors(values[at], means[at], slopes[at], predictors, start, stop, error[at])
        given = error[at], noise[at], variances[at], log_energy[at], logit_weights[at]
        _fit(*given, half, off, start, stop, weights[at], evidence[at])


@inlined
def _copy(source: Table, target: Table) -> None:
    """Numba's own assignment to a slice takes seconds to compile."""
    for i, value in enumerate(source.flat):
        target.flat[i] = value


@vector_kernel
def weigh_spans(
    spans: Table,
    values: Table,
    predictors: Table,
    error: Table,
    noise: Table,
    variances: Table,
    on: Table,
    log_energy: Table,
    off: int,
    weights: Table,
    shift: Table,
    posterior_variance: Table,
    moments: Table,
    weighted_errors: Table,
    slopes: Table,
    curvatures: Table,
    grams: Table,
) -> None:
    """`_weigh` for each span. The last five arrays get a row of EM's sums for each."""
    for row, span in enumerate(spans):
        at, start, stop = span[0], span[1], span[2]
        given = error[at], noise[at], variances[at], on[at], log_energy[at]
        sums = _weigh(*given, off, start, stop, weights[at], shift[at], posterior_variance[at])
        _copy(sums[0], moments[row])
        _copy(sums[1], weighted_errors[row])
        _copy(sums[2], slopes[row])
        _copy(_grams(weights[at, 0], start, stop, log_energy[at], start), curvatures[row])
        precisions = np.zeros((grams.shape[1], stop - start), float32)
        for k, predictor in enumerate(predictors):
            source, target = weights[at, 1, k, start:stop], precisions[predictor]
            for i in range(len(source) if predictor >= 0 else 0):
                target[i] += source[i]
        _copy(_grams(precisions, start - start, stop - start, values[at], start), grams[row])
