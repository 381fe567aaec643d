"""The CEMD network, in which a step of d rows costs d."""

import functools
import math
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from .network import Network, Route

_VISITS_PER_CALL = 2**20  # about a tenth of a second


class Start(NamedTuple):
    """A threshold for flows: each column's entry of some rank, plus an offset in prices."""

    price: float
    rank: int
    offset: float


class Grid(Network):
    """Solves by the local repairs of `_kernels.grid_flow`, started from a greedy estimate."""

    def __init__(self, weights: NDArray[np.float64], paths: int, effort: float = math.inf) -> None:
        super().__init__(weights, paths)
        self.effort = effort
        """How many nodes one flow may visit."""
        self.start: Start | None = None
        """Where flows start from. It serves for nearby prices, and for similar weights."""
        # An arc costs at most about 4 * height units, and no sum along a path may overflow.
        self.unit = min(2**40, 2**55 // (self.height * (self.width + 1)))

    @functools.cached_property
    def _buffers(self) -> tuple[NDArray[Any], NDArray[Any], NDArray[Any]]:
        from ..._kernels.grid_flow import NODE

        nodes = np.empty((self.width + 1, self.height + 2), NODE)
        # Room for the worst case, of which only the pages that a search touches become real.
        return nodes, np.empty(nodes.size, np.int64), np.empty((3, 4 * nodes.size), np.int64)

    def moves(self, left: NDArray[Any], right: NDArray[Any]) -> NDArray[Any]:
        return np.abs(left - right).sum(axis=1)

    def rounding(self, price: float) -> float:
        return 4 * self.width * self.paths * (price / self.unit)

    def free(self) -> Route:
        above, tied = self.weights > self.level[:, None], self.weights == self.level[:, None]
        if np.count_nonzero(above) + np.count_nonzero(tied) > self.width * self.paths:
            tied &= np.cumsum(tied, axis=1) <= self.paths - above.sum(axis=1, keepdims=True)
        return self.route(np.flatnonzero(above | tied).reshape(self.width, -1) % self.height)

    def cover(self) -> Route | None:
        pattern = Grid((self.weights > 0).T.astype(float), self.paths, self.effort)
        if pattern.level.all():
            return self.free()
        found = pattern.solve(0.25 / self.height)
        return found and self.route(found.rows)

    def _gains(self, weights: NDArray[Any], price: float) -> NDArray[Any]:
        with np.errstate(over="ignore"):
            gains = (weights.T - self.level) / price
        return np.clip(gains, -2 * self.height, 2 * self.height).T

    def _greedy(self, price: float, count: int) -> tuple[NDArray[Any], list[float]]:
        """The best path, then the best of what is left, and so on; and their gains a column."""
        from ..._kernels.viterbi import fill_gains, take_best_path

        unit = max(1, 2**27 // self.height)
        gains, table = np.empty((2, *self.weights.shape), np.int32)
        fill_gains(self.weights, self.level, price, unit, gains)
        rows = np.empty((count, self.width), np.int64)
        return rows, [take_best_path(gains, unit, table, row) / unit / self.width for row in rows]

    def estimate(self, price: float) -> Route:
        return self.route(np.sort(self._greedy(price, self.paths)[0].T, axis=1))

    def _threshold(self, price: float) -> NDArray[np.float64]:
        """The gain in each column above which an entry is in the flow's first guess.

        Any threshold gives the same optimum. A flow is quickest from one at which s paths pay their
        way and one more would not; the last greedy path and one further path bracket that.
        """
        if not self.start or not 0.95 <= price / self.start.price <= 1.2:
            last, further = self._greedy(price, self.paths + 1)[1][-2:]
            target = further + min(0.15 * (last - further), 1.0) + 0.1  # too low costs far more
            # Following one rank through the columns lets the threshold follow their loudness.
            ranks = [self.paths << shift for shift in range(8) if self.paths << shift < self.height]
            misses = target - self._gains(self.ranked[:, ranks], price).mean(axis=0)
            nearest = np.argmin(np.abs(misses))
            self.start = Start(price, ranks[nearest], misses[nearest])
        known, rank, offset = self.start
        return self._gains(self.ranked[:, rank], price) + offset * (known / price)

    def solve(self, price: float) -> Route | None:
        from ..._kernels import grid_flow

        (nodes, sources, scratch), threshold = self._buffers, self._threshold(price)
        count = grid_flow.seat(
            nodes, self.weights, self.level, price, threshold, self.unit, self.paths, sources
        )
        # Short searches go first: a long one leaves a plateau that others would cross again.
        waiting, reach, work = sources[:count], 32, 0
        while len(waiting):
            done = 0
            while done < len(waiting):
                if work > self.effort:
                    return None
                allowance = int(min(_VISITS_PER_CALL, self.effort - work + 1))
                count, visits = grid_flow.route(
                    nodes.ravel(), self.height + 2, self.unit, waiting[done:], reach, allowance,
                    scratch,
                )  # fmt: skip
                done, work = done + count, work + visits
            waiting, reach = waiting[waiting >= 0], 8 * reach
        rows = np.empty((self.width, self.paths), np.int64)
        grid_flow.used_rows(nodes, rows)
        return self.route(rows)

    def potentials(self, price: float) -> NDArray[np.float64]:
        """Optimal potentials of the rails, for entries that cost `(level - weight) / price`."""
        self.solve(price)
        shifts = np.cumsum(np.concatenate([[0], self._threshold(price)]))
        return self._buffers[0]["potential"][:, 1:-1] / self.unit - shifts[:, None]
