"""MacKay's updates on a working set, under a noise level that falls until it meets the true one.

With prior variances g, the posterior has the mean x, and removes the share q of each variance. The
update `g = |x|^2 / q` takes most g to zero within a few rounds, and their places go to the columns
that would lower the residual most.
"""

import dataclasses
import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ..._backend import Array, Batch
from ..._priors.protocol import SupportPrior
from ..._priors.supports import support_prior
from ..base import Solver
from ..problem import Iterate, Problem
from . import working_set
from .working_set import Factor

_PROBES = 6  # find each column's reach to a factor of 2, which is enough to rank them


@dataclass(frozen=True)
class SparseBayes(Solver):
    """Sparse Bayesian learning: the solver for operators with nearly parallel columns.

    It learns a variance for each entry, and the noise. If a signal in the model then explains y
    down to that noise, the result is least squares on its support; otherwise it is the posterior
    mean, which may be nonzero off its support.

    References
    ----------
    M. E. Tipping, "Sparse Bayesian Learning and the Relevance Vector Machine", 2001.

    Examples
    --------
    >>> import modelcs as mc
    >>> A = mc.operators.convolution(np.hanning(13), 40)
    >>> x = np.eye(40)[12] + np.eye(40)[17]
    >>> mc.recover(A, A @ x, mc.Sparse(40, k=2), SparseBayes()).support.nonzero()
    (array([12, 17]),)
    """


class Settings(NamedTuple):
    """How boldly the working set is pruned."""

    rounds: int
    """Of MacKay's update in each iteration."""
    fall: float
    """The least factor on the assumed noise from one iteration to the next."""
    caution: float
    """The assumed noise ends at this many times the estimated one."""


@dataclass(frozen=True)
class _State(Batch):
    prior: SupportPrior
    variance: Array
    level: Array
    """The variance of the noise that is assumed."""
    gradient: Array
    gain: Array
    """What each entry takes, or would take, from the squared residual."""
    reach: Array
    """The squared norm of each column's part that the entries in use cannot make."""
    turn: int = 0


def _start(problem: Problem, iterate: Iterate) -> _State:
    backend, count = problem.backend, problem.y.shape[0]
    xp, energies = backend.xp, problem.system.energies.like(problem.y)
    kept = backend.largest(
        backend.energy(iterate.x) * energies, -(-working_set.width(problem) // 2)
    )
    x = backend.keep(problem.allowed(iterate.x), kept)
    gradient = problem.A.adjoint(problem.y - problem.A.forward(x))
    gain = backend.divide(backend.energy(problem.feasible(gradient, x)), energies)
    # Only the strongest columns pass at first.
    level = xp.max(gain, axis=1, keepdims=True) / 30 + 1e-14 * backend.row_energy(problem.y)
    prior, variance = support_prior(problem.model, problem.layout, count, False), backend.energy(x)
    return _State(prior, variance, level, gradient, gain + variance * energies, energies + 0 * gain)


def advance(settings: Settings, problem: Problem, iterate: Iterate) -> Iterate:
    """One iteration: take in new columns, update all variances, and drop those that vanish."""
    backend, model, (m, n) = problem.backend, problem.model, problem.A.shape
    xp, state, count = backend.xp, iterate.state or _start(problem, iterate), problem.y.shape[0]
    half = 1.0 if backend.dtype(problem.y).kind == "c" else 0.5
    chance = (
        math.log(n) + 1
    ) / half  # the gain, over the noise, that the best of n reaches by luck

    # The model makes entries cheaper where it expects them. Peaks go first, or one crowd of
    # parallel columns would fill the set.
    price = _price(problem, state, half)
    merit, in_use = state.gain / price, state.variance > 0
    fresh = backend.keep(merit, working_set.peaks(merit, problem.layout) & ~in_use)
    first = in_use | (backend.largest(fresh, min(n, model.k + 4)) & (fresh > 0))
    top = xp.max(merit, axis=1, keepdims=True)
    index = working_set.choose(problem, merit + backend.keep(2 * top, first), state.turn)
    places = xp.reshape(index, (count, -1))

    def on_set(values: Array) -> Array:
        return xp.reshape(backend.gather(values, places), index.shape)

    def spread(values: Array) -> Array:
        return backend.scatter(xp.reshape(values, (count, -1)), places, n)

    gram, level, price = problem.A.gram(index, problem.y), state.level[:, :, None], on_set(price)
    guess = backend.divide(
        backend.keep(xp.maximum(state.gain, state.level), state.gain > 0), state.reach
    )
    variance = on_set(xp.where(in_use, state.variance, guess))
    start = on_set(backend.keep(iterate.x, in_use))
    target = on_set(state.gradient) + (gram @ start[..., None])[..., 0]
    most = working_set.ceiling(problem.y)
    for _ in range(settings.rounds):
        factor = Factor.of(gram, backend.at_most(variance / level, most))
        mean = problem.allowed(factor.times(target))
        variance = backend.divide(backend.energy(mean), factor.learned * price)

    learned = xp.reshape(backend.keep(factor.learned, variance > 0), (count, -1))
    room = learned.shape[1] if learned.shape[1] == n else -(-learned.shape[1] // 2)
    kept = xp.reshape(backend.largest(learned, room) & (learned > 0.05), index.shape)
    ratio = backend.keep(backend.at_most(variance / level, most), kept)
    factor = Factor.of(gram, ratio)
    x, residual = working_set.settle(problem, index, factor, ratio, backend.keep(start, kept))

    # What is left is noise, if no column could take more from it than luck allows.
    left, used = backend.row_energy(residual), xp.sum(spread(factor.learned), axis=1, keepdims=True)
    # Entries that were picked for fitting the noise have taken more of it than their one share.
    noise = left / xp.maximum(m - 2 * used, backend.at_least(m - used, 1) / 4) + 1e-30 * state.level
    gradient, reach = problem.A.adjoint(residual), _reach(problem, index, factor, state.turn)
    in_use, doubt = spread(kept), spread(xp.real(xp.linalg.diagonal(factor.covariance)))
    gain = backend.divide(backend.energy(problem.feasible(gradient, x)), reach)
    gain = xp.where(in_use, backend.divide(backend.energy(x), doubt), gain)
    support = backend.energy(problem.allowed(x)) * problem.system.energies.like(x) > chance * noise
    size = xp.sum(backend.cast(support, backend.dtype(noise)), axis=1, keepdims=True)
    spare = backend.at_least(used - backend.at_most(size, model.k), 0)
    is_strong = gain > 2 * chance * noise
    strong = xp.sum(backend.cast(is_strong & support, backend.dtype(noise)), axis=1, keepdims=True)
    level = xp.maximum(settings.caution * noise, settings.fall * state.level)
    # A full model may ignore what errors in the reach make up; one with room must look closely.
    best_left = xp.max(backend.keep(gain, ~support), axis=1, keepdims=True) / (chance * noise)
    is_full = (strong == model.k) & (best_left < 12) & (level > 2 * settings.fall * state.level)
    is_done = (strong == size) & (size < model.k) & (best_left < 1.5) & (level > 0.8 * state.level)
    risk = xp.sqrt((left + chance * noise * used) / backend.row_energy(problem.y))
    probability = 1 / (1 + xp.exp(half * backend.at_least(chance - gain / noise, -40)))
    return Iterate(
        problem.allowed(x),
        support,
        residual,
        probability,
        risk,
        _State(
            state.prior, spread(ratio) * state.level, level, gradient, gain, reach, state.turn + 1
        ),
        xp.sqrt(
            left
            + chance * noise * (backend.at_most(spare, model.k / 2 + 4) + 1)
            + problem.unexplained
        ),
        is_full | (is_done & (size > 0)),
    )


def _price(problem: Problem, state: _State, half: float) -> Array:
    """How much more evidence the model asks of each entry than independent entries would need."""
    backend, model = problem.backend, problem.model
    odds = state.prior.log_odds(half * state.gain / state.level - 2) + 0 * state.gain
    usual = 2 + math.log(model.size / model.k)
    return backend.at_most(backend.at_least((2 - odds) / usual, 0.4), 2.0)


def _reach(problem: Problem, index: Array, factor: Factor, turn: int) -> Array:
    """From what the entries in use leave of random measurements."""
    backend, A, count = problem.backend, problem.A, index.shape[0]
    xp, (m, n) = backend.xp, A.shape
    noise = np.random.default_rng(turn).standard_normal((_PROBES, m))
    back = A.adjoint(backend.upload(noise, backend.dtype(problem.y)))
    seen = xp.reshape(xp.take(back.T, xp.reshape(index, (-1,)), axis=0), (*index.shape, _PROBES))
    fitted = xp.reshape(factor.covariance @ seen, (count, -1, _PROBES)).mT
    places = xp.broadcast_to(xp.reshape(index, (count, 1, -1)), fitted.shape)
    values, places = (xp.reshape(each, (count * _PROBES, -1)) for each in (fitted, places))
    made = xp.reshape(A.adjoint(A.forward(backend.scatter(values, places, n))), (count, _PROBES, n))
    left = backend.divide(
        xp.sum(backend.energy(back - made), axis=1), xp.sum(backend.energy(back), axis=0)
    )
    return backend.at_least(
        left, 100 / working_set.ceiling(problem.y)
    ) * problem.system.energies.like(back)


def refit(problem: Problem, iterate: Iterate) -> Iterate:
    """Least squares on the entries that stand out from the noise, as far as the model allows."""
    if iterate.state:
        return dataclasses.replace(problem.fit(iterate.support, iterate), state=True)
    x = problem.backend.keep(iterate.x, iterate.support)
    support = problem.select("projection", None, x) & iterate.support
    return dataclasses.replace(problem.fit(support, iterate), state=True)
