"""Running one batch of trials, wherever it has been sent.

Trials with dense matrices are solved together, as a stack, and others one at a time. A dense trial
is solved as a stack even if it is alone, so on the host its record does not depend on its batch.
"""

import time
from collections import defaultdict
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from .._backend import Backend, backend_of, choose, find_gpus, halves, to_host
from .._operators.adapt import as_map, is_ours
from .._operators.dense import Dense
from .._problem.answers import Ending
from .._recovery.api import prepared
from .._recovery.delivery import deliver, require_in_range
from .._recovery.options import Options
from .._recovery.run import Part, run
from .._recovery.watcher import Watcher
from .._resources import (
    core_share,
    cores,
    keep_freed_memory,
    one_blas_thread,
    thread_map,
    total_memory,
)
from .batches import Batch, Finished
from .records import Point, Record, failure, record_of
from .trial import Experiment

_STACK_ON_HOST = 2**25  # bytes of matrices; their memory is then reused, and not faulted in anew
_COPIES = 8  # of a stack, that a device or the host may have to hold for it
_STATUSES = np.array(Ending.NAMES)


class _Drawn(NamedTuple):
    """A trial's problem, with its signal on the host."""

    point: Point
    A: Any
    y: Any
    x: Any


def run_batch(experiment: Experiment, batch: Batch, allowed: int | None = None) -> Finished:
    """On the host a worker has one core. One with a GPU has that GPU's share of those `allowed`."""
    start = time.perf_counter()
    try:
        backend = choose(experiment.backend)
    except Exception as raised:
        return Finished([failure(point, raised) for point in batch.points], 0.0)
    share = 1 if backend.on_host else (allowed or cores()) // find_gpus().devices
    keep_freed_memory()
    with one_blas_thread, core_share(share):
        records = _Trials(experiment, backend).run(batch.points)
    return Finished(records, time.perf_counter() - start)


class _Trials:
    def __init__(self, experiment: Experiment, backend: Backend) -> None:
        self._experiment, self._backend = experiment, backend

    def run(self, points: list[Point]) -> list[Record]:
        """Draw as many matrices as the memory suits, solve them, and go on."""
        backend, records = self._backend, list[Record]()
        room = _STACK_ON_HOST
        if not backend.on_host:
            room = min(backend.free_memory(), total_memory() // find_gpus().devices) // _COPIES
        stacks: dict[Any, list[_Drawn]] = defaultdict(list)
        held, step = 0, cores()
        for at in range(0, len(points), step):
            for drawn in thread_map(self._drawn, points[at : at + step]):
                if isinstance(drawn, dict):
                    records.append(drawn)
                elif isinstance(drawn.A, Dense):
                    home = backend_of(drawn.y)
                    stacks[drawn.A.home, drawn.A.dtype, home, home.dtype(drawn.y)].append(drawn)
                    held += drawn.A.shape[0] * drawn.A.shape[1] * drawn.A.dtype.itemsize
                else:
                    records += self._solved([drawn])
            if held >= room or at + step >= len(points):
                while stacks:
                    records += self._solved(stacks.popitem()[1])
                held = 0
        return records

    def _drawn(self, point: Point) -> _Drawn | Record:
        try:
            with self._backend.scope():  # which a new thread has not inherited
                given, y, x = self._experiment.problem(point)
                A = as_map(given)
                # A user's function may fill the same array again for the next trial.
                if isinstance(A, Dense) and not (A is given or is_ours(given)):
                    with A.home.scope():
                        A = Dense(A.home.xp.asarray(A.entries, copy=True))
                return _Drawn(point, A, y, np.array(to_host(x)))
        except Exception as raised:
            return failure(point, raised, self._backend.name)

    def _solved(self, trials: list[_Drawn]) -> list[Record]:
        """If they raise, each half is tried by itself, so that one trial spoils no other."""
        try:
            return self._together(trials)
        except Exception as raised:
            if len(trials) == 1:
                return [failure(trials[0].point, raised, self._backend.name)]
        return [record for half in halves(trials) for record in self._solved(half)]

    def _together(self, trials: list[_Drawn]) -> list[Record]:
        experiment, first, start = self._experiment, trials[0], time.perf_counter()
        A, y, is_stack = first.A, first.y, isinstance(first.A, Dense)
        if is_stack:
            with (home := backend_of(first.y)).scope():
                A = [each.A for each in trials]
                y = home.xp.stack([each.y for each in trials], axis=1)
        options = Options(experiment.solvers[first.point.solver], True, backend=experiment.backend)
        call = prepared(A, y, experiment.model, None, options, batch=is_stack)
        parts = run(call, Watcher(call, lambda _: None), _arrays)
        x, iterations, statuses = map(np.concatenate, zip(*parts, strict=True))
        errors = _relative_errors(x, np.stack([each.x for each in trials]))
        seconds, backend = (time.perf_counter() - start) / len(trials), call.problem.backend.name
        rows = zip(
            trials, errors.tolist(), iterations.tolist(), _STATUSES[statuses].tolist(), strict=True
        )
        return [
            record_of(trial.point, error, seconds, count, status, backend)
            for trial, error, count, status in rows
        ]


def _arrays(part: Part) -> tuple[NDArray[Any], NDArray[Any], NDArray[Any]]:
    """The signals, and their counts of iterations and statuses."""
    require_in_range(part.call, part.outcome.x)
    x = to_host(deliver(part.call, part.outcome.x, part.call.inputs.dtype))
    return x, part.call.problem.history.iterations, part.status


def _relative_errors(found: NDArray[Any], true: NDArray[Any]) -> NDArray[np.float64]:
    found, true = found.reshape(len(true), -1), true.reshape(len(true), -1)
    scale = np.abs(true).max(axis=1, keepdims=True)
    scale = np.where(scale > 0, scale, 1)
    errors, norms = (np.linalg.norm(each / scale, axis=1) for each in (found - true, true))
    return errors / np.where(norms > 0, norms, 1)
