"""Cutting a dense signal into patches, and what their covariances are first taken to be."""

import functools
import itertools
import math
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from .._backend import Array, backend_of, rearranged
from .._models.image import colours, extents
from .differences import Metric

# By the number of axes. Larger patches gain little, and cost the square of their samples.
_SIDES, _STRIDES = (48, 6, 3, 3), (4, 2, 2, 2)
_MOST_SAMPLES, _MOST_WORK = 90, 700  # in a patch; and in those that cover one sample
_DIRECTIONS = 12  # of edges in a plane
_ALONG, _ACROSS, _ISOTROPIC = 14.0, 2.5, 3.0  # correlation lengths in samples
_SMOOTH = (1.5, 3.0, 6.0, 12.0, 24.0)  # the same for a series


@dataclass(frozen=True)
class PatchGrid:
    """A patch spans all colours, and the whole of any short axis."""

    shape: tuple[int, ...]
    sides: tuple[int, ...]
    stride: int

    @classmethod
    @functools.lru_cache(16)
    def of(cls, shape: tuple[int, ...]) -> "PatchGrid":
        """For signals of that shape."""
        own, count = extents(shape), max(colours(shape), 1)
        side, stride = _SIDES[len(own) - 1], _STRIDES[len(own) - 1]
        side = min(side, max(own) // 4 * 2)
        while count * math.prod(min(side, each) for each in own) > _MOST_SAMPLES:
            side -= 1
        grid = cls(shape, (*(min(side, each) for each in own), *shape[len(own) :]), stride)
        while grid.size * len(list(grid.offsets(0))) > _MOST_WORK:
            grid = cls(shape, grid.sides, grid.stride + 1)
        return grid

    @property
    def size(self) -> int:
        return math.prod(self.sides)

    @property
    def colours(self) -> int:
        return max(colours(self.shape), 1)

    def _moves(self) -> list[bool]:
        return [side < length for side, length in zip(self.sides, self.shape, strict=True)]

    def offsets(self, shift: int) -> Iterator[tuple[int, ...]]:
        """Each tiles the signal. They move with the `shift`, so that all places get their turn."""
        spans, stride = [], self.stride
        for axis, (side, moves) in enumerate(zip(self.sides, self._moves(), strict=True)):
            first = (shift + axis * (shift // stride)) % min(stride, side)
            spans.append(range(first, side, stride) if moves else range(1))
        return itertools.product(*spans)

    def mirrored(self, planes: Array) -> Array:
        """(signals, planes, *shape), with one patch before each axis that moves, and two after."""
        backend = backend_of(planes)
        for axis, (side, moves) in enumerate(zip(self.sides, self._moves(), strict=True)):
            if moves:
                index = np.pad(np.arange(self.shape[axis]), (side, 2 * side), "symmetric")
                planes = backend.xp.take(planes, backend.upload(index), axis=2 + axis)
        return planes

    def _counts(self, offset: tuple[int, ...]) -> list[int]:
        each = zip(self.shape, self.sides, offset, self._moves(), strict=True)
        return [-((at - side - n) // side) if moves else 1 for n, side, at, moves in each]

    def cut(self, padded: Array, offset: tuple[int, ...]) -> Array:
        """From `mirrored` to (signals, planes, patches, samples)."""
        pairs, axes = list(zip(self._counts(offset), self.sides, strict=True)), len(self.sides)
        spans = (slice(at, at + n * side) for at, (n, side) in zip(offset, pairs, strict=True))
        order = (0, *range(1, 2 * axes, 2), *range(2, 2 * axes + 1, 2))
        split, last = (-1, *itertools.chain(*pairs)), (*padded.shape[:2], -1, self.size)
        return rearranged(padded[(..., *spans)], split, order, last)

    def joined(self, patches: Array, offset: tuple[int, ...]) -> Array:
        """The inverse of `cut`, without the margins."""
        counts, axes = self._counts(offset), len(self.sides)
        order = (0, *itertools.chain(*((1 + at, 1 + at + axes) for at in range(axes))))
        last = (*patches.shape[:2], *(n * side for n, side in zip(counts, self.sides, strict=True)))
        whole = rearranged(patches, (-1, *counts, *self.sides), order, last)
        each = zip(self.shape, self.sides, offset, self._moves(), strict=True)
        spans = (slice(moves * (side - at), moves * (side - at) + n) for n, side, at, moves in each)
        return whole[(..., *spans)]

    @functools.cached_property
    def first_shapes(self) -> NDArray[np.float64]:
        """Covariances of patches less their means: (shapes, samples, samples)."""
        sides = self.sides[: len(extents(self.shape))]
        places = np.indices(sides).reshape(len(sides), -1).T
        lags, count = places[:, None] - places, len(places)
        distance = np.linalg.norm(lags, axis=2)[None]
        if len(sides) == 1:
            scaled = distance / np.array(_SMOOTH)[:, None, None]
            own = (1 + 2 * scaled + 4 * scaled**2 / 3) * np.exp(-2 * scaled)
        else:
            across = np.moveaxis(lags @ _normals(len(sides)).T, 2, 0)
            along = np.sqrt(np.maximum(distance**2 - across**2, 0))
            own = np.exp(-np.hypot(along / _ALONG, across / _ACROSS))
        centring = np.eye(count) - 1 / count
        own = centring @ np.concat([own, np.exp(-distance / _ISOTROPIC)]) @ centring
        return of_unit_variance(np.kron(own, Metric.first(self.shape).colour))


def _normals(axes: int) -> NDArray[np.float64]:
    """Those of the edges, as rows."""
    if axes == 2:
        angles = np.arange(_DIRECTIONS) * np.pi / _DIRECTIONS
        return np.stack([-np.sin(angles), np.cos(angles)], axis=1)
    steps = np.array(list(itertools.product((-1, 0, 1), repeat=axes)))[: 3**axes // 2]
    steps = steps[np.abs(steps).sum(axis=1) <= 6 - axes]
    return steps / np.linalg.norm(steps, axis=1, keepdims=True)


def of_unit_variance(shapes: NDArray[Any]) -> NDArray[np.float64]:
    """Covariances, scaled to a mean variance of 1."""
    return shapes * (shapes.shape[-1] / np.trace(shapes, axis1=-2, axis2=-1))[..., None, None]
