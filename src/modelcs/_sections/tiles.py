"""Which known traces predict which missing ones. Places are (..., lateral axes)."""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

# Few traces keep events straight, and are quick; more resolve slopes no better.
_ON_LINE, _ON_PLANE = 8, 20
_MOST_TARGETS = 16


class Tiles(NamedTuple):
    """Each tile has some known traces, and predicts some others."""

    known: NDArray[Any]
    """(tiles, traces, axes)."""
    targets: NDArray[Any]
    """(tiles, count, axes)."""
    weights: NDArray[Any]
    """(tiles, count). They are zero where targets only fill up the row."""

    def part(self, rows: slice) -> "Tiles":
        """Some of the tiles."""
        count = np.count_nonzero(self.weights[rows], axis=1).max()
        return Tiles(self.known[rows], self.targets[rows, :count], self.weights[rows, :count])


def tiles(missing: NDArray[np.bool_]) -> Tiles:
    """For a line or a plane of traces, with some of each kind."""
    rows = []
    for known, targets, weights in (_on_line if missing.ndim == 1 else _on_plane)(missing):
        for at in range(0, len(targets), _MOST_TARGETS):
            slots = np.arange(at, at + _MOST_TARGETS)
            used = np.minimum(slots, len(targets) - 1)
            rows.append((known, targets[used], weights[used] * (slots == used)))
    return Tiles(*map(np.array, zip(*rows, strict=True)))


def _on_line(missing: NDArray[np.bool_]) -> list[Any]:
    """Runs of known traces that overlap by half, however far apart those are."""
    known, lost = np.flatnonzero(~missing), np.flatnonzero(missing)
    size, found = min(_ON_LINE, len(known)), []
    last = len(known) - size
    for start in np.linspace(0, last, 1 + -(-2 * last // size)).round().astype(int):
        run = known[start : start + size]
        low, high = np.searchsorted(
            lost, [run[0] if start else -1, run[-1] if start < last else np.inf]
        )
        rank = np.interp(lost[low:high], run, np.arange(size))
        found.append((run[:, None], lost[low:high, None], np.sin(np.pi * (rank + 0.5) / size) ** 2))
    return found


def _on_plane(missing: NDArray[np.bool_]) -> list[Any]:
    """Square cells, each with the known traces that are nearest to its missing ones."""
    from scipy.spatial import KDTree

    known, lost = np.argwhere(~missing), np.argwhere(missing)
    cell = lost // 3 @ [missing.shape[1], 1]
    order, tree, found = np.argsort(cell, kind="stable"), KDTree(known), []
    for targets in np.split(lost[order], np.flatnonzero(np.diff(cell[order])) + 1):
        nearest = tree.query(targets.mean(axis=0), [*range(1, 1 + min(_ON_PLANE, len(known)))])[1]
        found.append((known[nearest], targets, np.ones(len(targets))))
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
