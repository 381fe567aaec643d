"""The default solver for a signal whose model is not given.

A pursuit that needs no sparsity solves easy problems, and says which model to polish under. Harder
ones get a generous guess, since a prior that learns hardly needs the true k. Every answer names the
model that describes it best. `together` explains the `await`.
"""

from dataclasses import replace
from typing import TypeVar

from . import default, model_choice, residuals
from .answers import Answer, Fit, Posterior
from .column_search import can_search_columns
from .criteria import count_entries, neighbours_agree
from .htp import htp
from .message_passing.solver import fixed_propagation, learning_propagation
from .polish import can_polish, polish
from .sparse_bayes import strategy as sparse_bayes
from .threshold_pursuit import threshold_pursuit
from .together import Signal

A = TypeVar("A", bound=Answer)

_FIRST_ENTRIES = 16.0  # a working set for fewer is hardly any faster
_SMALL = 4096  # entries, up to which growing that set costs less than a pursuit
_WRONG_SIZE = 1.5  # the factor between a model's entries and those found, from which it is wrong
_MOST_RESIDUAL = 0.5  # a pursuit that leaves more has found too few entries to judge by
_MISSED = 2.0  # the most that a stuck pursuit has missed for each entry found, over its residual
_HOPELESS = 0.75  # entries over measurements, at which a model says too little to be of use
_CLOSE = 0.1  # the residual or error from which the entries that stand out may be all there are
# The most entries in a structure, over m, that each solver can find.
_PURSUIT_GUESS, _PROPAGATION_GUESS = 0.3, 0.5


async def auto(signal: Signal) -> Answer:
    """The default solver."""
    problem = signal.problem
    if _is_coherent(signal):
        return named(signal, await default.for_parallel_columns(await _with_first_guess(signal)))

    fit = await signal.run(threshold_pursuit, whiten=True)
    if default.is_solved(signal, answer := await _polished(signal, fit)):
        return answer
    found = signal.with_model(answer.model)
    if _is_plainly_noisy(found, fit):
        return replace(await found.run(polish, fit), at_noise_floor=True, model=answer.model)

    if model_choice.may_have_paths(problem) and not _is_smooth(signal):
        guess = signal.with_model(model_choice.guess(signal.alone, _PURSUIT_GUESS * problem.rank))
        fit = await guess.run(htp, rule=default.BRIEF._replace(close=_CLOSE))
        if fit.residual < _CLOSE and (finished := await _finished(guess, fit)):
            return finished

    return await by_message_passing(signal)


async def despite_its_size(signal: Signal) -> Answer:
    """The default solver for a given model, which goes on without it if its size proves wrong."""
    answer = await default.auto(signal)
    is_open = isinstance(answer, Posterior) and not default.is_solved(signal, answer)
    if is_open and signal.problem.model.k > _HOPELESS * signal.problem.A.shape[0] > 1:
        other = await auto(signal.with_model(model_choice.sparse(signal.problem, 1)))
        return other if default.is_solved(signal, other) else answer
    if not (is_open and answer.error < _CLOSE) or _is_coherent(signal) or _is_smooth(signal):
        return answer
    found = signal.count(residuals.least_squares_near(signal.alone, answer).support)
    if 1 / _WRONG_SIZE < found / signal.problem.model.k < _WRONG_SIZE:
        return answer
    return await _finished(signal, answer) or answer


def _is_plainly_noisy(signal: Signal, fit: Fit) -> bool:
    """Whether a large residual is white, where a pursuit would have found a noiseless signal.

    The polish is then the better estimate: a learned prior takes part of the noise for background.
    """
    problem, model = signal.alone, signal.problem.model
    if not (can_polish(problem) and fit.residual < _MOST_RESIDUAL):
        return False
    left = residuals.examine(problem, problem.at(fit.x, fit.support))
    # If the residual were entries that the pursuit had missed, they would need measurements too.
    needed = (model.k + model.log_size) * (1 + _MISSED * left.relative)
    return left.is_white and left.relative < _MOST_RESIDUAL and problem.rank > needed


def _is_coherent(signal: Signal) -> bool:
    return signal.problem.system.coherence.closest > 0


async def by_message_passing(signal: Signal) -> Answer:
    """Expectation propagation under the largest model that the measurements could determine."""
    problem = signal.problem
    model = model_choice.guess(signal.alone, _PROPAGATION_GUESS * problem.rank)
    guess, is_smooth = signal.with_model(model), False
    if signal.noise <= problem.tolerances.exact:
        posterior = await guess.run(fixed_propagation)
        is_smooth = posterior.ending == "diverged"
        if posterior.error < _CLOSE and (finished := await _finished(guess, posterior)):
            return finished
    posterior = await guess.run(learning_propagation, is_smooth=is_smooth)
    is_close = posterior.error < (default.NEARLY_EXACT if is_smooth else _CLOSE)
    if is_close and (finished := await _finished(guess, posterior)):
        return finished
    posterior = named(guess, posterior)
    found = signal.with_model(posterior.model)
    if is_smooth or not can_search_columns(found.problem) or posterior.model == model:
        return posterior
    # Column by column, the last few are found only with the right number of paths.
    return replace(await default.by_message_passing(found), model=posterior.model)


async def by_sparse_bayes(signal: Signal) -> Answer:
    """Sparse Bayesian learning, whose working set grows as it needs."""
    return named(signal, await sparse_bayes.with_room(await _with_first_guess(signal)))


async def _with_first_guess(signal: Signal) -> Signal:
    """A small working set, which will grow; but for a large signal, one of about the right size."""
    problem, k = signal.problem, _FIRST_ENTRIES
    if problem.model.size > _SMALL:  # a pursuit misplaces entries, but counts them about right
        k = max(k, signal.count((await signal.run(threshold_pursuit, whiten=False)).support))
    return signal.with_model(model_choice.sparse(problem, min(k, problem.A.shape[0] / 4)))


def _is_smooth(signal: Signal) -> bool:
    """Whether neighbouring amplitudes agree, as in real signals, on which a pursuit is wasted."""
    problem = signal.alone
    return bool(signal.count(neighbours_agree(problem, problem.A.adjoint(problem.y))))


async def _finished(signal: Signal, rough: Answer) -> Answer | None:
    """The answer with only the entries that stand out in a rough one, if that is solved."""
    problem = signal.alone
    if isinstance(rough, Posterior):
        fit = residuals.least_squares_near(problem, rough)
    else:
        support = residuals.strong_entries(problem, problem.at(rough.x, rough.support))
        fit = problem.least_squares(support, problem.at(rough.x, support))
    start = replace(rough, x=fit.x, support=fit.support)
    pruned = await signal.run(threshold_pursuit, start, whiten=False)
    answer = replace(await _polished(signal, pruned), solver=rough.solver)
    return answer if default.is_solved(signal, answer) else None


async def _polished(signal: Signal, fit: Fit) -> Answer:
    """An exact fit, or the posterior mean near one, under the model that describes it."""
    fit = named(signal, fit)
    signal = signal.with_model(fit.model)
    if fit.residual <= signal.problem.tolerances.exact:
        return fit
    fit = await default.unwhitened(signal, fit)
    return replace(await default.polished(signal, fit), model=signal.problem.model)


def named(signal: Signal, answer: A) -> A:
    """An answer with the smallest model that describes it."""
    problem, backend = signal.with_model(answer.model).alone, signal.problem.backend
    if isinstance(answer, Fit) and answer.residual <= problem.tolerances.exact:
        support = residuals.stands_out(problem, answer)
        x = backend.keep(answer.x, support)
        return replace(answer, x=x, support=support, model=model_choice.described(problem, x))
    now = residuals.least_squares_near(problem, answer)
    if problem.system.coherence.closest:
        model = model_choice.described(problem, now.x)
    else:
        size = problem.count(now.x != 0)
        s = problem.sparsity_factor(now.residual, problem.A.adjoint(now.residual), size)
        noise = backend.row_energy(now.residual) / backend.at_least(problem.A.shape[0] - size, 1)
        entries = count_entries(problem, backend.divide(backend.energy(now.x) * s, noise))
        count = min(signal.count(entries.total), problem.A.shape[0] / 2)
        model = model_choice.described(problem, now.x, count if count > 0 else 1)
    return replace(answer, model=model)
