"""Iterative hard thresholding with a model's projection."""

from dataclasses import dataclass

from .base import Solver
from .problem import Iterate, Problem


@dataclass(frozen=True)
class ModelIHT(Solver):
    """Model-IHT: ``x <- M(x + step * A^H (y - A x))``. With `Sparse` it is plain IHT.

    Parameters
    ----------
    step : float, optional
        By default a line search on the current support.
    """

    step: float | None = None


def advance(solver: ModelIHT, problem: Problem, iterate: Iterate) -> Iterate:
    """One iteration."""
    b = problem.gradient(iterate)
    step = solver.step or problem.line_search(b, iterate.support)
    a = iterate.x + step * b
    return problem.at(a, problem.select("projection", None, a))
