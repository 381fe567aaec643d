"""Feeding batches to a pool, a bounded number at a time, and trying again after a fault."""

import contextlib
import itertools
import os
from collections.abc import Callable, Iterable, Iterator
from typing import Any

from .. import _checks
from . import recognition
from .batches import Batch, Pace
from .pools import Given, Pool
from .records import Cell, Point, Record, is_death
from .store import Store, open_store
from .trial import Experiment

_ATTEMPTS = 4
_LOOK = 0.25  # seconds between looks at a pool that may have grown, and at Ctrl-C
_LOOKUP = 1024  # trials of a cell that are looked up in the store at once

Deliver = Callable[[list[Record]], None]


class Runner:
    """Runs the trials of one experiment, except those that its store already has."""

    def __init__(self, experiment: Experiment, pool: Pool, store: Store | None) -> None:
        self._experiment, self._pool, self._store, self._pace = experiment, pool, store, Pace()

    def run(self, cells: list[Cell], trials: range, deliver: Deliver) -> None:
        """Deliver one record for each trial of each cell, as they finish.

        Faults wait until the rest are done, by when a full node may have room. They then run one
        to a batch, so that a trial that crashes takes no other with it. A worker can also take
        queued batches with it when it dies, so in the end such trials run alone.
        """
        faults: list[Record] = []

        def sort(records: list[Record]) -> None:
            faults.extend(record for record in records if record.fault)
            deliver([record for record in records if not record.fault])

        if self._store:
            recognition.require_same(self._experiment, self._store, cells, self._witnessed)
        due = {cell: self._due(cell, trials, deliver) for cell in cells}
        self._feed(self._pace.batches(due, len(trials), self._pool.workers), sort)
        for _ in range(_ATTEMPTS - 2):
            again = _singles(faults)
            faults.clear()
            self._feed(again, sort)
        self._feed(_singles(each for each in faults if not is_death(each)), deliver)
        for batch in _singles(filter(is_death, faults)):
            self._feed([batch], deliver)

    def _witnessed(self, points: list[Point]) -> list[Record]:
        found: list[Record] = []
        batches = (Batch(each.cell, [each.trial], is_witness=True) for each in points)
        self._feed(batches, found.extend, are_kept=False)
        return found

    def _due(self, cell: Cell, trials: range, deliver: Deliver) -> Iterator[int]:
        """The trials that must run. Those that the store has are delivered on the way."""
        for at in range(0, len(trials), _LOOKUP):
            some = trials[at : at + _LOOKUP]
            kept = self._store.finished(cell, some) if self._store else {}
            deliver(list(kept.values()))
            yield from (trial for trial in some if trial not in kept)

    def _feed(self, batches: Iterable[Batch], deliver: Deliver, are_kept: bool = True) -> None:
        running, remaining = 0, iter(batches)
        try:
            while True:
                room = max(0 if running else 1, self._pool.window() - running)
                if fresh := list(itertools.islice(remaining, room)):
                    self._pool.submit(fresh)
                    running += len(fresh)
                if not running:
                    return
                count, records = self._collect(_LOOK, are_kept)
                running -= count
                deliver(records)
        finally:
            if running:
                with contextlib.suppress(Exception):
                    self._collect(0, are_kept)

    def _collect(self, timeout: float, are_kept: bool) -> tuple[int, list[Record]]:
        """How many batches have finished, and their records, which the store now has if wanted."""
        batches = self._pool.collect(timeout)
        for finished in batches:
            self._pace.learn(finished)
        records = [record for finished in batches for record in finished.records]
        if self._store and are_kept:
            self._store.put(records)
        return len(batches), records


def _singles(records: Iterable[Record]) -> list[Batch]:
    return [Batch(each.point.cell, [each.point.trial]) for each in records]


def _pool(experiment: Experiment, executor: Any, workers: int | None) -> Pool:
    if executor is None:
        from .local import Local

        return Local(experiment, workers)
    client = getattr(executor, "_client", executor)  # that of `Client.get_executor`
    if hasattr(client, "get_executor") and hasattr(client, "register_plugin"):
        from .cluster import Cluster

        return Cluster(experiment, client, getattr(executor, "_kwargs", {}))
    return Given(experiment, executor)


@contextlib.contextmanager
def open_runner(
    experiment: Experiment, executor: Any, workers: int | None, store: str | os.PathLike[str] | None
) -> Iterator[Runner]:
    """A runner with its store open, and with workers of its own unless an executor is given."""
    if executor is not None and not hasattr(executor, "submit"):
        raise TypeError(
            f"executor must be a concurrent.futures executor or a Dask Client, got {executor!r}"
        )
    if workers is not None and _checks.whole("workers", workers, 1) and executor is not None:
        raise ValueError(
            "workers limits the sweep's own processes; set the executor's size instead"
        )
    with contextlib.ExitStack() as stack:
        opened = None
        if store is not None:
            opened = stack.enter_context(open_store(store, recognition.checker(experiment)))
        pool = stack.enter_context(contextlib.closing(_pool(experiment, executor, workers)))
        yield Runner(experiment, pool, opened)
