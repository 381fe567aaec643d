"""Sparse Bayesian learning as a whole: its starts, its working set's size, and the final fit."""

from dataclasses import replace

from .. import model_choice
from ..answers import Answer, Fit, Posterior
from ..criteria import FEWEST_SPARE, is_exact, is_significant
from ..problem import Problem
from ..residuals import examine
from ..support_search import compare
from ..together import Signal
from . import working_set
from .dense_start import dense_start
from .solver import refit, sparse_bayes

_CHEAP_SET = 512  # columns that can be inverted in each iteration if they all overlap
_NEAR = 0.35  # a fit that leaves more of y is too far off for a search among its neighbours
# A search for a better support takes the residual for noise, so it is repeated if that has fallen.
_MOST_SEARCHES, _NEWS = 4, 0.8
_ROUGHLY = 1.25  # the factor to which a count of the entries that stand out is right
# If they fill this share of the working set, it has capped the count, and the model grows faster.
_CROWDED, _GROWTH = 0.45, 3.0


def suits(problem: Problem) -> bool:
    """Whether columns are nearly parallel, and sparse Bayesian learning is worth its time."""
    return problem.system.coherence.closest > 0 and problem.model.k < _most_entries(problem)


def _most_entries(problem: Problem) -> float:
    """A large working set is slow unless columns are local, and then pays only if m is above 4k."""
    m = problem.A.shape[0]
    if not problem.A.has_cheap_gram(problem.y):  # each column in the set then costs a product
        return min(m, working_set.entries_in(_CHEAP_SET))
    return (
        m
        if problem.system.coherence.is_local
        else max(m / 4, min(m, working_set.entries_in(_CHEAP_SET)))
    )


async def with_room(signal: Signal) -> Answer:
    """As `by_sparse_bayes`, in a larger model if the signal fills this one.

    The answer then names that model.
    """
    problem, posterior = signal.problem, await signal.run(sparse_bayes)
    most = min(_most_entries(problem), problem.A.shape[0] / 2, problem.model.size)
    while (count := signal.count(posterior.support)) > signal.problem.model.k:
        k, is_crowded = signal.problem.model.k, count > _CROWDED * working_set.width(signal.problem)
        if k >= most or _is_within_noise(
            signal.problem, await signal.run(refit, posterior), posterior
        ):
            break
        size = min(count * (_GROWTH if is_crowded else _ROUGHLY), most)
        signal = signal.with_model(model_choice.sparse(problem, size))
        posterior = await signal.run(sparse_bayes, posterior)
    answer = await by_sparse_bayes(signal, posterior)
    return answer if signal.problem is problem else replace(answer, model=signal.problem.model)


async def by_sparse_bayes(signal: Signal, posterior: Posterior | None = None) -> Answer:
    """Sparse Bayesian learning from few entries, and if need be again from all.

    The answer is a fit in the model if that leaves only the learned noise, or else the posterior.
    """
    problem, posterior = signal.problem, posterior or await signal.run(sparse_bayes)
    fit = await _refit(signal, posterior)
    if not (fit.at_noise_floor or is_exact(problem, fit)):
        # Many entries for the measurements, as in tomography, need a start that weighs them all.
        again = await signal.run(sparse_bayes, await signal.run(dense_start))
        other = await _refit(signal, again)
        if other.at_noise_floor or again.error < posterior.error or is_exact(problem, other):
            posterior, fit = again, other
    if is_exact(problem, fit):
        return fit
    if fit.residual < _NEAR:
        fit = await _best_rival(signal, fit)
    is_enough = fit.at_noise_floor or _is_within_noise(problem, fit, posterior)
    return fit if is_enough else replace(posterior, at_noise_floor=False)


async def _refit(signal: Signal, posterior: Posterior) -> Fit:
    problem, fit = signal.problem, await signal.run(refit, posterior)
    can_tell = 2 * problem.half * (problem.A.shape[0] - problem.model.k) >= FEWEST_SPARE
    is_noise = can_tell and _is_within_noise(problem, fit, posterior)
    if is_noise and not posterior.at_noise_floor:  # some entries are faint, or are noise
        found = signal.with_model(model_choice.sparse(problem, signal.count(fit.support))).alone
        is_noise = found.is_oversampled and examine(found, found.at(fit.x, fit.support)).is_white
    return replace(fit, at_noise_floor=is_noise, error=posterior.error)


def _is_within_noise(problem: Problem, fit: Fit, posterior: Posterior) -> bool:
    limit = max(posterior.noise_floor, problem.tolerances.exact)
    return fit.residual <= limit and is_significant(problem, fit)


async def _best_rival(signal: Signal, fit: Fit) -> Fit:
    """The fit on the most probable support near this one's, with each entry's probability."""
    problem, backend = signal.alone, signal.problem.backend
    for _ in range(_MOST_SEARCHES):
        now = problem.first((fit.x, fit.support))
        found = compare(problem, now, problem.model.k, is_suspect=not fit.at_noise_floor)
        fit = replace(fit, probability=backend.upload(found.probability[None], problem.real))
        support = found.x != 0
        if (support == backend.download(fit.x != 0)).all() or not problem.holds(support):
            break
        x = backend.upload(found.x[None], backend.dtype(fit.x))
        rival, before = await signal.run(refit, replace(fit, x=x, support=x != 0)), fit.residual
        fit = replace(fit, x=rival.x, support=rival.support, residual=rival.residual)
        if is_exact(problem, fit):
            return replace(fit, probability=None)
        if fit.residual > _NEWS * before:
            break
    return fit
