"""Normal deviates. Numba draws the same numbers from a generator as NumPy does, 3 times as fast."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from .jit import kernel


@kernel
def fill(rng: np.random.Generator, divisor: float, out: NDArray[Any]) -> None:
    """As `out[:] = rng.standard_normal(len(out)) / divisor`."""
    for at in range(len(out)):
        out[at] = rng.standard_normal() / divisor
