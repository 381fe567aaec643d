"""AM-IHT for matrices with the restricted isometry property in the 1-norm, such as expanders.

    b_i = the median of (y - A x)_j over the rows j that see entry i
    x <- T(x + step * H(b))

Algorithm 3 of
Hegde, Indyk and Schmidt, "Approximation algorithms for model-based compressive sensing".
"""

from dataclasses import dataclass

from .._backend import by_rows
from .._operators.median import Median
from .._problem.answers import Answers
from .._problem.problem import Problem
from .base import OracleFunction, Solver
from .loop import Iterate, Stopping, iterate

_STEP = 0.5  # the paper's 1 is stable only with several times the measurements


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


def am_iht_rip1(problem: Problem, solver: AMIHTRIP1, rule: Stopping) -> Answers:
    """Run AM-IHT with RIP-1. The median needs the rows as they are, so they are not whitened."""
    median = Median.of(problem.readings.A, problem.stand_in.weights[:, 0] > 0, problem.y)

    def step(problem: Problem, now: Iterate) -> Iterate:
        b = problem.backend.divide(by_rows(now.state, now.residual), problem.system.scale)
        b = problem.feasible(b, now.x)
        head = problem.select("head", solver.head, b, p=1)
        if solver.head is None:
            head = head | now.support
        a = now.x + (solver.step or _STEP) * problem.backend.keep(b, head)
        fit = problem.at(a, problem.select("tail", solver.tail, a, p=1))
        return Iterate.at(fit, now.state)

    return iterate("am-iht-rip1", problem, step, Iterate.at(problem.first(), median), rule)
