"""The host's cores and memory, and how work is spread over them."""

import contextlib
import functools
import os
import threading
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from typing import Any, TypeVar

from threadpoolctl import ThreadpoolController

T = TypeVar("T")
R = TypeVar("R")

_thread = threading.local()


def cores() -> int:
    """How many cores the calling thread may use."""
    if share := getattr(_thread, "cores", 0):
        return share
    if hasattr(os, "sched_getaffinity"):
        return len(os.sched_getaffinity(0))
    return os.cpu_count() or 1


@contextlib.contextmanager
def core_share(count: int) -> Iterator[None]:
    """Keep the calling thread to `count` cores, because its siblings have the others."""
    previous = getattr(_thread, "cores", 0)
    _thread.cores = max(1, count)
    try:
        yield
    finally:
        _thread.cores = previous


def thread_map(function: Callable[[T], R], items: Sequence[T]) -> list[R]:
    """`function` on each item, on as many threads as there are cores."""
    workers = min(cores(), len(items))
    if workers <= 1:
        return [function(item) for item in items]

    def alone(item: T) -> R:
        with core_share(1):
            return function(item)

    with ThreadPoolExecutor(workers) as pool:
        return list(pool.map(alone, items))


@functools.cache
def _libraries() -> Any:
    return ThreadpoolController()  # the scan takes milliseconds


class _OneBlasThread:
    """Limits BLAS to one thread until the last of any overlapping users has left."""

    def __init__(self) -> None:
        self._lock = threading.Lock()
        self._users = 0
        self._limit: Any = None

    def __enter__(self) -> None:
        with self._lock:
            if not self._users:
                self._limit = _libraries().limit(limits=1, user_api="blas")
            self._users += 1

    def __exit__(self, *error: object) -> None:
        with self._lock:
            self._users -= 1
            if not self._users:
                self._limit.restore_original_limits()


one_blas_thread = _OneBlasThread()


@functools.cache
def total_memory() -> int:
    """Bytes of memory that this process may use: the machine's, or its container's limit."""
    try:
        limits = [os.sysconf("SC_PAGE_SIZE") * os.sysconf("SC_PHYS_PAGES")]
    except (AttributeError, ValueError):  # Windows, which itself refuses what it cannot back
        limits = [2**36]
    for name in ("memory.max", "memory/memory.limit_in_bytes"):
        with contextlib.suppress(OSError, ValueError):
            limits.append(int(Path("/sys/fs/cgroup", name).read_text()))
    return min(limits)


class TooLargeError(MemoryError, ValueError):
    """Arguments that ask for more memory than there is."""


def require_memory(size: float, what: str, alternative: str) -> None:
    """Refuse work of `size` bytes before it starts, if it cannot fit."""
    if size > 0.9 * total_memory():
        raise TooLargeError(
            f"{what} needs {size / 1e9:,.1f} GB of memory, and this machine has "
            f"{total_memory() / 1e9:,.1f} GB; {alternative}"
        )
