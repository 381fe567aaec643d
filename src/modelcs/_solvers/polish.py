"""From a least-squares fit to the posterior mean, and the test of whether only noise is left.

If columns are nearly independent, then at a fit with d degrees of freedom

    r = x + A^H (y - A x) / (1 - d/m)   has the variance   v = |y - A x|^2 / (m (1 - d/m)^2)

about the signal, which is the fixed point of approximate message passing (Donoho, Maleki and
Montanari, "Message-passing algorithms for compressed sensing", PNAS 106(45), 2009). So the prior
can denoise r without knowing the operator's spectrum. Entries that are certain are fitted again.
The others keep their posterior means, where a pursuit would have kept some peaks of the noise.
"""

import dataclasses
import functools
from dataclasses import dataclass

from .._backend import Array, Batch
from .._priors.protocol import Prior
from .._priors.structured import SpikeAndSlab
from .answers import Posterior
from .criteria import has_heavy_tail, neighbours_agree
from .loop import Stopping, best_posteriors
from .message_passing.solver import NAME
from .problem import Iterate, Problem, Start

_STOPPING = Stopping(max_iter=30, patience=5, progress=0.05, goal=1e-4)
_CERTAIN = 0.96  # the probability from which shrinking an entry gains nothing
_FEWEST_SPARE = 24  # measurements beyond the entries; with fewer, a missed entry passes for noise
_STEADY = 0.9  # if the noise falls by more than this factor, it was not noise
_SETTLED = 0.04  # the squared change of the estimate, relative to its own squared error
_ENOUGH = 3  # iterations, after which the faint entries only jitter
# A plateau on the way to an exact signal can look like noise, but only at larger errors than these.
_MOST_ERROR, _MOST_ERROR_IF_OVERSAMPLED = 0.1, 0.2
_STRONG = 12  # the energy, in noise variances, from which an entry is seldom chance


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
    return is_even and problem.A.shape[0] >= problem.model.k + _FEWEST_SPARE


def polish(problem: Problem, start: Start, least_share: float) -> list[Posterior]:
    """No signal is at the noise floor that has under `least_share` of the model's entries."""
    problem, model = problem.whitened(), problem.model
    first, power = problem.first(start), problem.backend.row_energy(problem.y) / model.size
    prior = SpikeAndSlab.of(model, problem.layout, power, problem.nonnegative)
    first = dataclasses.replace(first, state=_State(prior, problem.count(first.support)))
    return best_posteriors(NAME, problem, functools.partial(_step, least_share), first, _STOPPING)


def _noise(problem: Problem, residual: Array, freedom: Array) -> tuple[Array, Array]:
    """`1 - d/m`, and the variance v."""
    backend, m = problem.backend, problem.rank
    spare, rounding = backend.at_least(1 - freedom / m, 0.1), 1e-14 * backend.row_energy(problem.y)
    return spare, (backend.row_energy(residual) / spare**2 + rounding) / m


def _step(least_share: float, problem: Problem, now: Iterate) -> Iterate:
    backend, state = problem.backend, now.state
    spare, v = _noise(problem, now.residual, state.freedom)
    r = now.x + problem.A.adjoint(now.residual) / spare
    mean, variance, probability, prior = state.prior.denoise(r, v)

    certain, likely = probability > _CERTAIN, probability > 0.5
    faint, fitted = backend.keep(mean, ~certain), problem.count(certain)
    rest = dataclasses.replace(problem, y=problem.y - problem.A.forward(faint))
    fit = rest.least_squares(certain, Iterate(mean, certain, now.residual))
    x, freedom = fit.x + faint, fitted + problem.count(backend.keep(variance, ~certain)) / v

    suits_prior = state.suits_prior
    if suits_prior is None:
        suits_prior = _suits_prior(
            problem, backend.keep(backend.energy(r), likely) / v, least_share
        )
    left, v_after = backend.keep(r, ~likely), _noise(problem, fit.residual, freedom)[1]
    error = backend.xp.sqrt(v_after * freedom / backend.row_energy(problem.y))
    is_noise = ~(has_heavy_tail(problem, left) | neighbours_agree(problem, left))
    is_noise &= suits_prior & (v_after > _STEADY * v) & (fitted <= 1.01 * problem.model.k)
    is_noise &= error < (_MOST_ERROR_IF_OVERSAMPLED if problem.is_oversampled else _MOST_ERROR)
    if state.iteration < _ENOUGH:
        is_noise &= backend.row_energy(x - now.x) < _SETTLED * v_after * freedom
    state = _State(prior, freedom, suits_prior, state.iteration + 1)
    return Iterate(x, likely, fit.residual, state, probability, error, is_noise)


def _suits_prior(problem: Problem, energy: Array, least_share: float) -> Array:
    """Whether entries of these energies, in noise variances, could be the prior's, (signals, 1).

    The tail of a compressible signal comes back through the adjoint as white as noise. What gives
    it away is a crowd of entries just above that level, where Gaussian amplitudes have few.
    """
    backend, k, strong = problem.backend, problem.model.k, energy > _STRONG
    xp, count = backend.xp, problem.count(strong)
    near, power = problem.count(strong & (energy < 4 * _STRONG)), backend.keep(energy, strong)
    # Gaussian amplitudes of deviation s have the density 0.8 / s near zero. So many therefore lie
    # within a factor of two above the level, and about as many are hidden below it.
    expected = 0.8 * count * xp.sqrt(backend.divide(_STRONG * count, problem.count(power)))
    is_crowded = near > 2.2 * expected + 2 * xp.sqrt(expected) + 2
    return ~is_crowded & (count + expected > least_share * k - k**0.5)
