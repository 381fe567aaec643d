"""What an answer leaves of y: how much, and whether it could be noise.

A fit on a well-chosen support understates the noise, since its weakest entries were picked for
fitting it. So entries that chance could have made are counted back into the residual, until the
two agree. A wrong answer has many such entries, and its residual then grows to its true size.
"""

import math
from typing import NamedTuple

import numpy as np

from .._backend import Array
from .answers import Answer, Posterior
from .criteria import count_entries, has_heavy_tail, neighbours_agree
from .message_passing import solver as message_passing
from .problem import Iterate, Problem

MOST_NOISE = 0.4
"""Relative to y. In more noise than this, too many entries are lost for a success."""
_FALSE_ALARM = 1e-3  # the chance that white noise fails one of the tests


class Residual(NamedTuple):
    """Norms are relative to that of y."""

    noise: float
    """The norm of the noise that would leave this much."""
    relative: float
    """The same over the norm of y's informative part, which a large mean in A does not add to."""
    entries: int
    """How many entries stand out from that noise."""
    is_white: bool
    """Whether it passes all tests of white noise."""


def least_squares_near(problem: Problem, answer: Answer) -> Iterate:
    """For one signal: a fit itself, or least squares on what stands out in a posterior mean."""
    now, backend = problem.first((answer.x, answer.support)), problem.backend
    if not isinstance(answer, Posterior):
        return now
    support = answer.support
    if answer.solver == message_passing.NAME and answer.probability is not None:
        # A model that is too small leaves large entries to the prior's background.
        variance = answer.error**2 * backend.row_energy(answer.x) / problem.model.k
        is_large = backend.energy(answer.x) > _threshold(problem, problem.model.size) * variance
        support = is_large | (answer.probability > 0.5)
    return problem.least_squares(support, problem.at(answer.x, support))


def stands_out(problem: Problem, answer: Answer) -> Array:
    """The support, without the zeros up to rounding that fill a model which is too large."""
    energy = problem.backend.energy(answer.x) * problem.system.energies.like(answer.x)
    rounding = (
        100 * min(answer.residual, problem.tolerances.exact) + 100 * np.finfo(problem.real).eps
    )
    return answer.support & (energy > float(min(rounding, 1e-3) * problem.y_norm.item()) ** 2)


def _threshold(problem: Problem, trials: float) -> float:
    """The energy, in noise variances, that the largest of so many Gaussian values reaches."""
    return math.log(trials) / problem.half


def examine(problem: Problem, fit: Iterate) -> Residual:
    """For one signal, and a least-squares `fit`."""
    backend, (m, n) = problem.backend, problem.A.shape
    used, gradient = fit.x != 0, problem.A.adjoint(fit.residual)
    freedom, energies = problem.count(used), problem.system.energies.like(fit.x)
    s = problem.sparsity_factor(fit.residual, gradient, freedom)
    gains = backend.energy(fit.x) * s  # what each entry takes from the squared residual
    left = backend.download(backend.row_energy(fit.residual)).item()
    sizes = np.sort(backend.download(gains)[0, backend.download(used)[0]]).astype(float)
    if (
        problem.system.coherence.closest or problem.sharing > 1
    ):  # sparse Bayes has weighed each entry already
        weak, variance = 0, left / max(m - len(sizes), 1)
    else:
        weak, variance = _weak_entries(sizes, left, m, _chance(problem))
    entries, unexplained = len(sizes) - weak, backend.download(problem.unexplained).item()
    noise = math.sqrt(m * variance + unexplained) / problem.y_norm.item()
    if not (m > entries > 0 and variance > 0):
        return Residual(noise, noise, entries, False)

    seen = sizes.sum() * m / max(m - len(sizes), 1) / problem.y_norm.item() ** 2
    relative = noise if problem.system.coherence.closest else noise / min(math.sqrt(seen), 1)
    gradient = backend.keep(problem.feasible(gradient, fit.x), ~used)
    missed = backend.divide(backend.energy(gradient), energies * backend.at_most(s, 1))
    faults = [missed > variance * _threshold(problem, n / _FALSE_ALARM)]
    if problem.A.blocks > 1:
        faults.append(_has_odd_block(problem, fit.residual, used, variance))
    else:
        faults += [has_heavy_tail(problem, fit.residual), neighbours_agree(problem, gradient)]
    if not problem.system.coherence.closest:
        faults.append(count_entries(problem, gains / variance).is_crowded)
        if problem.A.blocks == 1 and not problem.nonnegative:
            faults.append(has_heavy_tail(problem, gradient))
    return Residual(
        noise,
        relative,
        entries,
        not backend.download(backend.xp.any(backend.xp.concat(faults, axis=1))),
    )


def strong_entries(problem: Problem, fit: Iterate) -> Array:
    """For one signal: the entries of a least-squares `fit` that chance would not have made."""
    backend, m, used = problem.backend, problem.A.shape[0], fit.x != 0
    s = problem.sparsity_factor(fit.residual, problem.A.adjoint(fit.residual), problem.count(used))
    gains, left = backend.energy(fit.x) * s, backend.download(backend.row_energy(fit.residual))
    sizes = np.sort(backend.download(gains)[backend.download(used)]).astype(float)
    chance = _chance(problem)
    return gains > chance * _weak_entries(sizes, left.item(), m, chance)[1]


def _chance(problem: Problem) -> float:
    """The gain, in noise variances, that an entry can reach by the model's freedom of choice."""
    return (problem.log_size / problem.model.k + 1) / problem.half


def _weak_entries(gains: np.ndarray, left: float, m: int, chance: float) -> tuple[int, float]:
    """How many of the ascending `gains` are within `chance` times the noise, and its variance."""
    weak = np.arange(len(gains) + 1)
    variances = (left + np.append(0, np.cumsum(gains))) / np.maximum(m - len(gains) + weak, 1)
    count = int(np.argmax(np.append(gains, np.inf) > chance * variances))
    return count, float(variances[count])


def _has_odd_block(problem: Problem, residual: Array, used: Array, variance: float) -> Array:
    """Whether a column of the signal has no spare rows, or leaves more than noise would."""
    from scipy.special import gammainccinv

    backend, blocks, xp = problem.backend, problem.A.blocks, problem.backend.xp
    entries = np.count_nonzero(backend.download(used).reshape(-1, blocks), axis=0)
    spare = problem.half * (problem.A.shape[0] // blocks - entries)
    limits = gammainccinv(np.maximum(spare, 0.5), _FALSE_ALARM / blocks) * variance / problem.half
    energies = backend.row_energy(xp.reshape(residual, (blocks, -1))).mT
    return energies >= backend.upload(np.where(spare > 0, limits, 0)[None], problem.real)
