"""Algorithm 3 of the paper."""

import dataclasses
from dataclasses import dataclass

from .._backend import Array
from .._operators.base import Operator
from .._operators.median import Median, require_expander
from .base import OracleFunction, Solver
from .problem import Iterate, Problem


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

    _name = "am-iht-rip1"
    _max_iter = 1000
    _patience = 25
    _whiten = False

    def _require(self, A: Operator, y: Array) -> None:
        require_expander(A, y)

    def _start(self, problem: Problem, iterate: Iterate) -> Iterate:
        return dataclasses.replace(iterate, state=Median(problem.design))

    def _step(self, problem: Problem, iterate: Iterate) -> Iterate:
        b = iterate.state(iterate.residual)
        head = problem.select("head", self.head, b, p=1)
        if self.head is None:
            head = head | iterate.support
        a = iterate.x + (self.step or 0.5) * problem.backend.keep(b, head)
        tail = problem.select("tail", self.tail, a, p=1)
        return dataclasses.replace(problem.at(a, tail), state=iterate.state)
