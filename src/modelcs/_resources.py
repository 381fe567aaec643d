"""The host's cores and memory, and how work is spread over them."""

import contextlib
import functools
import math
import os
import sys
import threading
import time
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from typing import Any, TypeVar

import numpy as np
from threadpoolctl import ThreadpoolController

from ._container import cpu_quota, memory_limit

T = TypeVar("T")
R = TypeVar("R")

# Entries for a kernel that takes some hundreds of nanoseconds for each.
_WORTH_A_THREAD, _MOST_AT_ONCE = 2**13, 2**18
_LONG = 60.0  # seconds, beside which loading code hardly counts

_thread = threading.local()
_quota = functools.cache(cpu_quota)


def cores() -> int:
    """How many cores the calling thread may use."""
    if share := getattr(_thread, "cores", 0):
        return share
    allowed = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
    return math.ceil(min(allowed or 1, _quota()))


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


def in_shares(work: Callable[[slice], Any], count: int, size: int) -> None:
    """`work` on slices of `count` signals of some `size`, one for each core unless they are large.

    Large ones go in several rounds, between which Python can handle Ctrl-C.
    """
    if count == 1:
        work(slice(0, 1))
        return
    threads = min(cores(), count, 1 + count * size // _WORTH_A_THREAD)
    step = max(1, min(-(-count // threads), _MOST_AT_ONCE // size))
    parts = [slice(at, at + step) for at in range(0, count, step)]
    for at in range(0, len(parts), threads):
        thread_map(work, parts[at : at + threads])


@functools.lru_cache(1)
def _blas_libraries(modules: int) -> list[Any]:
    """The scan takes milliseconds, so it is repeated only if the number of `modules` changes."""
    return ThreadpoolController().select(user_api="blas").lib_controllers


def _set_threads(library: Any, count: int) -> None:
    # From 3.8, threadpoolctl ignores every thread but the one that set OpenBLAS's limit last.
    release = getattr(library, "clear_controlling_thread", lambda force: None)
    release(force=True)
    library.set_num_threads(count)
    release(force=True)


class _OneBlasThread:
    """Limits BLAS to one thread until the last of any overlapping users has left."""

    def __init__(self) -> None:
        self._lock = threading.Lock()
        self._users = 0
        self._before: dict[str, tuple[Any, int]] = {}

    def __enter__(self) -> None:
        with self._lock:
            self._users += 1
            for library in _blas_libraries(len(sys.modules)):  # some keep a limit for each thread
                if (count := library.num_threads or 1) > 1:
                    self._before.setdefault(library.filepath, (library, count))
                    _set_threads(library, 1)

    def __exit__(self, *error: object) -> None:
        with self._lock:
            self._users -= 1
            while self._before and not self._users:
                _set_threads(*self._before.popitem()[1])


one_blas_thread = _OneBlasThread()


def _address_space() -> float:
    """The cap of `ulimit -v`."""
    try:
        import resource
    except ImportError:  # Windows
        return math.inf
    cap = resource.getrlimit(resource.RLIMIT_AS)[0]
    return math.inf if cap == resource.RLIM_INFINITY else cap


@functools.cache
def total_memory() -> int:
    """Bytes of memory that this process may use: the machine's, or its container's limit."""
    try:
        physical = os.sysconf("SC_PAGE_SIZE") * os.sysconf("SC_PHYS_PAGES")
    except (AttributeError, ValueError):  # Windows, which itself refuses what it cannot back
        physical = 2**36
    return int(min(physical, memory_limit(), _address_space()))


@functools.cache
def keep_freed_memory() -> None:
    """glibc keeps twice the largest block that it has seen freed, and gives the rest back.

    A loop frees many small arrays, whose pages would then be faulted in anew each time.
    """
    np.empty(31 * 2**20, np.uint8)  # blocks over 32 MiB do not count


def without_loading(work: Callable[[], T]) -> tuple[T, float]:
    """A result and its seconds. Work that had to import or compile code is done again."""

    def loaded() -> int:
        return len(sys.modules) + len(
            getattr(sys.modules.get("modelcs._kernels.jit"), "LOADED", ())
        )

    for _ in range(2):
        before, start = loaded(), time.perf_counter()
        result = work()
        if (seconds := time.perf_counter() - start) > _LONG or before == loaded():
            break
    return result, seconds


class TooLargeError(MemoryError, ValueError):
    """Arguments that ask for more memory than there is."""


def require_memory(size: float, what: str, alternative: str) -> None:
    """Refuse work of `size` bytes before it starts, if it cannot fit."""
    if size > 0.9 * total_memory():
        raise TooLargeError(
            f"{what} needs {size / 1e9:,.1f} GB of memory, and this machine has "
            f"{total_memory() / 1e9:,.1f} GB; {alternative}"
        )
