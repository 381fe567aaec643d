"""Algorithm 1 of the paper."""

from dataclasses import dataclass

from .base import OracleFunction, Solver
from .problem import Iterate, Problem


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


def advance(solver: AMIHT, problem: Problem, iterate: Iterate) -> Iterate:
    """One iteration."""
    b = problem.gradient(iterate)
    head = problem.select("head", solver.head, b)
    if solver.head is None:
        head = head | iterate.support
    step = solver.step or problem.line_search(b, head)
    a = iterate.x + step * problem.backend.keep(b, head)
    return problem.at(a, problem.select("tail", solver.tail, a))
