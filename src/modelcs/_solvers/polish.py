"""From a least-squares fit to the posterior mean, and the test of whether only noise is left.

If columns are nearly independent, then at a fit with d degrees of freedom

    r = x + A^H (y - A x) / s   has the variance   v = |y - A x|^2 / ((m - d) s)

about the signal, where s is the energy of a column outside the fit's span. With `s = 1 - d/m` this
is the fixed point of approximate message passing (Donoho, Maleki and Montanari, "Message-passing
algorithms for compressed sensing", PNAS 106(45), 2009). So the prior can denoise r without knowing
the operator's spectrum. Entries that are certain are fitted again. The others keep their posterior
means, where a pursuit would have kept some peaks of the noise.
"""

import dataclasses
from dataclasses import dataclass

from .._backend import Array, Batch
from .._priors.protocol import Prior
from .._priors.structured import SpikeAndSlab
from .answers import Posterior
from .criteria import FEWEST_SPARE, count_entries, has_heavy_tail, neighbours_agree
from .loop import Stopping, best_posteriors
from .message_passing.solver import NAME
from .problem import Iterate, Problem, Start

_STOPPING = Stopping(max_iter=30, patience=5, progress=0.05, goal=1e-6)
_CERTAIN = 0.96  # the probability from which shrinking an entry gains nothing
_FILLED = 0.85  # with a smaller share of the model's entries, this prior fills the rest with noise
_STEADY = 0.9  # if the noise falls by more than this factor, it was not noise
_SETTLED = 0.04  # the squared change of the estimate, relative to its own squared error
_ENOUGH = 3  # iterations, after which the faint entries only jitter
# A plateau on the way to an exact signal can look like noise, but only at larger errors than these.
_MOST_ERROR, _MOST_ERROR_IF_OVERSAMPLED = 0.1, 0.2


@dataclass(frozen=True)
class _State(Batch):
    prior: Prior
    freedom: Array
    """The degrees of freedom d that the estimate has taken from y."""
    suits_prior: Array | None = None
    """Whether the signal does, which the first iteration tells."""
    iteration: int = 0


def can_polish(problem: Problem) -> bool:
    """Whether every entry is seen in about the same noise."""
    is_even = problem.normalized and problem.A.blocks == 1 and not problem.system.coherence.closest
    return is_even and problem.A.shape[0] >= problem.model.k + FEWEST_SPARE


def polish(problem: Problem, start: Start) -> list[Posterior]:
    """Polish a least-squares fit."""
    model = problem.model
    first, power = problem.first(start), problem.backend.row_energy(problem.y) / model.size
    prior = SpikeAndSlab.of(model, problem.layout, power, problem.nonnegative)
    first = dataclasses.replace(first, state=_State(prior, problem.count(first.support)))
    return best_posteriors(NAME, problem, _step, first, _STOPPING)


def _noise(problem: Problem, residual: Array, freedom: Array) -> Array:
    """The variance of a measurement's noise, which is at least that of rounding."""
    backend, m = problem.backend, problem.A.shape[0]
    rounding = 1e-14 * backend.row_energy(problem.y) / m
    return backend.row_energy(residual) / backend.at_least(m - freedom, m / 10) + rounding


def _step(problem: Problem, now: Iterate) -> Iterate:
    backend, state, gradient = problem.backend, now.state, problem.A.adjoint(now.residual)
    s = problem.sparsity_factor(now.residual, gradient, state.freedom) + 1e-12
    r, v = now.x + gradient / s, _noise(problem, now.residual, state.freedom) / s
    mean, variance, probability, prior = state.prior.denoise(r, v)

    certain, likely = probability > _CERTAIN, probability > 0.5
    faint, fitted = backend.keep(mean, ~certain), problem.count(certain)
    rest = dataclasses.replace(problem, y=problem.y - problem.A.forward(faint))
    fit = rest.least_squares(certain, Iterate(mean, certain, now.residual))
    x, freedom = fit.x + faint, fitted + problem.count(backend.keep(variance, ~certain)) / v

    suits_prior = state.suits_prior
    if suits_prior is None:
        suits_prior = _suits_prior(problem, backend.keep(backend.energy(r), likely) / v)
    left, noise = backend.keep(r, ~likely), _noise(problem, fit.residual, freedom)
    v_after = noise / s
    error = backend.xp.sqrt(v_after * freedom / backend.row_energy(problem.y))
    is_noise = ~(has_heavy_tail(problem, left) | neighbours_agree(problem, left))
    is_noise &= suits_prior & (v_after > _STEADY * v) & (fitted <= 1.01 * problem.model.k)
    is_noise &= error < (_MOST_ERROR_IF_OVERSAMPLED if problem.is_oversampled else _MOST_ERROR)
    if state.iteration < _ENOUGH:
        is_noise &= backend.row_energy(x - now.x) < _SETTLED * v_after * freedom
    state = _State(prior, freedom, suits_prior, state.iteration + 1)
    norm = backend.xp.sqrt(noise * problem.A.shape[0])
    return Iterate(x, likely, fit.residual, state, probability, error, is_noise, norm)


def _suits_prior(problem: Problem, energy: Array) -> Array:
    """Whether entries of these energies, in noise variances, could be the prior's, (signals, 1)."""
    count, k = count_entries(problem, energy), problem.model.k
    return ~count.is_crowded & (count.total > _FILLED * k - k**0.5)
