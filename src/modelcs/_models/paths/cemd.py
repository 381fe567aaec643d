"""The paper's Constrained Earth Mover's Distance model."""

import math
import time
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ... import _checks
from ..._backend import ArrayLike, as_mask, as_numbers, to_host
from ..base import Model, Projection, log_binomial
from ..compiled import KernelOracle
from ..oracle import Memory, Oracle
from ..weights import weigh
from .base import GAP, Chain, PathModel
from .batch import choose_on_grid
from .exact import close
from .grid import Grid
from .search import Search
from .single_path import head_approx


def support_emd(support: ArrayLike) -> int:
    """The total distance in rows that a support's entries move from column to column.

    Columns with fewer entries than the fullest are filled up in the cheapest way.

    Parameters
    ----------
    support : boolean array of shape (rows, columns)
        True for the entries that are in use.

    Returns
    -------
    int

    Examples
    --------
    >>> support_emd([[1, 0, 0], [0, 0, 0], [0, 1, 1]])
    2
    """
    mask = as_mask("support", support)
    if mask.ndim != 2:
        raise ValueError(f"support must have shape (rows, columns), got {mask.shape}")
    paths = int(mask.sum(axis=0).max(initial=0))
    if paths in (0, len(mask)):
        return 0
    cover = Grid(mask.astype(float), paths).cover()
    assert cover is not None
    return int(cover.cost)


@dataclass(frozen=True)
class CEMD(PathModel):
    """A few entries in each column, which form slowly moving paths.

    Parameters
    ----------
    shape : (int, int)
        Rows, which are the sparse axis, and columns.
    per_column : int
        The number of paths, the paper's s.
    budget : int
        How many rows all paths together may move, the paper's B.

    References
    ----------
    C. Hegde, P. Indyk and L. Schmidt, "Approximation Algorithms for Model-Based Compressive
    Sensing".

    Examples
    --------
    >>> x = [[1, 3, 1], [0, 1, 2], [4, 2, 0]]
    >>> CEMD((3, 3), per_column=1, budget=1).project(x, exact=True).paths
    array([[2, 2, 1]])
    """

    shape: tuple[int, ...]
    per_column: int
    budget: int

    def __post_init__(self) -> None:
        self._check_paths()
        _checks.store(self, budget=_checks.whole("budget", self.budget))

    @classmethod
    def from_signal(cls, x: ArrayLike, energy: float = 0.9) -> "CEMD":
        """Find a small model that holds a share of an example's energy.

        Small means few measurements: it minimises ``k + log_size``.

        Parameters
        ----------
        x : array of shape (rows, columns)
            The signal.
        energy : float
            The share of the sum of ``abs(x) ** 2``, above 0 and at most 1.

        Returns
        -------
        CEMD

        Examples
        --------
        >>> CEMD.from_signal([[5, 0, 0], [0, 5, 5], [0, 0, 0.1]])
        CEMD(shape=(3, 3), per_column=1, budget=1)
        """
        x, energy = as_numbers("x", x)[0], _checks.real("energy", energy, above=0, most=1)
        shape = _checks.dimensions("the shape of x", x.shape, [2])
        weights = weigh(to_host(x), 2).values
        allowed = (1 - energy) * weights.sum()
        left_out = np.cumsum(np.sort(weights, axis=0).sum(axis=1))[-2::-1]
        best = None
        for paths in range(1 + int(np.count_nonzero(left_out > allowed)), shape[0] + 1):
            low, high = -1, int(Grid(weights, paths).free().cost)
            while high - low > 1:
                middle = (low + high) // 2
                enough = weights[~cls(shape, paths, middle)._searched(weights)].sum() <= allowed  # noqa: SLF001
                low, high = (low, middle) if enough else (middle, high)
            model = cls(shape, paths, high)
            if best and model.k + model.log_size >= best.k + best.log_size:
                break
            best = model
        assert best is not None
        return best

    @property
    def _spendable(self) -> int:
        return min(self.budget, self._steps * (self.shape[0] - self.per_column))

    @property
    def log_size(self) -> float:
        """An upper bound on the log of the number of supports, by the count in the paper's proof.

        It counts the first column, the ways to spread the budget over the steps, and the signs.
        """
        column, budget = log_binomial(self.shape[0], self.per_column), self._spendable
        moves = log_binomial(budget + self._steps, self._steps)
        return min(column + moves + min(self._steps, budget) * math.log(2), self.shape[1] * column)

    def project(
        self, x: ArrayLike, p: float = 2, *, exact: bool = False, time_limit: float | None = None
    ) -> Projection:
        """Keep the paths that hold the most of a signal.

        By default this is a few min-cost flows, which stop within 0.1% of the bound or when the
        bound can fall no further. A signal in the model always comes back whole.

        Parameters
        ----------
        x : array of ``shape``
            Real or complex, of any backend.
        p : float
            At least 1. The sum of ``abs(x) ** p`` is maximised.
        exact : bool
            Go on to the true optimum, which may take exponential time.
        time_limit : float, optional
            Seconds after which an exact search returns its best support and bound.

        Returns
        -------
        Projection
            Its ``paths`` has shape (per_column, columns), from the top path to the bottom one.
        """
        deadline = math.inf
        if time_limit is not None:
            deadline = time.monotonic() + _checks.real("time_limit", time_limit, least=0)
        x, weights = self._weigh(x, p)
        grid = Grid(weights.values, self.per_column)
        search = Search(grid, self._spendable)
        if exact:
            search.run(lambda at: at.within(GAP if time.monotonic() > deadline else 0))
            close(search, grid, self._spendable, deadline)
        else:
            search.run(lambda at: at.within(GAP))
        return self._projection(x, weights, search, search.best.rows)

    def head_oracle(self, p: float = 2, method: str = "auto") -> Oracle:
        """An oracle that holds at least a quarter of the best possible sum of ``abs(x) ** p``.

        Parameters
        ----------
        p : float
            At least 1.
        method : {"auto", "greedy"}
            "greedy" is the paper's HeadApprox, in O(nB log s) time. "auto" returns the support of
            `project` if its bound proves the quarter, and otherwise runs HeadApprox.

        Returns
        -------
        callable
            From an array of ``shape`` to a boolean one, with ``factor`` (c_H), ``p`` and
            ``output``, whose budget is multiplied by the s-th harmonic number, rounded up.
        """
        p = _checks.real("p", p, least=1)
        method = _checks.one_of("method", method, ("auto", "greedy"))
        harmonic = math.ceil(sum(1 / i for i in range(1, self.per_column + 1)))
        return KernelOracle(
            self, p, 0.25 ** (1 / p), self._with_budget(harmonic), "_head", (method,)
        )

    def _head(self, weights: NDArray[np.float64], method: str) -> NDArray[np.bool_]:
        if method == "auto":
            search = self._search(weights)
            if search.held >= search.bound / 4:
                return search.network.support(search.best)
        return head_approx(weights, self.per_column, self.budget)

    def _in_one_kernel(self, weights: NDArray[np.float64], memory: Memory) -> NDArray[np.bool_]:
        return choose_on_grid(weights, self.per_column, self._spendable, memory)

    def _network(self, weights: NDArray[np.float64]) -> Grid:
        return Grid(weights, self.per_column)

    def _with_budget(self, factor: float) -> "CEMD":
        top, bottom = factor.as_integer_ratio() if isinstance(factor, float) else (factor, 1)
        return CEMD(self.shape, self.per_column, self.budget * top // bottom)

    def _plus(self, other: Model) -> Model | None:
        if not isinstance(other, CEMD):
            return None
        paths = min(self.shape[0], self.per_column + other.per_column)
        return CEMD(self.shape, paths, self.budget + other.budget)

    def _draw_steps(self, rng: np.random.Generator) -> NDArray[Any]:
        shares = np.full(self._steps, 1 / max(self._steps, 1))
        lengths = rng.multinomial(min(self.budget, 2**60), shares) if self._steps else shares
        return lengths.reshape(-1, self.per_column)

    def _chain(self, exact: bool) -> Chain:
        mean = max(self._spendable, 0.05) / max(self._steps, 1)
        if exact and mean <= 4:  # a budget spread uniformly gives steps of Poisson length
            taps = np.cumprod(np.append(2, mean / np.arange(1, 8 + 3 * mean)))
            taps[1:] /= 2
            return Chain(self.per_column, 0.0, taps[: self.shape[0]] / (2 * math.exp(mean)))
        # Steps weighted by q ** |d| have the mean length 2q / (1 - q**2).
        return Chain(self.per_column, mean / (1 + math.hypot(1, mean)), np.empty(0))
