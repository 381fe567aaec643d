"""MacKay's updates on all entries at once, as a start where a working set goes astray.

The mean is found by conjugate gradients. The shares q are taken to be `g / (g + w)`, as if every
entry were seen in the same noise w, which is set so that they add up to most of the measurements.
That needs only products, at any size.
"""

from dataclasses import dataclass

from ..._backend import Array, Batch
from ..._systems import gaussian
from ..problem import Iterate, Problem

_USED = 0.6  # of the measurements; anything from 0.5 to 0.8 does as well
_NOISE = 1e-3  # of the measurements' power, which keeps the solves short
_CG_STEPS = 30


@dataclass(frozen=True)
class _State(Batch):
    variance: Array
    blur: Array
    """The noise w."""
    solution: Array
    """Of the last solve, from which the next starts."""


def advance(problem: Problem, iterate: Iterate) -> Iterate:
    """One update of all variances."""
    backend, A, (m, n) = problem.backend, problem.A, problem.A.shape
    xp, power = backend.xp, backend.row_energy(problem.y)
    state = iterate.state or _State(power / n + 0 * xp.real(iterate.x), power / n, 0 * problem.y)
    variance, blur, noise = state.variance, state.blur, _NOISE * power / m
    left = problem.y - A.forward(variance * A.adjoint(state.solution)) - noise * state.solution
    solution = state.solution + gaussian.iterate(A, variance, noise, left, _CG_STEPS)
    x = problem.allowed(variance * A.adjoint(solution))
    for _ in range(8):
        learned = variance / (variance + blur)
        blur = blur * xp.sum(learned, axis=1, keepdims=True) / (_USED * min(m, n))
    variance = backend.divide(backend.energy(x), learned)
    total = xp.sum(xp.abs(x), axis=1, keepdims=True)
    risk = total / xp.sqrt(n * backend.row_energy(x))  # which falls as x grows sparse
    residual = problem.y - A.forward(x)
    return Iterate(x, x != 0, residual, None, risk, _State(variance, blur, solution))
