"""The linear minimum mean squared error (LMMSE) step: what y adds to a Gaussian belief about x.

Under the belief `N(mean, V)`, the residual `y - A mean` has the covariance `S = A V A^H + noise`.
What y says about entry i, apart from the belief about i itself, is the extrinsic observation

    r_i = mean_i + z_i / g_i   of variance   v_i = 1 / g_i - V_i
    where  z = A^H S^-1 (y - A mean)  and  g_i = a_i^H S^-1 a_i

Variances are (signals, 1, n), or (signals, 1, 1) if all entries share one. Channels share them too,
unless they have their own matrices.
"""

from typing import Any, NamedTuple

import numpy as np

from .._backend import Array, backend_of, over_channels, read_only, rearranged, timed
from .._operators.base import Restriction
from .._resources import in_shares
from .conjugate_gradients import conjugate_gradients
from .design import Design
from .whitening import Spectrum

_CG_STEPS = 12  # the next iteration of message passing makes up for what these leave
_NOISE_STEP = 0.1, 5.0  # limits on the factor by which one residual may move the noise
_LEAST_VARIANCE = 1e-4  # of V: below it, `1 / g - V` is lost in rounding
_MOST_COMPILED = 128  # rows; beyond this, BLAS is the faster


class Solved(NamedTuple):
    """The terms that need a solve with S."""

    z: Array
    g: Array
    noise_ratio: Array
    """`|S^-1 residual|^2` over its expectation, which is above 1 if the noise was set too low."""
    trace: Array
    """That of `S^-1`."""
    q: Array | None = None
    """`S^-1 residual`, and"""
    own: Array | None = None
    """the diagonal of `S^-1`, or its mean: what `leave_out` needs."""


def observation(
    solved: Solved, mean: Array, variance: Array, noise: Array, m: Array | float, rescale: bool
) -> tuple[Array, Array, Array]:
    """r, v, and a better estimate of the noise. With `rescale`, the residual's size corrects v."""
    backend, (z, g, noise_ratio, trace, *_) = backend_of(mean), solved
    xp, eps = backend.xp, float(np.finfo(backend.dtype(mean)).eps)
    # An entry that no measurement sees gets a variance too large to matter.
    g = xp.maximum(g, 1e-8 * backend.row_mean(g))
    v = xp.maximum(1 / g - variance, _LEAST_VARIANCE * variance)
    if rescale:
        v = v * backend.at_least(over_channels(backend.row_mean(backend.energy(z) / g)), eps)
    # EM moves the noise in proportion to its share of S, so not while other errors hide it.
    share = noise * trace / m
    noise = noise * (1 + share * (backend.clip(noise_ratio, *_NOISE_STEP) - 1))
    return mean + z / g, v, noise


def leave_out(solved: Solved, noise: Array) -> tuple[Array, Array]:
    """The error with which all other readings predict each one's value, and its variance.

    They are `q_j / o_j` and `1 / o_j - noise`, where o is the diagonal of `S^-1`.
    """
    assert solved.q is not None
    assert solved.own is not None
    backend = backend_of(noise)
    own = backend.xp.maximum(solved.own, _LEAST_VARIANCE**2 / noise)
    return solved.q / own, backend.xp.maximum(1 / own - noise, _LEAST_VARIANCE**2 * noise)


def solve_exactly(
    matrices: Array,
    is_read: Array,
    variance: Array,
    noise: Array,
    residual: Array,
    by_reading: bool = False,
) -> Solved:
    """With a variance for each entry, by an inverse on the smaller side of each block.

    `matrices` is (signals, blocks, rows, columns), and `is_read` is 0 for rows of zeros, else 1.
    """
    backend = backend_of(noise)
    signals, channels, _ = residual.shape
    _, blocks, rows, height = matrices.shape
    xp, is_plain = backend.xp, blocks == channels == 1 and backend.dtype(residual) == np.float64
    if backend.on_host and is_plain and rows <= min(height, _MOST_COMPILED):
        return _compiled(matrices, is_read, variance, noise, residual)
    variance = xp.reshape(variance, (signals, height, blocks)).mT[:, :, None, :]
    noise = noise[..., None]
    residual = rearranged(residual, (signals, channels, blocks, rows), (0, 2, 3, 1))
    adjoint = backend.conj(matrices).mT
    unit = backend.eye(min(rows, height), backend.dtype(noise))
    with timed("products"):
        if rows <= height:
            inverse = backend.inv((matrices * variance) @ adjoint + noise * unit)
            q, g = inverse @ residual, backend.quadratic_forms(matrices, inverse)
            own = xp.real(xp.linalg.diagonal(inverse))
            z, traces = adjoint @ q, xp.sum(own * is_read, axis=-1)
        else:
            root = xp.sqrt(variance)
            gram = root.mT * (adjoint @ matrices) * root
            inverse = backend.inv(gram + noise * unit)
            z = inverse @ (root.mT * (adjoint @ residual)) / root.mT
            determined = backend.dot(inverse, gram)[..., 0]
            q = (residual - matrices @ (variance.mT * z)) / noise
            g = determined / variance[:, :, 0, :]
            traces = (xp.sum(is_read, axis=-1) - xp.sum(determined, axis=-1)) / noise[:, :, 0, 0]
            if by_reading:
                own = (1 - backend.quadratic_forms(root.mT * adjoint, inverse)) / noise[..., 0]
    ratios = xp.sum(backend.energy(q), axis=(2, 3)) / (traces + 1e-30)
    # The median ignores the few columns that are stuck; the factor makes it a mean again.
    noise_ratio = backend.median(ratios) * ((1 + (blocks > 1) / (rows * channels)) / channels)
    z = rearranged(z, z.shape, (0, 3, 2, 1), (signals, channels, -1))
    trace = xp.sum(traces, axis=1)[:, None, None]
    solved = Solved(z, xp.reshape(g.mT, (signals, 1, -1)), noise_ratio[:, None, None], trace)
    if not by_reading:
        return solved
    q = rearranged(q, q.shape, (0, 3, 1, 2), (signals, channels, -1))
    return solved._replace(q=q, own=xp.reshape(own, (signals, 1, -1)))


def _compiled(matrices: Any, is_read: Any, *arrays: Any) -> Solved:
    from .._kernels.inference.small_lmmse import solve

    matrix, rows, variance, noise, residual = (
        read_only(each[:, 0]) for each in (matrices, is_read, *arrays)
    )
    (signals, n), m = variance.shape, matrices.shape[2]
    found: Any = np.zeros((signals, 1, 2 * (n + m + 1)))

    def work(part: slice) -> None:
        stop = min(part.stop, signals)
        solve(matrix, rows, variance, noise, residual, part.start, stop, found[:, 0])

    with timed("products"):
        in_shares(work, signals, 1 + m * m * n // 2**11)
    z, g, q, own, size, trace = np.split(found, np.cumsum([n, n, m, m, 1]), axis=2)
    return Solved(z, g, size / trace, trace, q, own)


def solve_by_spectrum(
    A: Design,
    spectrum: Spectrum,
    tables: Array,
    variance: Array,
    noise: Array,
    residual: Array,
    by_reading: bool = False,
) -> Solved:
    """With one variance for all entries.

    The channels of `tables` hold the spectrum's values and counts, and any readings it leaves out.
    """
    backend, values, counts = backend_of(noise), tables[:, :1, :], tables[:, 1:2, :]
    inverse = 1 / (variance * values + noise)
    beyond = tables[:, 2:, :1] if tables.shape[1] > 2 else None
    trace, g = backend.dot(counts, inverse), backend.dot(counts * values, inverse) / A.shape[1]
    trace = trace if beyond is None else trace + beyond / noise
    if spectrum.complete:
        along = spectrum.along(residual)
        q = spectrum.combined(along * inverse)
        size = backend.row_energy(q)
        if beyond is not None:
            outside = backend.at_least(backend.row_energy(residual) - backend.row_energy(along), 0)
            size = size + backend.keep(outside, beyond > 0) / noise / noise
    else:
        q = inverse_covariance(A, variance, noise, residual, 0 * residual, _CG_STEPS)
        size = backend.row_energy(q)
    solved = Solved(A.adjoint(q), g, over_channels(size) / trace, trace)
    if not by_reading:
        return solved
    count = backend.xp.sum(counts, axis=2, keepdims=True)
    if spectrum.complete and beyond is not None:
        q, count = q + (residual - spectrum.combined(along)) / noise, count + beyond
    return solved._replace(q=q, own=trace / count)


def inverse_covariance(
    A: Design, variance: Array, noise: Array, u: Array, start: Array, steps: int
) -> Array:
    """`S^-1 u`, by some conjugate gradients from `start`."""
    backend = backend_of(u)
    root, enough = backend.xp.sqrt(variance), 1e-8 * backend.row_energy(u)
    dual = Restriction(lambda q: root * A.adjoint(q), lambda x: A.forward(root * x))
    return conjugate_gradients(
        dual,
        start,
        -dual.forward(start),
        steps,
        penalty=lambda q: noise * q,
        b=u,
        is_done=(lambda size, _: size <= enough) if backend.on_host else None,
    )[0]
