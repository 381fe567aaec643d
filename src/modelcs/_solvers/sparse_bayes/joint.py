"""Sparse Bayesian learning for t signals on one support. Entry i has one variance in all of them:

    X = gamma A^H S^-1 Y,   with  S = A gamma A^H + sigma^2
    gamma_i <- mean_t |X_it|^2 / d_i,   with  d_i = gamma_i a_i^H S^-1 a_i

All signals share one factorisation, which shrinks as variances vanish. Wipf and Rao, "An empirical
Bayesian strategy for solving the simultaneous sparse approximation problem", IEEE Trans. Signal
Process. 55(7), 2007.
"""

import math
from dataclasses import replace
from typing import NamedTuple

from ..._backend import Array
from .. import model_choice
from ..answers import Answer, Posterior
from ..loop import Stopping, best_posteriors
from ..problem import Iterate, Problem, Start
from ..together import Signal
from . import working_set
from .solver import NAME, least_squares

_STOPPING = Stopping(max_iter=300, patience=12, progress=0.005, goal=1e-7)
# The assumed noise at first, over the measurements' power. With fewer measurements than entries a
# low one stays, as the entries absorb the noise. With more, a high one merges neighbours.
_FIRST_NOISE, _FIRST_NOISE_IF_TALL = 0.1, 1e-5
_ANNEALING = 0.7  # the least factor on the assumed noise from one iteration to the next
_LEAST_DETERMINED = 0.01  # over the mean d of a full set; an entry with less leaves the set
_MOST_NUMBERS = 2**22  # in the columns of a first working set; a larger A starts from the best
_RENEWAL = 4  # iterations after which the columns that would gain most join the set


class _State(NamedTuple):
    """What all signals share. It is no `Batch`, so it stays whole when one of them is stopped."""

    gamma: Array
    """(1, n)."""
    noise: Array
    """The assumed variance sigma^2, (1, 1)."""
    iteration: int = 0


async def jointly(signal: Signal, has_model: bool) -> Answer:
    """Least squares on the shared support if the model holds that, or else the posterior mean.

    All signals take the same turns, and so stay in one batch.
    """
    posterior = await signal.run(joint_bayes)
    problem = signal.problem
    support = problem.backend.download(posterior.support)[0]
    model = (
        None
        if has_model
        else model_choice.described(problem, problem.backend.cast(posterior.support, problem.real))
    )
    if support.sum() >= problem.A.shape[0] or (has_model and not problem.holds(support)):
        return replace(posterior, model=model)
    fit = await signal.run(least_squares, posterior)
    return replace(fit, probability=posterior.probability, model=model)


def joint_bayes(problem: Problem, start: Start) -> list[Posterior]:
    """The support, which all signals share, holds the entries that stand out from the noise."""
    backend, (m, n), first = problem.backend, problem.A.shape, problem.first(start)
    power = _mean(problem, backend.row_energy(problem.y))
    gains = _mean(problem, backend.energy(problem.A.adjoint(problem.y)))
    width = n if m * n <= _MOST_NUMBERS else min(n, max(256, _MOST_NUMBERS // m), 1024)
    is_in = backend.largest(_merit(problem, gains), width) & (gains > 0)
    state = _State(
        backend.keep(power / width + 0 * gains, is_in),
        (_FIRST_NOISE_IF_TALL if m >= n == width else _FIRST_NOISE) * power / m,
    )
    return best_posteriors(NAME, problem, _step, replace(first, state=state), _STOPPING)


def _mean(problem: Problem, values: Array) -> Array:
    """Over the signals."""
    return problem.backend.xp.mean(values, axis=0, keepdims=True)


def _merit(problem: Problem, gains: Array) -> Array:
    """Peaks go first, or one crowd of parallel columns would fill the set."""
    if not problem.system.coherence.closest:
        return gains
    top = problem.backend.xp.max(gains)
    return gains + problem.backend.keep(top + 0 * gains, working_set.peaks(gains, problem.layout))


def _threshold(problem: Problem) -> float:
    """The mean gain, in noise variances, that the best of n columns reaches by chance."""
    ratio = (math.log(problem.A.shape[1]) + 2) / (2 * problem.half * problem.y.shape[0])
    return 1 + 2 * math.sqrt(ratio) + 2 * ratio  # Laurent and Massart's bound on a chi-square


def _posterior(problem: Problem, index: Array, gamma: Array, noise: Array) -> tuple[Array, Array]:
    """The mean, (signals, w), and d, (1, w), on the entries `index`; by the smaller inverse."""
    backend, xp, m = problem.backend, problem.backend.xp, problem.A.shape[0]
    if index.shape[1] <= m or problem.A.blocks > 1:
        gram = problem.A.gram(index[None, ...], problem.y)
        found = working_set.Covariance.of(gram, (gamma / noise)[None, ...])
        b = backend.gather(problem.A.adjoint(problem.y), index)
        return b @ found.matrix[0, 0, ...].T, found.determined[0, ...]
    columns = problem.A.columns(index, problem.y)[0, ...]
    unit = xp.eye(m, dtype=noise.dtype, device=backend.device)
    solved = backend.conj(columns) @ backend.inv(
        (columns.T * gamma) @ backend.conj(columns) + noise * unit
    )
    return gamma * (problem.y @ solved.T), gamma * xp.real(xp.sum(solved * columns, axis=1))


def _step(problem: Problem, now: Iterate) -> Iterate:
    backend, xp, state, (m, n) = problem.backend, problem.backend.xp, now.state, problem.A.shape
    width = max(1, int(backend.download(xp.count_nonzero(state.gamma))))
    index, noise = backend.positions(state.gamma > 0, width), state.noise
    gamma = xp.minimum(
        backend.gather(state.gamma, index), working_set.largest_ratio(problem.y) * noise
    )
    mean, determined = _posterior(problem, index, gamma, noise)
    x = backend.scatter(mean, index, n)
    residual, energy = problem.y - problem.A.forward(x), _mean(problem, backend.energy(mean))

    # What each entry takes from the squared residual, in units of the assumed noise.
    gain = backend.scatter(
        backend.divide(energy, gamma * determined * backend.at_least(1 - determined, 1e-12)),
        index,
        n,
    )
    freedom, left = problem.count(determined), _mean(problem, backend.row_energy(residual))
    learned = left / backend.at_least(m - freedom, 1)
    chance, power = _threshold(problem), _mean(problem, backend.row_energy(problem.y))
    assumed = xp.maximum(min(chance, 2.0) * learned, _ANNEALING * noise) + 1e-20 * power
    is_kept = determined > _LEAST_DETERMINED * min(1.0, m / width)
    gamma = backend.scatter(backend.keep(backend.divide(energy, determined), is_kept), index, n)
    if state.iteration % _RENEWAL == _RENEWAL - 1:
        gamma = _renewed(
            problem, gamma, problem.feasible(problem.A.adjoint(residual), x), learned, width
        )

    log_odds = (
        problem.half
        * problem.y.shape[0]
        * (gain * noise / xp.maximum(learned, assumed / 4) - chance)
    )
    log_odds = backend.clip(log_odds, -40, 40) + 0 * xp.real(x)
    error = xp.sqrt((left + chance * assumed * freedom) / power) + 0 * problem.unexplained
    state = _State(gamma, assumed, state.iteration + 1)
    return Iterate(
        problem.allowed(x), log_odds > 0, residual, state, 1 / (1 + xp.exp(-log_odds)), error
    )


def _renewed(problem: Problem, gamma: Array, gradient: Array, noise: Array, width: int) -> Array:
    """The variances, with those of some columns outside the set that match the residual."""
    backend = problem.backend
    gains = backend.keep(_mean(problem, backend.energy(gradient)), gamma == 0)
    count = min(problem.A.shape[1], max(8, width // 4))
    is_new = backend.largest(_merit(problem, gains), count) & (gains > noise)
    return gamma + backend.keep(gains, is_new)
