"""Models for a signal whose model is not given: guesses to start from, and the one that was found.

Plain sparsity and paths compete by description length. A model needs about `k + log_size`
measurements, and the one that needs fewer is chosen.
"""

import math

import numpy as np

from .._backend import HOST, Array
from .._models.base import Model, Sparse
from .._models.paired import Paired
from .._models.paths.cemd import CEMD, support_emd
from .._models.tree import Tree
from .problem import Problem

_FEWEST_COLUMNS = 4  # with fewer, any entries pass for paths
_EXCESS = 4.0  # over the root of a count: three standard deviations of a mean of so many energies
_STRAYS = 0.25  # entries in a column, on average, that may be peaks of the noise beside the paths


def sparse(problem: Problem, k: float) -> Model:
    """Plain sparsity with about k entries."""
    model = problem.model
    if isinstance(model, Paired):
        return Paired(
            Sparse(model.inner.shape, int(np.clip(math.ceil(k / 2), 1, model.inner.size)))
        )
    return Sparse(model.shape, int(np.clip(math.ceil(k), 1, model.size)))


def may_have_paths(problem: Problem) -> bool:
    """Whether the signal has rows, and enough columns."""
    shape = problem.model.shape
    return len(shape) == 2 and shape[1] >= _FEWEST_COLUMNS and not isinstance(problem.model, Paired)


def guess(problem: Problem, k: float) -> Model:
    """For one signal: a generous model with about k entries, of the structure that it may have.

    A wrong structure costs little, as the priors let entries stray from it.
    """
    shape = problem.model.shape
    if may_have_paths(problem) and k >= shape[1] / 2:
        count = int(np.clip(round(k / shape[1]), 1, shape[0]))
        return CEMD((shape[0], shape[1]), count, count * shape[1])  # one row for each step
    if _is_coarse_to_fine(problem, k):
        return Tree(shape, math.ceil(k))
    return sparse(problem, k)


def _is_coarse_to_fine(problem: Problem, k: float) -> bool:
    """Whether the first entries of a 1-D signal are the larger, as wavelet coefficients are."""
    n, *others = problem.model.shape
    if others or n & (n - 1) or not 16 <= k <= n / 2:
        return False
    energy = np.abs(problem.backend.download(problem.A.adjoint(problem.y))[0]) ** 2
    sums = np.cumsum(np.minimum(energy / np.median(energy), 12))  # no few entries may decide
    counts = 2 ** np.arange(4, int(math.log2(k)) + 1)
    return bool((sums[counts - 1] / counts > sums[-1] / n * (1 + _EXCESS / np.sqrt(counts))).any())


def described(problem: Problem, x: Array, count: float | None = None) -> Model:
    """The smallest model for the nonzero entries of x, (1, n).

    With noise, `count` says how many there would be without it, and paths need not hold them all.
    """
    sizes = np.abs(problem.backend.download(problem.layout.shaped(x))[0])
    plain = sparse(problem, int(np.count_nonzero(sizes)) if count is None else count)
    if isinstance(plain, Paired):
        return sparse(problem, max(2 * int(sizes.any(axis=0).sum()), count or 0))
    if not may_have_paths(problem) or not sizes.any():
        return plain
    (height, width), most = sizes.shape, int(np.count_nonzero(sizes, axis=0).max())
    number = most if count is None else int(np.clip(math.ceil(count / width - _STRAYS), 1, most))
    if number * width > _measurements(plain):  # no budget could make up for that
        return plain
    if count is None:
        found = CEMD((height, width), number, support_emd(HOST.upload(sizes > 0)))
    else:
        found = CEMD((height, width), number, _typical_budget(sizes, number))
    return min(plain, found, key=_measurements)


def _measurements(model: Model) -> float:
    return model.k + model.log_size


def _typical_budget(sizes: np.ndarray, number: int) -> int:
    """From the distance of each column's largest entries to the nearest in the next column.

    Where a path's entry is lost in the noise that distance is far too long, so such steps are
    capped at a few times the typical one.
    """
    height, width = sizes.shape
    rows = np.argpartition(-sizes, number - 1, axis=0)[:number]
    rows = np.where(np.take_along_axis(sizes, rows, axis=0) > 0, rows, np.nan)
    distances = np.abs(rows[:, None, :-1] - rows[None, :, 1:])
    steps = np.fmin.reduce(distances, axis=1)
    if not len(steps := steps[steps == steps]):
        return height * number * width
    return math.ceil(np.minimum(steps, 3 * np.median(steps) + 3).mean() * number * (width - 1))
