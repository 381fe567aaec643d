"""Supports that are paths, by belief propagation over Markov chains.

Each path is a chain over the columns, whose step from row i to row j has a probability in
proportion to `decay ** |i - j|`. The forward-backward algorithm gives a path's odds of each entry
in O(n), and entries that other paths claim count as explained (Rabiner, "A tutorial on hidden
Markov models and selected applications in speech recognition", Proc. IEEE 77(2), 1989).
"""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from .._backend import Array, Batch
from .._models.layout import Layout
from .._models.paths.base import Chain, PathModel, chain
from .._resources import require_memory
from .on_host import odds_on_host
from .protocol import MOST_ODDS, SupportPrior

# The share of entries off every path; less than for other models, as paths can jump.
_STRAYS = 0.003


@dataclass(frozen=True)
class Paths(Batch, SupportPrior):
    """The prior of the path models."""

    layout: Layout
    prior: Chain
    messages: NDArray[np.float64]
    """(signals, paths, columns, rows): each path's odds of each entry, updated in place."""
    columns: tuple[int, ...] | None = None
    """Those that it is for, unless that is all."""

    @classmethod
    def of(cls, model: PathModel, layout: Layout, signals: int, exact: bool) -> "Paths":
        """Markov chains whose mean step spends the model's budget."""
        size = (model.per_column, *layout.shape[::-1])
        require_memory(16 * math.prod(size), "message passing on this model", 'use solver="htp"')
        # A fixed random start tells the paths apart, and keeps runs repeatable.
        start = np.random.default_rng(0).random((1, *size)) * (0.1 / layout.shape[0])
        return cls(layout, chain(model, exact), start.repeat(signals, 0) if signals > 1 else start)

    def log_odds(self, evidence: Array) -> Array:
        return odds_on_host(self._log_odds, evidence, self.layout)

    def on_columns(self, columns: NDArray[Any]) -> SupportPrior:
        return self.replace(
            layout=Layout((self.layout.shape[0], len(columns))), columns=(*columns,)
        )

    def _log_odds(self, signals: slice, evidence: NDArray[Any]) -> NDArray[Any]:
        from .._kernels.inference.path_smoother import update_paths

        (paths, decay, taps), odds = self.prior, self.messages[signals]
        if self.columns:
            odds = odds.take(self.columns, axis=2)
        ratios = np.exp(evidence.mT, order="C").astype(np.float64, copy=False)
        update_paths(ratios, odds, decay, taps, claims := odds.sum(axis=1))
        if self.columns:
            self.messages[signals, :, self.columns] = odds
        floor = _STRAYS * paths / evidence.shape[1]
        return np.log(np.minimum(claims, MOST_ODDS, dtype=evidence.dtype) + floor).mT
