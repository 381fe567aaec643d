"""Giving the signals that are still unsettled to another solver."""

from collections.abc import Callable

import numpy as np
from numpy.typing import NDArray

from .._problem.answers import Answers
from .._problem.problem import Problem
from .._problem.routing import prefer, resume

ASTRAY = 2.0
"""Keep the newer answer unless its residual norm exceeds the previous one's by this factor."""
_AS_CLOSE = 1.2  # the same for the error of sparse Bayes, which is a residual with a penalty


def retry(
    problem: Problem, answers: Answers, solver: Callable[[Problem, Answers], Answers]
) -> Answers:
    """Run a solver on the unsettled signals and their answers, and keep the better of each."""

    def again(problem: Problem, old: Answers) -> Answers:
        new = solver(problem, old)
        return prefer(problem, new.found.is_settled | _is_better(new, old), new, old)

    return resume(problem, ~answers.found.is_settled, again, answers)


def _is_better(new: Answers, old: Answers) -> NDArray[np.bool_]:
    """One solver's estimated errors can be compared. A pursuit has none, and must leave less."""
    is_astray = old.found.is_significant & ~(
        new.misfit <= ASTRAY * np.hypot(old.misfit, old.found.doubt)
    )
    is_sound = ~(is_astray | (new.misfit > _AS_CLOSE * old.error))
    is_alike = (new.solver == old.solver) & (old.error < np.inf)
    is_closer = new.found.is_noise & (new.found.unexplained < old.found.unexplained)
    is_truer = np.where(is_alike, new.error < old.error, is_sound)
    return np.where(new.error < np.inf, is_truer, is_closer)
