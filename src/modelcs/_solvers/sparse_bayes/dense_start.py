"""MacKay's updates on all entries at once, as a start where a working set goes astray.

    x = gamma A^H (A gamma A^H + sigma^2)^-1 y      by conjugate gradients
    d = gamma / (gamma + v)                         as if every entry were seen in the same noise v
    gamma <- |x|^2 / d

v is set so that the d add up to most of the measurements. That needs only products, at any size.
"""

from dataclasses import dataclass

from ..._backend import Array, Batch
from ..._problem.answers import Answers, Fit
from ..._problem.problem import Problem
from ..._systems.lmmse import inverse_covariance
from ..loop import Iterate, Stopping, estimate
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


def dense_start(problem: Problem) -> Answers:
    """The sparsest x on the way from equal variances."""
    first, power = problem.first(), problem.power(problem.y) / problem.system.shape[1]
    state = _State(power + problem.energy(first.x) * 0, power, 0 * problem.y)
    return estimate(NAME, problem, _step, first, state, _STOPPING)


def _step(problem: Problem, now: Iterate) -> Iterate:
    backend, A, m, n = problem.backend, problem.A, problem.m, problem.system.shape[1]
    xp, gamma, v = backend.xp, now.state.gamma, now.state.v
    noise = _NOISE * problem.power(problem.y) / m
    solution = inverse_covariance(A, gamma, noise, problem.y, now.state.solution, _CG_STEPS)
    x = problem.allowed(gamma * A.adjoint(solution))
    energy, wanted = problem.energy(x), problem.column(_USED * problem.system.rank)
    for _ in range(_FIXED_POINT_STEPS):
        determined = gamma / (gamma + v)
        v = v * problem.count(determined) / wanted
    density = problem.count(xp.sqrt(energy)) / xp.sqrt(n * problem.count(energy))
    state = _State(backend.divide(energy, determined), v, solution)
    fit = Fit(x, energy > 0, problem.y - A.forward(x))
    return Iterate.at(fit, state, probability=determined, error=density)  # the sparsest is the best
