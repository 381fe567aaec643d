"""What an entry's neighbours say about it.

An entry's own observation never enters its features. The prior that they give is therefore
independent of that observation's noise, as expectation propagation requires.
"""

import functools
from collections.abc import Iterable
from typing import NamedTuple

from .._backend import Array, Stencils, backend_of
from .._models.layout import Layout
from .protocol import SupportPrior

# One of each pair of opposite offsets, as (rows, columns).
_WINDOW = [(i, j) for j in range(4) for i in range(-2, 3) if j or i > 0]
_NEAR = [(i, j) for i, j in _WINDOW if abs(i) < 2 and j < 3]
_ARMS = [[(i, j) for j in range(4, 8)] for i in (-1, 0, 1)]  # follow long and nearly level layers
_STRIPS = [
    [(i, j) for i in rows for middle in middles for j in range(middle - 2, middle + 3)]
    for rows, middles in (([3], [0]), ([4, 5], [0]), ([3], [-4, 4]))
]
_SURROUNDINGS = [
    [(1, 0)],
    [(0, 1)],
    [(1, 0), (0, 1), (1, 1), (-1, 1)],
    [(0, j) for j in range(1, 5)],
    [(i, j) for i in range(3) for j in range(-4, 5) if i or j > 0],
]


class Context(NamedTuple):
    """Features of every entry, each of shape (signals, features, entries)."""

    values: Array
    """Sums of observations on opposite sides, which predict the entry's value; and last, to be
    predicted, its own observation."""
    log_energy: Array
    """The constant 1, and log energies of the surroundings, which predict the entry's size."""


def _both_sides(
    offsets: Iterable[tuple[int, int]], weight: float
) -> dict[tuple[int, int], complex]:
    return {(side * i, side * j): weight for i, j in offsets for side in (1, -1)}


@functools.cache
def _stencils(height: int, isotropic: bool, is_complex: bool) -> tuple[Stencils, Stencils]:
    groups = [[offset] for offset in _WINDOW] + _ARMS
    groups = [group for group in groups if abs(group[0][0]) < height]
    groups += _STRIPS if isotropic and height > 4 else []
    turns = [{(i, j): 1j, (-i, -j): -1j} for i, j in _NEAR if is_complex and abs(i) < height]
    # With the turns, real slopes can change the phase.
    values: list[dict[tuple[int, int], complex]] = [
        *(_both_sides(group, 1.0) for group in groups),
        *turns,
        {(0, 0): 1.0},
    ]
    means = [_both_sides(group, 0.5 / len(group)) for group in _SURROUNDINGS]
    return Stencils(values), Stencils(means)


def context(layout: Layout, r: Array, support: SupportPrior, isotropic: bool) -> Context:
    """The features for observations `r` whose noise has a typical variance of 1.

    A signal is seen as an image: one row if it has one axis, and slices in a stack if many.
    If `isotropic`, rows far above and below count as much as columns far to the sides.
    """
    backend, (count, n) = backend_of(r), r.shape
    xp, is_complex = backend.xp, backend.dtype(r).kind == "c"
    images = xp.reshape(layout.shaped(r), (count, -1, layout.shape[-1]))
    energy = backend.energy(images)
    sums, means = _stencils(min(images.shape[1], 5), isotropic, is_complex)

    def flat(features: Array) -> Array:
        return xp.reshape(layout.flat(xp.reshape(features, (-1, *layout.shape))), (count, -1, n))

    around = flat(backend.filtered(energy, means))
    if relatives := support.relatives(flat(energy)[:, 0, :]):
        around = xp.concat([around, xp.stack(relatives, axis=1)], axis=1)
    around *= 0.5
    around += 0.5
    log_energy = xp.concat([xp.ones_like(around[:, :1, :]), xp.log(around)], axis=1)
    return Context(flat(backend.filtered(images, sums)), log_energy)
