"""Products with some matrices of a stack, which NumPy could only make by copying them out."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from ..jit import vector_kernel


@vector_kernel
def multiply(
    stack: NDArray[Any], which: NDArray[Any], given: NDArray[Any], adjoint: bool, out: NDArray[Any]
) -> None:
    """Add to `out[i]` the product of `stack[which[i]]`, or its adjoint, with `given[i]`'s rows."""
    _, m, n = stack.shape
    for signal in range(len(which)):
        for i in range(m):
            row = stack[which[signal], i]
            for channel in range(given.shape[1]):
                source, target = given[signal, channel], out[signal, channel]
                if adjoint:
                    weight = source[i]
                    for j in range(n):
                        target[j] += np.conj(row[j]) * weight
                else:
                    total = out.dtype.type(0)
                    for j in range(n):
                        total += row[j] * source[j]
                    target[i] = total
