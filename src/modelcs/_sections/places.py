"""Where the known traces lie, and where others are wanted.

The slope model's unit of position is a third to all of the usual distance between known traces.
So it treats a fine grid as it does a coarse one.
"""

import warnings
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from .._backend import ArrayLike, as_numbers, to_host

_SAME = 1e-6  # of the usual spacing: nearer positions are one
_FAR = 10.0  # usual spacings beyond the data, where little of it is left in a prediction


class Places(NamedTuple):
    """`known` and `wanted` are (count, lateral axes), and on a line in rising order."""

    rows: NDArray[Any]
    """The number, in the data, of each known trace."""
    known: NDArray[Any]
    wanted: NDArray[Any]
    sources: NDArray[Any]
    """For each trace of the result, its number among the known and then the wanted."""


def on_grid(is_live: NDArray[np.bool_]) -> Places:
    """For a line or a plane, in which the other traces are wanted."""
    grid = np.atleast_1d(is_live.squeeze())
    known, wanted = np.argwhere(grid), np.argwhere(~grid)
    order = np.argsort(~grid.ravel(), kind="stable")
    unit = 1.0
    if len(known) > 1:  # by the distances to the nearest, so that one wide gap changes nothing
        unit = max(1.0, _spacing(known) / 3)
    return Places(order[: len(known)], known / unit, wanted / unit, np.argsort(order))


def _spacing(known: NDArray[Any]) -> float:
    """The usual distance between neighbours, on the axis where that is least."""
    spacings = []
    for turn in range(known.shape[1]):
        steps = np.diff(known[np.lexsort(np.roll(known, turn, axis=1).T)], axis=0)
        inline = np.abs(steps[np.count_nonzero(steps, axis=1) == 1].sum(axis=1))
        spacings += [float(np.median(inline))] if len(inline) else []
    return min(spacings, default=1.0)


def _coordinates(name: str, values: ArrayLike) -> NDArray[np.float64]:
    found = np.atleast_1d(to_host(as_numbers(name, values)[0]))
    if found.ndim > 1 or found.dtype.kind == "c":
        raise ValueError(f"{name} must be real and have one dimension, got {found.shape}")
    return found.astype(float)


def on_line(
    is_live: NDArray[np.bool_],
    lateral: tuple[int, ...],
    positions: ArrayLike | None,
    at: ArrayLike | None,
) -> Places:
    """For a section with the user's coordinates."""
    if len(lateral) > 1:
        raise ValueError("positions and at are for sections; a volume must lie on a regular grid")
    given = (
        np.arange(float(len(is_live)))
        if positions is None
        else _coordinates("positions", positions)
    )
    if len(given) != len(is_live):
        raise ValueError(
            f"positions must have {len(is_live)} entries, one for each trace; got {len(given)}"
        )
    asked = given if at is None else _coordinates("at", at)
    rows = np.flatnonzero(is_live)[np.argsort(given[is_live])]
    known, gaps = given[rows], np.diff(given[rows])
    spacing = float(np.median(gaps[gaps > 0])) if gaps.any() else 1.0
    if len(twice := np.flatnonzero(gaps <= _SAME * spacing)):
        raise ValueError(
            f"positions repeats {known[twice[0]]:g}, for traces {rows[twice[0]]} and "
            f"{rows[twice[0] + 1]}; average such traces, or mark all but one as missing"
        )
    beyond = np.maximum(known[0] - asked, asked - known[-1]) / spacing
    if at is not None and beyond.max() > _FAR:
        warnings.warn(
            f"{np.count_nonzero(beyond > _FAR)} points of at lie far outside the data, which runs "
            f"from {known[0]:g} to {known[-1]:g}; are both in one unit?",
            stacklevel=3,
        )
    nearest = np.searchsorted((known[1:] + known[:-1]) / 2, asked)
    is_new = np.abs(asked - known[nearest]) > _SAME * spacing
    wanted, numbers = np.unique(asked[is_new], return_inverse=True)
    nearest[is_new] = len(known) + numbers
    known, wanted = [(each[:, None] - known[0]) * (2 / spacing) for each in (known, wanted)]
    return Places(rows, known, wanted, nearest)
