"""Whole runs in one kernel, for small problems on the host, whose arrays are mostly overhead.

A twin takes the steps that `loop.iterate` would, up to rounding, and tells the history afterwards.
"""

from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import NDArray

from .._backend import read_only, timed
from .._models.base import Sparse
from .._problem.answers import Answers
from .._problem.problem import Problem
from .._problem.routing import where
from .._resources import in_shares
from .._systems.compiled import is_plain, operands
from .loop import Iterate, as_answers

_LARGEST = 2**18  # entries of a matrix, which then stays in cache
_WIDEST = 128  # columns of a support; beyond this, BLAS is the faster


def has_twin(problem: Problem) -> bool:
    """Whether the problem is small and plain, and nobody looks at single iterations."""
    (m, n), history = problem.system.shape, problem.history
    if type(problem.model) is not Sparse or problem.y.shape[1] > 1 or problem.nonnegative:
        return False
    if m * n > _LARGEST or history.max_iter or history.is_watched or not problem.system.normalized:
        return False
    return is_plain(problem.A, problem.y) and not problem.has_parallel


def run_twin(
    name: str,
    problem: Problem,
    kernel: Callable[..., None],
    figures: tuple[Any, ...],
    rule: tuple[Any, ...],
    max_iter: int,
    given: tuple[Any, ...],
    found: Iterate,
    by_arrays: Callable[..., Answers],
    *records: Any,
) -> Answers:
    """Let the kernel fill in what is `found`. Signals whose supports outgrow it go `by_arrays`."""
    y, (m, n) = read_only(problem.y), problem.system.shape
    table, steps = np.empty((len(y), len(figures))), np.zeros(len(y), int)
    for at, values in enumerate(figures):
        table[:, at] = values
    rule = (*rule, problem.half, float(np.finfo(y.dtype).eps))
    inputs, norms = (operands(problem.A, y), y, table, rule), np.zeros((len(y), max_iter))

    def work(part: slice) -> None:
        span = part.start, min(part.stop, len(y))
        kernel(*inputs, min(m, _WIDEST), *span, *given, steps, norms)

    with timed("products"):
        in_shares(work, len(y), 1 + m * n // 2**9)
    norms = norms[:, : steps.max()]
    signals, turns = (np.arange(norms.shape[1]) < steps[:, None]).nonzero()
    norms = norms + problem.backend.download(problem.unexplained)[:, 0]
    lengths = np.sqrt(norms[signals, turns]) * problem.norm_unit[signals]
    problem.history.record_runs(problem.ids[signals], lengths[:, None])
    answers = as_answers(name, problem, found, is_mean=found.error is not None)[0]
    return where(problem, steps == 0, lambda some, _, *of: by_arrays(some, *of), answers, *records)


def blank(problem: Problem, length: int, dtype: Any) -> NDArray[Any]:
    """Room for an array of each signal."""
    return np.empty((problem.y.shape[0], 1, length), dtype)
