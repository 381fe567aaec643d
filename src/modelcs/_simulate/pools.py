"""Where trials run: what the runner asks of a pool, and the pool over any executor."""

import contextlib
import queue
from collections.abc import Sequence
from concurrent.futures import Future
from typing import Any, Protocol

from .._resources import cores
from .batches import Batch, Finished
from .records import failure, is_death
from .trial import Experiment
from .worker import run_batch


class Pool(Protocol):
    """Runs the batches of one experiment."""

    def workers(self) -> int:
        """Among how many to share the work. It may change."""

    def window(self) -> int:
        """How many should be submitted and unfinished. It may change."""

    def submit(self, batches: Sequence[Batch]) -> None:
        """Start them, or queue them."""

    def collect(self, timeout: float) -> list[Finished]:
        """Those that have finished, after waiting this long for the first."""

    def close(self) -> None:
        """Drop those that have not."""


def drain(finished: "queue.SimpleQueue[Any]", timeout: float) -> list[Any]:
    """All that a queue holds, after waiting for its first item."""
    items = []
    with contextlib.suppress(queue.Empty):
        items.append(finished.get(timeout=timeout))
        while True:
            items.append(finished.get_nowait())
    return items


def outcome(future: Any, batch: Batch) -> Finished:
    """A future's result. A worker's death becomes one; an executor's own failure is raised."""
    try:
        return future.result()
    except Exception as raised:
        if is_death((records := [failure(point, raised) for point in batch.points])[0]):
            return Finished(records, 0.0)
        raise


class Given:
    """The `Pool` over a `concurrent.futures` executor."""

    def __init__(self, experiment: Experiment, executor: Any) -> None:
        self._experiment, self._executor = experiment, executor
        self._running: dict[Future[Finished], Batch] = {}
        self._finished: queue.SimpleQueue[Future[Finished]] = queue.SimpleQueue()

    def workers(self) -> int:
        sizes = (getattr(self._executor, name, 0) for name in ("num_workers", "_max_workers"))
        return next(filter(None, sizes), cores())

    def window(self) -> int:
        return 2 * self.workers()  # so that no worker waits for its next

    def submit(self, batches: Sequence[Batch]) -> None:
        for batch in batches:
            future = self._executor.submit(run_batch, self._experiment, batch)
            self._running[future] = batch
            future.add_done_callback(self._finished.put)

    def collect(self, timeout: float) -> list[Finished]:
        found: list[Finished] = []
        for future in drain(self._finished, timeout):
            if found and (future.cancelled() or future.exception()):
                self._finished.put(future)  # the good ones go first, in case this one raises
            else:
                found.append(outcome(future, self._running.pop(future)))
        return found

    def close(self) -> None:
        for future in self._running:
            future.cancel()
