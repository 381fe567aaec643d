"""Symmetric tridiagonal systems, by parallel cyclic reduction.

Each round takes a row's two neighbours out of it, and so doubles the distance to the next ones.
"""

from collections.abc import Callable

from .._backend import Array, backend_of


def tridiagonal_solver(diagonal: Array, beside: Array) -> Callable[[Array], Array]:
    """Along the last axis. `beside` ties each row to the next, and ends in 0."""
    xp, rounds, step = backend_of(diagonal).xp, [], 1
    while step < diagonal.shape[-1]:
        before = xp.roll(beside, step, axis=-1)
        up, down = (
            before / xp.roll(diagonal, step, axis=-1),
            beside / xp.roll(diagonal, -step, axis=-1),
        )
        diagonal, beside = (
            diagonal - up * before - down * beside,
            -down * xp.roll(beside, -step, axis=-1),
        )
        rounds.append((step, up, down))
        step *= 2

    def solve(u: Array) -> Array:
        for step, up, down in rounds:
            u = u - up * xp.roll(u, step, axis=-1) - down * xp.roll(u, -step, axis=-1)
        return u / diagonal

    return solve
