"""Algorithm 2 of the paper."""

from dataclasses import dataclass

from .base import OracleFunction, Solver
from .problem import Iterate, Problem


@dataclass(frozen=True)
class AMCoSaMP(Solver):
    """Approximate Model-CoSaMP: least squares on the head and the current support, then the tail.

    Parameters
    ----------
    head, tail : callable, optional
        From a signal to a support. By default both are the model's projection.
    """

    head: OracleFunction | None = None
    tail: OracleFunction | None = None


def advance(solver: AMCoSaMP, problem: Problem, iterate: Iterate) -> Iterate:
    """One iteration."""
    b = problem.gradient(iterate)
    merged = problem.select("head", solver.head, b) | (iterate.x != 0)
    z = problem.fit(merged, iterate).x
    return problem.at(z, problem.select("tail", solver.tail, z))
