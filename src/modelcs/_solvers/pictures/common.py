"""What both stages share: the Gaussian step, the stated noise, and levels that fall."""

from collections.abc import Callable

from ..._backend import Array
from ..problem import Problem

_HELD = 0.15  # the share of a stage's iterations that it spends at its last level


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


def falling(first: float, last: float, done: int, iterations: int) -> float:
    """A level that falls geometrically."""
    return float(first * (last / first) ** min(done / ((1 - _HELD) * iterations), 1))


def mean_and_range(problem: Problem, x: Array) -> tuple[Array, Array]:
    """The range is taken as four standard deviations. Levels are shares of it."""
    backend, mean = problem.backend, problem.backend.xp.mean(x, axis=1, keepdims=True)
    rounding = 1e-10 * backend.energy(mean) + 1e-30  # a picture may be constant
    return mean, 4 * backend.xp.sqrt(backend.row_mean(backend.energy(x - mean)) + rounding)


def stated_or(problem: Problem, learned: Array) -> Array:
    """The variance of the noise."""
    norms = problem.backend.upload((problem.noise * problem.y_norm)[:, None], problem.real)
    return problem.backend.xp.where(norms > 0, norms**2 / problem.A.shape[0], learned)
