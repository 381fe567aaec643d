"""What is kept of a trial, and which failures are the machine's and not the recovery's."""

import math
import re
from typing import Any, NamedTuple, TypeAlias

from .._version import VERSION

Record: TypeAlias = dict[str, Any]
Cell: TypeAlias = tuple[str, int, float | None]
"""A place in a sweep's grid: a solver's label, m, and the SNR."""
RESULTS = ("error", "seconds", "iterations", "status", "version", "fault", "backend")
"""A record's keys, after those of its point. New ones go last, for programs that read the CSV."""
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


class Point(NamedTuple):
    """What identifies a trial within an experiment."""

    solver: str
    m: int
    snr_db: float | None
    trial: int


def record_of(
    point: Point, error: float, seconds: float, iterations: int, status: str, backend: str | None
) -> Record:
    """That of a trial that has run here."""
    values = error, seconds, iterations, status, VERSION, False, backend
    return point._asdict() | dict(zip(RESULTS, values, strict=True))


def point_of(record: Record) -> Point:
    """The point that a record is of."""
    return Point(*(record[name] for name in Point._fields))


def failure(point: Point, raised: BaseException, backend: str | None = None) -> Record:
    """That of a trial that raised, or whose worker died."""
    status = f"{FAILED}: {type(raised).__name__}: {raised}"
    is_fault = any(
        names_fault(f"{FAILED}: {kind.__name__}: {raised}") for kind in type(raised).__mro__
    )
    return record_of(point, math.inf, 0.0, 0, status, backend) | {"fault": is_fault}


def names_fault(status: str) -> bool:
    """Whether a status says nothing about the recovery, because the machine was at fault."""
    start, kind, text = (*status.split(": ", 2), "", "")[:3]
    is_reported = kind == "RuntimeError" and _FAULTY_TEXT.search(text)
    return start == FAILED and bool(_FAULTY_KIND.fullmatch(kind) or is_reported)


def is_death(record: Record) -> bool:
    """Whether the trial's worker died."""
    return record["status"].startswith(tuple(f"{FAILED}: {name}" for name in _DEATHS))
