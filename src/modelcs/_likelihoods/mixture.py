"""Weights for noise that is a mixture of centred Gaussians, on a geometric grid of variances.

    p(e) = sum over j of  share_j N(e; 0, v_j)

EM finds the shares. That covers gross outliers, heavy tails such as Student's t, and sensors of
unequal quality alike. A reading's next weight is its expected precision, `E[1 / v | e]`, as in
iteratively reweighted least squares (Dempster, Laird and Rubin, 1980).

Arrays are (signals, readings), on the host.
"""

import math
from typing import Any

import numpy as np
from numpy.typing import NDArray

_SPACING = 4.0  # between variances; a finer grid fits no better
_EM_STEPS = 40
_FEW = 0.05  # of the readings
_EVIDENT = 12.0  # a log likelihood ratio that Gaussian noise practically never reaches
_SET_ASIDE = 0.05  # a reading that would get a smaller weight is an outlier, and gets none
_WORTHWHILE = 1.1  # the factor by which reweighting must promise to lower the error's variance


def quantile(values: NDArray[Any], mask: NDArray[np.bool_], share: float) -> NDArray[Any]:
    """That of each row's values where `mask` holds, (signals, 1)."""
    ordered = np.sort(np.where(mask, values, np.inf))
    place = share * (np.count_nonzero(mask, axis=1, keepdims=True) - 1)
    low, high = (np.take_along_axis(ordered, f(place).astype(int), 1) for f in (np.floor, np.ceil))
    return low + (high - low) * (place % 1)


def log_odds_of_outliers(errors: NDArray[Any], is_read: NDArray[np.bool_]) -> NDArray[np.float64]:
    """The log likelihood ratio of a few errors' having ten times the variance, against none."""
    half, sizes = 1.0 if np.iscomplexobj(errors) else 0.5, np.abs(errors).astype(float) * is_read
    count, share = is_read.sum(axis=1, keepdims=True), _FEW
    energy = (sizes / np.maximum(sizes.max(axis=1, keepdims=True), 1e-300)) ** 2
    energy *= half * count / np.maximum(energy.sum(axis=1, keepdims=True), 1e-300)
    narrow = 1 / (1 + 9 * share)  # which keeps the mean variance
    parts = ((1 - share, narrow), (share, 10 * narrow))
    logs = np.logaddexp(*(np.log(p / v**half) + energy * (1 - 1 / v) for p, v in parts))
    # One reading alone may be far off, however many there are.
    lone = energy.max(axis=1) - 2 * np.log(count[:, 0])
    return np.maximum(np.sum(logs, axis=1, where=is_read), np.where(lone > 0, lone, -np.inf))


def learned_factors(
    errors: NDArray[Any], is_read: NDArray[np.bool_], floor: NDArray[Any]
) -> tuple[NDArray[np.float64], NDArray[np.float64]]:
    """Factors on the readings' weights, 1 for good ones and 0 for outliers; and the mean log
    likelihood of their `errors`. An error below its signal's `floor` is rounding."""
    half, sizes = 1.0 if np.iscomplexobj(errors) else 0.5, np.abs(errors).astype(float)
    count = np.count_nonzero(is_read, axis=1, keepdims=True)

    def mean(values: NDArray[Any]) -> NDArray[Any]:
        return np.where(is_read, values, 0).sum(axis=-1, keepdims=True) / count

    unit = np.maximum(quantile(sizes, is_read, 0.5), floor)
    unit = np.maximum(unit, np.maximum(1e-100 * sizes.max(axis=1, keepdims=True), 1e-300))
    energy = (np.maximum(sizes, floor) / unit) ** 2 + 1e-200
    widest = np.log(energy.max(axis=1, keepdims=True).clip(_SPACING)) / math.log(_SPACING)
    steps = np.arange(-1, widest.max() + 1)[:, None, None]
    # The median energy of Gaussian noise is 0.45 of its variance, or 0.69 if it is complex.
    variances = _SPACING**steps / (0.69 if half == 1 else 0.45)
    densities = np.exp(-half * energy / variances) / variances**half
    shares = (steps < widest + 1) / np.sum(steps < widest + 1, axis=0)
    for _ in range(_EM_STEPS):
        posterior = (joint := shares * densities) / joint.sum(axis=0)
        shares = mean(posterior)
    likelihood = mean(np.log((shares * densities).sum(axis=0)))
    gain = likelihood + half * (1 + np.log(mean(energy)))
    precision = (posterior / variances).sum(axis=0)
    typical = quantile(precision, is_read, 0.5)
    is_mixed = (gain * count >= _EVIDENT) & (mean(energy) * mean(precision) >= _WORTHWHILE)
    factors = np.where(is_mixed, np.minimum(precision / typical, 1), 1)
    factors[factors < _SET_ASIDE] = 0
    # Readings that could all be of the commonest kind are, which keeps least squares efficient.
    is_ordinary = energy * typical * half < np.log(count)
    factors[is_ordinary & (mean(~is_ordinary & (factors > 0)) < 0.01) | ~is_read] = 1
    return factors, (likelihood - 2 * half * np.log(unit))[:, 0]
