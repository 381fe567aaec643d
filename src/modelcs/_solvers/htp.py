"""Hard thresholding pursuit with a model's projection M:

    S = supp(M(x + step * A^H (y - A x)))
    x <- the least-squares solution of A x = y on S

Foucart, "Hard thresholding pursuit: an algorithm for compressive sensing", SIAM J. Numer. Anal.
49(6), 2011.
"""

from dataclasses import dataclass

import numpy as np

from .._problem.answers import Answers, Fit
from .._problem.problem import Problem
from .._problem.routing import prefer
from .base import Solver
from .loop import Iterate, Stopping, iterate

_REFINING = Stopping(max_iter=20, patience=1, progress=0.01)  # the start is nearly right
_LONGEST_STEP = 4.0  # the default step has a pole at k = m


@dataclass(frozen=True)
class HTP(Solver):
    """Hard thresholding pursuit: least squares on the projection of ``x + step * A^H (y - A x)``.

    Parameters
    ----------
    step : float, optional
        By default ``1 / (1 - k / m)``, which makes up for the part of the residual that least
        squares has removed.
    """

    step: float | None = None


def htp(problem: Problem, solver: HTP, rule: Stopping) -> Answers:
    """Run HTP."""

    def step(problem: Problem, now: Fit) -> Fit:
        unspent = np.maximum(1 - problem.k / problem.system.rank, 1 / _LONGEST_STEP)
        size = solver.step or problem.column(1 / unspent)
        return problem.least_squares(problem.project(now.x + size * problem.gradient(now)), now)

    return iterate("htp", problem, step, problem.first(), rule)


def refine(problem: Problem, start: Answers, swaps: bool) -> Answers:
    """Go on from a fit to whitened rows, on the rows as they are, whose noise is white.

    The first iteration is least squares on the start's support. With `swaps`, HTP follows, at the
    step `1 / s` that suits these rows, with s their `Problem.sparsity_factor`.
    """

    def step(problem: Problem, now: Iterate) -> Iterate:
        support = now.support
        if swaps and now.state:
            b = problem.A.adjoint(now.residual)
            s = problem.sparsity_factor(problem.power(now.residual), b, problem.count(support))
            support = problem.project(now.x + problem.backend.divide(problem.feasible(b, now.x), s))
        return Iterate.at(problem.least_squares(support, now), "fitted")

    new = iterate("htp", problem, step, Iterate(start.x, start.support, start.residual), _REFINING)
    return prefer(problem, new.misfit < start.misfit, new.replace(solver=start.solver), start)
