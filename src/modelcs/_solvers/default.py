"""The default solver for a given model, and its parts.

Each is written for one signal, and tries solvers from the cheapest until an answer is exact or
leaves only noise. `together` explains the `await`.
"""

from dataclasses import replace

from .._priors.supports import has_paths
from .answers import Answer, Fit, Posterior
from .column_search import can_search_columns, column_search
from .criteria import is_exact, is_significant
from .htp import htp, refine
from .loop import Stopping
from .message_passing.solver import fixed_propagation, learning_propagation
from .polish import can_polish, polish
from .problem import Problem
from .sparse_bayes import strategy as sparse_bayes
from .together import ASTRAY, Signal

SLOW = (fixed_propagation, column_search, learning_propagation)
"""In the order in which a signal meets them."""

# Where a better solver follows or has run, HTP gives way as soon as it slows down.
BRIEF = Stopping(max_iter=200, patience=3, progress=0.03)
# Where its oracle is cheap it may wander for longer, as it is often exact in the end.
_PATIENT = Stopping(max_iter=200, patience=10, progress=0.05)
_MOST_K_OVER_M = 0.42  # beyond this HTP hardly ever finds paths, and their oracle is dear
_NEAR = 0.35  # the residual from which the polish is as good as message passing, and cheaper
NEARLY_EXACT = 0.02  # the error from which least squares can finish a posterior mean
_AS_CLOSE = 1.2  # message passing's residual, over the error of sparse Bayes, up to which it wins


async def auto(signal: Signal) -> Answer:
    """The default solver."""
    problem = signal.alone
    if sparse_bayes.suits(problem):
        return await for_parallel_columns(signal)

    if problem.system.coherence.closest and not problem.A.stored:  # least squares would crawl
        return await by_message_passing(signal)
    if not has_paths(problem.model):
        fit = await signal.run(htp, rule=_PATIENT)
    elif problem.model.k < _MOST_K_OVER_M * problem.rank:
        fit = await signal.run(htp, rule=BRIEF._replace(close=0.1))
    else:
        return await by_message_passing(signal)
    if is_exact(problem, fit := await unwhitened(signal, fit)):
        return fit

    if is_solved(signal, answer := await polished(signal, fit)):
        return answer
    return _unless_astray(problem, await by_message_passing(signal), fit)


def is_solved(signal: Signal, answer: Answer) -> bool:
    """Whether an answer is exact, or leaves only noise, and no more than the user has stated."""
    problem = signal.with_model(answer.model).alone
    is_noise = answer.at_noise_floor and not signal.is_above_noise(
        answer.noise or 0, problem.model.k
    )
    return is_noise or is_exact(problem, answer)


async def for_parallel_columns(signal: Signal) -> Answer:
    """Sparse Bayesian learning, and message passing as a second opinion."""
    first = await sparse_bayes.with_room(signal)
    is_beyond_doubt = (
        isinstance(first, Fit) and signal.with_model(first.model).problem.is_oversampled
    )
    if is_solved(signal, first) or is_beyond_doubt:
        return first
    second = await by_message_passing(signal)
    is_close = isinstance(second, Posterior) and second.residual < _AS_CLOSE * first.error
    return second if is_close or is_exact(signal.problem, second) else first


async def polished(signal: Signal, fit: Fit) -> Answer:
    """The posterior mean near a fit that has come close, or else that fit."""
    if not (fit.residual < _NEAR and can_polish(signal.problem)):
        return fit
    posterior = await signal.run(polish, fit)
    if posterior.at_noise_floor or posterior.error > NEARLY_EXACT:
        return posterior
    return await _finish(signal, posterior)


async def by_message_passing(signal: Signal) -> Answer:
    """Expectation propagation for an exact signal, and then for any."""
    problem, is_smooth = signal.alone, False
    if problem.A.shape[0] > problem.model.k and signal.noise <= problem.tolerances.exact:
        posterior = await signal.run(fixed_propagation)
        if not (is_smooth := posterior.ending == "diverged"):
            if can_search_columns(problem):
                posterior = await signal.run(column_search, posterior)
            if is_exact(problem, fit := await _finish(signal, posterior)):
                return fit

    posterior = await signal.run(learning_propagation, is_smooth=is_smooth)
    if is_smooth and posterior.error > NEARLY_EXACT and posterior.residual < 1 / ASTRAY:
        return posterior
    if is_exact(problem, fit := await _finish(signal, posterior)):
        return fit
    return _unless_astray(problem, posterior, fit)


async def unwhitened(signal: Signal, fit: Fit, swaps: bool = True) -> Fit:
    """Whitening helps a greedy solver choose, but colours the noise. This undoes the harm."""
    problem = signal.problem
    if problem.system.whitened is problem.system or not problem.tolerances.exact < fit.residual < 1:
        return fit
    refined = await signal.run(refine, fit, swaps=swaps)
    return replace(refined, solver=fit.solver) if refined.residual < fit.residual else fit


async def _finish(signal: Signal, posterior: Posterior) -> Fit:
    """A few steps of HTP, which turn a nearly exact estimate into an exact one."""
    return replace(await signal.run(htp, posterior, rule=BRIEF), solver=posterior.solver)


def _unless_astray(problem: Problem, answer: Answer, fit: Fit) -> Answer:
    is_astray = answer.residual > ASTRAY * fit.residual and is_significant(problem, fit)
    return fit if is_astray else answer


def under_own_model(signal: Signal, answer: Answer) -> Answer:
    """An answer found under another model. If the signal's own cannot hold it, it is no fit."""
    problem, answer = signal.problem, replace(answer, model=None)
    if isinstance(answer, Posterior) or problem.holds(problem.backend.download(answer.x != 0)[0]):
        return answer
    used = problem.backend.cast(answer.support, problem.real)
    probability = used if answer.probability is None else answer.probability
    return replace(Posterior(**vars(answer)), probability=probability)
