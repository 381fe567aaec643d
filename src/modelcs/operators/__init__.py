"""Measurement operators.

Each has ``shape``, ``A @ v`` and ``A.H @ u``, and computes on the backend and in the precision of
the vector. ``numpy.asarray(A)`` gives the matrix. A seed gives the same operator on every backend.
``A @ B`` composes two operators, either of which may be yours.
"""

from ._designs import banded, expander, gaussian, rademacher, random_dct, random_fourier
from ._instruments import convolution, fourier, hadamard, per_column, wavelet

__all__ = [
    "banded",
    "convolution",
    "expander",
    "fourier",
    "gaussian",
    "hadamard",
    "per_column",
    "rademacher",
    "random_dct",
    "random_fourier",
    "wavelet",
]
