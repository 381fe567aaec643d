"""Dense pictures."""

import math
from dataclasses import dataclass
from typing import NoReturn

from .. import _checks
from .._backend import ArrayLike
from .._checks import Seed
from .base import Model

_SMALLEST_SIDE, _MOST_AXES = 16, 4


def colours(shape: tuple[int, ...]) -> int:
    """How many a dense signal of that shape has along its last axis; or 0."""
    return shape[-1] if len(shape) > 1 and shape[-1] in (3, 4) else 0


def extents(shape: tuple[int, ...]) -> tuple[int, ...]:
    """The lengths of its axes in space and time."""
    return shape[:-1] if colours(shape) else shape


def unfit(shape: tuple[int, ...]) -> str | None:
    """Why an `Image` cannot have that shape, if it cannot."""
    if len(shape) > _MOST_AXES:
        return f"an Image has at most {_MOST_AXES} axes, got shape {shape}; recover it in parts"
    if min(sorted(extents(shape))[-2:]) < _SMALLEST_SIDE:
        return (
            f"an Image needs at least {_SMALLEST_SIDE} pixels along its two longest axes, colour "
            f"apart, got shape {shape}; for a smaller array use Sparse, or no model"
        )
    return f"an axis of length 1 says nothing; leave it out of {shape}" if 1 in shape else None


@dataclass(frozen=True)
class Image(Model):
    """A dense signal, real or complex: a time series, a picture, a video or a volume.

    Recovery learns the noise, how strongly each axis is correlated, and whether differences or a
    mixture of patches describe the signal better. This model has no supports, so it has no
    `project`, `sample` or oracles, and only the default solver takes it.

    Parameters
    ----------
    shape : int, or a tuple of up to four
        A last axis of 3 or 4 is colour. Of the others, the two longest need 16 entries or more.

    Examples
    --------
    >>> import numpy as np
    >>> import modelcs as mc
    >>> disc = 1.0 * (np.hypot(*np.ogrid[-12:12, -12:12]) < 8)
    >>> A = mc.operators.random_dct(200, disc.size, rng=0)
    >>> found = mc.recover(A, mc.measure(A, disc), Image(disc.shape)).x
    >>> bool(np.abs(found - disc).max() < 0.02)
    True
    """

    shape: tuple[int, ...]

    def __post_init__(self) -> None:
        if reason := unfit(shape := _checks.dimensions("shape", self.shape)):
            raise ValueError(reason)
        _checks.store(self, shape=shape, k=math.prod(shape))

    def _refuse(self, what: str) -> NoReturn:
        raise TypeError(
            f"an Image is dense and has no supports, so it has no {what}; use recover with "
            'solver="auto", or Tree on the coefficients of operators.wavelet'
        )

    def project(self, x: ArrayLike, p: float = 2) -> NoReturn:
        """Raise TypeError, for any `x` and `p`."""
        self._refuse("projection")

    def sample(self, rng: Seed = None) -> NoReturn:
        """Raise TypeError, for any `rng`."""
        self._refuse("samples")

    def contains(self, support: ArrayLike) -> NoReturn:
        """Raise TypeError, for any `support`."""
        self._refuse("test of a support")

    def head_oracle(self, p: float = 2) -> NoReturn:
        """Raise TypeError, for any `p`."""
        self._refuse("oracles")

    def tail_oracle(self, p: float = 2) -> NoReturn:
        """Raise TypeError, for any `p`."""
        self._refuse("oracles")
