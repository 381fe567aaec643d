"""Rooted subtrees of wavelet coefficients."""

import functools
import math
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from .. import _checks
from .._resources import in_shares, require_memory
from .base import Model, log_binomial
from .compiled import CompiledModel, KernelOracle, each
from .oracle import Memory, Oracle

_EXACT_STATES = 2**24  # up to here a recovery can afford the exact program in every iteration
_ROUNDING = 1e-6


class Family(NamedTuple):
    """Who descends from whom."""

    parent: NDArray[Any]
    """By flat index. The root is its own parent."""
    order: NDArray[Any]
    """The flat indices in preorder."""
    size: NDArray[Any]
    """Of each subtree, in preorder."""
    depth: NDArray[Any]
    """In preorder."""


@functools.lru_cache(maxsize=4)
def family(shape: tuple[int, ...]) -> Family:
    """The tree of an array's entries."""
    from .._kernels.projections.tree import preorder

    index = np.indices(shape).reshape(len(shape), -1)
    parent = np.ravel_multi_index(tuple(index // 2), shape)
    place, size = preorder(np.asarray(parent))
    order = np.argsort(place)
    depth = np.frexp(index.max(axis=0))[1].astype(np.int64)  # the bit length
    return Family(np.asarray(parent), order, size[order], depth[order])


@dataclass(frozen=True)
class Tree(CompiledModel):
    """`k` wavelet coefficients that form a subtree with the root.

    The parent of entry ``i`` is ``i // 2``, and that of ``(i, j)`` is ``(i // 2, j // 2)``. This is
    the layout of PyWavelets' ``coeffs_to_array`` with ``mode="periodization"`` and sides that are
    powers of two. `project` is exact, in O(nk) at worst and usually O(n); the oracles take O(n).

    Parameters
    ----------
    shape : int or tuple of int
        One or two dimensions.
    k : int
        From 1 to the number of entries.

    Examples
    --------
    >>> Tree(8, k=4).project([1, 1, 2, 0, 0, 0, 9, 0]).support.nonzero()
    (array([0, 1, 3, 6]),)
    """

    shape: tuple[int, ...]
    k: int

    def __post_init__(self) -> None:
        _checks.store(self, shape=_checks.dimensions("shape", self.shape, (1, 2)))
        _checks.store(self, k=_checks.whole("k", self.k, 1, self.size, "the number of entries"))

    @property
    def _depth(self) -> int:
        return (max(self.shape) - 1).bit_length()

    @property
    def log_size(self) -> float:
        """An upper bound on the log of the number of supports: the Fuss-Catalan number."""
        branches = 2 ** len(self.shape)
        trees = log_binomial(branches * self.k, self.k) - math.log((branches - 1) * self.k + 1)
        return max(0.0, min(trees, super().log_size))

    def head_oracle(self, p: float = 2) -> Oracle:
        """A linear-time oracle that holds as much as the best subtree, with a few more nodes.

        Parameters
        ----------
        p : float
            At least 1.

        Returns
        -------
        callable
            Its ``factor`` is 1 - 1e-6, which allows for rounding, and its ``output`` is the tree
            model with `k` raised by the depth of the tree.
        """
        return self._oracle(p, 1 - _ROUNDING)

    def tail_oracle(self, p: float = 2) -> Oracle:
        """The same oracle as `head_oracle`: what holds as much leaves out as little.

        Parameters
        ----------
        p : float
            At least 1.

        Returns
        -------
        callable
            Its ``factor`` is 1 + 1e-6.
        """
        return self._oracle(p, 1 + _ROUNDING)

    def _oracle(self, p: float, factor: float) -> Oracle:
        output = Tree(self.shape, min(self.size, self.k + self._depth))
        return KernelOracle(self, _checks.real("p", p, least=1), factor, output, "_nearly_best")

    def _plus(self, other: Model) -> Model | None:
        if not isinstance(other, Tree):
            return None
        return Tree(self.shape, min(self.size, self.k + other.k))

    def _with_ancestors(self, mask: NDArray[np.bool_]) -> NDArray[np.bool_]:
        closed, nodes = mask.flatten(), np.flatnonzero(mask)
        for _ in range(self._depth):
            nodes = family(self.shape).parent[nodes]
            closed[nodes] = True
        return closed.reshape(self.shape)

    def _contains(self, mask: NDArray[np.bool_]) -> bool:
        return bool(np.count_nonzero(self._with_ancestors(mask)) <= self.k)

    def _sample_support(self, rng: np.random.Generator) -> NDArray[np.bool_]:
        # Growth at a uniformly random free child is a race of exponential waiting times.
        wait = rng.exponential(size=self.size)
        arrival, ancestor = wait.copy(), np.arange(self.size)
        wait[0] = arrival[0] = 0
        for _ in range(self._depth):
            ancestor = family(self.shape).parent[ancestor]
            arrival += wait[ancestor]
        support = np.zeros(self.shape, bool)
        support.flat[np.argsort(arrival, kind="stable")[: self.k]] = True
        return support

    def _best(self, weights: NDArray[np.float64]) -> NDArray[np.bool_]:
        from .._kernels.projections.tree import best_subtrees

        if self.size * self.k > _EXACT_STATES:
            return each(lambda one: self._completed(one, *self._undecided(one)), weights)
        tree, flat = family(self.shape), weights.reshape(len(weights), -1)
        supports = np.zeros(flat.shape, bool)

        def solve(part: slice) -> None:
            best_subtrees(flat[part], tree.order, tree.size, tree.depth, self.k, supports[part])

        in_shares(solve, len(flat), self.size * (1 + self.k // 64))
        return supports.reshape(weights.shape)

    def _undecided(self, weights: NDArray[np.float64]) -> tuple[NDArray[Any], NDArray[Any]]:
        """The nodes that every best tree holds, and the others that one may hold.

        At any price p, no tree of k nodes outweighs the greatest profit plus p k. Forcing a node in
        or out lowers that bound by its reduced cost. If it then falls below a known tree, the node
        is decided.
        """
        from .._kernels.projections.tree import reduced_costs

        flat, (near, price) = weights.ravel(), self._priced(weights)
        profit, costs = reduced_costs(flat, family(self.shape).parent, price)
        bound, known = profit + price * self.k, weights[self._trimmed(weights, near)].sum()
        gap = bound - known + 1e-9 * bound
        return costs < -gap, (np.abs(costs) <= gap) & self._with_ancestors(weights > 0).ravel()

    def _completed(
        self, weights: NDArray[np.float64], held: NDArray[Any], is_open: NDArray[Any]
    ) -> NDArray[np.bool_]:
        """The best tree of the nodes `held` and some that are open, by dynamic programming."""
        from .._kernels.projections.tree import knapsack

        k, tree = self.k - int(held.sum()), family(self.shape)
        places = np.flatnonzero(is_open[tree.order])  # in preorder, in which they form a forest
        nodes, ends = tree.order[places], np.searchsorted(places, places + tree.size[places])
        depth = np.arange(len(nodes)) - np.searchsorted(
            np.sort(ends), np.arange(len(nodes)), "right"
        )
        alternative = "head_oracle() and tail_oracle() need only linear memory"
        require_memory(len(nodes) * k / 8, f"the exact projection on {self}", alternative)
        ordered, levels = weights.ravel()[nodes], self._depth + 1
        best, slot = np.zeros((levels + 1, k + 1)), np.full(levels, levels)
        choices = np.empty((len(nodes), k // 8 + 1), np.uint8)
        stretch = max(1, 2**20 // max(k, 1))
        for start in reversed(range(0, len(nodes), stretch)):
            part = slice(start, start + stretch)
            take = np.zeros((len(ordered[part]), k + 1), bool)
            knapsack(ordered[part], depth[part], best, slot, take)
            choices[part] = np.packbits(take, axis=1, bitorder="little")

        support, at = held.copy(), 0
        while k and at < len(nodes):
            if choices[at, k // 8] >> (k % 8) & 1:
                support[nodes[at]] = True
                at, k = at + 1, k - 1
            else:
                at = ends[at]
        return support.reshape(self.shape)

    def _nearly_best(self, weights: NDArray[np.float64]) -> NDArray[np.bool_]:
        return self._priced(weights)[0]

    def _priced(self, weights: NDArray[np.float64]) -> tuple[NDArray[np.bool_], float]:
        """At most k + depth nodes that weigh at least as much as the best k; and the price.

        Bisection finds the price of a node at which the most profitable subtree jumps from under k
        nodes to over. The optimum is at most the small tree's weight plus that price for each node
        it is short, and the nodes between the two trees weigh that price on average. So some
        stretch of them in preorder makes up the shortfall, and lacks only its first's ancestors.
        """
        from .._kernels.projections.tree import profitable

        flat, tree = weights.ravel(), family(self.shape)
        under, over = np.zeros(self.size, bool), self._with_ancestors(weights > 0).ravel()
        if np.count_nonzero(over) <= self.k:
            return over.reshape(self.shape), 0.0
        price = 0.0
        low, high = 0, int(flat.max().view(np.int64))  # bit patterns: 63 halvings reach any float
        while high - low > 1:
            middle, keep = (low + high) // 2, np.empty(self.size, bool)
            price = float(np.int64(middle).view(np.float64))
            count = profitable(flat, tree.parent, price, keep)
            if self.k <= count <= self.k + self._depth:
                return keep.reshape(self.shape), price
            if count < self.k:
                high, under = middle, keep
            else:
                low, over = middle, keep
        between, short = tree.order[(over & ~under)[tree.order]], self.k - np.count_nonzero(under)
        sums = np.cumsum(np.concatenate([[0], flat[between], flat[between[: short - 1]]]))
        start = np.argmax(sums[short:] - sums[:-short])
        under[np.take(between, start + np.arange(short), mode="wrap")] = True
        return self._with_ancestors(under.reshape(self.shape)), price

    def _choose(self, weights: NDArray[np.float64], memory: Memory) -> NDArray[np.bool_]:
        if self.size * self.k <= _EXACT_STATES:
            return self._whole_or_best(weights)
        return each(lambda one: self._trimmed(one, self._priced(one)[0]), weights)

    def _trimmed(
        self, weights: NDArray[np.float64], support: NDArray[np.bool_]
    ) -> NDArray[np.bool_]:
        """A tree without its lightest leaves beyond k nodes."""
        nodes = np.flatnonzero(support)
        while len(nodes) > self.k:
            leaves = np.setdiff1d(nodes, family(self.shape).parent[nodes])
            support.flat[leaves[np.argmin(weights.flat[leaves])]] = False
            nodes = np.flatnonzero(support)
        return support
