"""The CEMD projection inside a recovery, where each call is much like the one before."""

import numpy as np
from numpy.typing import NDArray

from ..oracle import Memory
from .grid import Grid
from .search import Search

_GAP = 5e-3


def choose(
    weights: NDArray[np.float64], paths: int, budget: int, memory: Memory
) -> NDArray[np.bool_]:
    """A support within the budget, found from the last call's price, threshold and paths.

    Early in a large recovery the input is mostly noise, where flows are slow and no support is
    much better than the next. So their work is limited, and greedy paths stand in beyond that.
    """
    grid = Grid(weights, paths, effort=1.5 * weights.size + 2**18)
    # The price keeps in step with the entries that miss the support.
    price = memory.get("price", 0.0) * grid.outside
    search = Search(grid, budget, known := grid.route(memory["rows"]) if memory else None)

    start = memory.get("start")
    if known and start and 0 < known.loss <= 2 * price * budget and price > start.price / 2:
        grid.start = start._replace(price=price)  # little has changed: one flow may do
        if (route := search.probe(price)) and not search.within(_GAP):
            search.offer(route, known)
            price *= min(max(route.cost / budget, 0.5), 2.0)
    if not (known and search.within(_GAP if search.price else 0.0)):
        search.run(lambda at: at.within(_GAP), price)

    memory["rows"] = search.best.rows
    if search.price and grid.outside:
        memory.update(price=search.price / grid.outside, start=grid.start)
    return grid.support(search.best)
