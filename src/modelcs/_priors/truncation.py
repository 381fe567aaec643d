"""A Gaussian N(mu, s^2), cut off below zero. With z = mu / s and h = pdf(z) / cdf(z),

mean = mu + s h,    variance = s^2 (1 - h (h + z))
"""

import math
from typing import NamedTuple

from .._backend import Array, backend_of


class Truncation(NamedTuple):
    """How the Gaussian changes. One of zero variance stays as it is."""

    log_gain: Array
    """The log of twice the mass that is kept: a prior of zero mean has lost half of its own."""
    lift: Array
    """Of the mean."""
    narrowing: Array
    """The factor on the variance."""


def truncate(mean: Array, variance: Array) -> Truncation:
    """The array API has no error function, so tails are Börjesson and Sundberg's, good to 0.3%."""
    backend = backend_of(mean)
    xp, deviation = backend.xp, backend.xp.sqrt(variance)
    z = backend.divide(mean, deviation)
    size = backend.at_most(xp.abs(z), 1e4)
    beyond = 0.339 * 5.51 / (xp.sqrt(size**2 + 5.51) + size)  # the mean excess of a tail
    log_density = -0.5 * size**2 - 0.5 * math.log(2 * math.pi)
    log_tail = log_density - xp.log(size + beyond)
    log_mass = xp.where(z < 0, log_tail, xp.log1p(-xp.exp(log_tail)))
    ratio = xp.where(z < 0, beyond - z, xp.exp(log_density - log_mass))
    narrowing = backend.at_least(1 - ratio * xp.where(z < 0, beyond, ratio + z), 0.01)
    log_gain = backend.keep(log_mass + math.log(2), variance > 0)
    return Truncation(log_gain, deviation * ratio, narrowing)
