"""Whether another signal in the model makes the same measurements.

That is so if the columns in use are dependent, or if an unused column lies in their span. One
least-squares solve tests both. Its target is `A z + e u`, for a random z on the support, a random
u and a tiny e. If the columns are independent it returns z; and its residual is orthogonal to
exactly those columns that lie in their span. So is the noise that a fit leaves, whose gradient may
therefore clear them all, and save a pass over A.
"""

import functools
from typing import Any

import numpy as np
from numpy.typing import NDArray

from .._backend import Array, scatter
from .._problem.answers import Fit
from .._problem.problem import Problem
from .._problem.routing import where

_CG_STEPS = 200


@functools.lru_cache(4)
def _draws(m: int, n: int) -> tuple[NDArray[np.float32], NDArray[np.float32]]:
    """z and u."""
    rng = np.random.default_rng(0)
    values = 4 * rng.random((1, 1, n), np.float32) - 2
    return values + np.sign(values), rng.standard_normal((1, 1, m), np.float32)


def are_unique(
    problem: Problem,
    is_asked: NDArray[np.bool_],
    may_be_dependent: NDArray[np.bool_],
    used: Array,
    fit: Fit,
) -> NDArray[np.bool_]:
    """For the entries `used` of a fit. Weighing rival supports rules out dependent ones."""
    is_alone, is_clear = np.zeros((2, len(problem.ids)), bool)
    if fit.gradient is not None and isinstance(problem.system.energies, float):
        # What the gradient has on the support is the error of the fit, which must be far less.
        overlaps, level = problem.energy(fit.gradient), _rounding(problem, fit.residual)
        is_unclear = used & (overlaps > level / 1000) | ~used & (overlaps <= level)
        is_noise = problem.power(fit.residual) > _tiny(problem) * problem.power(problem.y)
        clear = is_noise & ~problem.backend.xp.any(is_unclear, axis=2, keepdims=True)
        known = [] if fit.is_independent is None else [fit.is_independent]
        is_clear, *is_independent = problem.fetch(clear, *known) > 0
        is_alone = is_clear & is_independent[0] if known else is_alone
    is_open = is_asked & ~is_alone
    return where(problem, is_open, _probed, ~is_open, may_be_dependent, used, is_clear)


def _probed(
    problem: Problem,
    no: NDArray[np.bool_],
    may_be_dependent: NDArray[np.bool_],
    used: Array,
    is_clear: NDArray[np.bool_],
) -> NDArray[np.bool_]:
    backend, m, tiny = problem.backend, problem.system.shape[0], _tiny(problem)
    z, u = map(problem.upload, _draws(*problem.A.shape))
    z = backend.keep(z, used)
    z = backend.xp.broadcast_to(z, (z.shape[0], problem.system.channels, z.shape[2]))
    found, residual = _solve(problem, problem.apply(z, used) + tiny * u, used)
    energies = problem.power(found - z), problem.power(residual)
    moved, left, size = problem.fetch(*energies, problem.count(used))
    # Dependent columns move z by about 1, and independent ones by `tiny` times their condition.
    most = tiny**0.5 * np.sqrt(size) * np.where(problem.is_parallel, 4, 0.01)
    has_moved = may_be_dependent & (moved > most)
    is_unfinished = left > 4 * m * tiny**2  # which an iterative solve may be
    has_twin = where(problem, ~has_moved & (size > 0) & ~is_clear, _has_twin, no, used, residual)
    return np.where(has_moved, is_unfinished, ~has_twin)


def _tiny(problem: Problem) -> float:
    return float(np.finfo(problem.real).eps) ** 0.5


def _rounding(problem: Problem, residual: Array) -> Array:
    """The squared overlap with a residual below which a column may be orthogonal to it."""
    m, n = problem.system.shape
    return min(100 * _tiny(problem), 0.3 / n) ** 2 / m * problem.power(residual)


def _has_twin(problem: Problem, no: Any, used: Array, residual: Array) -> NDArray[np.bool_]:
    backend, energies = problem.backend, problem.system.energies
    overlaps, is_other = problem.energy(problem.A.adjoint(residual)), ~used
    if not isinstance(energies, float):
        overlaps, is_other = backend.divide(overlaps, energies), is_other & (energies > 0)
    overlaps = backend.xp.where(is_other, overlaps, backend.full((), np.inf, problem.real))
    least = backend.xp.min(overlaps, axis=2, keepdims=True)
    (is_suspect,) = problem.fetch(least < _rounding(problem, residual))
    return where(problem, is_suspect > 0, _can_stand_in, no, used, overlaps)


def _solve(problem: Problem, target: Array, used: Array) -> tuple[Array, Array]:
    backend = problem.backend
    zero = backend.full((*target.shape[:2], used.shape[2]), 0, backend.dtype(target))
    last = problem.working_set
    found = problem.system.least_squares(target, used, zero, lambda: 0.0, _CG_STEPS, last)
    return found.x, found.residual


def _can_stand_in(problem: Problem, _: Any, used: Array, overlaps: Array) -> NDArray[np.bool_]:
    """Whether the column of least overlap is in the span of those used, and may replace one."""
    backend, n = problem.backend, problem.system.shape[1]
    xp, ones = backend.xp, backend.full((used.shape[0], 1, 1), 1, backend.dtype(problem.y))
    twin = scatter(ones, xp.argmin(overlaps, axis=2), n)
    column = problem.A.forward(xp.broadcast_to(twin, (twin.shape[0], problem.system.channels, n)))
    parts, residual = _solve(problem, column, used)
    other = (used & (scatter(ones, xp.argmax(problem.energy(parts), axis=2), n) == 0)) | (twin != 0)
    (left,) = problem.fetch(problem.power(residual) / problem.power(column))
    is_twin = left < problem.tolerances.exact**2
    if not (is_twin.any() and problem.has_model):
        return is_twin
    # A signal that the model cannot hold anyway gets no help from it.
    return is_twin & (problem.holds(other) | ~problem.holds(used))
