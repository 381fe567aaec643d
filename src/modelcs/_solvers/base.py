"""What the driver needs from a solver."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import ClassVar, TypeAlias

from .. import _checks
from .._backend import Array
from .._models.oracle import as_batch_oracle
from .._operators.base import Operator
from .problem import Iterate, Problem

OracleFunction: TypeAlias = Callable[[Array], Array]


@dataclass(frozen=True)
class Solver:
    """A rule for one iteration. Stopping, scaling and batching are the driver's."""

    _name: ClassVar[str]
    _max_iter: ClassVar[int] = 200
    _patience: ClassVar[int] = 10
    """Iterations without progress after which a run has stalled."""
    _progress: ClassVar[float] = 1e-3
    """The relative fall that counts as progress."""
    _least_risk: ClassVar[float] = 0.0
    """The `Iterate.risk` at which there is nothing more to gain."""
    _whiten: ClassVar[bool] = True

    def __post_init__(self) -> None:
        for name in ("head", "tail"):
            if (oracle := getattr(self, name, None)) is not None:
                as_batch_oracle(name, oracle)
        if (step := getattr(self, "step", None)) is not None:
            _checks.store(self, step=_checks.real("step", step, above=0))

    def _require(self, A: Operator, y: Array) -> None:
        """Refuse an operator or data that this solver cannot use."""

    def _start(self, problem: Problem, iterate: Iterate) -> Iterate:
        """Add the solver's own state to the first iterate."""
        return iterate

    def _step(self, problem: Problem, iterate: Iterate) -> Iterate:
        raise NotImplementedError
