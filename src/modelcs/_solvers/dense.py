"""The rival explanation where the readings are as many as the entries: a signal that is not sparse.

If x is Gaussian of variance s, then y has the variance `s lambda + noise` along each eigenvector of
`A A^H`. Where that shows no noise, least squares on all entries is the posterior mean.
"""

import numpy as np
from numpy.typing import NDArray

from .._problem.answers import Answers, Fit
from .._problem.problem import Problem
from .._problem.routing import prefer, resume, where
from .._verdict.residuals import examine
from .loop import Stopping, iterate
from .pursuit import NAME

_STOPPING = Stopping(max_iter=8, patience=1, progress=0.01)  # each pass refines an iterative solve
_EVIDENT = 3.0  # a log likelihood ratio that one noiseless problem in a hundred reaches


def unless_dense(problem: Problem, answers: Answers) -> Answers:
    """Least squares on all entries, in place of unsettled answers to readings without noise."""

    def step(problem: Problem, now: Fit) -> Fit:
        return problem.least_squares(now.support, now, closely=True)

    def run(problem: Problem, old: Answers) -> Answers:
        start = Fit(old.x, old.support | True, old.residual)
        new = examine(problem, iterate(NAME, problem, step, start, _STOPPING))
        is_close = new.misfit <= problem.tolerances.exact
        is_unchecked = is_close & ~new.found.is_exact & (problem.system.channels == 1)
        is_quiet = where(problem, is_unchecked, _is_noiseless, is_close & new.found.is_exact)
        return prefer(problem, is_quiet, new, old)

    is_determined = (problem.system.rank >= problem.system.shape[1]) & ~problem.is_parallel
    return resume(problem, is_determined & ~answers.found.is_settled, run, answers)


def _is_noiseless(problem: Problem, no: NDArray[np.bool_]) -> NDArray[np.bool_]:
    spectrum = problem.system.spectrum
    if not spectrum.complete:
        return no
    values = spectrum.values.reshape(len(spectrum.values), 1, -1)
    energies = problem.backend.download(problem.energy(spectrum.along(problem.y)))
    ratios = np.append(0, np.geomspace(1e-10, 1e2, 49))[:, None] * values.mean(
        axis=2, keepdims=True
    )
    variances, is_seen = np.where(values > 0, values + ratios, 1), values > 0
    count = is_seen.sum(axis=2)
    logs = count * np.log(np.sum(energies * is_seen / variances, axis=2)) + np.log(variances).sum(
        axis=2
    )
    is_full = count[:, 0] >= problem.system.shape[1]
    return is_full & (problem.half * (logs[:, 0] - logs.min(axis=1)) < _EVIDENT)
