"""Orthogonal wavelet synthesis with periodic edges. PyWavelets supplies the filters.

Coefficients are in Mallat's layout: at each level, an axis holds its approximation and then its
details. A level is one sparse orthogonal matrix for each axis.
"""

import functools
import math
from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import NDArray

from .._backend import Array, Resident, backend_of
from .probed import Probed
from .sparse import SparseProduct

_MOST_DENSE = 128  # samples, up to which a dense product is the faster


def families() -> list[str]:
    """The names of Haar's wavelet, Daubechies' and the symlets."""
    import pywt

    return [name for family in ("haar", "db", "sym") for name in pywt.wavelist(family)]


def _level(name: str, size: int) -> Any:
    """The matrix that makes `size` samples from their approximation and their details."""
    import pywt
    from scipy.sparse import csr_array, hstack

    half, bands = size // 2, []
    for band in np.eye(2):
        wave = pywt.idwt(*np.outer(band, np.eye(1, half)), name, mode="periodization")
        taps, shifts = np.flatnonzero(wave), np.arange(half)[:, None]
        places = ((taps + 2 * shifts) % size).ravel(), (shifts + 0 * taps).ravel()
        bands.append(csr_array((np.tile(wave[taps], half), places), (size, half)))
    return hstack(bands, format="csr")


def _product(matrix: Any) -> Callable[[Array], Array]:
    """Rows times the matrix's transpose."""
    if matrix.shape[0] > _MOST_DENSE:
        return SparseProduct(matrix)
    return functools.partial(_dense_product, Resident(matrix.T.toarray()))


def _dense_product(matrix: Resident, rows: Array) -> Array:
    return rows @ matrix.like(rows)


class Wavelet(Probed):
    """From coefficients to the signal, both of the given shape."""

    any_precision = knows_norms = orthogonal = True
    dtype = np.dtype("float64")

    def __init__(self, shape: tuple[int, ...], name: str, levels: int) -> None:
        self.shape, self._dims = (math.prod(shape),) * 2, shape
        self.signal_shape = self.output_shape = shape
        self._sizes = [tuple(size >> level for size in shape) for level in range(levels)]
        matrices = {size: _level(name, size) for sizes in self._sizes for size in sizes}
        self._synthesis = {size: _product(each) for size, each in matrices.items()}
        self._analysis = {size: _product(each.T.tocsr()) for size, each in matrices.items()}

    def _transform(
        self, x: Array, products: dict[int, Callable[[Array], Array]], order: int
    ) -> Array:
        xp, count = backend_of(x).xp, x.shape[0]
        x = xp.reshape(x, (count, -1, self._dims[-1]))
        for sizes in self._sizes[::order]:
            rows, columns = (1, *sizes)[-2:]
            corner = x[:, :rows, :columns]
            for size in sizes[::-1]:
                corner = xp.reshape(products[size](xp.reshape(corner, (-1, size))), corner.shape)
                corner = corner.mT if len(sizes) == 2 else corner
            if columns < x.shape[2]:
                corner = xp.concat([corner, x[:, :rows, columns:]], axis=2)
            x = xp.concat([corner, x[:, rows:, :]], axis=1) if rows < x.shape[1] else corner
        return xp.reshape(x, (count, -1))

    def _times(self, x: Array) -> Array:
        return self._transform(x, self._synthesis, -1)

    def _adjoint_times(self, u: Array) -> Array:
        return self._transform(u, self._analysis, 1)

    def column_norms(self, like: Array) -> NDArray[np.float64] | float:
        return 1.0
