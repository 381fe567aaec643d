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

_STRAYS = (
    0.003  # the share of entries off every path; less than for other models, as paths can jump
)


class _Messages:
    """One signal's messages from each path to each entry, kept on the host between iterations."""

    def __init__(self, prior: Chain, shape: tuple[int, ...]) -> None:
        self._prior, size = prior, (prior.paths, *shape[::-1])
        require_memory(16 * math.prod(size), "message passing on this model", 'use solver="htp"')
        # A fixed random start tells the paths apart, and keeps runs repeatable.
        self._odds = np.random.default_rng(0).random(size) * (0.1 / shape[0])

    def log_odds(self, evidence: NDArray[Any]) -> NDArray[Any]:
        """The log odds of each entry's lying on a path, given the others' log likelihood ratios."""
        from .._kernels.path_smoother import update_path

        paths, decay, taps = self._prior
        ratio = np.exp(evidence.T, order="C").astype(np.float64, copy=False)
        claims, scratch = self._odds.sum(axis=0), np.empty((2, *ratio.shape))
        for odds in self._odds:
            update_path(ratio, odds, claims, decay, taps, scratch)
        floor = _STRAYS * paths / len(evidence)
        return np.log(np.minimum(claims, MOST_ODDS, dtype=evidence.dtype) + floor).T


@dataclass(frozen=True)
class Paths(Batch, SupportPrior):
    """The prior of the path models."""

    layout: Layout
    messages: list[_Messages]

    @classmethod
    def of(cls, model: PathModel, layout: Layout, signals: int, exact: bool) -> "Paths":
        """Markov chains whose mean step spends the model's budget."""
        return cls(layout, [_Messages(chain(model, exact), layout.shape) for _ in range(signals)])

    def log_odds(self, evidence: Array) -> Array:
        return odds_on_host(lambda at, e: self.messages[at].log_odds(e), evidence, self.layout)
