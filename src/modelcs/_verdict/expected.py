"""The error to expect of an answer, relative to it and in the user's units.

Its square is the sum of the posterior's variance, the entries that may not be there, those that A
sees too faintly to find, and the part of the residual that may be signal.
"""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from .._backend import Array, over_channels
from .._problem.answers import Answers
from .._problem.problem import Problem


class Expected(NamedTuple):
    """For each signal."""

    error: NDArray[np.float64]
    doubt: NDArray[np.float64]
    """The part of it that comes from a wrong support, beyond what the noise excuses."""
    at_worst: NDArray[np.float64]
    """The error if all of the residual that A can make were signal."""


def expected_errors(problem: Problem, answers: Answers, probability: Array) -> Expected:
    """For examined answers, and their entries' probabilities."""
    found, none = answers.found, 0 * problem.unit
    units = over_channels(problem.system.relative_scale**2)
    is_even = units.shape[2] == 1

    def total(energies: Array) -> Array:
        return problem.count(energies) * units if is_even else problem.backend.dot(energies, units)

    energy = problem.energy(found.fit.x)
    apart = total(problem.energy(answers.x - found.fit.x)) if answers.is_mean.any() else none
    variance = none if answers.variance is None else total(over_channels(answers.variance))
    if problem.has_parallel:
        apart, variance = apart + total(2 * (1 - probability) * energy), none
    *parts, size = problem.fetch(variance, apart, total(energy))
    spread, doubt = parts / size
    doubt = doubt + found.doubt**2 + _faint(problem, answers, size)
    error = np.maximum(spread, found.error**2) + doubt
    visible = found.visible**2
    doubt = np.maximum(doubt - found.error**2, 0) + found.tail * visible
    return Expected(*np.sqrt([error + found.tail * visible, doubt, error + visible]))


def _faint(problem: Problem, answers: Answers, size: NDArray[Any]) -> NDArray[np.float64]:
    """The share of the energy in entries that weak columns hide, beyond what typical ones would.

    Gaussian amplitudes of energy s keep `0.27 t^1.5` of it below a small threshold `t s`.
    """
    found, scales = answers.found, problem.system.scale_quantiles
    if scales.shape[1] == 1:
        return np.zeros(1)
    level = problem.chance(np.log(problem.system.shape[1])) * found.variance * found.entries / size
    hidden = np.fmin(0.27 * (level[:, None] * scales**2) ** 1.5, 1)
    return np.maximum(hidden.mean(axis=1) - hidden[:, 0], 0)
