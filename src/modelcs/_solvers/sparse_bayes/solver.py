"""Sparse Bayesian learning on a working set, under a noise level that falls to the true one.

Each entry has a Gaussian prior of its own variance gamma. With noise of variance sigma^2,

    Sigma = (A^H A / sigma^2 + diag(1 / gamma))^-1,    x = Sigma A^H y / sigma^2
    d_i = 1 - Sigma_ii / gamma_i                       how well y determines entry i
    gamma_i <- |x_i|^2 / d_i                           MacKay's update

This takes most gamma to zero within a few rounds. Their places in the working set go to the columns
of the largest gain `|a_i^H (y - A x)|^2 / s_i`, which is what each would take from the squared
residual. Tipping's sparsity factor s_i is the energy of column i outside the span of those in use.

Channels share their variances, and |x_i|^2 is then the mean over them.

Tipping, "Sparse Bayesian learning and the relevance vector machine", JMLR 1, 2001;
MacKay, "Bayesian interpolation", Neural Computation 4(3), 1992;
Wipf and Rao, "An empirical Bayesian strategy for solving the simultaneous sparse approximation
problem", IEEE Trans. Signal Process. 55(7), 2007.
"""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ..._backend import Array, Batch, gather, over_channels, scatter
from ..._priors.protocol import SupportPrior
from ..._problem import sites
from ..._problem.answers import Answers, Fit
from ..._problem.problem import Problem
from ..._systems.gram import gram
from ..base import Solver
from ..loop import Iterate, Stopping, estimate, iterate
from . import groups
from .groups import Covariance

NAME = "sparse-bayes"

_STOPPING = Stopping(max_iter=40, patience=3, progress=0.005, goal=1e-7)
_LEARNING = Stopping(max_iter=80, patience=4, progress=0.02)
_REFITTING = Stopping(max_iter=8, patience=1, progress=0.01)  # each pass refines an iterative solve
_ROUNDS = 3  # of MacKay's update in an iteration: they thin out a crowd of parallel columns
_SLOW_ROUNDS = 10  # with channels, whose mean evidence differs little within a crowd
_FIRST_NOISE = 1 / 30  # of the largest gain, so that only the strongest columns pass at first
_ANNEALING = 0.05  # the least factor on the assumed noise from one iteration to the next
# Assuming twice the estimated noise keeps most chance entries out; assuming five times, weak
# signals never get started.
_INFLATION = 2.0
_LEARNING_INFLATION = 4.0  # with less, columns would take in an outlier before it is found wrong
_LEAST_DETERMINED = 0.05  # an entry with a smaller d is on its way to zero, and leaves the set
_PENALTIES = 0.4, 2.0  # the model may tilt the evidence that an entry needs, but never overrule it
# The largest gain that may be left outside the support, in units of the largest that noise gives.
# A model that is full may ignore what errors in s make up; one with room must look closely.
_LEFT_IF_FULL, _LEFT_IF_ROOM = 12.0, 1.5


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
    >>> import numpy as np
    >>> import modelcs as mc
    >>> A = mc.operators.convolution(np.hanning(13), 40)
    >>> x = np.eye(40)[12] + np.eye(40)[17]
    >>> mc.recover(A, A @ x, mc.Sparse(40, k=2), SparseBayes()).support.nonzero()
    (array([12, 17]),)
    """


@dataclass(frozen=True)
class _State(Batch):
    prior: SupportPrior
    gamma: Array
    assumed_noise: Array
    """The variance sigma^2."""
    gradient: Array
    gain: Array
    """What each entry takes, or would take, from the squared residual."""
    sparsity: Array
    """Tipping's s."""
    iteration: int = 0


def learn(problem: Problem, start: Fit | None) -> Answers:
    """Run sparse Bayesian learning. The support holds the entries that stand out from the noise."""
    backend, first, energies = problem.backend, problem.first(start), problem.system.energies
    kept = problem.largest(problem.energy(first.x) * energies, -(-groups.width(problem) // 2))
    x = backend.keep(problem.allowed(first.x), kept)
    gradient, gamma = problem.A.adjoint(problem.y - problem.A.forward(x)), problem.energy(x)
    sparsity = energies + 0 * gamma
    gain = backend.divide(problem.energy(problem.feasible(gradient, x)), sparsity)
    noise = _FIRST_NOISE * backend.xp.max(gain, axis=2, keepdims=True)
    noise = noise + 1e-14 * problem.power(problem.y)  # the start may be exact
    prior = problem.support_prior(exact=False)
    state = _State(prior, gamma, noise, gradient, gain + gamma * energies, sparsity)
    if problem.likelihood is None:
        return estimate(NAME, problem, _step, first, state, _STOPPING)
    return estimate(NAME, problem, _learning_step, first, state, _LEARNING)


def refit(problem: Problem, start: Answers) -> Answers:
    """Least squares on the support of a start, as far as the model allows."""
    support = problem.project(problem.backend.keep(start.x, start.support)) & start.support

    def step(problem: Problem, now: Fit) -> Fit:
        return problem.least_squares(now.support, now)

    fit = iterate(NAME, problem, step, Fit(start.x, support, start.residual), _REFITTING)
    fit = fit.replace(error=start.error, noise=start.noise, is_final=start.is_final)
    return fit.replace(probability=start.probability)


def noise_floor(problem: Problem, posterior: Answers) -> NDArray[np.float64]:
    """The largest residual that the learned noise would explain, in a fit near the posterior.

    Such a fit drops the entries beyond its support, each of which took no more than chance gives.
    """
    k, (size,) = problem.model.k, problem.fetch(problem.count(posterior.support))
    chance = _chance(problem) * posterior.noise**2 / problem.system.readings
    freedom = (posterior.error**2 - posterior.misfit**2) / chance
    dropped = np.clip(freedom - np.minimum(size, k), 0, k / 2 + 4) + 1
    return np.fmax(np.sqrt(posterior.misfit**2 + chance * dropped), problem.tolerances.exact)


def _chance(problem: Problem) -> Any:
    """The gain, in noise variances, that the best of n columns reaches by chance."""
    return problem.chance(math.log(problem.system.shape[1]) + 1)


def _advanced(problem: Problem, now: Iterate) -> tuple[Iterate, Covariance, Array]:
    """Take in new columns, update the variances, and see what each column would now gain.

    Returns the iterate, whose variance is in units of the noise's; the posterior; and its places.
    """
    backend, state, n = problem.backend, now.state, problem.system.shape[1]
    xp, penalty = backend.xp, _penalty(problem, state)
    index = _choose_columns(problem, state, penalty)
    places = xp.reshape(index, (index.shape[0], -1))
    ratio, posterior, start = _update_variances(problem, now, index, gather(penalty, places))
    x, residual = groups.posterior_mean(problem, places, posterior, ratio, start)

    gradient, spread = problem.A.adjoint(residual), scatter(posterior.diagonal, places, n)
    sparsity = groups.sparsity_factors(problem, places, posterior, state.iteration)
    gamma = scatter(ratio, places, n) * state.assumed_noise
    offered = backend.divide(problem.energy(problem.feasible(gradient, x)), sparsity)
    gain = xp.where(spread > 0, backend.divide(problem.energy(x), spread), offered)
    state = state.replace(gamma=gamma, gradient=gradient, gain=gain, sparsity=sparsity)
    state = state.replace(iteration=state.iteration + 1)
    if problem.nonnegative:
        residual = problem.y - problem.A.forward(x := problem.allowed(x))
    found = Iterate(x, now.support, residual, state=state, variance=spread)
    return found, posterior, places


def _learning_step(problem: Problem, now: Iterate) -> Iterate:
    """The likelihood says what the noise is, which falls as it is learned."""
    noise = sites.noise(problem)
    gradient = problem.A.adjoint(problem.y - problem.A.forward(now.x))
    state = now.state.replace(assumed_noise=_LEARNING_INFLATION * noise, gradient=gradient)
    new, posterior, places = _advanced(problem, now.replace(state=state))
    leverage = groups.leverages(problem, places, posterior)
    left_out = sites.LeftOut.of(new.residual, noise, leverage / (1 - leverage))
    new = _appraised(problem, new, noise, problem.count(posterior.determined), noise / noise)
    return new.replace(left_out=left_out, is_final=None, error=sites.level(problem))


def _step(problem: Problem, now: Iterate) -> Iterate:
    backend, state, xp = problem.backend, now.state, problem.backend.xp
    new, posterior, _ = _advanced(problem, now)
    x, residual = new.x, new.residual
    freedom, m = problem.count(posterior.determined), problem.m
    # Entries that were picked for fitting the noise took about two shares of it, not one.
    spare = xp.maximum(m - (1 + 1 / x.shape[1]) * freedom, backend.at_least(m - freedom, 1) / 4)
    noise = problem.power(residual) / spare + 1e-30 * state.assumed_noise
    # If the entries can absorb all readings, a small residual says nothing of the noise.
    is_saturated = freedom > m - backend.at_least(m / (2 + 2 * x.shape[1]) + 0 * freedom, 1)
    noise = xp.where(is_saturated, xp.maximum(noise, state.assumed_noise), noise)
    assumed = xp.maximum(_INFLATION * noise, _ANNEALING * state.assumed_noise)
    new = new.replace(state=new.state.replace(assumed_noise=assumed))
    return _appraised(problem, new, noise, freedom, assumed / state.assumed_noise)


def _penalty(problem: Problem, state: _State) -> Array:
    """The evidence that the model asks of each entry, over what independent entries would need."""
    model = problem.model
    evidence = problem.half * state.gain[:, 0, :] / state.assumed_noise[:, 0, :]
    occam = 2  # the log of the Occam factor: roughly what fitting an amplitude costs
    odds = state.prior.log_odds(evidence - occam) + 0 * evidence
    usual = occam + math.log(model.size / model.k)
    return problem.backend.clip((occam - odds) / usual, *_PENALTIES)[:, None, :]


def _choose_columns(problem: Problem, state: _State, penalty: Array) -> Array:
    """Those in use, then peaks of the gain, then the rest: or one crowd would fill the set."""
    backend, model = problem.backend, problem.model
    merit, in_use = state.gain / penalty, state.gamma > 0
    peaks = backend.keep(merit, problem.layout.peaks(merit) & ~in_use)
    first = in_use | (problem.largest(peaks, min(model.size, model.k + 4)) & (peaks > 0))
    top = backend.xp.max(merit, axis=2, keepdims=True)
    return groups.choose(problem, merit + backend.keep(2 * top, first), state.iteration)


def _update_variances(
    problem: Problem, now: Iterate, index: Array, penalty: Array
) -> tuple[Array, Covariance, Array]:
    """MacKay's updates. Returns gamma / sigma^2, the posterior, and the last x, all on the set."""
    backend, state, xp = problem.backend, now.state, problem.backend.xp
    in_use, noise = state.gamma > 0, state.assumed_noise
    places = xp.reshape(index, (index.shape[0], -1))
    # A new column starts at the variance that would maximise the evidence if it alone were added.
    fresh = backend.keep(xp.maximum(state.gain, noise), state.gain > 0)
    gamma = gather(xp.where(in_use, state.gamma, backend.divide(fresh, state.sparsity)), places)
    products, most = gram(problem.A, index, problem.y), groups.largest_ratio(problem.y)
    start = gather(backend.keep(now.x, in_use), places)
    target = gather(state.gradient, places) + groups.times_groups(products, start)
    for _ in range(_SLOW_ROUNDS if problem.y.shape[1] > 1 and problem.has_parallel else _ROUNDS):
        posterior = Covariance.of(products, backend.at_most(gamma / noise, most))
        mean = problem.allowed(posterior.times(target))
        gamma = backend.divide(problem.energy(mean), posterior.determined * penalty)

    # The best determined half stays, which leaves room for the next newcomers.
    determined, size = backend.keep(posterior.determined, gamma > 0), places.shape[1]
    kept = problem.largest(determined, size if size == problem.model.size else -(-size // 2))
    kept = kept & (determined > _LEAST_DETERMINED)
    ratio = backend.keep(backend.at_most(gamma / noise, most), kept)
    return ratio, Covariance.of(products, ratio), backend.keep(start, kept)


def _appraised(
    problem: Problem, now: Iterate, noise: Array, freedom: Array, fall: Array
) -> Iterate:
    """The iterate with its support and figures. `fall` is the last factor on the assumed noise.

    What is left is noise if that has stopped falling, and no column gains more than by chance.
    """
    backend, k, gain = problem.backend, problem.model.k, now.state.gain
    xp, chance = backend.xp, _chance(problem) * noise
    support = problem.energy(now.x) * problem.system.energies > chance
    size, strong = problem.count(support), problem.count(support & (gain > 2 * chance))
    best_left = xp.max(backend.keep(gain, ~support), axis=2, keepdims=True) / chance
    is_full = (strong == k) & (best_left < _LEFT_IF_FULL) & (fall > 2 * _ANNEALING)
    has_room = (strong == size) & (size > 0) & (size < k) & (best_left < _LEFT_IF_ROOM)
    left = over_channels(problem.left(now.residual))
    return now.replace(
        support=support,
        variance=now.variance * noise,
        probability=1 / (1 + xp.exp(-backend.at_most(problem.half * (gain - chance) / noise, 40))),
        error=xp.sqrt((left + chance * freedom) / problem.power(problem.y)),
        noise=xp.sqrt(noise * problem.m),
        is_final=is_full | (has_room & (fall > 0.8)),
    )
