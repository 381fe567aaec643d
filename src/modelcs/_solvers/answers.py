"""What a solver returns for one signal. Arrays are (1, n), and norms are relative to that of y."""

import math
from dataclasses import dataclass
from typing import Literal, TypeAlias

from .._backend import Array
from .._models.base import Model

Ending: TypeAlias = Literal["stalled", "max_iter", "diverged", "stopped"]


@dataclass(frozen=True)
class Answer:
    """An estimate x of the signal."""

    x: Array
    support: Array
    residual: float
    """The norm of y - A x."""
    solver: str
    ending: Ending
    at_noise_floor: bool = False
    """Whether the residual was tested, and looks like noise."""
    error: float = math.inf
    """The solver's own estimate of the relative error, if it has one."""
    noise: float | None = None
    """The norm of the noise, if the solver has learned it."""
    probability: Array | None = None
    """Of each entry's lying in the support, if it has been found."""
    model: Model | None = None
    """The model under which it was found, if that is not the problem's."""


@dataclass(frozen=True)
class Fit(Answer):
    """An answer that is zero off one of the model's supports."""


@dataclass(frozen=True)
class Posterior(Answer):
    """An answer that averages over supports: x is the posterior mean."""

    noise_floor: float = 0.0
    """The largest residual that the learned noise would explain, if the solver can tell."""
