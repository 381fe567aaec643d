"""The dynamic program for one path under a budget, in O(1) a state.

`table[i, b]` is the largest weight of a path that ends on row i and has moved at most b rows.
A step of d rows spends d, so the best predecessor lies on one of the two diagonals through
(i, b): a running maximum downwards, then one upwards. Each row is a vector operation over b.
"""

from typing import Any

from numpy.typing import NDArray

from ..jit import vector_kernel


@vector_kernel
def advance(table: NDArray[Any], columns: NDArray[Any]) -> None:
    """For each of `columns` in turn, collect its weights and then allow one step. In place."""
    height, size = table.shape
    for weights in columns:
        first, weight = table[0], weights[0]
        for b in range(size):
            first[b] += weight
        for i in range(1, height):
            row, above, weight = table[i, 1:], table[i - 1], weights[i]
            table[i, 0] += weight
            for b in range(size - 1):
                row[b] = max(row[b] + weight, above[b])
        for i in range(height - 2, -1, -1):
            row, below = table[i, 1:], table[i + 1]
            for b in range(size - 1):
                row[b] = max(row[b], below[b])
