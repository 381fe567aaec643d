"""Feeding trials to a pool, a bounded number at a time, and trying again after a fault."""

import contextlib
import os
from collections.abc import Generator, Iterable, Iterator
from typing import Any

from .identity import describe
from .pools import Given, Pool
from .records import Point, Record, is_death, point_of
from .store import Store, open_store
from .trial import Experiment

_ATTEMPTS = 4
_LOOK = 0.25  # seconds between looks at a pool that may have grown, and at Ctrl-C


class Runner:
    """Runs the trials of one experiment, except those that its store already has."""

    def __init__(self, pool: Pool, store: Store | None) -> None:
        self._pool, self._store = pool, store

    def run(self, points: Iterable[Point]) -> Generator[Record, None, None]:
        """The record for each point, as they finish.

        Faults wait until the rest are done, by when a full node may have room. A worker can take
        queued trials with it when it dies, so in the end such trials run alone.
        """
        faults: list[Record] = []
        for attempt in range(1, _ATTEMPTS + 1):
            is_last = attempt == _ATTEMPTS
            alone = [point_of(each) for each in faults if is_last and is_death(each)]
            if attempt > 1:
                points = [point_of(each) for each in faults if not (is_last and is_death(each))]
            faults = []
            for group in (points, *([point] for point in alone)):
                with contextlib.closing(self._finished(group)) as finished:
                    for record in finished:
                        if record["fault"] and not is_last:
                            faults.append(record)
                        else:
                            yield record

    def _finished(self, points: Iterable[Point]) -> Generator[Record, None, None]:
        running, remaining, is_spent = 0, iter(points), False
        try:
            while running or not is_spent:
                room, fresh = self._pool.window() - running, list[Point]()
                while len(fresh) < room and not is_spent:
                    if (point := next(remaining, None)) is None:
                        is_spent = True
                    elif self._store and (kept := self._store.get(point)) and not kept["fault"]:
                        yield kept
                    else:
                        fresh.append(point)
                if fresh:
                    self._pool.submit(fresh)
                    running += len(fresh)
                if running:
                    records = self._collect(_LOOK)
                    running -= len(records)
                    yield from records
        finally:
            if running:
                with contextlib.suppress(Exception):
                    self._collect(0)

    def _collect(self, timeout: float) -> list[Record]:
        records = self._pool.collect(timeout)
        if self._store:
            self._store.put(records)
        return records


def _pool(experiment: Experiment, executor: Any) -> Pool:
    if executor is None:
        from .local import Local

        return Local(experiment)
    client = getattr(executor, "_client", executor)  # that of `Client.get_executor`
    if hasattr(client, "get_executor") and hasattr(client, "register_plugin"):
        from .cluster import Cluster

        return Cluster(experiment, client, getattr(executor, "_kwargs", {}))
    return Given(experiment, executor)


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
        yield Runner(stack.enter_context(contextlib.closing(_pool(experiment, executor))), opened)
