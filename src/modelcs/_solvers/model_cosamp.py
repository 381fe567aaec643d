"""CoSaMP with a model's projection."""

from dataclasses import dataclass

from .._models.base import projector
from .base import Solver
from .problem import Iterate, Problem


@dataclass(frozen=True)
class ModelCoSaMP(Solver):
    """Model-CoSaMP. With `Sparse` it is plain CoSaMP.

    Each iteration adds the gradient's projection on ``model + model`` to the current support,
    solves least squares there, and projects the solution on the model.
    """


def advance(solver: ModelCoSaMP, problem: Problem, iterate: Iterate) -> Iterate:
    """One iteration."""
    b = problem.gradient(iterate)
    doubled = projector(problem.model + problem.model)
    merged = problem.select("head", doubled, b) | (iterate.x != 0)
    z = problem.fit(merged, iterate).x
    return problem.at(z, problem.select("projection", None, z))
