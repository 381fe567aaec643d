"""Which known traces are fitted together, and which places they predict.

Places are (..., lateral axes).
"""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

IN_PASSING = 1e-3
"""The weight of a tile's say in a trace that it holds, but that others answer for."""
_MOST_TARGETS = 16
_CELL = 3  # the side of the square that a tile on a plane answers for


class Tiles(NamedTuple):
    """Each field has one row for each tile. Weights say how far it answers for a trace."""

    members: NDArray[Any]
    """The numbers of its known traces."""
    known: NDArray[Any]
    """Their places."""
    own_weights: NDArray[Any]
    numbers: NDArray[Any]
    """Those of its targets."""
    targets: NDArray[Any]
    weights: NDArray[Any]
    """Zero where a target only fills up the row."""

    def part(self, rows: Any) -> "Tiles":
        """Some of the tiles."""
        count = max(1, np.count_nonzero(self.weights[rows], axis=1).max(initial=0))
        return Tiles(*(each[rows] for each in self[:3]), *(each[rows, :count] for each in self[3:]))


def tiles(known: NDArray[Any], wanted: NDArray[Any], size: int) -> Tiles:
    """Tiles of `size` traces that answer for all places, on a line in rising order or on a grid."""
    rows, size = [], min(size, len(known))
    cover = _on_line if known.shape[1] == 1 else _on_plane
    for members, own, numbers, weights in cover(known, wanted, size):
        for at in range(0, max(1, len(numbers)), _MOST_TARGETS):
            count = len(some := numbers[at : at + _MOST_TARGETS])
            rest = (0, _MOST_TARGETS - count)
            some = np.pad(some, rest, "edge") if count else np.full(_MOST_TARGETS, len(wanted))
            places = wanted[some] if count else known[members[[0] * _MOST_TARGETS]]
            share = np.pad(weights[at : at + count], rest)
            rows.append((members, known[members], own * (at == 0), some, places, share))
    return Tiles(*map(np.array, zip(*rows, strict=True)))


def _on_line(known: NDArray[Any], wanted: NDArray[Any], size: int) -> list[Any]:
    """Runs of known traces that overlap by half, however far apart those are."""
    last, found, ranks = len(known) - size, [], np.arange(size)

    def taper(rank: NDArray[Any]) -> NDArray[Any]:
        return np.sin(np.pi * (rank + 0.5) / size) ** 2

    for start in np.linspace(0, last, 1 + -(-2 * last // size)).round().astype(int):
        run = known[start : start + size, 0]
        ends = [run[0] if start else -np.inf, run[-1] if start < last else np.inf]
        numbers = np.arange(*np.searchsorted(wanted[:, 0], ends))
        found.append(
            (start + ranks, taper(ranks), numbers, taper(np.interp(wanted[numbers, 0], run, ranks)))
        )
    return found


def _on_plane(known: NDArray[Any], wanted: NDArray[Any], size: int) -> list[Any]:
    """Square cells, each with the known traces that are nearest to it."""
    from scipy.spatial import KDTree

    places = np.concatenate([known, wanted])
    grid = np.stack([np.unique(axis, return_inverse=True)[1] for axis in places.T], axis=1)
    cell = grid // _CELL @ [len(places), 1]
    order, tree, found = np.argsort(cell, kind="stable"), KDTree(known), []
    for inside in np.split(order, np.flatnonzero(np.diff(cell[order])) + 1):
        members = tree.query(places[inside].mean(axis=0), [*range(1, 1 + size)])[1]
        numbers = inside[inside >= len(known)] - len(known)
        found.append(
            (members, IN_PASSING + np.isin(members, inside), numbers, np.ones(len(numbers)))
        )
    return found


def plain_weights(known: NDArray[Any], targets: NDArray[Any]) -> NDArray[Any]:
    """Linear interpolation on a line, and inverse distances on a plane: (tiles, count, traces).

    A target that is one of the known traces is predicted from the others.
    """
    lags = (targets[:, :, None] - known[:, None]).astype(float)
    distance = np.linalg.norm(lags, axis=3)
    closeness = np.divide(1, distance, out=np.zeros_like(distance), where=distance > 0)
    if known.shape[2] == 1:  # only the nearest on each side
        sides = (closeness * (sign * lags[..., 0] > 0) for sign in (1, -1))
        closeness = (
            sum(side * (side == side.max(axis=2, keepdims=True)) for side in sides) + 0 * distance
        )
    else:
        closeness **= 4
    return closeness / np.maximum(closeness.sum(axis=2, keepdims=True), 1e-300)
