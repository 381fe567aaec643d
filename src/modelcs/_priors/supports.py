"""Which support prior each model has."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from .._backend import Array, Batch, backend_of
from .._models.base import Model
from .._models.layout import Layout
from .._models.paths.base import PathModel
from .._models.sequences import Clusters, Separated
from .._models.sparse import Blocks
from .._models.tree import Tree
from .paths import Paths
from .protocol import SupportPrior
from .sequences import runs, spikes
from .subtrees import Subtrees
from .tiles import Tiles


@dataclass(frozen=True)
class Independent(Batch, SupportPrior):
    """Every entry is as likely as any other."""

    level: Array
    """`log(k / (n - k))`, at which k entries are expected: (signals, 1)."""

    def log_odds(self, evidence: Array) -> Array:
        return self.level

    def on_columns(self, columns: NDArray[Any]) -> SupportPrior:
        return self


SUPPORTS: dict[type[Model], Callable[..., SupportPrior]] = {
    PathModel: Paths.of,
    Tree: Subtrees.of,
    Blocks: Tiles.of,
    Clusters: runs,
    Separated: spikes,
}
"""The first class that the model is an instance of decides. Other models get `Independent`."""


def support_prior(
    model: Model, layout: Layout, k: NDArray[Any], like: Array, exact: bool
) -> SupportPrior:
    """For a batch `like`, whose signals are `exact` samples or else only roughly in the model.

    Independent entries may differ in their expected number `k` from signal to signal.
    """
    for kind, make in SUPPORTS.items():
        if isinstance(model, kind):
            return make(model, layout, like.shape[0], exact)
    backend, odds = backend_of(like), k / np.maximum(model.size - k, 0.01)
    return Independent(backend.upload(np.log(odds)[:, None], np.finfo(backend.dtype(like)).dtype))


def has_paths(model: Model) -> bool:
    """Whether the model's prior ties its entries into paths."""
    return isinstance(model, PathModel)
