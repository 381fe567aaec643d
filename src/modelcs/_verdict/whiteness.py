"""Tests of whether some values could be Gaussian noise."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from .._backend import Array
from .._problem.problem import Problem

_FALSE_ALARM = 6.0  # standard deviations, at which chance correlations practically never count
_IMPOSSIBLE = 100.0  # an energy, in variances: ten standard deviations


def excess_kurtosis(total: Any, squares: Any, count: Any, half: Any) -> NDArray[np.float64]:
    """By how many of its own standard deviations a kurtosis exceeds that of Gaussian noise.

    It comes from the sum of so many energies and that of their squares. In noise, an energy has a
    gamma distribution of the shape `half`.
    """
    kurtosis = count * squares / np.maximum(total, 1e-150) ** 2
    return (kurtosis - 1 - 1 / half) / np.sqrt(2 * (half + 1) / half**3 / np.maximum(count, 1))


def neighbours_agree(problem: Problem, values: Array) -> Array:
    """Whether adjacent entries are correlated far beyond chance, (signals, 1, 1)."""
    backend, layout, (signals, _, n) = problem.backend, problem.layout, values.shape
    xp, found = backend.xp, backend.full((signals, 1, 1), False, bool)
    if problem.has_parallel:  # then they would be, whatever the signal
        return found
    rows = values if values.shape[1] == 1 else xp.reshape(values, (-1, 1, n))
    rows = xp.reshape(layout.shaped(rows[:, 0, :]), (signals, 1, -1))
    # Rows of a transform give all neighbours the same chance overlap, of about (4m) ** -0.5.
    shared = backend.row_energy(rows) ** 2 * (0.25 / problem.m)
    for lag in {1, layout.shape[-1]} - {n}:
        products = backend.conj(rows[:, :, lag:]) * rows[:, :, :-lag]
        chance = _FALSE_ALARM**2 * (backend.row_energy(products) + shared)
        found = found | (backend.energy(backend.row_sum(products)) > chance)
    return found


def looks_smooth(problem: Problem) -> NDArray[np.bool_]:
    """Whether `A^H y` shows that neighbouring amplitudes agree, as those of real signals do."""
    return problem.fetch(neighbours_agree(problem, problem.system.correlation(problem.y)))[0] > 0


def has_huge_entry(problem: Problem, x: Array, energy: Array, k: Any) -> Array:
    """Whether x has an entry that k Gaussian amplitudes of that total `energy` never have."""
    largest = problem.backend.xp.max(problem.energy(x), axis=2, keepdims=True)
    return largest * k > energy * _IMPOSSIBLE
