"""The rival explanations that a fit holds: only its j largest entries, and more noise.

With a residual of the energy R, the log evidence for j entries of the total energy E is about

    -h m log R  -  h j log(1 + (E / j) / (R / m))  -  the log of the number of their supports

where h is half the real numbers in an entry. A run that is stuck, or that has fitted the noise,
gains no more from its small entries than it costs to name them and to give their sizes.
"""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from .._problem.problem import Problem
from .census import Census
from .description import Entries

_BINS = 24  # of a spectrum


def doubtful_share(
    problem: Problem,
    entries: Entries,
    census: Census,
    left: NDArray[Any],
    apart: NDArray[Any],
    naming: NDArray[Any],
) -> NDArray[np.float64]:
    """The posterior mean of the share of a fit's energy that lies in entries which are not there.

    It leaves the energy `left`. Its columns lie so far `apart`, over those of independent entries.
    A structure may name an entry for as little as `naming`.
    """
    from scipy.special import gammaln, softmax

    m, n, size = problem.system.readings[:, None], problem.system.shape[1], census.size[:, None]
    j = np.arange(size.max() + 1)
    table = np.zeros((entries.count, len(j)))
    starts = np.cumsum(census.size) - census.size
    ranks = np.arange(len(entries.signals)) - starts[entries.signals].astype(int)
    table[entries.signals, ranks] = entries.energies
    beyond = np.cumsum(np.sort(table), axis=1)[:, ::-1]
    # Each dropped entry gives back its energy outside the span of those that are kept.
    outside = apart[:, None] * np.maximum(1 - j / m, 0)
    noise = (left[:, None] + beyond * outside) / np.maximum(m - j, 1) + 1e-300
    gain = (beyond[:, :1] - beyond) / np.maximum(j, 1) / noise
    plain = gammaln(n + 1) - gammaln(j + 1) - gammaln(np.maximum(n - j, 0) + 1)
    logs = -problem.half * (m * np.log(noise) + j * np.log1p(gain))
    if problem.system.is_correlated.any() and problem.system.blocks == 1:
        logs = np.maximum(
            logs, _along_spectrum(problem, j, beyond, left[:, None] / np.maximum(m - size, 1))
        )
    logs = np.where(j <= size, logs - np.minimum(plain, naming[:, None] * (j + 1e-300)), -np.inf)
    return np.vecdot(softmax(logs, axis=1), beyond) / np.maximum(beyond[:, 0], 1e-300)


def _along_spectrum(
    problem: Problem, j: NDArray[Any], beyond: NDArray[Any], noise: NDArray[Any]
) -> NDArray[np.float64]:
    """The log evidence for j entries, if the energy `beyond` them lies as a signal's would.

    That is along each eigenvector of `A A^H` in proportion to its value, on top of white `noise`.
    """
    spectrum, m = problem.system.spectrum, problem.system.readings[:, None]
    values, counts = (each[:, 0] for each in np.broadcast_arrays(spectrum.values, spectrum.counts))
    edges = np.unique(np.geomspace(1, values.shape[1], _BINS).astype(int)) - 1
    order = np.argsort(-values, axis=1)
    sums, counts = (
        np.add.reduceat(np.take_along_axis(each, order, 1), edges, axis=1)[:, None]
        for each in (values * counts, counts)
    )
    shares = sums / sums.sum(axis=2, keepdims=True)
    noise = noise[..., None] + 1e-300
    ratios = 1 + beyond[..., None] * shares / np.maximum(counts, 1e-9) / noise
    gain = (beyond[:, :1] - beyond) / np.maximum(j, 1) * np.sum(shares / ratios / noise, axis=2)
    logs = m * np.log(noise[..., 0]) + np.sum(counts * np.log(ratios), axis=2)
    return -problem.half * (logs + j * np.log1p(gain))
