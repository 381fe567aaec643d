"""Cutting a sweep into batches of trials, whose sizes follow from how long earlier ones took.

A large batch saves calls, launches, messages and commits. A small one loses less to a kill, and
leaves no worker idle at the end. So each cell of the grid starts with one trial, and its batches
grow until they take a set time.
"""

import itertools
from collections import defaultdict
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from typing import NamedTuple

from .records import Cell, Point, Record

_SECONDS_ON_HOST = 2.0
_SECONDS_ON_DEVICE = 20.0  # longer, as a launch costs the same for any number of trials
_LEAST_SECONDS = 0.2
_GROWTH = 8  # on the host, where a few easy trials must not commit a worker to many hard ones
_MOST_TRIALS = 4096


@dataclass(frozen=True)
class Batch:
    """Some trials of one cell. It is no tuple, which Dask would search entry by entry."""

    cell: Cell
    trials: Sequence[int]
    is_witness: bool = False
    """Whether only their fingerprints are wanted."""

    @property
    def points(self) -> list[Point]:
        """One for each trial."""
        return [self.cell.point(trial) for trial in self.trials]


class Finished(NamedTuple):
    """A batch's records, and the time that its worker took, drawing included."""

    records: list[Record]
    seconds: float


class _Speed(NamedTuple):
    """What a cell's last batch showed."""

    seconds: float = 0.0
    """For each trial."""
    most: float = 1
    """The trials that the next batch may have."""


class Pace:
    """The size of the next batch of each cell."""

    def __init__(self) -> None:
        self._speeds: dict[Cell, _Speed] = defaultdict(_Speed)

    def learn(self, finished: Finished) -> None:
        """Take note of a batch's speed, if it has run."""
        if not finished.seconds:
            return
        count, first = len(finished.records), finished.records[0]
        each = finished.seconds / count
        most = _SECONDS_ON_DEVICE / each
        if first.backend in ("numpy", None):
            most = min(_SECONDS_ON_HOST / each, _GROWTH * count)
        self._speeds[first.point.cell] = _Speed(each, min(most, _MOST_TRIALS))

    def batches(
        self, due: dict[Cell, Iterator[int]], count: int, workers: Callable[[], int]
    ) -> Iterator[Batch]:
        """The trials that are due, of which each cell has at most `count`.

        The cell that has had the fewest goes next, so a sweep that is cut short covers its grid.
        """
        left = dict.fromkeys(due, count)
        while left:
            cell = max(left, key=left.__getitem__)
            each, size = self._speeds[cell]
            if each and workers() > 1:  # guided self-scheduling, so that all finish together
                remaining = sum(self._speeds[other].seconds * left[other] for other in left)
                size = min(size, max(remaining / (2 * workers()), _LEAST_SECONDS) / each)
            if trials := list(itertools.islice(due[cell], int(size) if size > 1 else 1)):
                left[cell] -= len(trials)
                yield Batch(cell, trials)
            else:
                del left[cell]
