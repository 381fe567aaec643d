"""Which support prior each model has."""

import math
from collections.abc import Callable
from dataclasses import dataclass

from .._backend import Array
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
class Independent(SupportPrior):
    """Every entry is as likely as any other."""

    level: float

    @classmethod
    def of(cls, model: Model, layout: Layout, signals: int, exact: bool) -> "Independent":
        """`log(k / (n - k))`, at which the model's k entries are expected."""
        return cls(math.log(model.k / max(model.size - model.k, 0.01)))

    def log_odds(self, evidence: Array) -> float:
        return self.level


SUPPORTS: dict[type[Model], Callable[..., SupportPrior]] = {
    PathModel: Paths.of,
    Tree: Subtrees.of,
    Blocks: Tiles.of,
    Clusters: runs,
    Separated: spikes,
    Model: Independent.of,
}
"""The first class that the model is an instance of decides."""


def support_prior(model: Model, layout: Layout, signals: int, exact: bool) -> SupportPrior:
    """For a batch of signals that are `exact` samples, or else only roughly in the model."""
    make = next(make for kind, make in SUPPORTS.items() if isinstance(model, kind))
    return make(model, layout, signals, exact)


def has_paths(model: Model) -> bool:
    """Whether the model's prior ties its entries into paths."""
    return isinstance(model, PathModel)
