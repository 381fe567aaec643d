"""What a solver is to its user: a frozen record of options."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, TypeAlias

from .. import _checks
from .._models.oracle import as_batch_oracle

MESSAGE_PASSING = "message-passing"
"""The name under which all the steps that make a posterior mean from a prior are reported."""

OracleFunction: TypeAlias = Callable[[Any], Any]


@dataclass(frozen=True)
class Solver:
    """A solver's options. `registry` says which function runs each kind."""

    def __post_init__(self) -> None:
        for name in ("head", "tail"):
            if (oracle := getattr(self, name, None)) is not None:
                as_batch_oracle(name, oracle)
        if (step := getattr(self, "step", None)) is not None:
            _checks.store(self, step=_checks.real("step", step, above=0))
