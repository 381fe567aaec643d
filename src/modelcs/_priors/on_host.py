"""Running a compiled support prior on a batch."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from .._backend import Array, backend_of, timed
from .._models.base import Model
from .._models.layout import Layout
from .._resources import in_shares
from .protocol import MOST_EVIDENCE, MOST_ODDS, STRAYS, SupportPrior


def odds_on_host(
    rule: Callable[[slice, NDArray[Any]], NDArray[Any]], evidence: Array, layout: Layout
) -> Array:
    """`rule(some signals, their log likelihood ratios)` gives log odds.

    This makes one transfer each way, and one call for each core.
    """
    backend = backend_of(evidence)
    signals = backend.download(layout.shaped(evidence))
    found = np.empty(signals.shape, signals.dtype)

    def odds(part: slice) -> None:
        found[part] = rule(part, np.fmin(np.fmax(signals[part], -MOST_EVIDENCE), MOST_EVIDENCE))

    with timed("oracles"):
        in_shares(odds, len(signals), signals[0].size)
    return layout.flat(backend.upload(found))


@dataclass(frozen=True)
class Compiled(SupportPrior):
    """A prior whose kernel turns likelihood ratios, in C order, into odds."""

    model: Model
    layout: Layout
    kernel: Callable[[NDArray[Any]], NDArray[Any]]

    def log_odds(self, evidence: Array) -> Array:
        def rule(signals: slice, evidence: NDArray[Any]) -> NDArray[Any]:
            ratios = np.exp(evidence.reshape(len(evidence), -1), dtype=np.float64)
            odds = self.kernel(np.ascontiguousarray(ratios)).reshape(evidence.shape)
            return np.log(np.minimum(odds, MOST_ODDS) + STRAYS * self.model.k / self.model.size)

        return odds_on_host(rule, evidence, self.layout)
