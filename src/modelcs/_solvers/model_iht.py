"""Iterative hard thresholding with a model's projection M:

    x <- M(x + step * A^H (y - A x))

Baraniuk, Cevher, Duarte and Hegde, "Model-based compressive sensing", IEEE Trans. Inf. Theory
56(4), 2010.
"""

from dataclasses import dataclass

from .answers import Fit
from .base import Solver
from .loop import Stopping, best_fits
from .problem import Iterate, Problem, Start


@dataclass(frozen=True)
class ModelIHT(Solver):
    """Model-IHT: ``x <- M(x + step * A^H (y - A x))``. With `Sparse` it is plain IHT.

    Parameters
    ----------
    step : float, optional
        By default a line search on the current support.
    """

    step: float | None = None


def model_iht(problem: Problem, start: Start, solver: ModelIHT, rule: Stopping) -> list[Fit]:
    """Run Model-IHT."""

    def step(problem: Problem, now: Iterate) -> Iterate:
        b = problem.gradient(now)
        a = now.x + (solver.step or problem.line_search(b, now.support)) * b
        return problem.at(a, problem.project(a))

    problem = problem.whitened()
    return best_fits("model-iht", problem, step, problem.first(start), rule)
