"""The network in which each length of step has its own cost."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from ..._resources import require_memory
from .network import Network, Route


class Steps(Network):
    """Solves by the successive shortest paths of `_kernels.flows.step_flow`."""

    def __init__(self, weights: NDArray[np.float64], paths: int, costs: NDArray[Any]) -> None:
        super().__init__(weights, paths)
        self.step_costs = costs
        self.must_stay_still = bool(costs[1:].all())
        self._arcs = weights.size * (2 * len(costs) + 3)
        require_memory(16 * self._arcs, "the flow network", "shorten step_costs, or use CEMD")
        self._table = np.append(costs, np.inf)

    def price_of(self, distance: NDArray[Any]) -> NDArray[Any]:
        """The cost of each step, which is infinite where it is barred."""
        return self._table[np.minimum(np.abs(distance), len(self.step_costs))]

    def moves(self, left: NDArray[Any], right: NDArray[Any]) -> NDArray[Any]:
        return self.price_of(left - right).sum(axis=1)

    def rounding(self, price: float) -> float:
        return 1e-13 * (self.most + price * self.paths * self.width * self.step_costs.max())

    def free(self) -> Route:
        return self.solve(0.0)

    def cover(self) -> Route | None:
        pattern = Steps((self.weights > 0).T.astype(float), self.paths, self.step_costs)
        dearest = self.paths * self.width * self.step_costs.max()
        found = pattern.solve(0.5 / dearest if dearest else 0.0)
        return None if found.loss else self.route(found.rows, found.costs)

    def solve(self, price: float) -> Route:
        from ..._kernels.flows.step_flow import FREE, add_path

        costs, size = self.ranked[:, :1] - self.weights, self.weights.size
        potential, (before, after) = np.zeros(2 * size + 1), np.full((2, size), FREE)
        heap = np.empty(self._arcs), np.empty(self._arcs, np.int64)
        for _ in range(self.paths):
            add_path(costs, price * self.step_costs, potential, before, after, *heap)
        used = np.flatnonzero(before != FREE).reshape(self.width, self.paths)
        steps = self.price_of(after[used[:-1]] - self.height - used[:-1])
        return self.route(used % self.height, steps.sum(axis=1))

    def link(self, route: Route) -> NDArray[Any]:
        """The route's rows, reordered in each column so that paths take the cheapest steps."""
        from scipy.optimize import linear_sum_assignment

        rows = route.rows.copy()
        for j in range(1, self.width):
            rows[j] = rows[
                j, linear_sum_assignment(self.price_of(rows[j - 1, :, None] - rows[j]))[1]
            ]
        return rows
