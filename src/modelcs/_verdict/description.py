"""The smallest model that describes the entries that were found.

Plain sparsity and paths compete by description length. A model needs about `k + log_size`
measurements, and the one that needs fewer is chosen.
"""

import functools
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from .._models.base import Model, Sparse
from .._models.paired import Paired
from .._models.paths.cemd import CEMD
from .._problem.answers import Sizes
from .._problem.problem import Problem

_FEWEST_COLUMNS = 4  # with fewer, any entries pass for paths
_STRAYS = 0.25  # entries in a column, on average, that may be peaks of the noise beside the paths


@dataclass(frozen=True)
class Entries:
    """The entries of a whole batch, on the host, one signal's after another's."""

    signals: NDArray[Any]
    places: NDArray[Any]
    energies: NDArray[np.float64]
    count: int
    """Of the batch's signals."""

    def total(self, values: NDArray[Any] | None = None) -> NDArray[np.float64]:
        """For each signal: the sum of a value for each entry, or else the number of its entries."""
        return np.bincount(self.signals, values, self.count).astype(float)

    def by(self, labels: NDArray[Any], count: int) -> NDArray[Any]:
        """How many have each of `count` labels, (signals, count)."""
        totals = np.bincount(self.signals * count + labels, None, self.count * count)
        return totals.reshape(-1, count)

    def where(self, mask: NDArray[np.bool_]) -> "Entries":
        """Only some of them."""
        return Entries(self.signals[mask], self.places[mask], self.energies[mask], self.count)


@functools.lru_cache(4096)
def _built_in(shape: tuple[int, ...], k: int, paths: int, budget: int) -> Model:
    return CEMD(shape, paths, budget) if paths else Sparse(shape, k)


def model_of(like: Model, k: int, paths: int = 0, budget: int = 0) -> Model:
    """The model with those `Sizes`, for signals of the same kind as `like`'s."""
    if isinstance(like, Paired):
        return Paired(model_of(like.inner, -(-k // 2)))
    return _built_in(tuple(like.shape), min(max(k, 1), like.size), paths, budget)


def distinct_models(like: Model, *sizes: NDArray[Any]) -> tuple[list[Model], NDArray[Any]]:
    """`model_of` for each different set of sizes, and which of them each signal has."""
    if max(map(len, sizes)) == 1:
        return [model_of(like, *(int(size[0]) for size in sizes))], np.zeros(1, int)
    table = np.stack(np.broadcast_arrays(*sizes), axis=1).astype(np.int64)
    keys = functools.reduce(lambda key, size: key * (size.max() + 1) + size, table.T)
    _, first, which = np.unique(keys, return_index=True, return_inverse=True)
    return [model_of(like, *row) for row in table[first].tolist()], which


def _sizes(like: Model, k: NDArray[Any], paths: NDArray[Any], budget: NDArray[Any]) -> Sizes:
    models, which = distinct_models(like, k, paths, budget)
    k, log_size = np.array([(model.k, model.log_size) for model in models])[which].T
    return Sizes(k.astype(int), paths, budget, log_size)


def may_have_paths(model: Model) -> bool:
    """Whether its signals have rows, and enough columns."""
    is_wide = len(model.shape) == 2 and model.shape[1] >= _FEWEST_COLUMNS
    return is_wide and not isinstance(model, Paired)


def describe(
    problem: Problem, entries: Entries, count: NDArray[Any], is_exact: NDArray[np.bool_]
) -> Sizes:
    """With noise, `count` is how many entries there would be without it, and some may be strays."""
    model, none = problem.model, np.zeros(entries.count, int)
    if isinstance(model, Paired):
        pairs = np.unique(entries.signals * model.size + entries.places % model.inner.size)
        count = np.maximum(count, 2 * np.bincount(pairs // model.size, None, entries.count))
    plain = _sizes(model, np.ceil(count), none, none)
    if not may_have_paths(model) or not len(entries.places):
        return plain
    height, width = model.shape
    order: Any = "F" if problem.layout.column_major else "C"
    row, column = np.unravel_index(entries.places, model.shape, order)
    filled = entries.by(column, width)
    most = filled.max(axis=1)
    paths = np.where(is_exact, most, np.clip(np.ceil(count / width - _STRAYS), 1, most)).astype(int)
    paths[paths * width > plain.k + plain.log_size] = 0  # no budget could make up for that
    if not paths.any():
        return plain

    # Each column's largest entries, as a table of their rows.
    order = np.lexsort((-entries.energies, column, entries.signals))
    signal, row, column = entries.signals[order], row[order], column[order]
    rank = np.arange(len(order)) - (np.cumsum(filled) - filled.ravel())[signal * width + column]
    rows, is_kept = np.full((entries.count, paths.max(), width), np.nan), rank < paths[signal]
    rows[signal[is_kept], rank[is_kept], column[is_kept]] = row[is_kept]
    moved = np.nansum(np.abs(np.diff(np.sort(rows, axis=1), axis=2)), axis=(1, 2))
    typical = np.ceil(_typical_step(rows, height) * paths * (width - 1))
    budget = np.where(is_exact & (filled.min(axis=1) == most), moved, typical).astype(int)
    found = _sizes(model, plain.k, paths, budget)
    is_shorter = found.k + found.log_size < plain.k + plain.log_size
    both: Any = zip(vars(found).values(), vars(plain).values(), strict=True)
    return Sizes(*(np.where(is_shorter, *pair) for pair in both))


def _typical_step(rows: NDArray[np.float64], height: int) -> NDArray[np.float64]:
    """The mean distance from an entry to the nearest in the next column.

    Where a path's entry is lost in the noise that distance is far too long, so such steps are
    capped at a few times the median.
    """
    steps = np.fmin.reduce(np.abs(rows[:, :, None, :-1] - rows[:, None, :, 1:]), axis=2)
    steps = np.sort(steps.reshape(len(rows), -1))
    count = np.count_nonzero(steps == steps, axis=1)
    median = np.take_along_axis(steps, count[:, None] // 2, axis=1)
    total = np.nansum(np.minimum(steps, 3 * median + 3), axis=1)
    return np.where(count > 0, total / np.maximum(count, 1), height)
