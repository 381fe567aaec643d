"""Sparse Bayesian learning as a whole: its starts, its working set's size, and the final fit."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from ..._problem import sites
from ..._problem.answers import Answers, Fit
from ..._problem.problem import Problem
from ..._problem.routing import either, grouped, prefer, resume, where
from ..._systems.gram import has_cheap_gram
from ..._verdict.description import model_of
from ..._verdict.residuals import examine
from ..._verdict.rivals import can_compare, compare
from ..pursuit import pursuit
from ..retry import retry
from . import groups
from .dense_start import dense_start
from .solver import learn, noise_floor, refit

_CHEAP_SET = 512  # columns that can be inverted in each iteration if they all overlap
_FIRST_ENTRIES = 16  # a working set for fewer is hardly any faster
_SMALL = 4096  # entries, up to which growing that set costs less than a pursuit
_NEAR = 0.35  # a fit that leaves more of y is too far off for a search among its neighbours
# A search for a better support takes the residual for noise, so it is repeated if that changes.
_MOST_SEARCHES, _NEWS = 4, 0.8
# If entries fill this share of the working set, it has capped their count, and must grow faster.
_CROWDED, _GROWTH = 0.45, 3.0
_ALL = np.ones(1, bool)


def suits(problem: Problem) -> bool:
    """Whether columns are nearly parallel, or channels many, and it is worth its time."""
    if not (problem.has_parallel or (problem.y.shape[1] > 1 and problem.model.size <= _SMALL)):
        return False
    return not problem.has_model or problem.model.k < _most_entries(problem).max()


def _most_entries(problem: Problem) -> NDArray[np.float64]:
    """A large working set is slow unless columns are local, and then pays only if m is above 4k."""
    m, cheap = problem.system.readings, groups.entries_in(_CHEAP_SET)
    if not has_cheap_gram(problem.A, problem.y):  # each column in the set then costs a product
        return np.minimum(m, cheap)
    return np.where(problem.system.coherence.is_local, m, np.maximum(m / 4, np.minimum(m, cheap)))


def sparse_bayes(problem: Problem, start: Fit | None = None) -> Answers:
    """From few entries, and if need be again from all, which many entries need, as in tomography.

    An answer is a fit if that leaves only the learned noise, or else the posterior mean.
    """
    if start is not None:
        (size,) = problem.fetch(problem.count(start.support))
        answers = _learned(problem, start, size * (not problem.has_model))
    elif problem.has_model or problem.model.size <= _SMALL:
        answers = _learned(problem, None, np.zeros(1))
    else:  # a pursuit misplaces entries, but counts them about right
        counted = examine(problem, pursuit(problem))
        (size,) = problem.fetch(problem.count(counted.support))
        count = np.minimum(size, problem.system.readings / 4)
        answers = resume(problem, _ALL, lambda some, _, k: _learned(some, None, k), counted, count)
    return retry(problem, answers, _from_all_entries)


def sparse_bayes_with_likelihood(problem: Problem) -> tuple[Problem, Answers]:
    """The problem with a likelihood, and the posterior mean."""
    problem, count = sites.learning(problem, is_robust=False), np.zeros(1)
    if not (problem.has_model or problem.model.size <= _SMALL):
        (count,) = problem.fetch(problem.count(pursuit(problem.replace(likelihood=None)).support))
    return problem, _with_likelihood(problem, np.minimum(count, problem.system.readings / 4))


def _with_likelihood(problem: Problem, count: NDArray[Any]) -> Answers:
    """With room for so many entries; and from the start again, if the signal has far more."""

    def run(k: int, problem: Problem) -> Answers:
        is_given = problem.has_model and k == problem.model.k
        sized = problem if is_given else problem.with_model(model_of(problem.model, k))
        posterior = learn(sized, None)
        (count,) = problem.fetch(problem.count(posterior.support))
        more = count * np.where(count > _CROWDED * groups.width(sized), _GROWTH, 1.1)
        is_full = (count > 1.5 * k) & (_room(problem, more) > k)
        return resume(
            problem, is_full, lambda p, _, more: _with_likelihood(p, more), posterior, more
        )

    return grouped(problem, _room(problem, count), run)


def _from_all_entries(problem: Problem, old: Answers) -> Answers:
    start = dense_start(problem).replace(error=np.array([np.inf]))
    is_usable = problem.history.allows(problem.ids, start.misfit < 1)
    count = old.found.entries
    return either(problem, is_usable, _learned, lambda p, start, _: examine(p, start), start, count)


def _room(problem: Problem, count: NDArray[Any]) -> NDArray[Any]:
    """The entries that a working set is made for, in steps that give a batch few sets."""
    channels, least = problem.y.shape[1], problem.model.k if problem.has_model else _FIRST_ENTRIES
    most = np.minimum(_most_entries(problem), problem.system.readings * channels / (channels + 1))
    if not problem.has_model:
        least = np.minimum(least * min(channels, 2), np.ceil(most * channels / (channels + 1)))
    wanted = least * 2 ** (np.ceil(2 * np.log2(np.maximum(count / least, 1))) / 2)
    room = np.maximum(np.ceil(np.minimum(wanted, most)), least)
    return np.minimum(room, problem.model.size).astype(int)


def _learned(problem: Problem, start: Fit | None, count: NDArray[Any]) -> Answers:
    """With room for so many entries, or a given model's; and with more if the signal fills it."""

    def run(k: int, problem: Problem, start: Fit | None) -> Answers:
        is_given = problem.has_model and k == problem.model.k
        sized = problem if is_given else problem.with_model(model_of(problem.model, k))
        posterior = learn(sized, start)
        fit, floor = resume(sized, _ALL, refit, posterior), noise_floor(sized, posterior)
        (count,) = problem.fetch(problem.count(posterior.support))
        more = count * np.where(count > _CROWDED * groups.width(sized), _GROWTH, 1.1)
        is_full = (count > k) & (_room(problem, more) > k) & (fit.misfit > floor)

        def grow(
            some: Problem, posterior: Answers, _: Answers, __: Any, more: NDArray[Any]
        ) -> Answers:
            return _learned(some, posterior, more)

        def finish(
            some: Problem, posterior: Answers, fit: Answers, floor: NDArray[Any], _: Any
        ) -> Answers:
            is_near = (some.tolerances.exact < fit.misfit) & (fit.misfit < _NEAR) & ~fit.is_mean
            is_near &= can_compare(some)
            fit = examine(some, resume(some.with_model(sized.model), is_near, _best_rival, fit))
            is_enough = (fit.misfit <= floor) & fit.found.is_significant
            is_settled = fit.found.is_settled | is_enough & fit.found.is_noise
            fit = fit.replace(findings=fit.found.replace(is_settled=is_settled))
            is_enough = is_enough | fit.found.is_settled | fit.is_mean
            return where(some, ~is_enough, lambda p, _, mean: examine(p, mean), fit, posterior)

        is_full = problem.history.allows(problem.ids, is_full)
        return either(problem, is_full, grow, finish, posterior, fit, floor, more)

    return grouped(problem, _room(problem, count), run, start)


def _best_rival(problem: Problem, fit: Answers, searches: int = _MOST_SEARCHES) -> Answers:
    """The fit on the most probable support near this one's, with each entry's probability."""
    backend, k = problem.backend, np.array([problem.model.k])
    # Channels on independent columns add up to margins that can be trusted.
    is_suspect = ~fit.is_final & (problem.is_parallel | (problem.y.shape[1] == 1))
    found = compare(problem, fit, k, k, is_suspect)
    fit = fit.replace(probability=backend.upload(found.probability, problem.real))
    x = backend.upload(found.x, backend.dtype(fit.x))
    support = problem.nonzero(x)
    (changes,) = problem.fetch(problem.count(support != problem.nonzero(fit.x)))
    if not changes.any():
        return fit

    def move(problem: Problem, old: Answers, rival: Answers) -> Answers:
        new = refit(problem, rival)
        change = np.minimum(new.misfit / old.misfit, old.misfit / new.misfit)
        is_news = (problem.tolerances.exact < new.misfit) & (change <= _NEWS) & (searches > 1)
        new = resume(problem, is_news, lambda some, new: _best_rival(some, new, searches - 1), new)
        return prefer(problem, new.misfit < np.inf, new, old)

    is_rival = (changes > 0) & problem.holds(support)
    return resume(problem, is_rival, move, fit, fit.replace(x=x, support=support))
