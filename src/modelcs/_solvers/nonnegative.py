"""Using `values="nonnegative"` so that it cannot do harm.

The constraint lets solvers succeed from fewer measurements, but where they fail it can lead them
further astray. Clipping an unconstrained answer, by contrast, only ever brings it nearer to a
nonnegative signal. So that comes first, and the constrained solvers have to beat it.
"""

from collections.abc import Callable

import numpy as np

from .._problem.answers import Answers
from .._problem.problem import Problem, relative
from .._problem.routing import prefer, resume
from .._verdict.residuals import examine
from .._verdict.verdict import judge
from .retry import ASTRAY

_CLEARLY_BETTER = 0.7  # the ratio of two estimated errors, which are only rough


def sign_last(problem: Problem, solver: Callable[[Problem], Answers]) -> Answers:
    """Examined answers without the constraint, clipped; or with it, if that is better."""
    if not problem.nonnegative:
        return solver(problem)
    free = solver(problem.replace(nonnegative=False))
    fit = problem.first(free.replace(x=problem.allowed(free.x)))
    misfit = relative(problem, problem.fetch(problem.left(fit.residual).mT).mean(axis=0))
    clipped = examine(problem, free.replace(**vars(fit), misfit=misfit))

    def constrained(problem: Problem, old: Answers) -> Answers:
        new = solver(problem)
        is_better = (new.error < _CLEARLY_BETTER * old.error) & (new.misfit < ASTRAY * old.misfit)
        return prefer(problem, is_better | judge(problem, new).success, new, old)

    is_intact = misfit < np.maximum(ASTRAY * free.misfit, problem.tolerances.exact)
    return resume(problem, ~(is_intact & judge(problem, clipped).success), constrained, clipped)
