"""What is kept of a trial, and which failures are the machine's and not the recovery's."""

import json
import math
import re
from typing import Any, NamedTuple, TypeAlias

from .._version import VERSION

Axes: TypeAlias = tuple[tuple[str, Any], ...]
"""A name and a value for each axis of the user's grid, in the order of the names."""
PLACE = ("solver", "m", "snr_db", "trial")
RESULTS = ("error", "seconds", "iterations", "status", "version", "fault", "backend")
"""A record's keys, after those of its place. New ones go last, for programs that read the CSV."""
FAILED = "error"
"""The start of the status of a trial that raised."""

# By name, as the GPU libraries may be absent, and as format 1 kept nothing but the text.
_DEATHS = ("KilledWorker", "TerminatedWorkerError")
_FAULTY_KIND = re.compile(
    r"\w*(Memory|TooLarge|OS|IO|Timeout|Permission|FileNotFound|BrokenPipe|Import|ModuleNotFound)Error"
    r"|Connection\w*Error|(CU[A-Z]+|CuFFT|NVRTC|Nccl|Accelerator|DynamicLib|XlaRuntime|JaxRuntime)\w*Error"
    r"|" + "|".join(_DEATHS)
)
_FAULTY_TEXT = re.compile(
    r'out of memory|allocate memory|cuda ?error|cublas|cudnn|"cupy" cannot run|start new thread',
    re.I,
)


class Cell(NamedTuple):
    """A place in a sweep's grid. The solver is its label."""

    solver: str
    m: int
    snr_db: float | None
    axes: Axes = ()

    def point(self, trial: int) -> "Point":
        """One of its trials."""
        return Point(self.solver, self.m, self.snr_db, trial, self.axes)


class Point(NamedTuple):
    """What identifies a trial within an experiment."""

    solver: str
    m: int
    snr_db: float | None
    trial: int
    axes: Axes = ()

    @property
    def cell(self) -> Cell:
        return Cell(self.solver, self.m, self.snr_db, self.axes)

    @property
    def key(self) -> tuple[Any, ...]:
        """As a store has it, where 1 and 1.0 are one value."""
        grid = {name: int(v) if isinstance(v, float) and v % 1 == 0 else v for name, v in self.axes}
        snr_db = math.inf if self.snr_db is None else self.snr_db
        return self.solver, self.m, snr_db, json.dumps(grid) if grid else "{}", self.trial

    @classmethod
    def of_key(cls, solver: str, m: int, snr_db: float, grid: str, trial: int) -> "Point":
        """The inverse of `key`."""
        axes = () if grid == "{}" else tuple(json.loads(grid).items())
        return cls(solver, m, None if snr_db == math.inf else snr_db, trial, axes)


class Record(NamedTuple):
    """A trial that has ended. The defaults are for one that has run here."""

    point: Point
    error: float
    seconds: float
    iterations: int
    status: str
    version: str = VERSION
    fault: bool = False
    backend: str | None = None
    rows: int | None = None
    """How many the operator had, if that was not m."""
    extras: dict[str, Any] | None = None
    """The user's metrics; or for a witness, its fingerprints."""

    @property
    def has_raised(self) -> bool:
        return self.status.startswith(FAILED)

    def shown(self, metrics: tuple[str, ...]) -> dict[str, Any]:
        """As users get it."""
        found = dict(zip(PLACE + RESULTS, self.point[:4] + self[1:8], strict=True))
        found.update(self.point.axes)
        for name in metrics:
            found[name] = (self.extras or {}).get(name, math.nan)
        return found


def failure(point: Point, raised: BaseException, backend: str | None = None) -> Record:
    """That of a trial that raised, or whose worker died."""
    status = f"{FAILED}: {type(raised).__name__}: {raised}"
    is_fault = any(
        names_fault(f"{FAILED}: {kind.__name__}: {raised}") for kind in type(raised).__mro__
    )
    return Record(point, math.inf, 0.0, 0, status, fault=is_fault, backend=backend)


def names_fault(status: str) -> bool:
    """Whether a status says nothing about the recovery, because the machine was at fault."""
    start, kind, text = (*status.split(": ", 2), "", "")[:3]
    is_reported = kind == "RuntimeError" and _FAULTY_TEXT.search(text)
    return start == FAILED and bool(_FAULTY_KIND.fullmatch(kind) or is_reported)


def is_death(record: Record) -> bool:
    """Whether the trial's worker died."""
    return record.status.startswith(tuple(f"{FAILED}: {name}" for name in _DEATHS))
