"""Working through the parts of a long job."""

import contextlib
from collections.abc import Callable, Sequence
from typing import TypeVar

import numpy as np

from .._progress import counter
from .._resources import cores, one_blas_thread, thread_map
from .backend import Backend

T = TypeVar("T")
R = TypeVar("R")


def in_chunks(
    work: Callable[[T], R], chunks: Sequence[T], backend: Backend, doing: str, progress: bool
) -> list[R]:
    """`work` on each chunk; on the host, on as many at a time as there are cores."""
    lanes, results = min(cores(), len(chunks)) if backend.on_host else 1, []

    def quietly(chunk: T) -> R:
        with backend.scope(), np.errstate(all="ignore"):
            return work(chunk)

    blas = one_blas_thread if backend.on_host else contextlib.nullcontext()
    with blas, counter(progress, doing, "parts", len(chunks)) as tick:
        for first in range(0, len(chunks), lanes):  # so that Ctrl-C waits for one round at most
            results += thread_map(quietly, chunks[first : first + lanes])
            tick(len(results) - first)
    return results
