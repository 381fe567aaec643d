"""Hard thresholding pursuit."""

from dataclasses import dataclass

from .base import Solver
from .problem import Iterate, Problem


@dataclass(frozen=True)
class HTP(Solver):
    """Hard thresholding pursuit: least squares on the projection of ``x + step * A^H (y - A x)``.

    Parameters
    ----------
    step : float, optional
        By default ``1 / (1 - k / m)``, which makes up for the part of the residual that least
        squares has removed.
    """

    step: float | None = None


def advance(solver: HTP, problem: Problem, iterate: Iterate) -> Iterate:
    """One iteration."""
    step = solver.step or 1 / max(1 - problem.load, 0.25)
    a = iterate.x + step * problem.gradient(iterate)
    return problem.fit(problem.select("projection", None, a), iterate)
