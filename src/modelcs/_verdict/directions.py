"""Telling a signal's image from noise by the directions in which it lies.

The image of a Gaussian signal in white noise has, along an eigenvector of `A A^H` of the value
lambda, a variance in proportion to `lambda + rho`. Noise alone has an infinite rho. With the factor
that fits best, coordinates u that have d degrees of freedom each have the log likelihood

    -h sum d log(lambda + rho)  -  h (sum d) log(sum |u|^2 / (lambda + rho))

where h is half the real numbers in a coordinate. It needs the whole spectrum.
"""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from .._backend import Array
from .._problem.problem import Problem

_RATIOS = np.concat([[1e-30], np.geomspace(1e-10, 1e2, 49), [1e10]])  # rho over the mean lambda
_EVIDENT = 3.0  # a log likelihood ratio that one noiseless problem in a hundred reaches
_NOT_NOISE = 4.8  # and one that noise reaches once in a thousand


def is_noiseless(problem: Problem, no: NDArray[np.bool_]) -> NDArray[np.bool_]:
    """Whether A has full column rank, and y is as the image of a dense signal without noise."""
    if not problem.system.spectrum.complete:
        return no
    values, _, energies = _along(problem, problem.y)
    is_seen = values > 0
    logs = _log_likelihoods(problem, values, 1.0 * is_seen, energies * is_seen)
    is_full = is_seen.sum(axis=1) >= problem.system.shape[1]
    return is_full & (logs.max(axis=1) - logs[:, 0] < _EVIDENT)


def shuns_weak_directions(
    problem: Problem, no: NDArray[np.bool_], residual: Array, size: NDArray[Any]
) -> NDArray[np.bool_]:
    """Whether what a fit of that `size` leaves is too small, where A is weak, to be noise.

    The fit takes the share `lambda / (lambda + c)` of each direction, in all as much as its size.
    """
    system, spectrum = problem.system, problem.system.spectrum
    if not spectrum.complete or spectrum.values.shape[2] == 1:
        return no
    values, counts, energies = _along(problem, residual)
    odds = values
    for _ in range(8):
        odds = odds * (np.maximum(size, 1e-9) / np.vecdot(counts, odds / (1 + odds)))[:, None]
    freedom = counts / (1 + odds)
    # The vectors of a tall matrix span only its range.
    (whole,) = problem.fetch(problem.power(residual))
    beyond = np.maximum(system.readings - counts.sum(axis=1), 0) + 0 * whole
    rest = np.maximum(whole - energies.sum(axis=1), 0) * (beyond > 0.5)
    values = np.pad(values, ((0, 0), (0, 1)))
    logs = _log_likelihoods(
        problem, values, np.column_stack([freedom, beyond]), np.column_stack([energies, rest])
    )
    return logs.max(axis=1) - logs[:, -1] > _NOT_NOISE


def _along(problem: Problem, u: Array) -> tuple[NDArray[Any], NDArray[Any], NDArray[Any]]:
    """The eigenvalues, their multiplicities, and u's energies along their vectors, as rows."""
    spectrum = problem.system.spectrum
    energies = problem.backend.download(problem.energy(spectrum.along(u))).astype(float)
    values, counts, energies = (
        each.reshape(len(each), -1) for each in (spectrum.values, spectrum.counts, energies)
    )
    return values / values.mean(axis=1, keepdims=True), counts, energies


def _log_likelihoods(
    problem: Problem, values: NDArray[Any], freedom: NDArray[Any], energies: NDArray[Any]
) -> NDArray[np.float64]:
    """(signals, ratios), from no noise to nothing but noise."""
    variances = values[:, :, None] + _RATIOS
    sizes = (freedom[:, None] @ np.log(variances))[:, 0]
    fits = np.log(energies[:, None] @ (1 / variances))[:, 0]
    return -problem.half * (sizes + freedom.sum(axis=1, keepdims=True) * fits)
