"""The rival explanation where the readings are as many as the entries: a signal that is not sparse.

Where the directions in which y lies show no noise, least squares on all entries is the posterior
mean.
"""

from .._problem.answers import Answers, Fit
from .._problem.problem import Problem
from .._problem.routing import prefer, resume, where
from .._verdict.directions import is_noiseless
from .._verdict.residuals import examine
from .loop import Stopping, iterate
from .pursuit import NAME

_STOPPING = Stopping(max_iter=8, patience=1, progress=0.01)  # each pass refines an iterative solve


def unless_dense(problem: Problem, answers: Answers) -> Answers:
    """Least squares on all entries, in place of unsettled answers to readings without noise."""

    def step(problem: Problem, now: Fit) -> Fit:
        return problem.least_squares(now.support, now, closely=True)

    def run(problem: Problem, old: Answers) -> Answers:
        start = Fit(old.x, old.support | True, old.residual)
        new = examine(problem, iterate(NAME, problem, step, start, _STOPPING))
        is_close = new.misfit <= problem.tolerances.exact
        is_unchecked = is_close & ~new.found.is_exact & (problem.system.channels == 1)
        is_quiet = where(problem, is_unchecked, is_noiseless, is_close & new.found.is_exact)
        return prefer(problem, is_quiet, new, old)

    is_determined = (problem.system.rank >= problem.system.shape[1]) & ~problem.is_parallel
    return resume(problem, is_determined & ~answers.found.is_settled, run, answers)
