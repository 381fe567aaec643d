"""Running one batch of trials, wherever it has been sent.

Trials with dense matrices are solved together, as a stack, and those on one fixed operator as a
batch. Others are solved one at a time. A dense trial is solved as a stack even if it is alone, so
on the host its record does not depend on its batch.
"""

import time
from collections import defaultdict
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from .._backend import Backend, backend_of, choose, find_gpus, halves, to_host
from .._models.base import Model
from .._operators.adapt import as_map, is_ours
from .._operators.dense import Dense
from .._recovery.measure import measure_each
from .._resources import (
    core_share,
    cores,
    keep_freed_memory,
    one_blas_thread,
    thread_map,
    total_memory,
    without_loading,
)
from .arguments import is_function
from .batches import Batch, Finished
from .fingerprints import witness
from .records import Point, Record, failure
from .solving import Solved, by_function, by_library, metrics_of, relative_errors
from .trial import Experiment, is_fixed

_STACK_ON_HOST = 2**25  # bytes of matrices; their memory is then reused, and not faulted in anew
_COPIES = 8  # of a stack, that a device or the host may have to hold for it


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
        if batch.is_witness:
            with backend.scope():
                return Finished([witness(experiment, point) for point in batch.points], 0.0)
        try:
            trials = _Trials(experiment, backend, batch.points[0])
        except Exception as raised:
            return Finished([failure(point, raised, backend.name) for point in batch.points], 0.0)
        records = trials.run(batch.points)
    return Finished(records, time.perf_counter() - start)


class _Trials:
    """Those of one cell."""

    def __init__(self, experiment: Experiment, backend: Backend, first: Point) -> None:
        self._experiment, self._backend = experiment, backend
        self._model: Model = experiment.model_at(first)
        self._is_own = is_function(experiment.solvers[first.solver])
        self._fixed = None
        if is_fixed(experiment.operator) and not self._is_own:
            self._fixed = as_map(experiment.design(first, self._model))

    def run(self, points: list[Point]) -> list[Record]:
        """Draw as many problems as the memory suits, solve them, and go on."""
        backend, records = self._backend, list[Record]()
        room = _STACK_ON_HOST
        if not backend.on_host:
            room = min(backend.free_memory(), total_memory() // find_gpus().devices) // _COPIES
        groups: dict[Any, list[_Drawn]] = defaultdict(list)
        held, step = 0, cores() if self._fixed is None else max(1, 2**16 // self._model.size)
        for at in range(0, len(points), step):
            for drawn in thread_map(self._drawn, points[at : at + step]):
                if isinstance(drawn, Record):
                    records.append(drawn)
                elif self._fixed is not None:
                    groups[drawn.x.dtype, getattr(drawn.y, "dtype", None)].append(drawn)
                    held += drawn.x.nbytes
                elif isinstance(drawn.A, Dense):
                    home = backend_of(drawn.y)
                    kind = drawn.A.home, drawn.A.dtype, drawn.A.shape, home, home.dtype(drawn.y)
                    groups[kind].append(drawn)
                    held += drawn.A.shape[0] * drawn.A.shape[1] * drawn.A.dtype.itemsize
                else:
                    records += self._solved([drawn])
            if held >= room or at + step >= len(points):
                while groups:
                    records += self._solved(groups.popitem()[1])
                held = 0
        return records

    def _drawn(self, point: Point) -> _Drawn | Record:
        experiment = self._experiment
        try:
            self._backend.adopt()
            with self._backend.scope():
                if self._fixed is not None and experiment.measure is None:
                    x = np.array(to_host(experiment.signal_at(point, self._model)))
                    return _Drawn(point, self._fixed, None, x)
                given, y, x = experiment.problem(point, self._model)
                A = given if self._is_own else self._fixed or as_map(given)
                # A user's function may fill the same array again for the next trial.
                if isinstance(A, Dense) and not (A is self._fixed or is_ours(given)):
                    with A.home.scope():
                        A = Dense(A.home.xp.asarray(A.entries, copy=True))
                return _Drawn(point, A, y, np.array(to_host(x)))
        except Exception as raised:
            return failure(point, raised, self._backend.name)

    def _solved(self, trials: list[_Drawn]) -> list[Record]:
        """If they raise, each half is tried by itself, so that one trial spoils no other."""
        try:
            solved, seconds = without_loading(self._work(trials))
        except Exception as raised:
            if len(trials) == 1:
                return [failure(trials[0].point, raised, self._backend.name)]
            return [record for half in halves(trials) for record in self._solved(half)]
        errors = relative_errors(solved.x, np.stack([each.x for each in trials])).tolist()
        rows, seconds = as_map(trials[0].A).shape[0], seconds / len(trials)
        rest: Any = {"backend": solved.backend, "rows": None if rows == trials[0].point.m else rows}
        each = zip(trials, errors, solved.iterations, solved.statuses, strict=True)
        records = [Record(t.point, e, seconds, count, end, **rest) for t, e, count, end in each]
        if not self._experiment.metrics:
            return records
        return list(map(self._with_metrics, records, solved.x, trials))

    def _work(self, trials: list[_Drawn]) -> Callable[[], Solved]:
        experiment, (point, A, y, _) = self._experiment, trials[0]
        if self._is_own:
            return lambda: by_function(experiment, point, self._model, A, y)
        if y is None:
            sources = [
                experiment.noise_source(each.point) for each in trials if point.snr_db is not None
            ]
            y = measure_each(
                A, np.stack([each.x.ravel() for each in trials]), point.snr_db, sources
            ).T
        elif self._fixed is not None or isinstance(A, Dense):
            with (home := backend_of(y)).scope():
                A = self._fixed or [each.A for each in trials]
                y = home.xp.stack([home.xp.reshape(each.y, (-1,)) for each in trials], axis=1)
        is_batch = self._fixed is not None or isinstance(A, list)
        return lambda: by_library(experiment, point, self._model, A, y, is_batch)

    def _with_metrics(self, record: Record, found: NDArray[Any], trial: _Drawn) -> Record:
        try:
            return record._replace(extras=metrics_of(self._experiment, trial.point, found, trial.x))
        except Exception as raised:
            return failure(trial.point, raised, record.backend)
