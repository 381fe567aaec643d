"""Compiled twins for the priors on pictures, `_priors.patches` and `_priors.differences`."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from ..jit import vector_kernel


@vector_kernel
def _wiener(
    coefficients: NDArray[Any],
    precisions: NDArray[Any],
    sizes: NDArray[Any],
    gains: NDArray[Any],
    back: NDArray[Any],
    best: NDArray[Any],
    filtered: NDArray[Any],
    estimates: NDArray[Any],
) -> None:
    """From `coefficients`, (planes, patches, shapes, pixels), fill in the last three arrays.

    They get each patch's likeliest pair of a shape and a scale, its filtered coefficients in that
    shape's basis, and its estimate in pixels.
    """
    planes, count, shapes, pixels = coefficients.shape
    scales, energy = len(sizes) // shapes, np.empty(pixels, np.float32)
    for patch in range(count):
        least, chosen = np.float32(3e38), 0
        for shape in range(shapes):
            first, last = coefficients[0, patch, shape], coefficients[planes - 1, patch, shape]
            for i in range(pixels):
                energy[i] = (first[i] * first[i] + last[i] * last[i]) * np.float32(0.5)
            for pair in range(shape * scales, (shape + 1) * scales):
                cost, row = sizes[pair], precisions[pair]
                for i in range(pixels):
                    cost += energy[i] * row[i]
                if cost < least:
                    least, chosen = cost, pair
        best[patch], shape = chosen, chosen // scales
        for plane in range(planes):
            kept, estimate = filtered[plane, patch], estimates[plane, patch]
            for i in range(pixels):
                kept[i], estimate[i] = coefficients[plane, patch, shape, i] * gains[chosen, i], 0
            for j in range(pixels):
                value, row = kept[j], back[shape * pixels + j]
                for i in range(pixels):
                    estimate[i] += value * row[i]


@vector_kernel
def wiener(
    coefficients: NDArray[Any],
    precisions: NDArray[Any],
    sizes: NDArray[Any],
    gains: NDArray[Any],
    back: NDArray[Any],
    best: NDArray[Any],
    filtered: NDArray[Any],
    estimates: NDArray[Any],
) -> None:
    """`_wiener` for each signal."""
    for at in range(len(best)):
        tables = precisions[at], sizes[at], gains[at], back[at]
        _wiener(coefficients[at], *tables, best[at], filtered[at], estimates[at])


@vector_kernel
def add_laplacian(x: NDArray[Any], weights: NDArray[Any], stride: int, out: NDArray[Any]) -> None:
    """Adds `D^T W D x` for real rows, where D takes the differences of entries a `stride` apart."""
    for at in range(len(x)):
        here, ahead, weight = x[at, :-stride], x[at, stride:], weights[at]
        first, second = out[at, :-stride], out[at, stride:]
        for i in range(len(here)):
            first[i] += weight[i] * (here[i] - ahead[i])
        for i in range(len(here)):
            second[i] += weight[i] * (ahead[i] - here[i])
