"""A prior on dense signals in which few neighbouring samples differ:

    -log p(x) = c/2 sum over places of  log(e + floor^2),   e = sum over axes of |M D x|^2 / v

D takes the first differences along an axis, v is that axis's variance, and M makes the colours
uncorrelated. Near a given x this is bounded by a Gaussian with the precision `c / (e + floor^2)`,
as in iteratively reweighted least squares. Chartrand and Yin, "Iteratively reweighted
algorithms for compressive sensing", ICASSP 2008.

Signals are (signals, n) in C order, so that an axis's neighbours lie one stride apart.
"""

import functools
import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from .._backend import WORTH_COMPILING, Array, Batch, Resident, backend_of
from .._models.image import colours, extents

_STRENGTH = 1.5  # c: at 1, false edges in the noise linger; at 2, faint true ones are lost
_STRENGTH_IN_SERIES = 2.5  # where a false edge is one difference, and not a whole contour
# An estimate is smoothest where its prior said so, and learning from it alone would run away. So
# this share of what was first assumed is kept.
_KEPT = 0.25
_ALIKE = 0.8  # the correlation of the colours, before it is learned


@dataclass(frozen=True)
class Metric(Batch):
    """How strongly each axis is correlated. It is on the host."""

    variances: NDArray[np.float64]
    """v, (signals, axes), with a geometric mean of 1."""
    colour: NDArray[np.float64]
    """`(M M^T)^-1`, (signals, colours, colours), with a mean diagonal of 1."""

    @classmethod
    def first(cls, shape: tuple[int, ...]) -> "Metric":
        """Before anything is learned."""
        count = max(colours(shape), 1)
        return cls(np.ones((1, len(extents(shape)))), (_ALIKE + (1 - _ALIKE) * np.eye(count))[None])


@functools.lru_cache(4)
def _axes(shape: tuple[int, ...]) -> list[tuple[int, Resident]]:
    """Each one's stride, and which samples have a next neighbour along it."""
    strides = [math.prod(shape[axis + 1 :]) for axis in range(len(extents(shape)))]
    index = np.arange(math.prod(shape))
    return [(s, Resident(index // s % n < n - 1)) for s, n in zip(strides, shape, strict=False)]


def _ahead(x: Array, stride: int) -> Array:
    return backend_of(x).xp.roll(x, -stride, axis=1)


class Precision(NamedTuple):
    """A matrix, by its product and its diagonal."""

    times: Callable[[Array], Array]
    diagonal: Array
    beside: Array | None
    """The next diagonal, if there are no others."""


class Edges:
    """The differences of some signals, under a metric."""

    def __init__(self, x: Array, shape: tuple[int, ...], metric: Metric) -> None:
        backend, self._shape, self._metric = backend_of(x), shape, metric
        self._real, self._colours = np.finfo(backend.dtype(x)).dtype, max(colours(shape), 1)
        self._x, self._mix = x, None
        if self._colours > 1:
            values, vectors = np.linalg.eigh(metric.colour)
            self._mix = backend.upload(vectors / np.sqrt(values)[:, None], backend.dtype(x))
        self._inverse = backend.upload(1 / metric.variances, self._real)
        parts = (self._by_place(backend.energy(d)) for d in self._differences(self._mixed(x)))
        self._parts = list(parts)
        self.energy: Any = sum(e * self._inverse[:, a : a + 1] for a, e in enumerate(self._parts))
        """e, (signals, places)."""

    def _differences(self, x: Array) -> Any:
        keep = backend_of(x).keep
        return (
            keep(_ahead(x, stride) - x, inside.like(x)) for stride, inside in _axes(self._shape)
        )

    def _mixed(self, x: Array, back: bool = False) -> Array:
        if self._mix is None:
            return x
        xp, mix = backend_of(x).xp, self._mix.mT if back else self._mix
        return xp.reshape(xp.reshape(x, (x.shape[0], -1, self._colours)) @ mix, x.shape)

    def _by_place(self, values: Array) -> Any:
        """The mean over the colours."""
        if self._colours == 1:
            return values
        return sum(values[:, at :: self._colours] for at in range(self._colours)) / self._colours

    def _by_sample(self, values: Array) -> Array:
        xp, shape = backend_of(values).xp, (*values.shape, self._colours)
        return xp.reshape(xp.broadcast_to(values[..., None], shape), (values.shape[0], -1))

    def learned(self, floor: Array) -> Metric:
        """From the directions of the differences, so that a few strong edges do not decide."""
        backend, count = backend_of(floor), self._colours
        xp, weights, first = backend.xp, 1 / (self.energy + floor**2), Metric.first(self._shape)
        sums = [backend.dot(each, weights) for each in self._parts]
        for each in self._differences(self._x) if count > 1 else ():
            each = xp.reshape(each, (each.shape[0], -1, count))
            scatter = xp.real((backend.conj(each) * weights[..., None]).mT @ each)
            sums.append(xp.reshape(scatter, (each.shape[0], -1)))
        table = np.nan_to_num(backend.download(xp.concat(sums, axis=1)).astype(float)) + 1e-200
        seen, scatter = np.split(table, [len(self._parts)], axis=1)
        variances = _KEPT + (1 - _KEPT) * seen / seen.mean(axis=1, keepdims=True)
        variances /= np.exp(np.log(variances).mean(axis=1, keepdims=True))
        if count == 1:
            return first.replace(variances=variances)
        scatter = scatter.reshape(len(table), -1, count, count).sum(axis=1)
        scatter *= count / np.trace(scatter, axis1=1, axis2=2)[:, None, None]
        return Metric(variances, _KEPT * first.colour + (1 - _KEPT) * scatter)

    def precision(self, floor: Array, noise: Array) -> "Precision":
        """That of the Gaussian, times the variance of the `noise`."""
        strength = _STRENGTH if len(self._shape) > 1 else _STRENGTH_IN_SERIES
        backend, weights = backend_of(floor), strength * noise / (self.energy + floor**2)
        weights, axes = self._by_sample(weights), _axes(self._shape)
        table = [
            (stride, backend.keep(weights * self._inverse[:, at : at + 1], inside.like(weights)))
            for at, (stride, inside) in enumerate(axes)
        ]
        diagonal: Any = sum(each + _ahead(each, -stride) for stride, each in table)
        if self._colours > 1:
            own = np.linalg.inv(self._metric.colour).diagonal(axis1=1, axis2=2)
            parts = backend.xp.reshape(diagonal, (diagonal.shape[0], -1, self._colours))
            parts = parts * backend.upload(own[:, None], self._real)
            diagonal = backend.xp.reshape(parts, diagonal.shape)

        def times(x: Array) -> Array:
            return self._mixed(_laplacian(self._mixed(x), table), back=True)

        return Precision(times, diagonal, -table[0][1] if len(self._shape) == 1 else None)


def _laplacian(x: Any, table: list[tuple[int, Any]]) -> Array:
    """`D^T W D x`, from each axis's stride and weights."""
    if isinstance(x, np.ndarray) and x.shape[1] >= WORTH_COMPILING and x.dtype.kind == "f":
        from .._kernels.inference.pictures import add_laplacian

        out: Any = np.zeros(x.shape, x.dtype)
        for stride, weights in table:
            add_laplacian(np.ascontiguousarray(x), np.ascontiguousarray(weights), stride, out)
        return out
    flows = ((stride, weights * (x - _ahead(x, stride))) for stride, weights in table)
    return functools.reduce(backend_of(x).xp.add, (f - _ahead(f, -stride) for stride, f in flows))
