"""The Gaussian that takes a likelihood's place, so that any solver can serve it."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from .._backend import Batch


@dataclass(frozen=True)
class StandIn(Batch):
    """Arrays are (signals, channels, readings), on the host and in the user's units."""

    given: NDArray[np.float64]
    """The user's weights."""
    weights: NDArray[np.float64]
    """In proportion to each reading's inverse variance."""
    is_outlier: NDArray[np.bool_]
    values: NDArray[Any] | None = None
    """What takes the place of y, if anything does."""
    deviation: NDArray[np.float64] | None = None
    """(signals,): that of the noise at a weight of 1, if the likelihood says it."""

    @classmethod
    def gaussian(cls, given: NDArray[np.float64]) -> "StandIn":
        """For Gaussian noise without outliers, which is its own stand-in."""
        return cls(given, given, np.zeros((1, 1, 1), bool))
