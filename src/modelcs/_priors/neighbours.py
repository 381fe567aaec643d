"""What an entry's neighbours say about it.

An entry's own observation never enters its features. The prior that they give is therefore
independent of that observation's noise, which is what keeps the messages honest.
"""

from typing import NamedTuple

from .._backend import Array, backend_of
from .._models.layout import Layout
from .protocol import SupportPrior

# One of each pair of opposite offsets, as (rows, columns).
_WINDOW = [(i, j) for j in range(4) for i in range(-2, 3) if j or i > 0]
_NEAR = [(i, j) for i, j in _WINDOW if abs(i) < 2 and j < 3]
_ARM = range(4, 8)  # columns that are pooled, to follow long and nearly level layers


class Context(NamedTuple):
    """Features of every entry, each of shape (signals, features, entries)."""

    values: Array | None
    """Sums of observations on opposite sides, which predict the entry's value."""
    loudness: Array
    """The constant 1, and log energies of the surroundings, which predict the entry's size."""


class _Shifts:
    """Views of images moved by some rows and columns, with zeros beyond their edges."""

    _COLUMNS = _ARM[-1]

    def __init__(self, images: Array, rows: int = 2) -> None:
        self._rows = rows
        backend, (count, height, width) = backend_of(images), images.shape
        side = backend.full((count, height, self._COLUMNS), 0, backend.dtype(images))
        cap = backend.full((count, self._rows, width + 2 * self._COLUMNS), 0, backend.dtype(images))
        wide = backend.xp.concat([side, images, side], axis=2)
        self._padded, self._shape = backend.xp.concat([cap, wide, cap], axis=1), (height, width)

    def __call__(self, down: int, right: int) -> Array:
        top, left = self._rows + down, self._COLUMNS + right
        return self._padded[:, top : top + self._shape[0], left : left + self._shape[1]]

    def pair(self, down: int, right: int) -> Array:
        return self(down, right) + self(-down, -right)


def no_context(r: Array) -> Context:
    """The features of independent entries."""
    xp = backend_of(r).xp
    return Context(None, xp.ones_like(xp.real(r))[:, None, :])


def context(
    layout: Layout, r: Array, variance: Array, support: SupportPrior, isotropic: bool
) -> Context:
    """The features for observations `r` whose noise has a typical `variance`, (signals, 1).

    A signal is seen as an image: one row if it has one axis, and slices in a stack if many.
    If `isotropic`, rows far above and below count as much as columns far to the sides.
    """
    backend = backend_of(r)
    xp, count = backend.xp, r.shape[0]
    images = xp.reshape(layout.shaped(r), (count, -1, layout.shape[-1]))
    energy = backend.energy(images) / variance[:, :, None]

    def flat(image: Array) -> Array:
        return layout.flat(xp.reshape(image, (count, *layout.shape)))

    at, rows = _Shifts(images), range(1 - images.shape[1], images.shape[1])
    values = [at.pair(i, j) for i, j in _WINDOW if i in rows]
    values += [
        sum((at.pair(i, j) for j in _ARM[1:]), at.pair(i, _ARM[0])) for i in (-1, 0, 1) if i in rows
    ]
    if isotropic and images.shape[1] > _ARM[0]:
        strips = _Shifts(images + at.pair(0, 1) + at.pair(0, 2), _ARM[-1])
        values += [strips.pair(3, 0), strips.pair(4, 0) + strips.pair(5, 0)]
        values += [strips.pair(3, 4) + strips.pair(-3, 4)]
    if backend.dtype(r).kind == "c":  # so that real slopes can turn the phase
        values += [1j * (at(i, j) - at(-i, -j)) for i, j in _NEAR if i in rows]

    at = _Shifts(energy)
    upright, level = at.pair(1, 0), at.pair(0, 1)
    row = level + sum(at.pair(0, j) for j in range(2, 5))
    band = _Shifts(row + energy)
    ring = upright + level + at.pair(1, 1) + at.pair(-1, 1)
    means = (
        upright / 2,
        level / 2,
        ring / 8,
        row / 8,
        (row + band.pair(1, 0) + band.pair(2, 0)) / 44,
    )
    energies = [*map(flat, means), *support.relatives(flat(energy))]
    loudness = [xp.ones_like(energies[0])] + [xp.log((mean + 1) / 2) for mean in energies]
    return Context(xp.stack([flat(f) for f in values], axis=1), xp.stack(loudness, axis=1))
