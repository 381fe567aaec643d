"""The default pool: a process for each core or GPU, from loky.

loky starts fresh interpreters, which CUDA needs, and does not run the user's script again. Each
process has an executor of its own, so that its death costs one trial and shows which.
"""

import contextlib
import os
import queue
import signal
import threading
import time
from collections.abc import Sequence
from concurrent.futures import Future
from typing import Any

import cloudpickle
import loky

from .._backend import gpu_count, on_gpu
from .._resources import cores
from .pools import drain, outcome
from .records import Point, Record, is_death
from .trial import Experiment, run_trial

_ONE_THREAD = {f"{name}_NUM_THREADS": "1" for name in ("OMP", "OPENBLAS", "MKL", "NUMBA")}
_received: list[Experiment] = []
"""In a worker."""


def _begin(pickled: bytes, parent: int) -> None:
    def follow() -> None:
        while os.getppid() == parent or os.name == "nt":  # where a launcher stands between
            time.sleep(0.1)
        os._exit(1)

    signal.signal(signal.SIGINT, signal.SIG_IGN)  # Ctrl-C is for the parent, which ends its workers
    threading.Thread(target=follow, daemon=True).start()
    with contextlib.suppress(Exception):
        _received.append(cloudpickle.loads(pickled))


def _is_ready() -> bool:
    return bool(_received)


def _trial(point: Point, gpu: int | None, experiment: Experiment | None = None) -> Record:
    with on_gpu(gpu):
        return run_trial(experiment or _received[0], point)


class Local:
    """The `Pool` on this machine. If the experiment cannot reach a process, threads run it."""

    def __init__(self, experiment: Experiment) -> None:
        gpus = gpu_count() if experiment.backend in ("cupy", "auto") else 0
        self._experiment, self._pickled = experiment, b""
        with contextlib.suppress(Exception):
            self._pickled = cloudpickle.dumps(experiment)
        self._waiting: queue.SimpleQueue[Point | None] = queue.SimpleQueue()
        self._finished: queue.SimpleQueue[Record | BaseException] = queue.SimpleQueue()
        self._executors: dict[int, Any] = {}
        self._lock, self._closed, self._size = threading.Lock(), False, gpus or cores()
        for slot in range(self._size):
            threading.Thread(
                target=self._feed, args=(slot, slot if gpus else None), daemon=True
            ).start()

    def _start(self, slot: int) -> Any:
        """A ready executor, or None."""
        with contextlib.suppress(Exception):
            with self._lock:
                if self._closed or not self._pickled:
                    return None
                executor = self._executors[slot] = loky.ProcessPoolExecutor(
                    1, initializer=_begin, initargs=(self._pickled, os.getpid()), env=_ONE_THREAD
                )
                ready = executor.submit(_is_ready)
            return executor if ready.result() else None
        return None

    def _feed(self, slot: int, gpu: int | None) -> None:
        executor, is_fresh = None, False
        try:
            for point in iter(self._waiting.get, None):
                if not is_fresh:
                    executor, is_fresh = self._start(slot), True
                if self._closed:
                    return
                if executor is None:
                    self._finished.put(_trial(point, gpu, self._experiment))
                    continue
                self._finished.put(record := outcome(_submitted(executor, point, gpu), point))
                # A GPU's errors last as long as the process.
                if is_death(record) or (record["fault"] and gpu is not None):
                    executor.shutdown(kill_workers=True)
                    is_fresh = False
        except BaseException as error:
            self._finished.put(error)

    def window(self) -> int:
        return 2 * self._size

    def submit(self, points: Sequence[Point]) -> None:
        for point in points:
            self._waiting.put(point)

    def collect(self, timeout: float) -> list[Record]:
        found = drain(self._finished, timeout)
        for error in found:
            if isinstance(error, BaseException):
                raise error
        return found

    def close(self) -> None:
        with self._lock:
            self._closed = True
        for _ in range(self._size):
            self._waiting.put(None)
        for executor in self._executors.values():
            executor.shutdown(kill_workers=True)


def _submitted(executor: Any, point: Point, gpu: int | None) -> Any:
    try:
        return executor.submit(_trial, point, gpu)
    except loky.BrokenProcessPool as error:  # it has died while idle
        (future := Future[Record]()).set_exception(error)
        return future
