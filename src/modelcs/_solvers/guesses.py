"""A prior for signals whose model is not given: a generous one, of the structure they may have.

A prior that learns hardly needs the true k, and a wrong structure costs little, as the priors let
entries stray from it.
"""

import math
from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import NDArray

from .._models.tree import Tree
from .._problem.answers import Answers
from .._problem.problem import Problem
from .._problem.routing import grouped, resume, where
from .._verdict.description import may_have_paths, model_of
from .._verdict.residuals import examine
from .._verdict.whiteness import looks_smooth
from .pursuit import HOPELESS, pursuit

_GENEROUS = 0.5  # the most entries in a structure, over m, that message passing can find
_PURSUED = 0.3  # the same for a pursuit
_EXCESS = 4.0  # over the root of a count: three standard deviations of a mean of so many energies


def under_guess(
    problem: Problem, solver: Callable[[Problem], Answers], share: float = _GENEROUS
) -> Answers:
    """The answers under the given model, or else under a guess of that `share` of the readings."""
    model = problem.model
    if problem.has_model and not model.k > HOPELESS * problem.system.readings.max() > 1:
        return solver(problem)
    k = _entries(problem, share)
    (*_, height, width) = (1, *model.shape)
    may_have = may_have_paths(model) & (k >= width / 2)
    paths = np.clip(np.round(k / width), 1, height).astype(int) * may_have

    def run(label: int, problem: Problem, k: NDArray[Any]) -> Answers:
        if label == 0:
            return solver(problem.with_model(model_of(model, int(k.max())), k))
        if label < 0:
            return solver(problem.with_model(Tree(model.shape, -label)))
        budget = label * width  # one row for each step
        return solver(problem.with_model(model_of(model, label * width, label, budget)))

    return grouped(problem, np.where(is_guessed_tree(problem, share), -k, paths), run, k)


def pursuit_along_paths(problem: Problem, old: Answers) -> Answers:
    """For a signal without a model that may have paths; and then without them, which prunes it.

    It is wasted on one that looks smooth.
    """
    if problem.has_model or problem.has_parallel or not may_have_paths(problem.model):
        return old

    def run(problem: Problem, old: Answers) -> Answers:
        rough = under_guess(problem, lambda guess: pursuit(guess.replace(has_model=True)), _PURSUED)
        is_new = (rough.misfit < old.misfit) | ~old.found.is_significant
        return resume(
            problem, is_new, lambda p, _, start: examine(p, pursuit(p, start)), old, rough
        )

    return where(problem, ~looks_smooth(problem), run, old)


def _entries(problem: Problem, share: float) -> NDArray[Any]:
    return np.clip(np.ceil(share * problem.system.rank), 1, problem.model.size).astype(int)


def is_guessed_tree(problem: Problem, share: float = _GENEROUS) -> NDArray[np.bool_]:
    """Whether the first entries of a 1-D signal are the larger, as wavelet coefficients are."""
    (n, *others), k = problem.model.shape, _entries(problem, share)
    if others or n & (n - 1) or not (is_sized := (k >= 16) & (k <= n / 2)).any():
        return np.zeros(1, bool)
    energy = problem.backend.download(problem.energy(problem.system.correlation(problem.y)))[:, 0]
    # No few entries may decide.
    sums = np.cumsum(np.minimum(energy / np.median(energy, axis=1, keepdims=True), 12), axis=1)
    counts = 2 ** np.arange(4, int(math.log2(k.max())) + 1)
    is_larger = sums[:, counts - 1] / counts > sums[:, -1:] / n * (1 + _EXCESS / np.sqrt(counts))
    return is_sized & (is_larger & (counts <= k[:, None])).any(axis=1)
