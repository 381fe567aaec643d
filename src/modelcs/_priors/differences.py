"""A prior on pictures of flat regions, in which few neighbouring pixels differ:

    -log p(x) = c/2 sum over pixels of  log(|D x|^2 + floor^2)

D takes the first differences down and across. Near a given x this is bounded by a Gaussian with
the precision `c / (|D x|^2 + floor^2)` for each pixel's differences, as in iteratively reweighted
least squares. Chartrand and Yin, "Iteratively reweighted algorithms for compressive sensing",
ICASSP 2008. Pictures are (signals, rows, columns).
"""

from typing import Any

import numpy as np

from .._backend import WORTH_COMPILING, Array, backend_of

_STRENGTH = 1.5  # c: at 1, false edges in the noise linger; at 2, faint true ones are lost


def differences(x: Array) -> tuple[Array, Array]:
    """D x: without the last row, and without the last column."""
    return x[:, 1:, :] - x[:, :-1, :], x[:, :, 1:] - x[:, :, :-1]


def _spread(down: Array, across: Array, sign: int) -> Array:
    """Each difference added to its second pixel, and `sign` times to its first."""
    xp = backend_of(down).xp

    def along_rows(d: Array) -> Array:
        inner = d[:, :-1, :] + d[:, 1:, :] if sign > 0 else d[:, :-1, :] - d[:, 1:, :]
        return xp.concat([sign * d[:, :1, :], inner, d[:, -1:, :]], axis=1)

    return along_rows(down) + along_rows(across.mT).mT


def edge_energy(x: Array) -> Array:
    """`|D x|^2` at each pixel."""
    backend, (down, across) = backend_of(x), differences(x)
    down, across = backend.energy(down), backend.energy(across)
    down = backend.xp.concat([down, 0 * down[:, :1, :]], axis=1)
    return down + backend.xp.concat([across, 0 * across[:, :, :1]], axis=2)


class Precision:
    """`D^T W D`: that Gaussian's, for some `edge_energy`, times the variance of the `noise`."""

    def __init__(self, energy: Array, floor: Array, noise: Array) -> None:
        self._weights = weights = _STRENGTH * noise / (energy + floor**2)
        self._down, self._across = weights[:, :-1, :], weights[:, :, :-1]
        self.diagonal = _spread(self._down, self._across, 1)

    def times(self, x: Array) -> Array:
        """The product with pictures."""
        if isinstance(x, np.ndarray) and x[0].size >= WORTH_COMPILING and x.dtype.kind == "f":
            from .._kernels.inference.pictures import weighted_laplacian

            out: Any = np.empty(x.shape, x.dtype)
            weighted_laplacian(np.ascontiguousarray(x), np.ascontiguousarray(self._weights), out)
            return out
        down, across = differences(x)
        return _spread(self._down * down, self._across * across, -1)
