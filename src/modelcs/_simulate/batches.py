"""Cutting a sweep into batches of trials, whose sizes follow from how long earlier ones took.

A large batch saves calls, launches, messages and commits. A small one loses less to a kill, and
leaves no worker idle at the end. So each cell of the grid starts with one trial, and its batches
grow until they take a set time.
"""

import heapq
import itertools
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from typing import NamedTuple

from .records import Cell, Point, Record

_SECONDS_ON_HOST = 2.0
_SECONDS_ON_DEVICE = 20.0  # longer, as a launch costs the same for any number of trials
_GROWTH = 8  # on the host, where a few easy trials must not commit a worker to many hard ones
_MOST_TRIALS = 4096


@dataclass(frozen=True)
class Batch:
    """Some trials of one cell. It is no tuple, which Dask would search entry by entry."""

    cell: Cell
    trials: Sequence[int]

    @property
    def points(self) -> list[Point]:
        """One for each trial."""
        return [Point(*self.cell, trial) for trial in self.trials]


class Finished(NamedTuple):
    """A batch's records, and the time that its worker took, drawing included."""

    records: list[Record]
    seconds: float


class Pace:
    """The size of the next batch of each cell."""

    def __init__(self) -> None:
        self._sizes: dict[Cell, int] = {}

    def learn(self, finished: Finished) -> None:
        """Take note of a batch's speed."""
        records, first = finished.records, finished.records[0]
        rate = len(records) / max(finished.seconds, 1e-9)
        if first["backend"] in ("numpy", None):
            size = min(rate * _SECONDS_ON_HOST, _GROWTH * len(records))
        else:
            size = rate * _SECONDS_ON_DEVICE
        self._sizes[first["solver"], first["m"], first["snr_db"]] = int(min(size, _MOST_TRIALS))

    def batches(self, due: dict[Cell, Iterator[int]], most: Callable[[], int]) -> Iterator[Batch]:
        """The trials that are due, at `most` so many at a time.

        The cell that has had the fewest goes next, so a sweep that is cut short covers its grid.
        """
        queue = [(0, place, cell) for place, cell in enumerate(due)]
        while queue:
            count, place, cell = heapq.heappop(queue)
            size = max(1, min(self._sizes.get(cell, 1), most()))
            if trials := list(itertools.islice(due[cell], size)):
                heapq.heappush(queue, (count + len(trials), place, cell))
                yield Batch(cell, trials)
