"""An amplifier that saturates."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from .. import _checks
from .instrument import Arrange, Described, refuse
from .sensor import Sensor, as_parts, from_parts

_ROUNDING = 2e-7  # a limit that was stored in single precision is off by this share


@dataclass(frozen=True)
class Clipped(Described):
    """A reading at a limit says only that ``A x + noise`` is there or beyond.

    The real and imaginary parts of a complex reading are clipped apart.

    Parameters
    ----------
    low, high : float
        The limits. Either may be infinite.

    Examples
    --------
    >>> import modelcs as mc
    >>> mc.measure([[1], [2], [-3]], [0.75], likelihood=Clipped(-1, 1))
    array([ 0.75,  1.  , -1.  ])
    """

    low: float
    high: float

    def __post_init__(self) -> None:
        low, high = (
            end if isinstance(value, float | np.floating) and value == end
            else _checks.real(name, value)
            for name, value, end in (("low", self.low, -math.inf), ("high", self.high, math.inf))
        )  # fmt: skip
        if low >= high:
            raise ValueError(f"low must be below high, got {low:g} and {high:g}")
        _checks.store(self, low=low, high=high)

    def _sensor(self, y: NDArray[Any], is_read: NDArray[np.bool_], arrange: Arrange) -> Sensor:
        parts, limits = as_parts(y), np.array([self.low, self.high])
        slack = np.minimum(_ROUNDING * np.abs(limits), (self.high - self.low) / 100)
        low, high = np.where(np.isfinite(limits), slack, 0)
        is_beyond = (parts < self.low - low) | (parts > self.high + high)
        what = f"lie beyond the limits {self.low:g} and {self.high:g}"
        refuse(is_beyond & is_read[..., None], parts, what, "check the limits, or mask those")
        parts = parts.clip(self.low, self.high)
        return Sensor(
            np.where(parts <= self.low + low, -np.inf, parts),
            np.where(parts >= self.high - high, np.inf, parts),
        )

    def _read(self, z: NDArray[Any], rng: np.random.Generator, arrange: Arrange) -> NDArray[Any]:
        return from_parts(as_parts(z).clip(self.low, self.high))
