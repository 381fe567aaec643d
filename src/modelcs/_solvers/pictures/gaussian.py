"""The Gaussian step for pictures: the x that minimises `|y - A x|^2 + x^H P x - 2 Re x^H p`."""

from collections.abc import Callable

from ..._backend import Array
from ..problem import Problem


def solve(
    problem: Problem,
    precision: Callable[[Array], Array],
    b: Array,
    x: Array,
    steps: int,
    scaling: Array | float = 1.0,
) -> Array:
    """Some conjugate gradients on `(A^H A + P) x = b`, from x, with a diagonal preconditioner."""
    backend, A = problem.backend, problem.A

    def times(v: Array) -> Array:
        return A.adjoint(A.forward(v)) + precision(v)

    residual = b - times(x)
    direction = scaling * residual
    size = backend.dot(residual, direction)
    for _ in range(steps):
        image = times(direction)
        length = backend.divide(size, backend.dot(direction, image))
        x, residual = x + length * direction, residual - length * image
        scaled = scaling * residual
        size, previous = backend.dot(residual, scaled), size
        direction = scaled + backend.divide(size, previous) * direction
    return x
