"""Unknown offsets: `y = A x + B c`, where c has a flat prior.

Integrating c out leaves the readings projected away from the span of the weighted B. Each block of
rows has its own c. Weights are (signals, readings), and all arrays are on the host.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

_DEPENDENT = 1e-11  # the singular value, among unit columns, of a direction that they do not span
_REWEIGHTINGS = 8  # each takes the pull of gross outliers down about tenfold


@dataclass(frozen=True)
class Offsets:
    """The matrix B."""

    columns: NDArray[Any]
    """(blocks, readings, p)."""
    is_constant: bool

    @classmethod
    def constant(cls, m: int, blocks: int) -> "Offsets":
        """One for each block."""
        return cls(np.ones((blocks, m // blocks, 1)), True)

    def basis(self, weights: NDArray[Any], parts: int) -> NDArray[Any]:
        """Orthonormal or zero columns that span the weighted B: (signals, blocks, rows, p).

        With two `parts`, they span its real and imaginary parts, for a complex c.
        """
        basis, _ = self._factors(weights)
        if parts == 1:
            return basis
        return np.block([[basis.real, -basis.imag], [basis.imag, basis.real]])

    def fitted(self, left: NDArray[Any], weights: NDArray[Any]) -> tuple[Any, Any]:
        """`B c` and c, by weighted least squares. Both arguments are (signals, channels, readings).

        c is (signals, channels, blocks * p).
        """
        blocks, rows, _ = self.columns.shape
        factors = self._factors(weights.reshape(-1, blocks * rows))
        basis, back = (each.reshape(*weights.shape[:2], *each.shape[1:]) for each in factors)
        weighted = (left * np.sqrt(weights)).reshape(*left.shape[:2], blocks, rows, 1)
        c = back @ (basis.conj().mT @ weighted)
        return (self.columns @ c).reshape(left.shape), c.reshape(*left.shape[:2], -1)

    def centre(self, y: NDArray[Any], is_read: NDArray[np.bool_], is_robust: bool) -> NDArray[Any]:
        """`B c` if x were zero: of least squares, or else of least absolute deviations."""
        made, _ = self.fitted(y, 1.0 * is_read)
        for _ in range(_REWEIGHTINGS * is_robust):
            sizes = np.abs(y - made)
            floor = np.maximum(np.median(sizes, axis=2, keepdims=True), 1e-300)
            made, _ = self.fitted(y, is_read * floor / np.maximum(sizes, floor))
        return made

    def _factors(self, weights: NDArray[Any]) -> tuple[NDArray[Any], NDArray[Any]]:
        """U and R with `U = sqrt(weights) B R`."""
        weighted = np.sqrt(weights).reshape(-1, *self.columns.shape[:2], 1) * self.columns
        peaks = np.abs(weighted).max(axis=2, keepdims=True)
        units = np.where(peaks > 0, peaks, 1)
        units = units * np.maximum(np.linalg.norm(weighted / units, axis=2, keepdims=True), 1)
        if self.is_constant:
            return weighted / units, 1 / units
        left, values, right = np.linalg.svd(weighted / units, full_matrices=False)
        is_spanned = (values > _DEPENDENT)[..., None, :]
        inverse = is_spanned / np.maximum(values, _DEPENDENT)[..., None, :]
        return left * is_spanned, right.conj().mT * inverse / units.mT
