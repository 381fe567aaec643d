"""Dense pictures."""

from dataclasses import dataclass
from typing import NoReturn

from .. import _checks
from .._backend import ArrayLike
from .._checks import Seed
from .base import Model

SMALLEST_SIDE = 16


@dataclass(frozen=True)
class Image(Model):
    """A picture: real or complex, dense, and made of edges, smooth regions and texture.

    Recovery learns the noise, and whether flat regions or a mixture of oriented patches describes
    the picture better. This model has no supports, so it has no `project`, `sample` or oracles,
    and only the default solver takes it.

    Parameters
    ----------
    shape : (int, int)
        Each side at least 16.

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
        shape = _checks.dimensions("shape", self.shape, [2])
        if min(shape) < SMALLEST_SIDE:
            raise ValueError(
                f"an Image needs at least {SMALLEST_SIDE} pixels on each side, got shape {shape}; "
                "for a smaller array use Sparse, or no model"
            )
        _checks.store(self, shape=shape, k=shape[0] * shape[1])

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
