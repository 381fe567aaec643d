"""What readings say of z: that z plus Gaussian noise lies between two limits, which may be equal.

Under a belief N(mean, T) about that sum, a reading has the probability or density Z. All that a
solver needs follows from its first two derivatives (Rangan, "Generalized approximate message
passing for estimation with random linear mixing", ISIT 2011):

    score = d log Z / d mean,    curvature = -d score / d mean
"""

import math
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from .._backend import Batch

_NARROW = 0.01  # deviations; a narrower cell is a point, as its moments would be lost in rounding
_FAR = 1e3  # deviations, beyond which they would be lost too


class Evidence(NamedTuple):
    """`log Z` and its derivatives. Those of a complex reading are for a circular belief."""

    log: NDArray[np.float64]
    score: NDArray[Any]
    curvature: NDArray[np.float64]


def as_parts(values: NDArray[Any]) -> NDArray[np.float64]:
    """With a last axis, for the real part and any imaginary part."""
    parts = (values.real, values.imag) if np.iscomplexobj(values) else (values,)
    return np.stack(parts, axis=-1, dtype=float)


def from_parts(parts: NDArray[np.float64]) -> NDArray[Any]:
    """The inverse of `as_parts`."""
    return parts[..., 0] if parts.shape[-1] == 1 else parts[..., 0] + 1j * parts[..., 1]


@dataclass(frozen=True)
class Sensor(Batch):
    """The limits of each reading's parts: (signals, channels, readings, parts)."""

    lower: NDArray[np.float64]
    upper: NDArray[np.float64]

    @classmethod
    def exact(cls, y: NDArray[Any]) -> "Sensor":
        """For readings that are z plus noise."""
        return cls(parts := as_parts(y), parts)

    @property
    def typical(self) -> NDArray[Any]:
        """The middle of each cell, or else its one finite limit."""
        lower = np.where(self.lower > -np.inf, self.lower, self.upper)
        return from_parts(lower / 2 + np.where(self.upper < np.inf, self.upper, lower) / 2)

    @property
    def is_exact(self) -> NDArray[np.bool_]:
        """Which readings would be z itself, but for the noise before the sensor."""
        return (self.lower == self.upper).all(axis=-1)

    def in_units(self, unit: NDArray[Any]) -> "Sensor":
        """The same for `z / unit`."""
        return self.replace(lower=self.lower / unit[..., None], upper=self.upper / unit[..., None])

    def own_noise(self, mean: NDArray[Any], variance: NDArray[Any]) -> Any:
        """The variance that the sensor itself adds, under a belief about z."""
        return 0.0

    def evidence(self, mean: NDArray[Any], variance: NDArray[Any]) -> Evidence:
        """For the belief N(mean, variance) about z plus the noise before the sensor."""
        parts = self.lower.shape[-1]
        total = (variance + self.own_noise(mean, variance))[..., None] / parts
        deviation, centre = np.sqrt(total), as_parts(mean)
        low, high = (self.lower - centre) / deviation, (self.upper - centre) / deviation
        width = (self.upper - self.lower) / deviation
        shift, shrink = low / 2 + high / 2, np.ones(low.shape)
        log = np.log(np.where(width > 0, width, 1 / deviation)) + _log_density(shift)
        if (is_wide := width > _NARROW).any():
            log[is_wide], shift[is_wide], shrink[is_wide] = _truncated(low[is_wide], high[is_wide])
        score = from_parts(shift / deviation) / parts
        return Evidence(log.sum(axis=-1), score, (shrink / total).sum(axis=-1) / parts**2)

    def log_cauchy(self, centre: NDArray[Any], scale: NDArray[Any]) -> NDArray[np.float64]:
        """`log Z` if each part had a Cauchy distribution."""
        centre, scale = as_parts(centre), scale[..., None]
        low, high = (self.lower - centre) / scale, (self.upper - centre) / scale
        density = -np.log(scale) - 2 * np.log(np.hypot(1, low))
        mass = np.log(np.maximum(np.arctan(high) - np.arctan(low), 1e-15))
        return (np.where(self.lower < self.upper, mass, density) - math.log(math.pi)).sum(axis=-1)


def _log_density(t: NDArray[Any]) -> NDArray[np.float64]:
    return -0.5 * (np.minimum(t * t, 1e300) + math.log(2 * math.pi))


def _truncated(low: NDArray[Any], high: NDArray[Any]) -> tuple[NDArray[np.float64], ...]:
    """For N(0, 1) between two limits: the log of its mass, its mean, and 1 less its variance."""
    from scipy.special import log_ndtr

    side = np.where(low > -high, -1.0, 1.0)  # the distribution function is accurate below zero
    low, high = np.minimum(side * low, side * high), np.maximum(side * low, side * high)
    beyond = np.minimum(high + _FAR, 0)
    low, high = np.maximum(low - beyond, -2 * _FAR), np.minimum(high - beyond, _FAR)
    log = log_ndtr(high)
    log += np.log1p(-np.exp(np.minimum(log_ndtr(low) - log, -1e-12)))
    at_low, at_high = np.exp(_log_density(low) - log), np.exp(_log_density(high) - log)
    mean = at_low - at_high
    return log, side * mean, np.clip(mean**2 - low * at_low + high * at_high, 0, 1)
