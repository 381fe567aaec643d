"""The CEMD network, in which a step of d rows costs d."""

import functools
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import NDArray

from .network import Network, Route

if TYPE_CHECKING:
    from ..._kernels.flows.grid_threshold import Workspace

_VISITS_PER_CALL = 2**20  # about a tenth of a second


def flow_unit(height: int, width: int) -> int:
    """A step's integer cost. An arc costs about 4 * height at most, and no sum may overflow."""
    return min(2**40, 2**55 // (height * (width + 1)))


class Grid(Network):
    """Solves by the local repairs of `_kernels.flows.grid_flow`, started from a greedy estimate."""

    def __init__(self, weights: NDArray[np.float64], paths: int) -> None:
        super().__init__(weights, paths)
        self.unit, self._start = flow_unit(self.height, self.width), np.zeros(3)

    @functools.cached_property
    def _space(self) -> "Workspace":
        from ..._kernels.flows.grid_threshold import Workspace

        return Workspace.of(self.height, self.width, self.paths)

    def moves(self, left: NDArray[Any], right: NDArray[Any]) -> NDArray[Any]:
        return np.abs(left - right).sum(axis=1)

    def rounding(self, price: float) -> float:
        return 4 * self.width * self.paths * (price / self.unit)

    def free(self) -> Route:
        above, tied = self.weights > self.level[:, None], self.weights == self.level[:, None]
        if np.count_nonzero(above) + np.count_nonzero(tied) > self.width * self.paths:
            tied &= np.cumsum(tied, axis=1) <= self.paths - above.sum(axis=1, keepdims=True)
        return self.route(np.flatnonzero(above | tied).reshape(self.width, -1) % self.height)

    def cover(self) -> Route:
        pattern = Grid((self.weights > 0).T.astype(float), self.paths)
        if pattern.level.all():
            return self.free()
        return self.route(pattern.solve(0.25 / self.height).rows)

    def _threshold(self, price: float) -> NDArray[np.float64]:
        from ..._kernels.flows.grid_threshold import threshold

        threshold(self.weights, self.ranked, self.level, price, self._start, self._space)
        return self._space.threshold

    def solve(self, price: float) -> Route:
        from ..._kernels.flows import grid_flow

        (nodes, sources, scratch), threshold = self._space[:3], self._threshold(price)
        count = grid_flow.seat(
            nodes, self.weights, self.level, price, threshold, self.unit, self.paths, sources
        )
        waiting, reach = sources[:count], grid_flow.FIRST_REACH
        while len(waiting):
            done = 0
            while done < len(waiting):
                given = nodes.ravel(), self.height + 2, self.unit, waiting[done:], reach
                done += grid_flow.route(*given, _VISITS_PER_CALL, scratch)[0]
            waiting, reach = waiting[waiting >= 0], grid_flow.FURTHER * reach
        rows = np.empty((self.width, self.paths), np.int64)
        grid_flow.used_rows(nodes, rows)
        return self.route(rows)

    def potentials(self, price: float) -> NDArray[np.float64]:
        """Optimal potentials of the rails, for entries that cost `(level - weight) / price`."""
        self.solve(price)
        shifts = np.cumsum(np.concatenate([[0], self._threshold(price)]))
        return self._space.nodes["potential"][:, 1:-1] / self.unit - shifts[:, None]
