"""Iterative hard thresholding with a model's projection M:

    x <- M(x + step * A^H (y - A x))

Baraniuk, Cevher, Duarte and Hegde, "Model-based compressive sensing", IEEE Trans. Inf. Theory
56(4), 2010.
"""

from dataclasses import dataclass

from .._problem.answers import Answers, Fit
from .._problem.problem import Problem
from .base import Solver
from .loop import Stopping, iterate


@dataclass(frozen=True)
class ModelIHT(Solver):
    """Model-IHT: ``x <- M(x + step * A^H (y - A x))``. With `Sparse` it is plain IHT.

    Parameters
    ----------
    step : float, optional
        By default a line search on the current support.
    """

    step: float | None = None


def model_iht(problem: Problem, solver: ModelIHT, rule: Stopping) -> Answers:
    """Run Model-IHT."""

    def step(problem: Problem, now: Fit) -> Fit:
        b = problem.gradient(now)
        a = now.x + (solver.step or problem.line_search(b, now.support)) * b
        return problem.at(a, problem.project(a))

    return iterate("model-iht", problem, step, problem.first(), rule)
