"""The measurements' half: from a Gaussian belief about x to what `y` adds to it.

With the belief `N(mean, V)` the residual has covariance `S = A V A^H + noise`. What y says about
entry i, apart from the belief about i itself, is the observation `mean_i + z_i / g_i` with variance
`1 / g_i - V_i`, where `z = A^H S^-1 residual` and `g_i = a_i^H S^-1 a_i`.
"""

from typing import NamedTuple

import numpy as np

from ..._backend import Array, Resident, timed
from ..problem import Problem

_SMALL = 2**24  # m * m * n, up to which a dense matrix is treated as one block
_CG_STEPS = 12


class _Solved(NamedTuple):
    z: Array
    g: Array
    surprise: Array
    """`|S^-1 residual|^2` over its expectation, which is above 1 if the noise was set too low."""
    trace: Array
    """That of `S^-1`."""


class Linear:
    """Chooses how to solve with S, and holds what that needs on the device."""

    def __init__(self, problem: Problem) -> None:
        A, (m, n) = problem.A, problem.A.shape
        self.per_entry = A._blocks > 1 or (A._stored and m * m * n <= _SMALL)
        """Whether each entry has its own variance, or one serves all."""
        if self.per_entry:
            backend = problem.backend
            self._blocks = backend.cast(A._matrices(problem.y), backend.dtype(problem.y))
            energy = float(backend.download(backend.xp.sum(backend.energy(self._blocks))))
        else:
            self._spectrum = spectrum = problem.design.spectrum
            self._values = Resident(spectrum.values).like(problem.y)
            self._counts = Resident(spectrum.counts).like(problem.y)
            energy = float((spectrum.values * spectrum.counts).sum())
        self.gain = energy / m
        """The mean power of a measurement, if every entry has power 1."""

    def observe(
        self, problem: Problem, mean: Array, variance: Array, noise: Array, residual: Array
    ) -> tuple[Array, Array, Array]:
        """The observation of each entry, its variance, and a better estimate of the noise."""
        backend = problem.backend
        xp, eps = backend.xp, float(np.finfo(backend.dtype(residual)).eps)
        noise = xp.maximum(noise, eps**0.6 * self.gain * xp.mean(variance, axis=1, keepdims=True))
        solve = self._per_entry if self.per_entry else self._shared
        z, g, surprise, trace = solve(problem, variance, noise, residual)
        # An entry that no measurement sees gets a variance too large to matter.
        g = xp.maximum(g, 1e-8 * xp.mean(g, axis=1, keepdims=True))
        spread = xp.maximum(1 / g - variance, 1e-4 * variance)
        # The variances are only beliefs; the size of the actual residual corrects their scale.
        scale = xp.clip(xp.mean(backend.energy(z) / g, axis=1, keepdims=True), eps, None)
        if problem.A._blocks > 1:  # a few stuck columns would speak for all
            scale = xp.ones_like(scale)
        # EM moves the noise in proportion to its share of S, so not while other errors hide it.
        share = noise * trace / residual.shape[1]
        return mean + z / g, spread * scale, noise * (1 + share * (xp.clip(surprise, 0.1, 5.0) - 1))

    def _per_entry(
        self, problem: Problem, variance: Array, noise: Array, residual: Array
    ) -> _Solved:
        backend, blocks, count = problem.backend, self._blocks, residual.shape[0]
        xp, (width, rows, height) = backend.xp, blocks.shape
        with timed("products"):
            spread = blocks * xp.reshape(variance, (count, height, width)).mT[:, :, None, :]
            unit = xp.eye(rows, dtype=noise.dtype, device=backend.device)
            inverse = xp.linalg.inv(
                spread @ backend.conj(blocks).mT + noise[..., None, None] * unit
            )
            q = inverse @ xp.reshape(residual, (count, width, rows, 1))
            z = (backend.conj(blocks).mT @ q)[..., 0]
            g = xp.real(xp.sum(backend.conj(blocks) * (inverse @ blocks), axis=2))
        traces = xp.real(xp.linalg.trace(inverse))
        ratios = backend.row_energy(q[..., 0])[..., 0] / traces
        # The median ignores the few columns that are stuck; the factor makes it a mean again.
        surprise = backend.median(ratios)[:, None] * (1 + (0 if width == 1 else 1 / rows))
        return _Solved(
            xp.reshape(z.mT, (count, -1)),
            xp.reshape(g.mT, (count, -1)),
            surprise,
            xp.sum(traces, axis=1, keepdims=True),
        )

    def _shared(self, problem: Problem, variance: Array, noise: Array, residual: Array) -> _Solved:
        backend = problem.backend
        inverse = 1 / (variance * self._values + noise)
        if self._spectrum.vectors is None:
            q = residual * inverse
        elif self._spectrum.complete:
            q = self._spectrum.filter(residual, inverse[None, ...])
        else:
            q = self._iterate(problem, variance, noise, residual)
        trace = backend.xp.sum(self._counts * inverse, axis=1, keepdims=True)
        g = backend.xp.sum(self._counts * self._values * inverse, axis=1, keepdims=True)
        return _Solved(
            problem.A._adjoint(q), g / problem.A.shape[1], backend.row_energy(q) / trace, trace
        )

    def _iterate(self, problem: Problem, variance: Array, noise: Array, residual: Array) -> Array:
        """Conjugate gradients on S. A few steps do: only a factor of a few is left to resolve."""
        backend, A = problem.backend, problem.A
        q, direction, size = 0 * residual, residual, backend.row_energy(residual)
        enough = 1e-8 * size
        for _ in range(_CG_STEPS):
            back = A._adjoint(direction)
            curvature = variance * backend.row_energy(back) + noise * backend.row_energy(direction)
            length = backend.keep(backend.divide(size, curvature), size > enough)
            q = q + length * direction
            residual = residual - length * (variance * A._forward(back) + noise * direction)
            size, previous = backend.row_energy(residual), size
            if backend.on_host and (size <= enough).all():
                break
            direction = residual + backend.divide(size, previous) * direction
        return q
