"""CoSaMP with the projections M on a model and M2 on the sum of two of its signals:

    S = supp(M2(A^H (y - A x))) | supp(x)
    z = the least-squares solution of A z = y on S
    x <- M(z)

Baraniuk, Cevher, Duarte and Hegde, "Model-based compressive sensing", IEEE Trans. Inf. Theory
56(4), 2010.
"""

from dataclasses import dataclass

from .._models.base import projector
from .._problem.answers import Answers, Fit
from .._problem.problem import Problem
from .base import Solver
from .loop import Stopping, iterate


@dataclass(frozen=True)
class ModelCoSaMP(Solver):
    """Model-CoSaMP. With `Sparse` it is plain CoSaMP.

    Each iteration adds the gradient's projection on ``model + model`` to the current support,
    solves least squares there, and projects the solution on the model.
    """


def model_cosamp(problem: Problem, solver: ModelCoSaMP, rule: Stopping) -> Answers:
    """Run Model-CoSaMP."""
    doubled = projector(problem.model + problem.model)

    def step(problem: Problem, now: Fit) -> Fit:
        merged = problem.select("head", doubled, problem.gradient(now)) | problem.nonzero(now.x)
        z = problem.least_squares(merged, now).x
        return problem.at(z, problem.project(z))

    return iterate("model-cosamp", problem, step, problem.first(), rule)
