"""The rival explanations that a fit holds: only its j largest entries, and more noise.

With a residual of the energy R, the log evidence for j entries of the total energy E is about

    -h m log R  -  h j log(1 + (E / j) / (R / m))  -  the log of the number of their supports

where h is half the real numbers in an entry. A run that is stuck, or that has fitted the noise,
gains no more from its small entries than it costs to name them and to give their sizes.

Where rows are correlated, what the j entries leave may also lie as a signal's image does: along
each eigenvector of `A A^H` in proportion to its value. The likelier of the two counts. So a fit
that merely fills the few strong directions of A gains nothing by that.
"""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from .._problem.problem import Problem
from .._systems.whitening import Spectrum
from .census import Census
from .description import Entries


def can_weigh_fewer(problem: Problem) -> bool:
    """Where columns are parallel, `rivals` compares supports. But it tries only nearby ones, which
    is too little where a few strong directions of the rows make all columns alike."""
    if not problem.has_parallel:
        return True
    system = problem.system
    is_cheap = system.blocks == 1 and system.keeps_variances
    return is_cheap and not system.coherence.is_local.any() and bool(system.is_correlated.any())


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
    from .._kernels.inference.fewer import doubtful_shares

    system, found = problem.system, np.empty(entries.count)
    figures = np.empty((5, entries.count))
    figures[0], figures[1], figures[2:] = census.size, system.readings, (left, apart, naming)
    spectra = np.empty((entries.count, 2, 0))
    if system.is_correlated.any() and system.blocks == system.channels == 1:
        spectra = _binned(system.spectrum) + np.zeros((entries.count, 1, 1))
    ordered = entries.energies[np.lexsort((entries.energies, entries.signals))]
    doubtful_shares(ordered, figures, spectra, float(system.shape[1]), problem.half, found)
    return found


def _binned(spectrum: Spectrum) -> NDArray[np.float64]:
    """Shares of the trace and numbers of eigenvalues, in bins that widen from the largest down."""
    values, counts = (each[:, 0] for each in np.broadcast_arrays(spectrum.values, spectrum.counts))
    edges = np.unique((1.3 ** np.arange(np.log(values.shape[1]) / np.log(1.3) + 1e-9)).astype(int))
    terms = np.stack([values * counts / np.vecdot(values, counts)[:, None], counts], axis=1)
    ordered = np.take_along_axis(terms, np.argsort(-values)[:, None], axis=2)
    return np.add.reduceat(ordered, edges - 1, axis=2)
