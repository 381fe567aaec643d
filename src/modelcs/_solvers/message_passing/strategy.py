"""Message passing as a whole: its two priors, and the least squares that finishes it."""

from functools import partial

import numpy as np
from numpy.typing import NDArray

from ..._backend import select
from ..._problem.answers import Answers
from ..._problem.problem import Problem
from ..._problem.routing import band_of, grouped, prefer, resume, where
from ..._verdict.residuals import can_polish, examine
from ..._verdict.whiteness import looks_smooth, neighbours_agree
from ..base import MESSAGE_PASSING
from ..column_search import column_search
from ..guesses import is_guessed_tree, under_guess
from ..loop import zeros
from ..polish import polish
from ..pursuit import pursuit
from ..retry import retry
from .generalized import propagation_from_noise
from .solver import FIXED, LEARNING, STEADY, propagate

# The errors below which a signal, or even a smooth one, may be exactly sparse.
_CLOSE, _NEARLY_EXACT = 0.1, 0.02
_LOUD = 0.25  # of y's norm: less noise is learned as well with a background
_AS_WELL = 1.1  # a ratio of prediction errors that chance explains


def message_passing(problem: Problem) -> Answers:
    """The solver of that name."""
    answers = retry(problem, examine(problem, zeros(MESSAGE_PASSING, problem)), fixed_propagation)
    return polish(problem, unless_noise(problem, retry(problem, answers, learning_propagation)))


def fixed_propagation(problem: Problem, old: Answers) -> Answers:
    """For Gaussian amplitudes and no noise: the stronger where that is true.

    Its estimated error assumes both, so only the pursuit from it counts, unless it runs last.
    Along the fronts of a band it learns the noise.
    """
    is_band = band_of(problem) is not None

    def run(problem: Problem, old: Answers) -> Answers:
        posterior = column_search(problem, under_guess(problem, partial(propagate, variant=FIXED)))
        is_last = ~problem.history.allows(problem.ids, np.ones(1, bool)) | is_band
        old = where(problem, is_last, lambda some, _, mean: examine(some, mean), old, posterior)
        return resume(problem, _is_close(problem, posterior, 3 * _CLOSE), _finished, old, posterior)

    is_noisy = (problem.noise > problem.tolerances.exact) | problem.is_parallel & old.found.is_noise
    return where(problem, ~(is_noisy | old.found.is_plain) | is_band, run, old)


def learning_propagation(problem: Problem, _: Answers) -> Answers:
    """For signals near the model: it learns the noise and the amplitudes by EM on the way."""

    def run(is_steady: bool, problem: Problem) -> Answers:
        return under_guess(problem, partial(propagate, variant=STEADY if is_steady else LEARNING))

    posterior = examine(problem, grouped(problem, looks_smooth(problem), run))
    return resume(problem, _is_close(problem, posterior, _CLOSE), _finished, posterior, posterior)


def unless_noise(problem: Problem, answers: Answers) -> Answers:
    """For unsettled answers, the rival explanation: a few entries, and much noise.

    A prior with a background would fit that noise. Taking a background for noise costs far less, so
    the rival stands unless what it leaves shows a signal.
    """

    def run(problem: Problem, old: Answers) -> Answers:
        new = examine(problem, propagation_from_noise(problem))
        is_loud = new.found.is_white & (new.noise > _LOUD) & (new.misfit <= 1.01)
        # Through parallel columns, an entry's neighbours share its noise, and so predict it.
        predicts = problem.is_parallel | (new.surprise < _AS_WELL * old.surprise)
        return prefer(problem, is_loud & predicts, new, old)

    def unless_smooth(problem: Problem, old: Answers) -> Answers:
        return resume(problem, ~looks_smooth(problem), run, old)

    found = answers.found
    may_be_loud = ~found.is_settled & (
        ~(np.hypot(found.visible, found.doubt) < _LOUD) | problem.is_parallel
    )
    return where(problem, may_be_loud, unless_smooth, answers)


def _is_close(problem: Problem, posterior: Answers, limit: float) -> NDArray[np.bool_]:
    if not (is_close := posterior.error < limit).any():
        return is_close
    background = problem.backend.keep(posterior.x, ~posterior.support)
    (is_smooth,) = problem.fetch(neighbours_agree(problem, background))
    return posterior.error < np.where(is_smooth > 0, _NEARLY_EXACT, limit)


def _finished(problem: Problem, old: Answers, posterior: Answers) -> Answers:
    """The pursuit from a posterior, where that is exact or can be polished into a better answer."""
    fit = examine(problem, pursuit(problem, posterior)).replace(solver=posterior.solver)
    is_less = fit.found.is_noise & ~old.is_mean & (fit.found.unexplained < old.found.unexplained)
    is_better = fit.found.is_exact | (fit.found.is_settled | is_less) & can_polish(problem)
    is_scattered = fit.found.is_settled & ~fit.found.is_exact & (fit.found.sizes.paths == 0)
    if can_polish(problem) and not problem.has_model:
        fit = resume(problem, is_scattered, _best_mean, fit, posterior)
    return prefer(problem, is_better, fit, old)


def _best_mean(problem: Problem, fit: Answers, posterior: Answers) -> Answers:
    """The polish knows the noise better, but not a tree or runs, which the posterior may know."""
    polished = polish(problem, fit)
    is_closer = np.maximum(posterior.error, fit.found.error) < polished.error
    is_closer &= (posterior.noise > 0) | is_guessed_tree(problem)  # or else it has only fit noise
    is_closer &= ~problem.history.is_stopped[problem.ids]
    return select(is_closer, posterior.replace(findings=fit.found), polished)
