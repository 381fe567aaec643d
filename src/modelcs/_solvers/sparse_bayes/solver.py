"""Sparse Bayesian learning on a working set, under a noise level that falls to the true one.

Each entry has a Gaussian prior of its own variance gamma. With noise of variance sigma^2,

    Sigma = (A^H A / sigma^2 + diag(1 / gamma))^-1,    x = Sigma A^H y / sigma^2
    d_i = 1 - Sigma_ii / gamma_i                       how well y determines entry i
    gamma_i <- |x_i|^2 / d_i                           MacKay's update

This takes most gamma to zero within a few rounds. Their places in the working set go to the columns
of the largest gain `|a_i^H (y - A x)|^2 / s_i`, which is what each would take from the squared
residual. Tipping's sparsity factor s_i is the energy of column i outside the span of those in use.

Tipping, "Sparse Bayesian learning and the relevance vector machine", JMLR 1, 2001;
MacKay, "Bayesian interpolation", Neural Computation 4(3), 1992.
"""

import dataclasses
import math
from dataclasses import dataclass

from ..._backend import Array, Batch
from ..._priors.protocol import SupportPrior
from ..._priors.supports import support_prior
from ..answers import Fit, Posterior
from ..base import Solver
from ..loop import Stopping, best_fits, best_posteriors
from ..problem import Iterate, Problem, Start
from . import working_set
from .working_set import Covariance, WorkingSet

NAME = "sparse-bayes"

_STOPPING = Stopping(max_iter=40, patience=3, progress=0.005, goal=1e-7)
_REFITTING = Stopping(max_iter=8, patience=1, progress=0.01)  # each pass refines an iterative solve
_ROUNDS = 3  # of MacKay's update in an iteration: they thin out a crowd of parallel columns
_FIRST_NOISE = 1 / 30  # of the largest gain, so that only the strongest columns pass at first
_ANNEALING = 0.05  # the least factor on the assumed noise from one iteration to the next
# Assuming twice the estimated noise keeps most chance entries out; assuming five times, weak
# signals never get started.
_INFLATION = 2.0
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
    """The variance sigma^2, (signals, 1)."""
    gradient: Array
    gain: Array
    """What each entry takes, or would take, from the squared residual."""
    sparsity: Array
    """Tipping's s."""
    iteration: int = 0


def sparse_bayes(problem: Problem, start: Start) -> list[Posterior]:
    """Run sparse Bayesian learning. The support holds the entries that stand out from the noise."""
    backend, first = problem.backend, problem.first(start)
    energies, half_set = (
        problem.system.energies.like(problem.y),
        -(-working_set.width(problem) // 2),
    )
    kept = backend.largest(backend.energy(first.x) * energies, half_set)
    x = backend.keep(problem.allowed(first.x), kept)
    gradient, gamma = problem.A.adjoint(problem.y - problem.A.forward(x)), backend.energy(x)
    gain = backend.divide(backend.energy(problem.feasible(gradient, x)), energies)
    noise = _FIRST_NOISE * backend.xp.max(gain, axis=1, keepdims=True)
    noise = noise + 1e-14 * backend.row_energy(problem.y)  # the start may be exact
    prior = support_prior(problem.model, problem.layout, problem.y.shape[0], exact=False)
    state = _State(prior, gamma, noise, gradient, gain + gamma * energies, energies + 0 * gain)
    return best_posteriors(NAME, problem, _step, dataclasses.replace(first, state=state), _STOPPING)


def refit(problem: Problem, start: Start) -> list[Fit]:
    """Least squares on the support of a start, as far as the model allows."""
    first = problem.first(start)
    support = problem.project(problem.backend.keep(first.x, first.support)) & first.support
    return least_squares(problem, (first.x, support))


def least_squares(problem: Problem, start: Start) -> list[Fit]:
    """On the support of a start."""

    def step(problem: Problem, now: Iterate) -> Iterate:
        return problem.least_squares(now.support, now)

    return best_fits(NAME, problem, step, problem.first(start), _REFITTING)


def _threshold(problem: Problem) -> float:
    """The gain, in noise variances, that the best of n columns reaches by chance."""
    return (math.log(problem.A.shape[1]) + 1) / problem.half


def _step(problem: Problem, now: Iterate) -> Iterate:
    """Take in new columns, update the variances, and see what each column would now gain."""
    backend, state = problem.backend, now.state
    penalty = _penalty(problem, state)
    columns = _choose_columns(problem, state, penalty)
    ratio, posterior, start = _update_variances(problem, now, columns, columns.gather(penalty))
    x, residual = working_set.posterior_mean(problem, columns, posterior, ratio, start)

    gradient = problem.A.adjoint(residual)
    sparsity = working_set.sparsity_factors(problem, columns, posterior, state.iteration)
    gain = backend.xp.where(
        columns.scatter(ratio > 0),
        backend.divide(backend.energy(x), columns.scatter(posterior.diagonal)),
        backend.divide(backend.energy(problem.feasible(gradient, x)), sparsity),
    )
    freedom = problem.count(columns.scatter(posterior.determined))
    noise = _noise_variance(problem, residual, freedom) + 1e-30 * state.assumed_noise
    assumed = backend.xp.maximum(_INFLATION * noise, _ANNEALING * state.assumed_noise)
    gamma = columns.scatter(ratio) * state.assumed_noise
    after = _State(state.prior, gamma, assumed, gradient, gain, sparsity, state.iteration + 1)
    found = Iterate(problem.allowed(x), now.support, residual, after)
    return _appraised(problem, found, noise, freedom, assumed / state.assumed_noise)


def _penalty(problem: Problem, state: _State) -> Array:
    """The evidence that the model asks of each entry, over what independent entries would need."""
    model, evidence = problem.model, problem.half * state.gain / state.assumed_noise
    occam = 2  # the log of the Occam factor: roughly what fitting an amplitude costs
    odds = state.prior.log_odds(evidence - occam) + 0 * evidence
    usual = occam + math.log(model.size / model.k)
    return problem.backend.clip((occam - odds) / usual, *_PENALTIES)


def _choose_columns(problem: Problem, state: _State, penalty: Array) -> WorkingSet:
    """Those in use, then peaks of the gain, then the rest: or one crowd would fill the set."""
    backend, model = problem.backend, problem.model
    merit, in_use = state.gain / penalty, state.gamma > 0
    peaks = backend.keep(merit, working_set.peaks(merit, problem.layout) & ~in_use)
    first = in_use | (backend.largest(peaks, min(model.size, model.k + 4)) & (peaks > 0))
    top = backend.xp.max(merit, axis=1, keepdims=True)
    return working_set.choose(problem, merit + backend.keep(2 * top, first), state.iteration)


def _update_variances(
    problem: Problem, now: Iterate, columns: WorkingSet, penalty: Array
) -> tuple[Array, Covariance, Array]:
    """MacKay's updates. Returns gamma / sigma^2, the posterior, and the last x, all on the set."""
    backend, state, xp = problem.backend, now.state, problem.backend.xp
    in_use, noise = state.gamma > 0, state.assumed_noise[:, :, None]
    # A new column starts at the variance that would maximise the evidence if it alone were added.
    fresh = backend.keep(xp.maximum(state.gain, state.assumed_noise), state.gain > 0)
    gamma = columns.gather(xp.where(in_use, state.gamma, backend.divide(fresh, state.sparsity)))
    gram, start = problem.A.gram(columns.groups, problem.y), backend.keep(now.x, in_use)
    start, most = columns.gather(start), working_set.largest_ratio(problem.y)
    target = columns.gather(state.gradient) + (gram @ start[..., None])[..., 0]
    for _ in range(_ROUNDS):
        posterior = Covariance.of(gram, backend.at_most(gamma / noise, most))
        mean = problem.allowed(posterior.times(target))
        gamma = backend.divide(backend.energy(mean), posterior.determined * penalty)

    # The best determined half stays, which leaves room for the next newcomers.
    determined = xp.reshape(backend.keep(posterior.determined, gamma > 0), (gamma.shape[0], -1))
    size = determined.shape[1]
    kept = backend.largest(determined, size if size == problem.model.size else -(-size // 2))
    kept = xp.reshape(kept & (determined > _LEAST_DETERMINED), gamma.shape)
    ratio = backend.keep(backend.at_most(gamma / noise, most), kept)
    return ratio, Covariance.of(gram, ratio), backend.keep(start, kept)


def _noise_variance(problem: Problem, residual: Array, freedom: Array) -> Array:
    """Entries that were picked for fitting the noise took about two shares of it, not one."""
    backend, m = problem.backend, problem.A.shape[0]
    spare = backend.xp.maximum(m - 2 * freedom, backend.at_least(m - freedom, 1) / 4)
    return backend.row_energy(residual) / spare


def _appraised(
    problem: Problem, now: Iterate, noise: Array, freedom: Array, fall: Array
) -> Iterate:
    """The iterate with its support and figures. `fall` is the last factor on the assumed noise.

    What is left is noise if that has stopped falling, and no column gains more than by chance.
    """
    backend, k, gain = problem.backend, problem.model.k, now.state.gain
    xp, chance, left = backend.xp, _threshold(problem) * noise, backend.row_energy(now.residual)
    support = backend.energy(now.x) * problem.system.energies.like(now.x) > chance
    size, strong = problem.count(support), problem.count(support & (gain > 2 * chance))
    best_left = xp.max(backend.keep(gain, ~support), axis=1, keepdims=True) / chance
    is_full = (strong == k) & (best_left < _LEFT_IF_FULL) & (fall > 2 * _ANNEALING)
    has_room = (strong == size) & (size > 0) & (size < k) & (best_left < _LEFT_IF_ROOM)
    # A fit in the model drops the entries beyond the support, each of which took at most `chance`.
    dropped = backend.clip(freedom - backend.at_most(size, k), 0, k / 2 + 4) + 1
    log_odds = problem.half * backend.at_most((gain - chance) / noise, 40)
    return dataclasses.replace(
        now,
        support=support,
        probability=1 / (1 + xp.exp(-log_odds)),
        error=xp.sqrt((left + chance * freedom) / backend.row_energy(problem.y)),
        at_noise_floor=is_full | (has_room & (fall > 0.8)),
        noise=xp.sqrt(noise * problem.A.shape[0]),
        noise_floor=xp.sqrt(left + chance * dropped + problem.unexplained),
    )
