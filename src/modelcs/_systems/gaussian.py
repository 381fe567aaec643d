"""The Gaussian step: from a Gaussian belief about x to what `y` adds to it.

With the belief `N(mean, V)` the residual has covariance `S = A V A^H + noise`. What y says about
entry i, apart from the belief about i itself, is the observation `mean_i + z_i / g_i` with variance
`1 / g_i - V_i`, where `z = A^H S^-1 residual` and `g_i = a_i^H S^-1 a_i`. The kinds of system
differ in how they solve with S.
"""

from typing import NamedTuple

import numpy as np

from .._backend import Array, backend_of, timed
from .._operators.base import LinearMap
from .protocol import Observation

_CG_STEPS = 12


class Solved(NamedTuple):
    """What is needed of S."""

    z: Array
    g: Array
    surprise: Array
    """`|S^-1 residual|^2` over its expectation, which is above 1 if the noise was set too low."""
    trace: Array
    """That of `S^-1`."""


def observation(
    solved: Solved, mean: Array, variance: Array, noise: Array, m: int, rescale: bool
) -> Observation:
    """The observation. With `rescale`, the size of the residual corrects that of its variance."""
    backend, (z, g, surprise, trace) = backend_of(mean), solved
    xp, eps = backend.xp, float(np.finfo(backend.dtype(mean)).eps)
    # An entry that no measurement sees gets a variance too large to matter.
    g = xp.maximum(g, 1e-8 * backend.row_mean(g))
    spread = xp.maximum(1 / g - variance, 1e-4 * variance)
    if rescale:
        spread = spread * backend.at_least(
            xp.mean(backend.energy(z) / g, axis=1, keepdims=True), eps
        )
    # EM moves the noise in proportion to its share of S, so not while other errors hide it.
    share = noise * trace / m
    noise = noise * (1 + share * (backend.clip(surprise, 0.1, 5.0) - 1))
    return Observation(mean + z / g, spread, noise)


def solve_blocks(blocks: Array, variance: Array, noise: Array, residual: Array) -> Solved:
    """Exactly, with a variance for each entry. `blocks` is (blocks, rows, columns)."""
    backend, count = backend_of(residual), residual.shape[0]
    xp, (width, rows, height) = backend.xp, blocks.shape
    with timed("products"):
        spread = blocks * xp.reshape(variance, (count, height, width)).mT[:, :, None, :]
        unit = xp.eye(rows, dtype=noise.dtype, device=backend.device)
        inverse = xp.linalg.inv(spread @ backend.conj(blocks).mT + noise[..., None, None] * unit)
        q = inverse @ xp.reshape(residual, (count, width, rows, 1))
        z = (backend.conj(blocks).mT @ q)[..., 0]
        g = xp.real(xp.sum(backend.conj(blocks) * (inverse @ blocks), axis=2))
    traces = xp.real(xp.linalg.trace(inverse))
    ratios = backend.row_energy(q[..., 0])[..., 0] / traces
    # The median ignores the few columns that are stuck; the factor makes it a mean again.
    surprise = backend.median(ratios)[:, None] * (1 + (0 if width == 1 else 1 / rows))
    return Solved(
        xp.reshape(z.mT, (count, -1)),
        xp.reshape(g.mT, (count, -1)),
        surprise,
        xp.sum(traces, axis=1, keepdims=True),
    )


def iterate(
    A: LinearMap, variance: Array, noise: Array, residual: Array, steps: int = _CG_STEPS
) -> Array:
    """`S^-1 residual` by conjugate gradients. With one variance, a few steps resolve enough."""
    backend = backend_of(residual)
    q, direction, size = 0 * residual, residual, backend.row_energy(residual)
    enough = 1e-8 * size
    for _ in range(steps):
        image = A.forward(variance * A.adjoint(direction)) + noise * direction
        length = backend.keep(backend.divide(size, backend.dot(direction, image)), size > enough)
        q, residual = q + length * direction, residual - length * image
        size, previous = backend.row_energy(residual), size
        if backend.on_host and backend.download(size <= enough).all():
            break
        direction = residual + backend.divide(size, previous) * direction
    return q
