"""Approximate model-based iterative hard thresholding. With a head H and a tail T,

    b = A^H (y - A x)
    x <- T(x + step * H(b))

Algorithm 1 of
Hegde, Indyk and Schmidt, "Approximation algorithms for model-based compressive sensing".
"""

from dataclasses import dataclass

from .._problem.answers import Answers, Fit
from .._problem.problem import Problem
from .base import OracleFunction, Solver
from .loop import Stopping, iterate


@dataclass(frozen=True)
class AMIHT(Solver):
    """Approximate Model-IHT: ``x <- T(x + step * H(A^H (y - A x)))``.

    Parameters
    ----------
    head, tail : callable, optional
        From a signal to a support. By default both are the model's projection, and the head also
        keeps the current support.
    step : float, optional
        By default an exact line search. The paper's is 1.
    """

    head: OracleFunction | None = None
    tail: OracleFunction | None = None
    step: float | None = None


def am_iht(problem: Problem, solver: AMIHT, rule: Stopping) -> Answers:
    """Run AM-IHT."""

    def step(problem: Problem, now: Fit) -> Fit:
        b = problem.gradient(now)
        head = problem.select("head", solver.head, b)
        if solver.head is None:
            head = head | now.support
        a = now.x + (solver.step or problem.line_search(b, head)) * problem.backend.keep(b, head)
        return problem.at(a, problem.select("tail", solver.tail, a))

    return iterate("am-iht", problem, step, problem.first(), rule)
