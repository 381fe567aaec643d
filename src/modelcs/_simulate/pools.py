"""Where trials run: what the runner asks of a pool, and the pool over any executor."""

import contextlib
import queue
from collections.abc import Sequence
from concurrent.futures import Future
from typing import Any, Protocol

from .._resources import cores
from .records import Point, Record, failure, is_death
from .trial import Experiment, run_trial


class Pool(Protocol):
    """Runs the trials of one experiment."""

    def window(self) -> int:
        """How many trials should be submitted and unfinished. It may change."""

    def submit(self, points: Sequence[Point]) -> None:
        """Start trials, or queue them."""

    def collect(self, timeout: float) -> list[Record]:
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


def outcome(future: Any, point: Point) -> Record:
    """A future's record. A worker's death becomes one; an executor's own failure is raised."""
    try:
        return future.result()
    except Exception as raised:
        if is_death(record := failure(point, raised)):
            return record
        raise


class Given:
    """The `Pool` over a `concurrent.futures` executor."""

    def __init__(self, experiment: Experiment, executor: Any) -> None:
        self._experiment, self._executor = experiment, executor
        self._running: dict[Future[Record], Point] = {}
        self._finished: queue.SimpleQueue[Future[Record]] = queue.SimpleQueue()

    def window(self) -> int:
        sizes = (getattr(self._executor, name, 0) for name in ("num_workers", "_max_workers"))
        return 2 * next(filter(None, sizes), cores())  # so that no worker waits for its next

    def submit(self, points: Sequence[Point]) -> None:
        for point in points:
            future = self._executor.submit(run_trial, self._experiment, point)
            self._running[future] = point
            future.add_done_callback(self._finished.put)

    def collect(self, timeout: float) -> list[Record]:
        records: list[Record] = []
        for future in drain(self._finished, timeout):
            if records and (future.cancelled() or future.exception()):
                self._finished.put(future)  # the good records go first, in case this one raises
            else:
                records.append(outcome(future, self._running.pop(future)))
        return records

    def close(self) -> None:
        for future in self._running:
            future.cancel()
