"""The step that runs: it splits a batch so that it fits in memory and keeps the cores busy.

On the host, each worker thread has its own part of the batch. A device is driven by the caller's
thread alone: another would repeat all launches, and build its own cuBLAS handles and FFT plans. Its
oracles share the cores.
"""

from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from itertools import chain
from typing import Any, NamedTuple, TypeVar

import numpy as np
from numpy.typing import NDArray

from .._backend import Clock, halves, splitting, take
from .._problem.answers import Ending
from .._problem.history import History
from .._problem.problem import Problem
from .._problem.routing import either
from .._resources import core_share, cores, keep_freed_memory, one_blas_thread
from .._solvers import loop, registry
from .._systems.working_set import WorkingSet
from .._verdict.converted import unless_converted
from .._verdict.verdict import Outcome, judge_zeros
from .prepare import Call
from .watcher import Watcher

T = TypeVar("T")

_IN_CACHE = 2**20  # entries of a part's signals, whose arrays are then reused and not mapped anew
_WORTH_A_PART = 512  # signals, which make full use of a pass over A
_ARRAYS_PER_SIGNAL = 260  # of the signal's size, at the peak of message passing


class Part(NamedTuple):
    """Some consecutive signals that have been recovered together."""

    call: Call
    outcome: Outcome
    signals: range
    clock: Clock

    @property
    def status(self) -> NDArray[Any]:
        """The verdict's, unless the user has ended the run."""
        history, status = self.call.problem.history, self.outcome.status
        is_cut = history.is_cut & (status == Ending.STALLED)
        is_stopped = history.is_stopped & (status != Ending.CONVERGED)
        return np.where(is_stopped, Ending.STOPPED, np.where(is_cut, Ending.MAX_ITER, status))


def run(call: Call, watcher: Watcher, conclude: Callable[[Part], T]) -> list[T]:
    """Recover every signal, and `conclude` each part in its own thread."""
    options, problem = call.options, call.problem
    backend, count = problem.backend, problem.y.shape[0]
    solver = registry.function_of(options.solver)

    def zeros(problem: Problem) -> Outcome:
        name = registry.name_of(options.solver).replace("auto", "htp")
        return judge_zeros(problem, loop.zeros(name, problem))

    def attempt(signals: range) -> list[T]:
        if watcher.cancelled.is_set():
            return []
        clock, is_watched = Clock(), options.callback is not None
        history = History(len(signals), options.max_iter, watcher.of(signals), is_watched)
        with backend.scope(), clock.running(), np.errstate(all="ignore"):
            some = call if len(signals) == count else take(call, np.array(signals))
            ids = np.arange(len(signals))
            problem = some.problem.replace(history=history, ids=ids, working_set=WorkingSet())
            outcome = either(problem, problem.y_norm > 0, solver, zeros)
            outcome = unless_converted(problem, outcome)
            return [conclude(Part(some.replace(problem=problem), outcome, signals, clock))]

    keep_freed_memory()
    if count == 1:
        return attempt(range(1))
    threads = min(count, cores() if backend.on_host else 1)
    share = cores() // threads
    size = max(1, min(-(-count // threads), _fitting(problem) // threads))
    if backend.on_host:  # parts of equal size
        most = max(_IN_CACHE // problem.model.size, _WORTH_A_PART)
        size = -(-size // -(-size // most))

    def solve(signals: range) -> list[T]:
        try:
            with core_share(share):
                return list(chain(*splitting(attempt, signals, halves, backend)))
        except Exception:
            watcher.cancelled.set()
            raise

    parts = [range(count)[at : at + size] for at in range(0, count, size)]
    if threads == 1:
        return [each for part in parts for each in solve(part)]
    with one_blas_thread, ThreadPoolExecutor(threads) as pool:
        try:
            return [each for part in pool.map(solve, parts) for each in part]
        except BaseException:
            watcher.cancelled.set()  # on Ctrl-C, the threads stop after their current iteration
            raise


def _fitting(problem: Problem) -> int:
    """How many signals fit in half of the free memory. Weights may give each its own spectrum."""
    backend, model, A = problem.backend, problem.model, problem.readings.A
    entries = (_ARRAYS_PER_SIGNAL + model.k // model.shape[-1]) * model.size
    if A.stored:
        entries += A.shape[0] * (model.k + 2 * min(A.shape)) // A.blocks
    return backend.free_memory() // (2 * entries * backend.dtype(problem.y).itemsize)
