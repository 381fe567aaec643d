"""Each entry's posterior variance, where the solver has not found all of it.

On a known support it is `sigma^2 diag((A^H A)^-1)`. An entry of size a that is there with the
probability p adds `p (1 - p) |a|^2`.
"""

import numpy as np

from .._backend import Array, select
from .._problem.answers import Answers
from .._problem.problem import Problem
from .._problem.routing import where
from .rivals import inverse_gram


def variances(problem: Problem, answers: Answers, probability: Array) -> Array:
    """For examined answers, and their entries' probabilities."""
    found, backend, own = answers.found, problem.backend, answers.variance
    has_own = answers.is_mean & ~found.is_exact & (own is not None)
    # A prior with a background may have fitted what has since turned out to be noise.
    has_own &= ~(found.is_noise & (answers.noise > 0) & (answers.noise < found.noise / 2))
    if not has_own.all():
        of_fit = backend.cast(found.fit.support, problem.real) * problem.column(found.variance)
        is_local = problem.is_parallel | bool(problem.A.base.sparse_columns())
        of_fit = where(problem, is_local & ~found.is_exact, _by_gram, of_fit, answers)
        if answers.is_mean.any():
            of_fit = of_fit + problem.energy(answers.x - found.fit.x)
        own = of_fit if own is None else select(has_own, own, of_fit)
    assert own is not None
    if (found.doubt > found.error).any():  # entries that are not there have moved the others too
        share = np.maximum(found.doubt**2 - found.error**2, 0) / np.maximum(found.entries, 1)
        own = own + backend.keep(
            problem.column(share) * problem.power(answers.x), found.fit.support
        )
    if not problem.has_parallel:
        return own
    # A rival's size is that of the entries whose places are in doubt.
    energy, doubt = problem.energy(answers.x), 1 - probability
    rival = backend.divide(
        problem.count(doubt * energy), problem.count(backend.keep(doubt, energy > 0))
    )
    return own + probability * doubt * backend.xp.where(energy > 0, energy, rival)


def _by_gram(problem: Problem, rough: Array, answers: Answers) -> Array:
    used, m = problem.backend.download(answers.found.fit.support), problem.system.readings
    if (diagonal := inverse_gram(problem, used)) is None:
        return rough
    noise = (answers.found.noise * problem.y_norm) ** 2 / m
    return problem.backend.upload(diagonal * noise[:, None, None], np.dtype(problem.real))
