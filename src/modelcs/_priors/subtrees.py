"""Supports that are rooted subtrees: a hidden Markov tree.

A node is on with one probability if its parent is, and otherwise only as a stray. One pass up and
one down give the odds (Crouse, Nowak and Baraniuk, "Wavelet-based statistical signal processing
using hidden Markov models", IEEE Trans. Signal Process. 46(4), 1998).
"""

import functools
from dataclasses import dataclass

import numpy as np

from .._backend import Array, Resident, backend_of
from .._models.layout import Layout
from .._models.tree import Tree, family
from .._operators.sparse import SparseProduct
from .on_host import Compiled
from .protocol import STRAYS


@dataclass(frozen=True)
class Subtrees(Compiled):
    """A Markov tree, in which an entry's size also follows its parent, children and level."""

    parent: Resident
    children: SparseProduct
    """Gives the mean over each entry's children."""
    coarseness: Resident

    @classmethod
    def of(cls, model: Tree, layout: Layout, signals: int, exact: bool) -> "Subtrees":
        """A child follows its parent with the chance at which k entries are expected."""
        from scipy.optimize import brentq
        from scipy.sparse import csr_array

        from .._kernels.inference.beliefs import tree_odds

        tree, n = family(model.shape), model.size
        levels, expected = np.bincount(tree.depth), min(model.k, 0.9 * n)
        follows = brentq(lambda p: levels @ p ** np.arange(1, len(levels) + 1) - expected, 0, 1)
        strays = STRAYS * model.k / n
        kernel = functools.partial(tree_odds, parent=tree.parent, follows=follows, strays=strays)
        shares = np.full(n - 1, 0.5 ** len(model.shape))
        children = csr_array((shares, (tree.parent[1:], np.arange(1, n))), (n, n))
        coarseness = 2.0 ** (len(levels) - 1 - tree.depth[np.argsort(tree.order)])
        tables = Resident(tree.parent[None]), SparseProduct(children), Resident(coarseness[None])
        return cls(model, layout, kernel, *tables)

    def relatives(self, energy: Array) -> list[Array]:
        backend, layout = backend_of(energy), self.layout
        rows = backend.xp.reshape(layout.shaped(energy), energy.shape)
        found = [backend.gather(rows, self.parent.like(rows)), self.children(rows)]
        found.append(self.coarseness.like(rows) + 0 * rows)
        return [layout.flat(backend.xp.reshape(each, (-1, *layout.shape))) for each in found]
