"""The heaviest single path within a budget, and the paper's HeadApprox, which repeats it."""

import math
import time
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ..._resources import require_memory, thread_map

_STATES_PER_CALL = 2**26


def _tables(
    halves: list[tuple[NDArray[Any], int | None]], budget: int, deadline: float
) -> list[NDArray[Any]]:
    """For each run of columns and the row before it: the best weights on entering the next."""
    from ..._kernels.projections.budget_table import advance

    height = halves[0][0].shape[1]
    tables = [np.zeros((height, budget + 1)) for _ in halves]
    for table, (_, start) in zip(tables, halves, strict=True):
        if start is not None:
            table[np.abs(np.arange(height) - start)[:, None] > np.arange(budget + 1)] = -1e300
    stretch = max(1, _STATES_PER_CALL // tables[0].size)
    for at in range(0, len(halves[0][0]), stretch):
        if time.monotonic() > deadline:
            raise TimeoutError
        parts = [np.array(columns[at : at + stretch], order="C") for columns, _ in halves]
        jobs = list(zip(tables, parts, strict=True))
        if parts[0].size * budget > _STATES_PER_CALL // 32:
            thread_map(lambda job: advance(*job), jobs)
        else:
            for job in jobs:
                advance(*job)
    return tables


def best_path(weights: NDArray[Any], budget: int, deadline: float = math.inf) -> NDArray[Any]:
    """The row in each column, for `weights` indexed [column, row].

    Hirschberg's division keeps two tables of rows x budget and not one for every column: tables
    from both ends fix the middle column's row and each half's budget, and the halves follow alike.
    The halves share the budget, so all of this costs twice the first pass.
    """
    width, height = weights.shape
    budget = min(budget, (width - 1) * (height - 1))
    require_memory(
        18 * height * (budget + 1),
        f"the path program's table for {height} rows and budget {budget}",
        'use head_oracle(method="auto"), or project without exact=True',
    )
    path = np.empty(width, np.int64)
    # Columns from `first` up to `last`, the rows just outside them, and what they may spend.
    pending: list[tuple[int, int, int | None, int | None, int]] = [(0, width, None, None, budget)]
    while pending:
        first, last, before, after, budget = pending.pop()
        if not budget and (level := after if before is None else before) is not None:
            path[first:last] = level
            continue
        middle = (first + last) // 2
        low, high = 0, height
        for edge in (before, after):
            if edge is not None:
                low, high = max(low, edge - budget), min(high, edge + budget + 1)
        band = weights[:, low:high]
        start, end = (None if row is None else row - low for row in (before, after))
        halves = [(band[first:middle], start), (band[middle + 1 : last][::-1], end)]
        left, right = _tables(halves, budget, deadline)
        left += right[:, ::-1]
        left += band[middle, :, None]
        offset, spent = divmod(int(np.argmax(left)), budget + 1)
        del left, right
        path[middle] = centre = offset + low
        parts = (
            (first, middle, before, centre, spent),
            (middle + 1, last, centre, after, budget - spent),
        )
        pending += [part for part in parts if part[0] < part[1]]
    return path


def head_approx(weights: NDArray[np.float64], paths: int, budget: int) -> NDArray[np.bool_]:
    """Algorithm 5 of the paper: path i is the best that is left, within `budget // i`."""
    remaining, support = weights.T.copy(), np.zeros(weights.shape, bool)
    columns = np.arange(len(remaining))
    for i in range(1, paths + 1):
        path = best_path(remaining, budget // i)
        remaining[columns, path] = 0
        support[path, columns] = True
    return support
