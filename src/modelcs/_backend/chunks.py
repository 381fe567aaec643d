"""Working through the parts of a long job."""

import contextlib
from collections.abc import Callable, Sequence
from typing import Any, TypeVar, cast

import numpy as np

from .._progress import counter
from .._resources import cores, one_blas_thread, thread_map
from .backend import Backend

T = TypeVar("T")
R = TypeVar("R")
S = TypeVar("S", bound=Sequence[Any])


def halves(items: S) -> list[S]:
    """The two halves of a list or range, or nothing if it has one item."""
    middle = len(items) // 2
    return cast(list[S], [items[:middle], items[middle:]] if middle else [])


def splitting(
    work: Callable[[T], R], chunk: T, split: Callable[[T], list[T]], backend: Backend
) -> list[R]:
    """`work` on a chunk; or if that runs out of memory, on the parts that `split` gives."""
    try:
        return [work(chunk)]
    except Exception as error:
        if not (backend.is_out_of_memory(error) and (parts := split(chunk))):
            raise
    # Outside the handler, whose traceback would keep the failed attempt's arrays alive.
    return [result for part in parts for result in splitting(work, part, split, backend)]


def in_chunks(
    work: Callable[[T], R],
    chunks: Sequence[T],
    backend: Backend,
    doing: str,
    progress: bool,
    split: Callable[[T], list[T]] = lambda chunk: [],
) -> list[R]:
    """`splitting` for each chunk; on the host, for as many at a time as there are cores."""
    threads, results = min(cores(), len(chunks)) if backend.on_host else 1, []

    def quietly(chunk: T) -> list[R]:
        with backend.scope(), np.errstate(all="ignore"):
            return splitting(work, chunk, split, backend)

    blas = one_blas_thread if backend.on_host else contextlib.nullcontext()
    with blas, counter(progress, doing, "parts", len(chunks)) as tick:
        for first in range(0, len(chunks), threads):  # so that Ctrl-C waits for one round at most
            done = thread_map(quietly, chunks[first : first + threads])
            results += [result for parts in done for result in parts]
            tick(len(done))
    return results
