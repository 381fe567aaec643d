"""CoSaMP with the projections M on a model and M2 on the sum of two of its signals:

    S = supp(M2(A^H (y - A x))) | supp(x)
    z = the least-squares solution of A z = y on S
    x <- M(z)

Baraniuk, Cevher, Duarte and Hegde, "Model-based compressive sensing", IEEE Trans. Inf. Theory
56(4), 2010.
"""

from dataclasses import dataclass

from .._models.base import projector
from .answers import Fit
from .base import Solver
from .loop import Stopping, best_fits
from .problem import Iterate, Problem, Start


@dataclass(frozen=True)
class ModelCoSaMP(Solver):
    """Model-CoSaMP. With `Sparse` it is plain CoSaMP.

    Each iteration adds the gradient's projection on ``model + model`` to the current support,
    solves least squares there, and projects the solution on the model.
    """


def model_cosamp(problem: Problem, start: Start, solver: ModelCoSaMP, rule: Stopping) -> list[Fit]:
    """Run Model-CoSaMP."""
    doubled = projector(problem.model + problem.model)

    def step(problem: Problem, now: Iterate) -> Iterate:
        merged = problem.select("head", doubled, problem.gradient(now)) | (now.x != 0)
        z = problem.least_squares(merged, now).x
        return problem.at(z, problem.project(z))

    problem = problem.whitened()
    return best_fits("model-cosamp", problem, step, problem.first(start), rule)
