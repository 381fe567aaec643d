"""Supports along a line, as Markov chains whose odds come from the forward-backward algorithm.

Runs: P(on | off before) = runs / (n - k), and P(on | on before) = 1 - runs / (k + 1).
Separated spikes: a support of j spikes has a probability in proportion to `rate ** j`.
"""

import functools

import numpy as np

from .._models.layout import Layout
from .._models.sequences import Clusters, Separated
from .on_host import Compiled


def runs(model: Clusters, layout: Layout, signals: int, exact: bool) -> Compiled:
    """A Markov chain whose runs and gaps have the model's mean lengths."""
    from .._kernels.inference.beliefs import run_odds

    starts = min(model.clusters / max(model.size - model.k, 1), 0.99)
    stays = 1 - model.clusters / (model.k + 1)
    return Compiled(model, layout, functools.partial(run_odds, starts=starts, stays=stays))


def spikes(model: Separated, layout: Layout, signals: int, exact: bool) -> Compiled:
    """Rods of length `gap`, at the rate that lays k of them on average."""
    from .._kernels.inference.beliefs import separated_odds

    gap = min(model.gap, model.size)
    free = max(model.size + gap - 1 - model.k * gap, 0.5)
    log_rate = np.log(model.k / free) + (gap - 1) * np.log1p(model.k / free)
    rate = float(np.exp(min(log_rate, 200)))
    return Compiled(model, layout, functools.partial(separated_odds, gap=gap, rate=rate))
