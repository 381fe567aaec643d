"""The rival explanation of a white residual: the tail of a signal that is not sparse.

Two things speak for it. The entries that were found fall in size as a compressible signal's do,
which the `census` weighs. And a signal's image lies along A's strong directions, so the columns
match it better than noise, by the squared relative spread of A's spectrum: `m / n` for independent
entries.
"""

import math
from typing import Any

import numpy as np
from numpy.typing import NDArray

from .._problem.answers import Fit
from .._problem.problem import Problem
from .census import Census
from .fewer import can_weigh_fewer

_PROBES = 3
_ROUGH_NORMS = 0.03  # the share to which the energies of all columns are known
_SHOWN = 0.7  # of that better match; a fit has taken the best-matched columns, and may hide it all


def log_odds_of_tail(problem: Problem, census: Census, usual: NDArray[Any]) -> NDArray[np.float64]:
    """Against noise, for which `census.s` would be the `usual`."""
    system, size = problem.system, census.size
    if system.blocks > 1 or not system.normalized:
        return census.log_odds
    m, n, spread = system.readings, system.shape[1], system.spread
    spare, others = np.maximum(m - size, 1), np.maximum(n - size, 1)
    excess = census.s / (usual * (1 + census.hidden * census.level / n)) - 1
    excess[np.isnan(excess)] = 0
    variance = spread / (problem.half * spare) + _ROUGH_NORMS**2
    mean = _SHOWN * np.minimum(spread * n / m, 1) * np.minimum(spare / others, 1)
    return census.log_odds + np.logaddexp(0, mean * (excess - mean / 2) / variance) - math.log(2)


def usual_sparsity_factor(problem: Problem, fit: Fit, census: Census) -> tuple[NDArray[Any], ...]:
    """What `census.s` would be for white noise; and that over its value for independent entries."""
    m, n, size = problem.system.readings, problem.system.shape[1], census.size
    plain = np.maximum(1 - size / m, 0.1) * n / np.maximum(n - size, 1)
    if fit.gradient is None or not (
        can_weigh_fewer(problem) and problem.system.is_correlated.any()
    ):
        return plain, np.ones(len(size))
    usual = _probed_sparsity_factor(problem, fit)
    return usual, np.where(size < n, np.minimum(usual / plain, 1), 1)


def _probed_sparsity_factor(problem: Problem, fit: Fit) -> NDArray[np.float64]:
    """From white noise. Among correlated rows, missed entries inflate the fit's own factor."""
    backend, (signals, _, m) = problem.backend, problem.y.shape
    A, noise = problem.A, problem.upload(np.random.default_rng(0).standard_normal((1, _PROBES, m)))
    y = backend.xp.broadcast_to(A.visible(noise), (signals, _PROBES, m))
    probe = problem.replace(y=y, nonnegative=False)
    left = probe.least_squares(fit.support, probe.replace(x0=None).first()).residual
    s = probe.sparsity_factor(probe.power(left), probe.A.adjoint(left), problem.count(fit.support))
    return problem.fetch(s)[0]
