"""What a solver is to its user, and to the engine."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, NamedTuple, Protocol, TypeAlias

from .. import _checks
from .._models.oracle import as_batch_oracle
from .problem import Iterate, Problem

OracleFunction: TypeAlias = Callable[[Any], Any]


@dataclass(frozen=True)
class Solver:
    """A solver's options. `plans` says how each kind is run."""

    def __post_init__(self) -> None:
        for name in ("head", "tail"):
            if (oracle := getattr(self, name, None)) is not None:
                as_batch_oracle(name, oracle)
        if (step := getattr(self, "step", None)) is not None:
            _checks.store(self, step=_checks.real("step", step, above=0))


class Step(Protocol):
    """One iteration. Stopping, scaling and batching are the driver's."""

    def __call__(self, problem: Problem, iterate: Iterate, /) -> Iterate:
        """The next iterate. The first that it is given has no `state`."""


class Limits(NamedTuple):
    """When a stage has gone on long enough."""

    max_iter: int
    patience: int
    """Iterations without progress after which it has stalled."""
    progress: float
    """The relative fall that counts as progress."""
    least_risk: float = 0.0
    """The `Iterate.risk` at which there is nothing more to gain."""
    close: float = 0.0
    """The relative residual below which it has no patience."""


@dataclass(frozen=True)
class Stage:
    """One run of a step. A signal leaves its plan as soon as a stage leaves no doubt."""

    name: str
    """What `Result.solver` says."""
    step: Step
    limits: Limits
    when: Callable[[Problem], bool] | None = None
    """For which problems it runs, if not for all."""
    whiten: bool = True
    continues: bool = False
    """Whether it starts where the stage before ended."""
    answers: bool = True
    """Whether its result may be the answer even if it does not explain y."""
    is_second_opinion: bool = False
    """Whether it is of no use once ample measurements are explained down to their noise."""
    needs_exact_signal: bool = False
    """Whether it is of no use when the user has given a noise, or the signal has proved smooth."""
    needs_residual_below: float = math.inf
    """It is of no use if the stage before has left more than this share of y."""
    limits_if_smooth: Limits | None = None
    finishes: bool = False
    """Whether it is of no use when a smooth signal is far from exact, as real ones are."""
    certifies: bool = False
    """Whether its result counts only if `Iterate.is_clear`, which then ends the plan."""
    may_leave_model: bool = False
    """Whether its supports come from a user's oracle."""
