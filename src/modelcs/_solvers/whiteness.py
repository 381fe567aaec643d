"""Telling white noise from what is not, in values that have come back through the adjoint."""

import math

from .._backend import Array
from .problem import Problem


def neighbours_agree(problem: Problem, values: Array) -> Array:
    """Whether adjacent values are correlated far beyond chance, (signals, 1)."""
    backend, (m, n), count = problem.backend, problem.A.shape, values.shape[0]
    xp, found = backend.xp, backend.full((count, 1), False, bool)
    if problem.system.coherence.closest:  # then they would be, whatever the signal
        return found
    rows, energy = xp.reshape(problem.layout.shaped(values), (count, n)), backend.row_energy(values)
    for lag in {1, problem.layout.shape[-1]} - {n}:
        products = backend.conj(rows[:, lag:]) * rows[:, : n - lag]
        # Rows of a transform give all neighbours the same chance overlap, of about m ** -0.5.
        chance = 36 * backend.row_energy(products) + (9 / m) * energy**2
        found = found | (backend.energy(xp.sum(products, axis=1, keepdims=True)) > chance)
    return found


def has_heavy_tail(problem: Problem, values: Array) -> Array:
    """Whether there are more large values than Gaussian noise has, (signals, 1)."""
    backend, n = problem.backend, values.shape[1]
    energy, gaussian = backend.energy(values), 2 if backend.dtype(values).kind == "c" else 3
    shares = backend.divide(energy, backend.row_energy(values))
    return n * backend.row_energy(shares) > gaussian + 0.1 + 4 * math.sqrt(24 / n)
