"""The CEMD projection inside a recovery, which one kernel does for a whole batch."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ..._resources import in_shares
from ..oracle import Memory
from .grid import flow_unit


def choose(
    weights: NDArray[np.float64], paths: int, budget: int, memories: Sequence[Memory]
) -> NDArray[np.bool_]:
    """Supports within a positive budget, for weights (signals, rows, columns)."""
    from ..._kernels.flows import price_search
    from ..._kernels.flows.grid_threshold import Workspace

    count, height, width = weights.shape
    columns = np.ascontiguousarray(weights.mT)
    still = np.sort(np.argsort(-columns.sum(axis=1), kind="stable")[:, :paths])
    rows: NDArray[Any] = np.repeat(still[:, None, :], width, axis=1)
    numbers = np.zeros((count, price_search.MEMORY))
    for at, memory in enumerate(memories):
        if memory:
            rows[at], numbers[at] = memory["rows"], memory["numbers"]

    def search(part: slice) -> None:
        ranked, unit = -np.sort(-columns[part]), flow_unit(height, width)
        given = columns[part], ranked, ranked[..., paths - 1].copy(), still[part], budget, unit
        spaces = price_search.Routes.of(width, paths), Workspace.of(height, width, paths)
        price_search.choose(*given, numbers[part], rows[part], *spaces)

    in_shares(search, count, height * width)
    for at, memory in enumerate(memories):
        memory.update(rows=rows[at], numbers=numbers[at])
    supports = np.zeros(weights.shape, bool)
    np.put_along_axis(supports, rows.mT, True, axis=1)
    return supports
