"""Smoothing a curve whose smoothness is not known.

The curve x is a random walk (order 1), or its slope is one (order 2), with steps of deviation q.
From values y with the precisions w, its posterior mean minimises

    sum w (y - x)^2 / 2 + sum (differences of x of that order)^2 / (2 q^2),

which is Whittaker's smoother (1923). Of the choices of q, the one with the greatest marginal
likelihood is taken.
"""

import math
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from ..jit import kernel

STEPS = 0.002 * 4.0 ** np.arange(5)
"""The choices of q: from straight over hundreds of points, to free within a few."""
_ROUGHER = 1.0  # minus the log of the prior odds of each choice against the one before
_TINY = 1e-9  # a precision that keeps the system regular


class Smooth(NamedTuple):
    """A curve, and how well its end is known."""

    curve: NDArray[Any]
    step: float
    """The chosen q."""
    price: float
    """The Occam factor: the likelihood of all curves is that of this one, times exp(-price)."""
    covariance: tuple[float, float, float]
    """Of the last value with itself, of that with the last slope, and of the slope with itself."""


@kernel
def _smooth(values: NDArray[Any], weights: NDArray[Any], step: float, order: int) -> Smooth:
    """By the LDL' factorisation of the pentadiagonal normal equations."""
    count, stiffness, level = len(values), step**-2, values[-1]
    taps = (-1.0, 1.0, 0.0) if order == 1 else (1.0, -2.0, 1.0)
    band, curve = np.zeros((count + 2, 3)), np.zeros(count + 2)
    for j in range(count):
        band[j, 0] += weights[j] + _TINY * stiffness**0.5
        curve[j] = weights[j] * (values[j] - level)
        if j + order < count:
            for a in range(3):
                for b in range(a, 3):
                    band[j + a, b - a] += stiffness * taps[a] * taps[b]
    price = -max(count - order, 0) * math.log(stiffness)
    for j in range(count):
        pivot = band[j, 0] = max(band[j, 0], _TINY)
        price += math.log(pivot)
        for a in (1, 2):
            curve[j + a] -= band[j, a] / pivot * curve[j]
            for b in range(a, 3):
                band[j + a, b - a] -= band[j, a] / pivot * band[j, b]
    for j in range(count - 1, -1, -1):
        curve[j] = (curve[j] - band[j, 1] * curve[j + 1] - band[j, 2] * curve[j + 2]) / band[j, 0]
    for j in range(count):
        if j + order < count:
            change = taps[0] * curve[j] + taps[1] * curve[j + 1] + taps[2] * curve[j + 2]
            price += stiffness * change * change
        curve[j] += level
    last, before = 1 / band[count - 1, 0], 1 / band[count - 2, 0]
    lever = 1 + band[count - 2, 1] * before
    return Smooth(curve[:count], step, price / 2, (last, lever * last, lever**2 * last + before))


@kernel
def smoothest(values: NDArray[Any], weights: NDArray[Any], order: int, choices: int) -> Smooth:
    """The most likely curve through two or more values, under the first so many of `STEPS`."""
    least = math.inf
    for choice in range(choices):
        curve, step, price, covariance = _smooth(values, weights, STEPS[choice], order)
        cost = price = price + _ROUGHER * choice
        for j in range(len(values)):
            cost += weights[j] * (values[j] - curve[j]) ** 2 / 2
        if cost < least or not choice:
            least, best = cost, Smooth(curve, step, price, covariance)
    return best
