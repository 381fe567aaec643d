"""Running a compiled support prior on each signal of a batch."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from .._backend import Array, backend_of, timed
from .._models.base import Model
from .._models.layout import Layout
from .._resources import thread_map
from .protocol import MOST_EVIDENCE, MOST_ODDS, STRAYS, SupportPrior


def odds_on_host(
    rule: Callable[[int, NDArray[Any]], NDArray[Any]], evidence: Array, layout: Layout
) -> Array:
    """`rule(signal, log likelihood ratios)` gives log odds. This makes one transfer each way."""
    backend = backend_of(evidence)
    signals = backend.download(layout.shaped(evidence))

    def odds(at: int) -> NDArray[Any]:
        return rule(at, np.fmin(np.fmax(signals[at], -MOST_EVIDENCE), MOST_EVIDENCE))

    with timed("oracles"):
        found = np.stack(thread_map(odds, range(len(signals))))
    return layout.flat(backend.upload(found, signals.dtype))


@dataclass(frozen=True)
class Compiled(SupportPrior):
    """A prior whose kernel turns likelihood ratios, in C order, into odds."""

    model: Model
    layout: Layout
    kernel: Callable[[NDArray[Any]], NDArray[Any]]

    def log_odds(self, evidence: Array) -> Array:
        def rule(signal: int, evidence: NDArray[Any]) -> NDArray[Any]:
            odds = self.kernel(np.exp(evidence.ravel(), dtype=np.float64)).reshape(evidence.shape)
            return np.log(np.minimum(odds, MOST_ODDS) + STRAYS * self.model.k / self.model.size)

        return odds_on_host(rule, evidence, self.layout)
