"""Conjugate gradients for regularised least squares, in the form that never squares A:

    minimise  |y - A x|^2 + x^H P x - 2 Re(b^H x)

Each step is an exact line search, which lowers this even if the adjoint is a little off.
Hestenes and Stiefel, "Methods of conjugate gradients for solving linear systems",
J. Res. Natl. Bur. Stand. 49(6), 1952.
"""

from collections.abc import Callable
from typing import Any, Protocol, TypeAlias

from .._backend import Array, backend_of

Linear: TypeAlias = Callable[[Array], Array]

_FIRST_CHECK = 6  # steps, after which a device is asked whether all are done; then twice as many


class Products(Protocol):
    """A matrix, by its products."""

    @property
    def forward(self) -> Linear: ...
    @property
    def adjoint(self) -> Linear: ...


def conjugate_gradients(
    A: Products,
    x: Array,
    residual: Array,
    steps: int,
    *,
    penalty: Linear | None = None,
    b: Array | None = None,
    preconditioner: Linear | None = None,
    is_done: Callable[[Array, Array], Array] | None = None,
) -> tuple[Array, Array]:
    """The minimiser and its residual `y - A x`, from those of a start. `penalty` multiplies by P.

    `is_done` gets the gradient's squared norm and the residual. A row that is done takes steps of
    zero, so a device need seldom be waited for.
    """
    backend, check = backend_of(x), _FIRST_CHECK
    pull: Any = penalty and (-penalty(x) if b is None else b - penalty(x))
    direction = previous = active = None
    for step in range(steps):
        gradient = A.adjoint(residual) + pull if penalty else A.adjoint(residual)
        turned = preconditioner(gradient) if preconditioner else gradient
        size = backend.dot(gradient, turned)
        if direction is None or previous is None:
            direction = turned
        else:
            direction = turned + backend.divide(size, previous) * direction
            if is_done:
                active = ~is_done(size, residual) & (True if active is None else active)
                direction = backend.keep(direction, active)
                if (backend.on_host or step == check) and not backend.download(active).any():
                    break
                check *= 1 + (step == check)
        image, previous = A.forward(direction), size
        slope, curvature = backend.dot(image, residual), backend.row_energy(image)
        if penalty:
            bent = penalty(direction)
            slope = slope + backend.dot(direction, pull)
            curvature = curvature + backend.dot(direction, bent)
        length = backend.divide(slope, curvature)
        x, residual = x + length * direction, residual - length * image
        pull = penalty and pull - length * bent
    return x, residual
