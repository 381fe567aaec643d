"""Each entry's probability of lying in the support."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from .._backend import Array, select
from .._problem.answers import Answers
from .._problem.problem import Problem
from .._problem.routing import where
from .census import rounding_floor
from .rivals import can_compare, compare


def standing_out(problem: Problem, answers: Answers) -> Array:
    """The fit's support, without the zeros up to rounding that fill a model which is too large."""
    fit = answers.found.fit
    if not answers.found.is_exact.any():
        return fit.support & problem.nonzero(fit.x) if problem.nonnegative else fit.support
    floor = problem.column(rounding_floor(problem, answers.found.misfit))
    return fit.support & (problem.energy(fit.x) * problem.system.energies > floor)


def probabilities(problem: Problem, answers: Answers) -> Array:
    """The solver's own; but among parallel columns, that from a comparison with rival supports."""
    backend, found, probability = problem.backend, answers.found, answers.probability
    is_missing = np.full(len(found.misfit), probability is None)
    if probability is None or found.is_exact.any():
        certain = backend.cast(standing_out(problem, answers), problem.real)
        own = certain if probability is None else probability
        probability = select(found.is_exact, certain, own)

    def compared(problem: Problem, _: Array, answers: Answers, is_tied: Any) -> Array:
        found, model = answers.found, problem.model
        k = np.where(problem.has_model & (found.entries <= model.k), model.k, found.sizes.k)
        most = np.where(problem.has_model & (found.entries > model.k), model.size, k)
        chances = compare(problem, found.fit, k, most, ~found.is_white | is_tied).probability
        return backend.upload(chances, problem.real)

    if not (problem.has_parallel and can_compare(problem)):
        return probability
    is_tied = _has_ties(problem, answers)
    is_open = (~found.is_exact & (answers.is_mean | is_missing) | is_tied) & (answers.misfit < 1)
    return where(problem, is_open & problem.is_parallel, compared, probability, answers, is_tied)


def _has_ties(problem: Problem, answers: Answers) -> NDArray[np.bool_]:
    """Whether a sparse matrix sees equal entries, whose columns' rows may pair otherwise."""
    y, found = problem.backend.download(problem.energy(problem.y))[:, 0], answers.found
    floor = (
        9 * (np.maximum(found.noise, problem.tolerances.exact) * problem.y_norm) ** 2 / y.shape[1]
    )
    sizes = np.sort(np.sqrt(np.where(y > floor[:, None], y, np.nan)))
    lit, tied = np.sum(sizes > 0, axis=1), np.sum(np.diff(sizes) ** 2 < floor[:, None], axis=1)
    return (2 * tied > lit) & (2 * lit < y.shape[1])
