"""MacKay's updates on all entries at once, as a start where a working set goes astray.

    x = gamma A^H (A gamma A^H + sigma^2)^-1 y      by conjugate gradients
    d = gamma / (gamma + v)                         as if every entry were seen in the same noise v
    gamma <- |x|^2 / d

v is set so that the d add up to most of the measurements. That needs only products, at any size.
"""

import dataclasses
from dataclasses import dataclass

from ..._backend import Array, Batch
from ..._systems import lmmse
from ..answers import Posterior
from ..loop import Stopping, best_posteriors
from ..problem import Iterate, Problem, Start
from .solver import NAME

_STOPPING = Stopping(max_iter=15, patience=3, progress=0.01)
_USED = 0.6  # of the measurements; anything from 0.5 to 0.8 does as well
_NOISE = 1e-3  # of the measurements' power, which keeps the solves short
_CG_STEPS = 30  # each solve starts from the last, so they add up
_FIXED_POINT_STEPS = 8  # likewise for v


@dataclass(frozen=True)
class _State(Batch):
    gamma: Array
    v: Array
    solution: Array
    """Of the last solve, from which the next starts."""


def dense_start(problem: Problem, start: Start) -> list[Posterior]:
    """The sparsest x on the way from equal variances."""
    first, power = problem.first(start), problem.backend.row_energy(problem.y) / problem.A.shape[1]
    state = _State(power + 0 * problem.backend.xp.real(first.x), power, 0 * problem.y)
    return best_posteriors(NAME, problem, _step, dataclasses.replace(first, state=state), _STOPPING)


def _step(problem: Problem, now: Iterate) -> Iterate:
    backend, A, (m, n) = problem.backend, problem.A, problem.A.shape
    xp, gamma, v, solution = backend.xp, now.state.gamma, now.state.v, now.state.solution
    noise = _NOISE * backend.row_energy(problem.y) / m
    left = problem.y - A.forward(gamma * A.adjoint(solution)) - noise * solution
    solution = solution + lmmse.conjugate_gradients(A, gamma, noise, left, _CG_STEPS)
    x = problem.allowed(gamma * A.adjoint(solution))
    for _ in range(_FIXED_POINT_STEPS):
        determined = gamma / (gamma + v)
        v = v * problem.count(determined) / (_USED * min(m, n))
    state = _State(backend.divide(backend.energy(x), determined), v, solution)
    density = problem.count(xp.abs(x)) / xp.sqrt(n * backend.row_energy(x))  # stands for the error
    return Iterate(x, x != 0, problem.y - A.forward(x), state, determined, density)
