"""Whether another signal in the model makes the same measurements.

That is so if the columns in use are dependent, or if an unused column lies in their span. One
least-squares solve tests both. Its target is `A z + e u`, for a random z on the support, a random
u and a tiny e. If the columns are independent it returns z; and its residual is orthogonal to
exactly those columns that lie in their span.
"""

import numpy as np

from .._backend import Array
from .problem import Problem
from .together import Signal, some_of


def are_unique(signals: list[Signal], supports: list[Array]) -> list[bool]:
    """For signals that share a system, whose entries in `supports`, each (1, n), are not zero."""
    if not signals or signals[0].problem.A.incoherent:
        return [True] * len(signals)
    problem = some_of(signals[0].problem, [signal.row for signal in signals])
    backend, (m, n), tiny = problem.backend, problem.A.shape, _tiny(problem)
    used, dtype, rng = (
        backend.xp.concat(supports),
        backend.dtype(problem.y),
        np.random.default_rng(0),
    )
    masks = backend.download(used)
    z = masks * (rng.choice([-1, 1], n) * rng.uniform(1, 3, n))
    target = problem.system.apply(backend.upload(z, dtype), used)
    target = target + backend.upload(tiny * rng.standard_normal((1, m)), dtype)
    found, residual = _solve(problem, target, used)
    # Dependent columns move z by about 1, and independent ones by `tiny` times their condition.
    has_moved = np.abs(backend.download(found) - z).max(axis=1) > 2 * tiny**0.25
    left, overlaps = backend.download(residual), backend.download(problem.A.adjoint(residual))
    return [
        # An iterative solve may just be unfinished, which its residual then shows.
        bool(np.linalg.norm(left[at]) ** 2 > 4 * m * tiny**2)
        if has_moved[at]
        else not (masks[at].any() and _has_twin(signal.alone, masks[at], left[at], overlaps[at]))
        for at, signal in enumerate(signals)
    ]


def has_twin(problem: Problem, used: Array, residual: Array) -> bool:
    """Whether an unused column can replace one in use. `residual` is least squares' of noise."""
    arrays = used, residual, problem.A.adjoint(residual)
    return _has_twin(problem, *(problem.backend.download(each)[0] for each in arrays))


def _has_twin(
    problem: Problem, mask: np.ndarray, residual: np.ndarray, overlaps: np.ndarray
) -> bool:
    energies = problem.system.energies.values
    overlaps = np.abs(overlaps) / np.sqrt(np.mean(np.abs(residual) ** 2) * energies)
    twin = int(np.argmin(overlaps := np.where(mask | (energies == 0), np.inf, overlaps)))
    is_suspect = overlaps[twin] < min(100 * _tiny(problem), 0.3 / len(mask))
    return is_suspect and _can_stand_in(problem, mask, twin)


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
