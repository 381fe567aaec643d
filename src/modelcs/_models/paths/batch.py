"""The projections on paths inside a recovery, which one kernel does for a whole batch.

Weights are (signals, rows, columns), and the budget is positive.
"""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from ..._resources import in_shares
from ..oracle import Memory
from .grid import flow_unit


def choose_on_grid(
    weights: NDArray[np.float64], paths: int, budget: int, memory: Memory
) -> NDArray[np.bool_]:
    """For CEMD. Each search starts where the signal's last one ended."""
    from ..._kernels.flows import price_search
    from ..._kernels.flows.grid_threshold import Workspace

    count, height, width = weights.shape
    columns, rows = _at_rest(weights, paths)
    still, numbers = rows[:, 0, :].copy(), np.zeros((count, price_search.MEMORY))
    if memory:
        rows, numbers = memory["rows"].copy(), memory["numbers"].copy()

    def search(part: slice) -> None:
        ranked, unit = -np.sort(-columns[part]), flow_unit(height, width)
        given = columns[part], ranked, ranked[..., paths - 1].copy(), still[part], budget, unit
        spaces = price_search.Routes.of(width, paths), Workspace.of(height, width, paths)
        price_search.choose(*given, numbers[part], rows[part], *spaces)

    in_shares(search, count, height * width)
    memory.update(rows=rows, numbers=numbers)
    return _supports(rows, height)


def choose_by_steps(
    weights: NDArray[np.float64], paths: int, costs: NDArray[Any], budget: float, gap: float
) -> NDArray[np.bool_]:
    """For steps of any `costs`."""
    from ..._kernels.flows.step_search import choose

    columns, rows = _at_rest(weights, paths)

    def search(part: slice) -> None:
        choose(columns[part], -np.sort(-columns[part]), costs, budget, gap, rows[part])

    in_shares(search, len(weights), weights[0].size * paths * len(costs))
    return _supports(rows, weights.shape[1])


def _at_rest(weights: NDArray[np.float64], paths: int) -> tuple[NDArray[Any], NDArray[Any]]:
    """The weights by column, and the heaviest paths that do not move, (signals, columns, paths)."""
    columns = np.ascontiguousarray(weights.mT)
    still = np.sort(np.argsort(-columns.sum(axis=1), kind="stable")[:, :paths])
    return columns, np.repeat(still[:, None, :], columns.shape[1], axis=1)


def _supports(rows: NDArray[Any], height: int) -> NDArray[np.bool_]:
    supports = np.zeros((len(rows), height, rows.shape[1]), bool)
    np.put_along_axis(supports, rows.mT, True, axis=1)
    return supports
