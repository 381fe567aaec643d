"""From a least-squares fit to the posterior mean, and the test of whether only noise is left.

If columns are nearly independent, the gradient at the fit already is what message passing would
observe, so nothing about the operator's spectrum is needed. Entries that are certain are fitted
again; the others keep their posterior means, where a pursuit would have kept some noise peaks.
"""

import dataclasses
from dataclasses import dataclass

from .._backend import Array, Batch
from .._priors.protocol import Prior
from .._priors.structured import Plain
from .problem import Iterate, Problem
from .whiteness import has_heavy_tail, neighbours_agree

_CERTAIN = 0.96
_FEWEST_SPARE = 24  # measurements beyond the entries; with fewer, a missed entry passes for noise
_STEADY = 0.9  # if the noise falls by more than this factor, it was not noise
_SETTLED = 0.04  # the squared change of the estimate, relative to its own squared error
_ENOUGH = 3  # iterations, after which the faint entries only jitter
# A plateau on the way to an exact signal can look like noise, but only at larger errors than these.
_MOST_ERROR, _MOST_ERROR_IF_AMPLE = 0.1, 0.2
_LOUD = 12  # the energy, in noise variances, from which an entry is seldom chance


@dataclass(frozen=True)
class _State(Batch):
    prior: Prior
    used: Array
    """The degrees of freedom that the estimate has taken from y."""
    is_suited: Array | None = None
    """Whether the signal suits the prior, which the first iteration tells."""
    turn: int = 0


def applies(problem: Problem) -> bool:
    """Whether every entry is seen in about the same noise."""
    is_even = problem.normalized and problem.A.blocks == 1 and not problem.system.coherence.closest
    return is_even and problem.A.shape[0] >= problem.model.k + _FEWEST_SPARE


def _suits_prior(problem: Problem, energy: Array, least_share: float) -> Array:
    """Whether entries of these energies, in noise variances, could be the prior's, (signals, 1).

    The tail of a compressible signal comes back through the adjoint as white as noise. What gives
    it away is a crowd of entries just above that level, where Gaussian amplitudes have few.
    """
    backend, k = problem.backend, problem.model.k
    xp, loud = backend.xp, backend.cast(energy > _LOUD, backend.dtype(energy))
    count, near, power = (
        xp.sum(each, axis=1, keepdims=True)
        for each in (loud, backend.keep(loud, energy < 4 * _LOUD), loud * energy)
    )
    # So many lie within a factor of two above the level, and about as many are hidden below it.
    expected = 0.8 * count * xp.sqrt(backend.divide(_LOUD * count, power))
    is_crowded = near > 2.2 * expected + 2 * xp.sqrt(expected) + 2
    return ~is_crowded & (count + expected > least_share * k - k**0.5)


def advance(least_share: float, problem: Problem, iterate: Iterate) -> Iterate:
    """One iteration. No signal is clear that has under `least_share` of the model's entries."""
    backend, model, k = problem.backend, problem.model, problem.model.k
    xp, real, m = backend.xp, backend.dtype(problem.unexplained), k / problem.load

    def total(values: Array) -> Array:
        return xp.sum(backend.cast(values, real), axis=1, keepdims=True)

    def noise(residual: Array, used: Array) -> tuple[Array, Array]:
        free = backend.at_least(1 - used / m, 0.1)
        return free, backend.row_energy(residual) / (m * free**2) + 1e-14 * energy / m

    energy = backend.row_energy(problem.y)
    state = iterate.state or _State(
        Plain.of(model, problem.layout, energy / model.size, problem.nonnegative),
        total(iterate.support),
    )
    free, variance = noise(iterate.residual, state.used)
    observed = iterate.x + problem.A.adjoint(iterate.residual) / free
    mean, spread, on, prior = state.prior.denoise(observed, variance)

    certain, likely, is_suited = on > _CERTAIN, on > 0.5, state.is_suited
    if is_suited is None:
        energies = backend.keep(backend.energy(observed), likely) / variance
        is_suited = _suits_prior(problem, energies, least_share)
    unsure, fitted = ~certain, total(certain)
    faint, start = backend.keep(mean, unsure), Iterate(mean, certain, iterate.residual)
    fit = dataclasses.replace(problem, y=problem.y - problem.A.forward(faint)).fit(certain, start)
    used = fitted + total(backend.keep(spread, unsure)) / variance

    left, after = backend.keep(observed, ~likely), noise(fit.residual, used)[1]
    risk = xp.sqrt(after * used / energy)
    is_white = ~(has_heavy_tail(problem, left) | neighbours_agree(problem, left))
    is_clear = is_suited & is_white & (after > _STEADY * variance) & (fitted <= 1.01 * k)
    x = fit.x + faint
    if state.turn < _ENOUGH:
        is_clear &= backend.row_energy(x - iterate.x) < _SETTLED * after * used
    is_clear &= risk < (_MOST_ERROR_IF_AMPLE if problem.is_ample else _MOST_ERROR)
    state = _State(prior, used, is_suited, state.turn + 1)
    return Iterate(x, likely, fit.residual, on, risk, state, None, is_clear)
