"""What the two path models share."""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from ... import _checks
from ..._backend import Array
from ..base import Projection
from ..compiled import CompiledModel, KernelOracle, each, restricted
from ..oracle import Memory, Oracle
from ..weights import Weights
from .network import Network
from .search import Search

GAP = 1e-3
"""A projection stops this close to its bound."""


class Chain(NamedTuple):
    """Paths as Markov chains: a step of d rows weighs ``taps[d]``, or without taps ``decay**d``."""

    paths: int
    decay: float
    taps: NDArray[Any]


class PathModel(CompiledModel):
    """`per_column` paths from the first column to the last, whose steps share a budget."""

    per_column: int

    def _check_paths(self) -> None:
        shape = _checks.dimensions("shape", self.shape, [2])
        paths = _checks.whole("per_column", self.per_column, 1, shape[0], "the number of rows")
        _checks.store(self, shape=shape, per_column=paths, k=paths * shape[1])

    @property
    def _steps(self) -> int:
        return self.per_column * (self.shape[1] - 1)

    @property
    def _spendable(self) -> float:
        """The budget, as the network counts it."""
        raise NotImplementedError

    def _network(self, weights: NDArray[np.float64]) -> Network:
        raise NotImplementedError

    def _draw_steps(self, rng: np.random.Generator) -> NDArray[Any]:
        """Step lengths within the budget, (columns - 1, paths)."""
        raise NotImplementedError

    def _chain(self, exact: bool) -> Chain:
        raise NotImplementedError

    def _search(self, weights: NDArray[np.float64], gap: float = GAP) -> Search:
        return Search(self._network(weights), self._spendable).run(lambda at: at.within(gap))

    def _searched(self, weights: NDArray[np.float64]) -> NDArray[np.bool_]:
        """One signal's best support. The search itself starts with the 0/1 pattern."""
        search = self._search(weights)
        return search.network.support(search.best)

    def _best(self, weights: NDArray[np.float64]) -> NDArray[np.bool_]:
        return each(self._searched, weights)

    def _in_one_kernel(self, weights: NDArray[np.float64], memory: Memory) -> NDArray[np.bool_]:
        """Good supports for a whole batch, within a positive budget."""
        raise NotImplementedError

    def _choose(self, weights: NDArray[np.float64], memory: Memory) -> NDArray[np.bool_]:
        """What may be in the model must come back whole, so it goes by its 0/1 pattern."""
        if not self._spendable > 0:
            return self._best(weights)
        pattern = weights > 0
        is_few = pattern.sum(axis=1, keepdims=True).max(axis=2, keepdims=True) <= self.per_column
        supports = self._in_one_kernel(np.where(is_few, pattern, weights), memory)
        if (is_left := (is_few & pattern & ~supports).any(axis=(1, 2))).any():
            supports[is_left] = self._best(weights[is_left])
        return supports

    def _projection(self, x: Array, weights: Weights, search: Search, rows: Any) -> Projection:
        support = search.network.support(search.best)
        return restricted(x, support, weights.unscaled(search.bound), np.ascontiguousarray(rows.T))

    def _contains(self, mask: NDArray[np.bool_]) -> bool:
        if mask.sum(axis=0).max() > self.per_column:
            return False
        if self.per_column == len(mask):
            return True
        cover = self._network(mask.astype(float)).cover()
        return cover is not None and cover.cost <= self._spendable

    def _sample_support(self, rng: np.random.Generator) -> NDArray[np.bool_]:
        height, width = self.shape
        rows = rng.choice(height, self.per_column, replace=False).tolist()
        lengths = self._draw_steps(rng)
        support, taken = np.zeros(self.shape, bool), set(rows)
        support[rows, 0] = True
        for j, steps in zip(
            range(1, width), (lengths * rng.choice([-1, 1], lengths.shape)).tolist(), strict=True
        ):
            for path, step in enumerate(steps):
                if 0 <= (row := rows[path] + step) < height and row not in taken:
                    taken ^= {rows[path], row}
                    rows[path] = row
            support[rows, j] = True
        return support

    def _with_budget(self, factor: float) -> "PathModel":
        """This model with its budget multiplied."""
        raise NotImplementedError

    def tail_oracle(self, p: float = 2, d: float = 2.0, delta: float = 0.1) -> Oracle:
        """The paper's TailApprox.

        Its support either spends from B to ``d * B`` and leaves out no more than the best support
        within the budget B, or keeps to B and leaves out at most ``1 + 1 / (d - 1) + delta`` times
        as much, counted in ``abs(x) ** p``.

        Parameters
        ----------
        p : float
            At least 1.
        d : float
            Above 1.
        delta : float
            Above 0.

        Returns
        -------
        callable
            From an array of ``shape`` to a boolean one, with ``factor`` (c_T), ``p`` and
            ``output``, which has ``d`` times the budget.
        """
        p, d = _checks.real("p", p, least=1), _checks.real("d", d, above=1)
        delta = _checks.real("delta", delta, above=0)
        factor = (1 + 1 / (d - 1) + delta) ** (1 / p)
        return KernelOracle(self, p, factor, self._with_budget(d), "_tail", (d, delta))

    def _tail(self, weights: NDArray[np.float64], d: float, delta: float) -> NDArray[np.bool_]:
        limit = self._with_budget(d)._spendable  # noqa: SLF001

        def case_one(search: Search) -> bool:
            return search.over is not None and search.over.cost <= limit

        # If neither case is shown early, the search ends with routes on both sides tied at one
        # price, the dearer beyond d * B; the paper's argument for case two then applies.
        search = Search(self._network(weights), self._spendable)
        search.run(lambda at: case_one(at) or at.within(min(delta, GAP)))
        is_optimal = search.best.loss <= search.least
        route = search.over if case_one(search) and not is_optimal else search.best
        return search.network.support(route or search.best)


def chain(model: PathModel, exact: bool) -> Chain:
    """The steps of signals that are `exact` samples, or else only roughly in the model."""
    return model._chain(exact)  # noqa: SLF001
