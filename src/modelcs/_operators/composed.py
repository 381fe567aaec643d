"""Maps that are made of others."""

import numpy as np

from .._backend import Array
from .base import LinearMap
from .probed import Probed

_SMALL = 2**20  # entries, up to which writing a map out takes a few tens of milliseconds


class _Composed(Probed):
    any_precision = True

    def __init__(self, *factors: LinearMap) -> None:
        self.factors, self.foreign = factors, any(factor.foreign for factor in factors)
        self.home = next((f.home for f in factors if not f.home.on_host), self.home)
        self.dtype = np.result_type(*(factor.dtype for factor in factors))

    @property
    def eps(self) -> float:
        return max(factor.eps for factor in self.factors)

    def settle(self, like: Array) -> None:
        for factor in self.factors:
            factor.settle(like)
        self.dtype = np.result_type(*(factor.dtype for factor in self.factors))
        self.complex_linear = all(factor.complex_linear for factor in self.factors)


class Adjoint(_Composed):
    """The conjugate transpose of a map."""

    def __init__(self, inner: LinearMap) -> None:
        super().__init__(inner)
        self.shape, self.output_shape = inner.shape[::-1], inner.signal_shape or inner.usual_shape

    def forward(self, x: Array) -> Array:
        return self.factors[0].adjoint(x)

    def adjoint(self, u: Array) -> Array:
        return self.factors[0].forward(u)


class Product(_Composed):
    """`left @ right`."""

    def __init__(self, left: LinearMap, right: LinearMap) -> None:
        if left.shape[1] != right.shape[0]:
            raise ValueError(
                f"operators of shapes {left.shape} and {right.shape} cannot be composed; the left "
                "one needs a column for each row of the right one"
            )
        super().__init__(left, right)
        self.shape = (left.shape[0], right.shape[1])
        self.signal_shape, self.output_shape = right.signal_shape, left.output_shape
        self.usual_shape = right.usual_shape
        self.orthogonal = left.orthogonal and right.orthogonal
        # That keeps the spectrum of the rows, which is often simple, and needs few products.
        self.scaled_whole = self._ends_in_basis and self.shape[0] * self.shape[1] > _SMALL

    @property
    def _ends_in_basis(self) -> bool:
        right = self.factors[1]
        return right.orthogonal and right.shape[0] == right.shape[1]

    def through_pixels(self) -> tuple[LinearMap, LinearMap] | None:
        left, right = self.factors
        return (left, right) if self._ends_in_basis and len(right.output_shape or ()) == 2 else None

    def flat_output(self, y: Array) -> Array:
        return self.factors[0].flat_output(y)

    def forward(self, x: Array) -> Array:
        return self.factors[0].forward(self.factors[1].forward(x))

    def adjoint(self, u: Array) -> Array:
        return self.factors[1].adjoint(self.factors[0].adjoint(u))
