"""Feeding trials to an executor, a bounded number at a time."""

import contextlib
import os
from collections.abc import Generator, Iterable, Iterator
from concurrent.futures import FIRST_COMPLETED, Future, wait
from typing import Any

from .._resources import cores
from .identity import describe
from .store import Store, open_store
from .trial import Experiment, Point, run_trial
from .workers import Workers


class Runner:
    """Runs the trials of one experiment, except those that its store already has."""

    def __init__(self, experiment: Experiment, executor: Any, store: Store | None) -> None:
        self._experiment, self._store, self._given = experiment, store, executor
        # Dask would otherwise merge calls that look alike.
        is_dask = hasattr(executor, "get_executor")
        self._executor = executor.get_executor(pure=False) if is_dask else executor

    def _window(self) -> int:
        """Two tasks for each worker, so that none waits for its next."""
        if hasattr(self._given, "nthreads"):
            return 2 * max(1, sum(self._given.nthreads().values()))
        size = getattr(self._given, "num_workers", None) or getattr(self._given, "_max_workers", 0)
        return 2 * (size or cores())

    def run(
        self, tasks: Iterable[tuple[Point, Any]]
    ) -> Generator[tuple[Point, dict[str, Any]], None, None]:
        """The record for each point and its solver, as they finish."""
        running: dict[Future[Any], Point] = {}
        window = self._window()
        try:
            for count, (point, solver) in enumerate(tasks, 1):
                if self._store and (record := self._store.get(point)):
                    yield point, record
                    continue
                running[self._executor.submit(run_trial, self._experiment, solver, point)] = point
                if count % 64 == 0:  # a cluster may have grown
                    window = self._window()
                while len(running) >= window:
                    yield from self._collect(running)
            while running:
                yield from self._collect(running)
        finally:
            for future, point in running.items():
                if (
                    self._store
                    and future.done()
                    and not future.cancelled()
                    and not future.exception()
                ):
                    self._store.put(point, future.result())
                future.cancel()

    def _collect(self, running: dict[Future[Any], Point]) -> Iterator[tuple[Point, dict[str, Any]]]:
        for future in wait(running, return_when=FIRST_COMPLETED).done:
            record = future.result()
            if self._store:
                self._store.put(running[future], record)
            yield running.pop(future), record


@contextlib.contextmanager
def open_runner(
    experiment: Experiment, executor: Any, store: str | os.PathLike[str] | None
) -> Iterator[Runner]:
    """A runner with its store open, and with workers of its own unless an executor is given."""
    if executor is not None and not hasattr(executor, "submit"):
        raise TypeError(
            f"executor must be a concurrent.futures executor or a Dask Client, got {executor!r}"
        )
    with contextlib.ExitStack() as stack:
        opened = None
        if store is not None:
            names = ("model", "operator", "signal", "seed")
            identity = {name: describe(getattr(experiment, name)) for name in names}
            opened = stack.enter_context(open_store(store, identity))
        if executor is None:
            executor = stack.enter_context(Workers(cores()))
        yield Runner(experiment, executor, opened)
