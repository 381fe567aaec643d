"""Approximate model-based compressive sampling matching pursuit. With a head H and a tail T,

    b = A^H (y - A x)
    S = supp(H(b)) | supp(x)
    z = the least-squares solution of A z = y on S
    x <- T(z)

Algorithm 2 of
Hegde, Indyk and Schmidt, "Approximation algorithms for model-based compressive sensing".
"""

from dataclasses import dataclass

from .._problem.answers import Answers, Fit
from .._problem.problem import Problem
from .base import OracleFunction, Solver
from .loop import Stopping, iterate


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


def am_cosamp(problem: Problem, solver: AMCoSaMP, rule: Stopping) -> Answers:
    """Run AM-CoSaMP."""

    def step(problem: Problem, now: Fit) -> Fit:
        b = problem.gradient(now)
        merged = problem.select("head", solver.head, b) | problem.nonzero(now.x)
        z = problem.least_squares(merged, now).x
        return problem.at(z, problem.select("tail", solver.tail, z))

    return iterate("am-cosamp", problem, step, problem.first(), rule)
