"""Sending some signals of a batch one way, and the others another. Each way is one call for all."""

from collections.abc import Callable
from typing import Any, TypeVar

import numpy as np
from numpy.typing import NDArray

from .._backend import merge, select, take
from .._systems.band import Band
from .problem import Problem

T = TypeVar("T")


def grouped(problem: Problem, labels: NDArray[Any], function: Callable[..., T], *records: Any) -> T:
    """`function(label, problem, *records)` for the signals of each label."""
    if len(labels) == 1 or (labels == labels[0]).all():
        return function(labels[0].item(), problem, *records)
    parts = []
    for label in np.unique(labels):
        rows = np.flatnonzero(labels == label)
        parts.append(
            (rows, function(label.item(), *(take(each, rows) for each in (problem, *records))))
        )
    return merge(parts)


def either(
    problem: Problem,
    mask: NDArray[np.bool_],
    then: Callable[..., T],
    otherwise: Callable[..., T],
    *records: Any,
) -> T:
    """`then(problem, *records)` where `mask` holds, and `otherwise` elsewhere."""
    return grouped(
        problem, mask, lambda yes, *given: (then if yes else otherwise)(*given), *records
    )


def where(
    problem: Problem, mask: NDArray[np.bool_], function: Callable[..., T], old: T, *records: Any
) -> T:
    """`function(problem, old, *records)` where `mask` holds, and `old` elsewhere."""
    if (count := np.count_nonzero(mask)) in (0, len(mask)):
        return function(problem, old, *records) if count else old
    rows = np.flatnonzero(mask)
    some: list[Any] = [take(each, rows) for each in (problem, old, *records)]
    return merge([(np.arange(len(mask)), old), (rows, function(*some))], some[1])


def resume(
    problem: Problem, mask: NDArray[np.bool_], function: Callable[..., T], old: T, *records: Any
) -> T:
    """As `where`, for a function that iterates, which `max_iter` or the callback may forbid."""
    return where(problem, problem.history.allows(problem.ids, mask), function, old, *records)


def prefer(problem: Problem, is_better: NDArray[np.bool_], new: T, old: T) -> T:
    """The new record where it is better, or where the callback has stopped the run that made it."""
    return select(is_better | problem.history.is_stopped[problem.ids], new, old)


def by_kind(problem: Problem, function: Callable[..., T], *records: Any) -> T:
    """`function` on the signals whose matrices are of one kind, which is what solvers assume."""
    system = problem.system
    if system.weighted.count == 1:
        return function(problem, *records)
    kinds = 4 * system.coherence.is_local + 2 * problem.is_parallel + system.is_correlated
    return grouped(problem, kinds, lambda _, *some: function(*some), *records)


def band_of(problem: Problem) -> Band | None:
    """That of the problem's operator, if it has one and its entries look independent."""
    system = problem.system
    if system.channels > 1 or system.blocks > 1 or not system.normalized:
        return None
    return None if problem.has_parallel else system.band(problem.layout)
