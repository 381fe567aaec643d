"""CEMD with a cost for each length of step."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ... import _checks
from ..._backend import ArrayLike
from ..base import Model, Projection, log_binomial
from ..compiled import KernelOracle
from ..oracle import Memory, Oracle
from .base import GAP, Chain, PathModel
from .batch import choose_by_steps
from .search import Search
from .steps import Steps

_CHEAPEST = 1e-35  # of the dearest step; prices go as the inverse, and must not overflow
_MOST_IN_ONE_KERNEL = 2**16  # arcs times paths; a larger search must let Python handle Ctrl-C


@dataclass(frozen=True)
class GeneralizedCEMD(PathModel):
    """Paths as in `CEMD`, whose steps have any costs and a limited length.

    Concave costs let paths jump at a fault; convex ones keep them smooth.

    Parameters
    ----------
    shape : (int, int)
        The signal's shape.
    per_column : int
        The number of paths.
    budget : float
        What all steps together may cost.
    step_costs : sequence of float
        ``step_costs[d]`` is the cost of moving d rows, and longer moves are barred. No move may
        cost less than staying, which is usually 0.

    Examples
    --------
    >>> model = GeneralizedCEMD((4, 3), per_column=1, budget=1, step_costs=[0, 1, 1, 1])
    >>> model.project([[5, 5, 0], [0, 0, 1], [0, 0, 0], [0, 0, 5]]).paths
    array([[0, 0, 3]])
    """

    shape: tuple[int, ...]
    per_column: int
    budget: float
    step_costs: tuple[float, ...]

    def __post_init__(self) -> None:
        self._check_paths()
        if not np.iterable(self.step_costs):
            raise TypeError(
                f"step_costs must be a sequence like [0, 1, 2], got {self.step_costs!r}"
            )
        costs = tuple(
            _checks.real("each of step_costs", c, least=0, most=1e15) for c in self.step_costs
        )
        if not costs or min(costs) < costs[0]:
            raise ValueError(
                f"step_costs must start with the cost of staying, the lowest; got {costs}"
            )
        budget = _checks.real("budget", self.budget, least=costs[0] * self._steps)
        _checks.store(self, budget=budget, step_costs=costs)

    @property
    def _unit(self) -> float:
        """That of `_costs` and `_spendable`, in which the dearest step costs at least 1."""
        return min(max(self.step_costs[: self.shape[0]]) - self.step_costs[0], 1) or 1

    @property
    def _costs(self) -> NDArray[np.float64]:
        """What each possible step costs beyond staying."""
        costs = (np.array(self.step_costs[: self.shape[0]]) - self.step_costs[0]) / self._unit
        return np.maximum(costs, _CHEAPEST * costs.max() * (costs > 0))

    @property
    def _spendable(self) -> float:
        # The margin keeps the order in which costs are added from deciding what is allowed.
        budget = (self.budget * (1 + 1e-12) - self.step_costs[0] * self._steps) / self._unit
        dearest = float(self._costs.max())
        return min(budget, 2 * dearest * self._steps) * (budget >= _CHEAPEST * dearest)

    def _tilt(self) -> tuple[float, NDArray[np.float64]]:
        """The rate, and the weights `exp(-rate * cost)`, at which random steps spend the budget."""
        costs, mean = self._costs, self._spendable / max(self._steps, 1)
        signs = np.where(np.arange(len(costs)) > 0, 2, 1)
        low, high = 0.0, 30 / costs[costs > 0].min(initial=1e15)
        for _ in range(60):
            rate = (low + high) / 2
            spent = np.average(costs, weights=signs * np.exp(-rate * costs))
            low, high = (rate, high) if spent > mean else (low, rate)
        return high, np.exp(-high * costs)

    @property
    def log_size(self) -> float:
        """An upper bound on the log of the number of supports, by Chernoff's bound on the steps."""
        column, (rate, taps) = log_binomial(self.shape[0], self.per_column), self._tilt()
        moves = self._steps * math.log(2 * taps.sum() - 1) + rate * self._spendable
        return min(column + moves, self.shape[1] * column)

    def project(self, x: ArrayLike, p: float = 2) -> Projection:
        """Keep the paths that hold the most of a signal, by min-cost flows.

        Parameters
        ----------
        x : array of ``shape``
            The signal.
        p : float
            At least 1. The sum of ``abs(x) ** p`` is maximised.

        Returns
        -------
        Projection
            Its ``paths`` has shape (per_column, columns), and they may cross.
        """
        x, weights = self._weigh(x, p)
        steps = self._network(weights.values)
        search = Search(steps, self._spendable).run(lambda at: at.within(GAP))
        return self._projection(x, weights, search, steps.link(search.best))

    def head_oracle(self, p: float = 2) -> Oracle:
        """An oracle that holds at least a quarter of the best possible sum of ``abs(x) ** p``.

        It returns the support of `project` if its bound proves the quarter, and otherwise a flow
        beyond the budget that holds at least the optimum.

        Parameters
        ----------
        p : float
            At least 1.

        Returns
        -------
        callable
            With ``factor``, ``p`` and ``output``, in which only the length of a step is limited.
        """
        p = _checks.real("p", p, least=1)
        budget = max(self.budget, max(self.step_costs) * self._steps)
        output = GeneralizedCEMD(self.shape, self.per_column, budget, self.step_costs)
        return KernelOracle(self, p, 0.25 ** (1 / p), output, "_head")

    def _head(self, weights: NDArray[np.float64]) -> NDArray[np.bool_]:
        search = self._search(weights)
        route = search.best if search.held >= search.bound / 4 else search.over
        return search.network.support(route or search.best)

    def _in_one_kernel(self, weights: NDArray[np.float64], memory: Memory) -> NDArray[np.bool_]:
        if self.size * self.per_column * len(self._costs) > _MOST_IN_ONE_KERNEL:
            return self._best(weights)
        return choose_by_steps(weights, self.per_column, self._costs, self._spendable, GAP)

    def _network(self, weights: NDArray[np.float64]) -> Steps:
        return Steps(weights, self.per_column, self._costs)

    def _with_budget(self, factor: float) -> "GeneralizedCEMD":
        budget = min(self.budget * factor, 1e300)
        return GeneralizedCEMD(self.shape, self.per_column, budget, self.step_costs)

    def _plus(self, other: Model) -> Model | None:
        if not isinstance(other, GeneralizedCEMD) or other.step_costs != self.step_costs:
            return None
        paths = min(self.shape[0], self.per_column + other.per_column)
        return GeneralizedCEMD(self.shape, paths, self.budget + other.budget, self.step_costs)

    def _draw_steps(self, rng: np.random.Generator) -> NDArray[Any]:
        chances = self._tilt()[1] * np.where(np.arange(len(self._costs)) > 0, 2, 1)
        lengths = rng.choice(len(chances), self._steps, p=chances / chances.sum())
        lengths[np.cumsum(self._costs[lengths]) > self._spendable] = 0
        return rng.permutation(lengths).reshape(-1, self.per_column)

    def _chain(self, exact: bool) -> Chain:
        return Chain(self.per_column, 0.0, self._tilt()[1])
