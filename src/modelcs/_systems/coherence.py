"""Telling nearly parallel columns from those that overlap by chance, or through a common mean."""

import math
from typing import Any

import numpy as np
from numpy.typing import NDArray

from .protocol import Coherence

INCOHERENT = Coherence(0.0, False)

_PARALLEL = 0.85  # too near for greedy solvers, whatever the cause
NOTABLE = 0.35  # tomography from a few angles is a little above this
_BEYOND_CHANCE = 2.2  # median deviations, times the sqrt(2 log n) that the largest of n reaches


def coherence(products: NDArray[Any], places: NDArray[Any]) -> Coherence:
    """From the inner products of the columns at `places` with all others, which have like norms."""
    n, rows = products.shape[1], np.arange(len(places))
    sample, own = slice(None, None, max(1, n // 4096)), products[rows, places].real[:, None]
    common = _quantile(products.real[:, sample], 0.5)
    cosines = np.abs(products - common) / np.maximum(own - common, 1e-6 * own + 1e-300)
    cosines[rows, places] = 0
    closest = cosines.max(axis=1, keepdims=True)
    chance = _BEYOND_CHANCE * math.sqrt(2 * math.log(n)) * _quantile(cosines[:, sample], 0.5)
    closest[closest <= np.clip(chance, NOTABLE, _PARALLEL)] = 0
    typical = _quantile(np.stack([closest[:, 0], np.mean(cosines > 0.01, axis=1)]), 0.6)[:, 0]
    return Coherence(min(float(typical[0]), 1.0), bool(typical[1] < 0.05))


def _quantile(rows: NDArray[Any], share: float) -> NDArray[Any]:
    return np.sort(rows, axis=1)[:, int(share * rows.shape[1]), None]
