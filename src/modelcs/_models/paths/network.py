"""What the search over prices needs from a flow network."""

import functools
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray


@dataclass(frozen=True)
class Route:
    """A full support, with what it gives up and what it spends."""

    rows: NDArray[Any]
    """(columns, paths), increasing in each column."""
    losses: NDArray[np.float64]
    """For each column, the weight missed in comparison with its s largest entries."""
    costs: NDArray[Any]
    """For each pair of neighbouring columns, the cost of moving between them."""

    @functools.cached_property
    def loss(self) -> float:
        return float(self.losses.sum())

    @functools.cached_property
    def cost(self) -> float:
        return float(self.costs.sum())


class Network:
    """One signal's weights, indexed [column, row], and the best paths at each price of movement.

    Supports are compared by their loss and not their weight: a sum of non-negative terms keeps
    its relative accuracy beside entries that are hundreds of orders larger.
    """

    must_stay_still = True
    """Whether every step has a cost."""

    def __init__(self, weights: NDArray[np.float64], paths: int) -> None:
        self.weights = np.ascontiguousarray(weights.T)
        self.width, self.height = self.weights.shape
        self.paths = paths
        self.ranked = -np.sort(-self.weights, axis=1)
        self.level = self.ranked[:, paths - 1].copy()
        self.most = float(self.ranked[:, :paths].sum())
        """The weight of each column's s largest entries."""
        self.rest = float(self.ranked[:, paths:].sum())
        """The weight of all others."""
        self.outside = float(self.ranked[:, min(2 * paths, self.height - 1)].sum())
        """The weight of one entry from each column that misses the support by a fair margin."""

    def moves(self, left: NDArray[Any], right: NDArray[Any]) -> NDArray[Any]:
        """For each column, a cost at which the paths on rows `left` can reach rows `right`."""
        raise NotImplementedError

    def solve(self, price: float) -> Route:
        """The route of least `loss + price * cost`."""
        raise NotImplementedError

    def rounding(self, price: float) -> float:
        """How far from the optimum `solve` may be."""
        raise NotImplementedError

    def cover(self) -> Route | None:
        """The cheapest route over all nonzero weights, of which no column has more than s."""
        raise NotImplementedError

    def free(self) -> Route:
        """The best route when movement is free."""
        raise NotImplementedError

    @functools.cached_property
    def still(self) -> Route:
        """The best route that does not move."""
        rows = np.sort(np.argsort(-self.weights.sum(axis=0), kind="stable")[: self.paths])
        return self.route(np.broadcast_to(rows, (self.width, self.paths)))

    def route(self, rows: NDArray[Any], costs: NDArray[Any] | None = None) -> Route:
        """The route along `rows`."""
        held = np.sort(self.weights[np.arange(self.width)[:, None], rows], axis=1)[:, ::-1]
        losses = (self.ranked[:, : self.paths] - held).sum(axis=1)
        return Route(rows, losses, self.moves(rows[:-1], rows[1:]) if costs is None else costs)

    def support(self, route: Route) -> NDArray[np.bool_]:
        """A route as a mask of the signal's shape."""
        mask = np.zeros((self.height, self.width), bool)
        mask[route.rows, np.arange(self.width)[:, None]] = True
        return mask

    def splice(self, left: Route, right: Route, budget: float) -> Route | None:
        """The best route within the budget that starts as `left` and ends as `right`."""
        joints = self.moves(left.rows[:-1], right.rows[1:])
        costs = np.cumsum(left.costs) - left.costs + joints
        costs += np.cumsum(right.costs[::-1])[::-1] - right.costs
        losses = np.cumsum(left.losses[:-1]) + np.cumsum(right.losses[:0:-1])[::-1]
        at = int(np.argmin(np.where(costs <= budget, losses, np.inf)))
        if costs[at] > budget:
            return None
        return Route(
            np.concatenate([left.rows[: at + 1], right.rows[at + 1 :]]),
            np.concatenate([left.losses[: at + 1], right.losses[at + 1 :]]),
            np.concatenate([left.costs[:at], joints[at : at + 1], right.costs[at + 1 :]]),
        )
