"""Whether another signal in the model makes the same measurements.

That is so if the columns in use are dependent, or if an unused column lies in their span. One
least-squares solve tests both. Its target is `A z + e u`, for a random z on the support, a random
u and a tiny e. If the columns are independent it returns z; and its residual is orthogonal to
exactly those columns that lie in their span.
"""

import numpy as np

from .._backend import Array
from .problem import Problem

_MOVED = 0.3  # an entry of z, all of which are near 1, has not come back if it is off by this


def is_unique(problem: Problem, used: Array) -> bool:
    """For one signal, whose entries `used`, (1, n), are not zero."""
    backend, (m, n) = problem.backend, problem.A.shape
    if problem.A.incoherent or not (mask := backend.download(used)[0]).any():
        return True
    rng, dtype, tiny = np.random.default_rng(0), backend.dtype(problem.y), _tiny(problem)
    z = np.zeros(n)
    z[mask] = rng.choice([-1, 1], mask.sum()) * rng.uniform(1, 3, mask.sum())
    target = problem.system.apply(backend.upload(z[None], dtype), used)
    target = target + backend.upload(tiny * rng.standard_normal((1, m)), dtype)
    found, residual = _solve(problem, target, used)
    if np.abs(backend.download(found)[0] - z).max() > _MOVED:
        # An iterative solve may just be unfinished, which its residual then shows.
        return bool(backend.download(backend.row_energy(residual)).item() > 4 * m * tiny**2)
    return not has_twin(problem, used, residual)


def has_twin(problem: Problem, used: Array, residual: Array) -> bool:
    """Whether an unused column can replace one in use. `residual` is least squares' of noise."""
    backend, (m, n) = problem.backend, problem.A.shape
    mask, energies = backend.download(used)[0], np.broadcast_to(problem.system.energies.values, n)
    noise = backend.download(backend.row_energy(residual)).item() / m
    overlaps = np.abs(backend.download(problem.A.adjoint(residual))[0]) / np.sqrt(noise * energies)
    twin = int(np.argmin(overlaps := np.where(mask | (energies == 0), np.inf, overlaps)))
    return overlaps[twin] < min(100 * _tiny(problem), 0.3 / n) and _can_stand_in(
        problem, mask, twin
    )


def _tiny(problem: Problem) -> float:
    return float(np.finfo(problem.real).eps) ** 0.5


def _solve(problem: Problem, target: Array, used: Array) -> tuple[Array, Array]:
    zero, no_slack = (
        0 * problem.backend.cast(used, problem.backend.dtype(target)),
        0 * problem.unexplained,
    )
    return problem.system.least_squares(target, used, zero, no_slack, steps=200)


def _can_stand_in(problem: Problem, mask: np.ndarray, twin: int) -> bool:
    """Whether column `twin` is in the span of those in `mask`, and the model allows it for one."""
    backend = problem.backend
    column = problem.A.forward(backend.upload(np.eye(1, len(mask), twin), backend.dtype(problem.y)))
    parts, residual = _solve(problem, column, backend.upload(mask[None]))
    left = backend.download(backend.row_energy(residual) / backend.row_energy(column)).item()
    other = mask.copy()
    other[np.argmax(np.abs(backend.download(parts)))], other[twin] = False, True
    return left < problem.tolerances.exact**2 and problem.holds(other)
