"""Algorithm 3 of the paper."""

import dataclasses
from dataclasses import dataclass

from .._operators.median import Median
from .base import OracleFunction, Solver
from .problem import Iterate, Problem


@dataclass(frozen=True)
class AMIHTRIP1(Solver):
    """AM-IHT for expanders: ``x <- T(x + step * H(median(y - A x)))``. Real signals only.

    Every column of A must hold the same number of equal entries, whatever their value.

    Parameters
    ----------
    head, tail : callable, optional
        From a signal to a support. By default both are the model's projection with ``p=1``, and
        the head also keeps the current support.
    step : float, optional
        By default 0.5. The paper's is 1.
    """

    head: OracleFunction | None = None
    tail: OracleFunction | None = None
    step: float | None = None


def advance(solver: AMIHTRIP1, problem: Problem, iterate: Iterate) -> Iterate:
    """One iteration."""
    median = iterate.state or Median(problem.A, problem.y)
    b = problem.feasible(median(iterate.residual), iterate.x)
    head = problem.select("head", solver.head, b, p=1)
    if solver.head is None:
        head = head | iterate.support
    a = iterate.x + (solver.step or 0.5) * problem.backend.keep(b, head)
    tail = problem.select("tail", solver.tail, a, p=1)
    return dataclasses.replace(problem.at(a, tail), state=median)
