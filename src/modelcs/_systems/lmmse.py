"""The linear minimum mean squared error (LMMSE) step: what y adds to a Gaussian belief about x.

Under the belief `N(mean, V)`, the residual `y - A mean` has the covariance `S = A V A^H + noise`.
What y says about entry i, apart from the belief about i itself, is the extrinsic observation

    r_i = mean_i + z_i / g_i   of variance   v_i = 1 / g_i - V_i
    where  z = A^H S^-1 (y - A mean)  and  g_i = a_i^H S^-1 a_i

The kinds of system differ in how they solve with S.
"""

from typing import NamedTuple

import numpy as np

from .._backend import Array, backend_of, timed
from .._operators.base import LinearMap
from .protocol import Observation

_CG_STEPS = 12  # the next iteration of message passing makes up for what these leave
_NOISE_STEP = 0.1, 5.0  # limits on the factor by which one residual may move the noise
_LEAST_VARIANCE = 1e-4  # of V: below it, `1 / g - V` is lost in rounding


class Solved(NamedTuple):
    """The terms that need a solve with S."""

    z: Array
    g: Array
    noise_ratio: Array
    """`|S^-1 residual|^2` over its expectation, which is above 1 if the noise was set too low."""
    trace: Array
    """That of `S^-1`."""


def observation(
    solved: Solved, mean: Array, variance: Array, noise: Array, m: int, rescale: bool
) -> Observation:
    """The observation. With `rescale`, the size of the residual corrects that of its variance."""
    backend, (z, g, noise_ratio, trace) = backend_of(mean), solved
    xp, eps = backend.xp, float(np.finfo(backend.dtype(mean)).eps)
    # An entry that no measurement sees gets a variance too large to matter.
    g = xp.maximum(g, 1e-8 * backend.row_mean(g))
    v = xp.maximum(1 / g - variance, _LEAST_VARIANCE * variance)
    if rescale:
        v = v * backend.at_least(xp.mean(backend.energy(z) / g, axis=1, keepdims=True), eps)
    # EM moves the noise in proportion to its share of S, so not while other errors hide it.
    share = noise * trace / m
    noise = noise * (1 + share * (backend.clip(noise_ratio, *_NOISE_STEP) - 1))
    return Observation(mean + z / g, v, noise)


def solve_blocks(
    blocks: Array, is_read: Array, variance: Array, noise: Array, residual: Array
) -> Solved:
    """Exactly, with a variance for each entry. `blocks` is (blocks, rows, columns).

    `is_read`, (blocks, rows), is 0 for rows of zeros, and else 1.
    """
    backend, count = backend_of(residual), residual.shape[0]
    xp, (width, rows, height) = backend.xp, blocks.shape
    with timed("products"):
        weighted = blocks * xp.reshape(variance, (count, height, width)).mT[:, :, None, :]
        unit = xp.eye(rows, dtype=noise.dtype, device=backend.device)
        inverse = backend.inv(weighted @ backend.conj(blocks).mT + noise[..., None, None] * unit)
        q = inverse @ xp.reshape(residual, (count, width, rows, 1))
        z = (backend.conj(blocks).mT @ q)[..., 0]
        g = backend.quadratic_forms(blocks, inverse)
    # A block may hold rows of zeros, for masked readings. They say nothing about the noise.
    traces = xp.sum(xp.real(xp.linalg.diagonal(inverse)) * is_read, axis=-1)
    ratios = backend.row_energy(q[..., 0])[..., 0] / (traces + 1e-30)
    # The median ignores the few columns that are stuck; the factor makes it a mean again.
    noise_ratio = backend.median(ratios)[:, None] * (1 + (0 if width == 1 else 1 / rows))
    return Solved(
        xp.reshape(z.mT, (count, -1)),
        xp.reshape(g.mT, (count, -1)),
        noise_ratio,
        xp.sum(traces, axis=1, keepdims=True),
    )


def conjugate_gradients(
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
