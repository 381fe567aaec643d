"""MacKay's update for a batch of small systems, whose variances a smoothing kernel K couples:

    gamma <- K(|x|^2) / K(d),    with x = gamma Q and d = gamma S

The two are smoothed apart, so that an entry counts as far as it is seen. After Fang, Shen, Li and
Wang, "Pattern-coupled sparse Bayesian learning for recovery of block-sparse signals", IEEE Trans.
Signal Process. 63(2), 2015.
"""

from collections.abc import Callable, Sequence
from typing import Any, NamedTuple, TypeAlias

import numpy as np
from numpy.typing import NDArray

from .._backend import Array, backend_of

Coupling: TypeAlias = Callable[[Array], Array]
"""For each entry, a weighted sum over itself and those that it is coupled to."""


class Evidence(NamedTuple):
    """The LMMSE step from a belief of zero mean, with `S` the covariance of y."""

    quality: Array
    """`|a^H S^-1 y|^2` for each column a: the square of Tipping's quality factor."""
    sparsity: Array
    """`a^H S^-1 a`: his sparsity factor, which is the mean of `quality` if the belief is true."""


def updated(gamma: Array, evidence: Evidence, coupling: Coupling) -> Array:
    """The next prior variances."""
    energy, determined = gamma * gamma * evidence.quality, gamma * evidence.sparsity
    return backend_of(gamma).divide(coupling(energy), coupling(determined))


def gaussian_kernel(deviation: float) -> NDArray[Any]:
    """Taps that add up to 1."""
    reach = int(3 * deviation + 0.5)
    taps = np.exp(-0.5 * (np.arange(-reach, reach + 1) / deviation) ** 2)
    return taps / taps.sum()


def gaussian_matrix(size: int, deviation: float) -> NDArray[Any]:
    """The same as a matrix, for a short axis. Each row adds up to 1."""
    matrix = np.exp(-0.5 * (np.subtract.outer(np.arange(size), np.arange(size)) / deviation) ** 2)
    return np.where(matrix > 1e-6, matrix, 0) / matrix.sum(axis=1, keepdims=True)


def blur(x: Array, taps: NDArray[Any], axes: Sequence[int]) -> Array:
    """`x` under symmetric taps along each of some axes, with zeros beyond its edges."""
    backend, reach = backend_of(x), len(taps) // 2
    for axis in (axis for axis in axes if x.shape[axis] > 1):
        size, before = x.shape[axis], (slice(None),) * axis
        edge = backend.full((*x.shape[:axis], reach, *x.shape[axis + 1 :]), 0, backend.dtype(x))
        padded = backend.xp.concat([edge, x, edge], axis=axis)
        x = float(taps[reach]) * x
        for step in range(1, min(reach + 1, size)):
            near, far = (
                padded[(*before, slice(at, at + size), ...)] for at in (reach - step, reach + step)
            )
            x = x + float(taps[reach + step]) * (near + far)
    return x
