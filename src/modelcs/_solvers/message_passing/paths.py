"""The prior over supports: from each entry's evidence to what all the others say about it."""

import math
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ..._backend import Array, timed
from ..._models.base import PathPrior
from ..._resources import require_memory, thread_map
from ..problem import Problem

MOST_EVIDENCE = 10.0
"""The limit on a log likelihood ratio: no single entry may outweigh the rest of a path."""


class Chains:
    """One signal's messages from each path to each entry, kept on the host between iterations."""

    def __init__(self, prior: PathPrior, shape: tuple[int, ...]) -> None:
        self._prior, size = prior, (prior.paths, *shape[::-1])
        require_memory(16 * math.prod(size), "message passing on this model", 'use solver="htp"')
        # A fixed random start tells the paths apart, and keeps runs repeatable.
        self._odds = np.random.default_rng(0).random(size) * (0.1 / shape[0])

    def log_odds(self, evidence: NDArray[Any]) -> NDArray[Any]:
        """The log odds of each entry's lying on a path, given the others' log likelihood ratios."""
        from ..._kernels.path_smoother import update_path

        paths, decay, taps = self._prior
        clipped = np.clip(np.nan_to_num(evidence.T), -MOST_EVIDENCE, MOST_EVIDENCE)
        ratio = np.exp(clipped, dtype=np.float64, order="C")
        scratch = np.empty_like(ratio)
        for path in range(paths):
            update_path(ratio, self._odds, path, decay, taps, scratch)
        floor = 0.003 * paths / len(evidence)  # the signal may stray from the model
        return np.log(np.minimum(self._odds.sum(axis=0), 1e4) + floor).T.astype(evidence.dtype)


def new_chains(problem: Problem, prior: PathPrior | None) -> list[Chains] | None:
    """Chains for each signal of a batch, if the model has paths."""
    return prior and [Chains(prior, problem.model.shape) for _ in problem.memories]


def log_odds(problem: Problem, chains: list[Chains], evidence: Array) -> Array:
    """`Chains.log_odds` for a batch of rows: one transfer each way."""
    backend = problem.backend
    pairs = list(zip(chains, backend.download(problem.shaped(evidence)), strict=True))
    with timed("oracles"):
        odds = np.stack(thread_map(lambda pair: pair[0].log_odds(pair[1]), pairs))
    return problem.flat(backend.upload(odds))
