"""The default solver, and its two Bayesian halves, which a user can also choose by name.

Each is written for one signal, and tries solvers from the cheapest until an answer is exact or
leaves only noise. `together` explains the `await`.
"""

from dataclasses import replace

from .._priors.supports import has_paths
from .answers import Answer, Fit, Posterior
from .column_search import can_search_columns, column_search
from .criteria import FEWEST_SPARE, is_exact, is_significant
from .htp import htp, refine
from .loop import PURSUIT, Stopping
from .message_passing.solver import fixed_propagation, learning_propagation
from .polish import can_polish, polish
from .problem import Problem
from .sparse_bayes import working_set
from .sparse_bayes.dense_start import dense_start
from .sparse_bayes.solver import refit, sparse_bayes
from .support_search import compare
from .together import ASTRAY, Signal

SLOW = (fixed_propagation, column_search, learning_propagation)
"""In the order in which a signal meets them."""

# Where a better solver follows or has run, HTP gives way as soon as it slows down.
_BRIEF = Stopping(max_iter=200, patience=3, progress=0.03)
_MOST_K_OVER_M = 0.42  # beyond this HTP hardly ever finds paths, and their oracle is dear
_NEAR = 0.35  # the residual from which the polish is as good as message passing, and cheaper
_NEARLY_EXACT = 0.02  # the error from which least squares can finish a posterior mean
_AS_CLOSE = 1.2  # message passing's residual, over the error of sparse Bayes, up to which it wins
# A search for a better support takes the residual for noise, so it is repeated if that has fallen.
_MOST_SEARCHES, _NEWS = 4, 0.8
_CHEAP_SET = 512  # columns that sparse Bayes can afford to invert if they all overlap


async def auto(signal: Signal) -> Answer:
    """The default solver."""
    problem = signal.problem
    if _is_coherent(problem):
        first = await by_sparse_bayes(signal)
        is_beyond_doubt = isinstance(first, Fit) and problem.is_oversampled
        if is_exact(problem, first) or first.at_noise_floor or is_beyond_doubt:
            return first
        second = await by_message_passing(signal)
        is_close = isinstance(second, Posterior) and second.residual < _AS_CLOSE * first.error
        return second if is_close or is_exact(problem, second) else first

    if not has_paths(problem.model):  # HTP is then cheap, and often exact in the end
        fit = await signal.run(htp, rule=PURSUIT)
    elif problem.model.k < _MOST_K_OVER_M * problem.rank:
        fit = await signal.run(htp, rule=_BRIEF._replace(close=0.1))
    else:
        return await by_message_passing(signal)
    if is_exact(problem, fit := await unwhitened(signal, fit)):
        return fit

    if fit.residual < _NEAR and can_polish(problem):
        posterior = await signal.run(polish, fit)
        if posterior.at_noise_floor and not signal.is_above_noise(
            posterior.noise or 0, problem.model.k
        ):
            return posterior
        if posterior.error < _NEARLY_EXACT:
            fit = await _finish(signal, posterior)
        if is_exact(problem, fit):
            return fit

    answer = await by_message_passing(signal)
    return _unless_astray(problem, answer, fit)


async def by_message_passing(signal: Signal) -> Answer:
    """Expectation propagation for an exact signal, and then for any."""
    problem, is_smooth = signal.problem, False
    if problem.A.shape[0] > problem.model.k and signal.noise <= problem.tolerances.exact:
        posterior = await signal.run(fixed_propagation)
        if not (is_smooth := posterior.ending == "diverged"):
            if can_search_columns(problem):
                posterior = await signal.run(column_search, posterior)
            if is_exact(problem, fit := await _finish(signal, posterior)):
                return fit

    posterior = await signal.run(learning_propagation, is_smooth=is_smooth)
    if is_smooth and posterior.error > _NEARLY_EXACT and posterior.residual < 1 / ASTRAY:
        return posterior
    if is_exact(problem, fit := await _finish(signal, posterior)):
        return fit
    return _unless_astray(problem, posterior, fit)


async def by_sparse_bayes(signal: Signal) -> Answer:
    """Sparse Bayesian learning from few entries, and if need be again from all.

    The answer is a fit in the model if that leaves only the learned noise, or else the posterior.
    """
    problem, (posterior, fit) = signal.problem, await _learn_and_refit(signal, None)
    if not (fit.at_noise_floor or is_exact(problem, fit)):
        # Many entries for the measurements, as in tomography, need a start that weighs them all.
        again, other = await _learn_and_refit(signal, await signal.run(dense_start))
        if other.at_noise_floor or again.error < posterior.error or is_exact(problem, other):
            posterior, fit = again, other
    if is_exact(problem, fit):
        return fit
    if fit.residual < _NEAR:
        fit = await _best_rival(signal, fit)
    is_enough = fit.at_noise_floor or _is_within_noise(problem, fit, posterior)
    return fit if is_enough else replace(posterior, at_noise_floor=False)


async def _learn_and_refit(signal: Signal, start: Answer | None) -> tuple[Posterior, Fit]:
    problem, posterior = signal.problem, await signal.run(sparse_bayes, start)
    fit = await signal.run(refit, posterior)
    can_tell = 2 * problem.half * (problem.A.shape[0] - problem.model.k) >= FEWEST_SPARE
    is_noise = can_tell and posterior.at_noise_floor and _is_within_noise(problem, fit, posterior)
    return posterior, replace(fit, at_noise_floor=is_noise, error=posterior.error)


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


async def unwhitened(signal: Signal, fit: Fit, swaps: bool = True) -> Fit:
    """Whitening helps a greedy solver choose, but colours the noise. This undoes the harm."""
    problem = signal.problem
    if problem.system.whitened is problem.system or not problem.tolerances.exact < fit.residual < 1:
        return fit
    refined = await signal.run(refine, fit, swaps=swaps)
    return replace(refined, solver=fit.solver) if refined.residual < fit.residual else fit


async def _finish(signal: Signal, posterior: Posterior) -> Fit:
    """A few steps of HTP, which turn a nearly exact estimate into an exact one."""
    return replace(await signal.run(htp, posterior, rule=_BRIEF), solver=posterior.solver)


def _unless_astray(problem: Problem, answer: Answer, fit: Fit) -> Answer:
    is_astray = answer.residual > ASTRAY * fit.residual and is_significant(problem, fit)
    return fit if is_astray else answer


def _is_coherent(problem: Problem) -> bool:
    """Whether columns are nearly parallel, and sparse Bayesian learning is worth its time.

    A large working set is slow unless columns are local, and then pays only if m is above 4k.
    """
    coherence, m = problem.system.coherence, problem.A.shape[0]
    is_cheap = coherence.is_local or working_set.width(problem) <= _CHEAP_SET
    return coherence.closest > 0 and m > (1 if is_cheap else 4) * problem.model.k
