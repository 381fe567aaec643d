"""Learning a variance for each reading from its residual.

The noise is taken to be a mixture of Gaussians of zero mean, with variances on a geometric grid:

    p(e) = sum over j of  share_j N(e; 0, v_j)

EM finds the shares. That covers gross outliers, heavy tails such as Student's t, and sensors of
unequal quality alike. A reading's next weight is its expected precision, `E[1 / v | e]`, as in
iteratively reweighted least squares (Dempster, Laird and Rubin, 1980).
"""

import math
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

_SPACING = 4.0  # between variances; a finer grid fits no better
_EM_STEPS = 40
_EVIDENT = 12.0  # a log likelihood ratio that Gaussian noise practically never reaches
_SET_ASIDE = 0.05  # a reading that would get a smaller weight is an outlier, and gets none
_GAP = 3.0  # between the sizes of successive readings; those of one population are far closer
_WORTHWHILE = 1.1  # the factor by which reweighting must promise to lower the error's variance


class Noise(NamedTuple):
    """What some residuals say about the readings."""

    weights: NDArray[np.float64]
    """1 for the good readings, and 0 for outliers."""
    log_likelihood: float


def has_heavy_tail(residuals: NDArray[Any]) -> bool:
    """A quick test of the kurtosis, at three of its standard deviations above a Gaussian's."""
    energy = np.abs(residuals / (np.abs(residuals).max() or 1)) ** 2
    gaussian = 2 if np.iscomplexobj(residuals) else 3
    limit = gaussian + 3 * math.sqrt(24 / len(energy))
    return bool(np.mean(energy**2) > limit * np.mean(energy) ** 2)


def is_smooth(residuals: NDArray[Any]) -> bool:
    """Whether successive readings have a correlation above a half."""
    unit = residuals / (np.abs(residuals).max() or 1)
    return bool(np.vdot(unit[1:], unit[:-1]).real > np.vdot(unit, unit).real / 2)


def left_out(residuals: NDArray[Any], weights: NDArray[Any], freedom: float) -> NDArray[Any]:
    """Roughly the residual that each reading would have if it had not been fitted.

    Its leverage is taken as `t w / (1 + t w)`, with t such that all add up to the fit's `freedom`.
    """
    t, freedom = 1.0, min(freedom, 0.5 * np.count_nonzero(weights))
    for _ in range(8):
        t *= freedom / max(np.sum(t * weights / (1 + t * weights)), 1e-300)
    return residuals * (1 + t * weights)


def learn(residuals: NDArray[Any], floor: float) -> Noise:
    """From each reading's residual. One below `floor` is rounding, and says nothing."""
    half = 1.0 if np.iscomplexobj(residuals) else 0.5
    unit = max(float(np.median(np.abs(residuals))), floor, 1e-100 * np.abs(residuals).max())
    unit = unit or 1.0  # they may all be 0
    energy = (np.maximum(np.abs(residuals).astype(float), floor) / unit) ** 2 + 1e-200
    # The median energy of Gaussian noise is 0.45 of its variance, or 0.69 if it is complex.
    steps = np.arange(-1, math.log(max(energy.max(), _SPACING), _SPACING) + 1)
    variances = _SPACING ** steps[:, None] / (0.69 if half == 1 else 0.45)
    densities = np.exp(-half * energy / variances) / variances**half
    shares = np.full((len(variances), 1), 1 / len(variances))
    for _ in range(_EM_STEPS):
        posterior = shares * densities / (shares * densities).sum(axis=0)
        shares = posterior.mean(axis=1, keepdims=True)
    likelihood = float(np.log((shares * densities).sum(axis=0)).sum())
    gaussian = -half * len(energy) * (1 + math.log(energy.mean()))
    precision = (posterior / variances).sum(axis=0)
    weights = np.minimum(precision / np.quantile(precision, 0.5), 1)
    if likelihood - gaussian < _EVIDENT or energy.mean() * precision.mean() < _WORTHWHILE:
        weights = np.ones(len(energy))
    weights[weights < _SET_ASIDE] = 0
    # Readings that could all be of the commonest kind are, which keeps least squares efficient.
    is_ordinary = energy * np.quantile(precision, 0.5) * half < math.log(len(energy))
    if np.mean(~is_ordinary & (weights > 0)) < 0.01:
        weights[is_ordinary] = 1
    return Noise(weights, likelihood - 2 * half * len(energy) * math.log(unit))


def dwarf_the_rest(y: NDArray[Any]) -> NDArray[np.bool_]:
    """The readings above the lowest wide gap among the largest quarter, if there is one."""
    sizes = np.abs(y)
    top = np.sort(sizes)[-max(len(y) // 4, 2) :]
    gaps = np.flatnonzero((top[1:] > _GAP * top[:-1]) & (top[:-1] > 0))
    return sizes > (top[gaps[0]] if len(gaps) else np.inf)
