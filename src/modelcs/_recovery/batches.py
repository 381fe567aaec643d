"""Splitting a batch so that it fits in memory and keeps the cores busy.

On the host, each worker thread has its own part of the batch. A device gets one thread, since each
would repeat all launches; its oracles share the cores.
"""

import contextlib
from concurrent.futures import ThreadPoolExecutor

from .._resources import core_share, cores, one_blas_thread
from .call import Call
from .job import Job
from .result import Result

_ARRAYS_PER_SIGNAL = 260  # of the signal's size, at the peak of message passing


def solve_all(call: Call, job: Job) -> list[Result]:
    """Recover every signal of a job."""
    backend, problem, count = call.backend, job.problem, job.problem.y.shape[0]
    if count == problem.sharing:
        return call.solve(job, range(count))
    model, threads = problem.model, min(count, cores() if backend.on_host else 1)
    entries = (_ARRAYS_PER_SIGNAL + model.k // model.shape[-1]) * model.size
    entries += problem.system.workspace(model.k)
    fitting = backend.free_memory() // (
        2 * threads * entries * backend.dtype(job.problem.y).itemsize
    )
    size = max(1, min(-(-count // threads), fitting))
    share = cores() // threads

    def solve(rows: range) -> list[Result]:
        try:
            with core_share(share):
                return [] if call.cancelled.is_set() else call.solve(job, rows)
        except Exception as error:
            if len(rows) == 1 or not backend.is_out_of_memory(error):
                call.cancelled.set()
                raise
        # Outside the handler, whose traceback would keep the failed attempt's arrays alive.
        return solve(rows[: len(rows) // 2]) + solve(rows[len(rows) // 2 :])

    blas = one_blas_thread if backend.on_host and threads > 1 else contextlib.nullcontext()
    backend.wait(job.problem.y)  # the threads do not share the caller's stream
    with blas, ThreadPoolExecutor(threads) as pool:
        try:
            parts = pool.map(solve, [range(count)[at : at + size] for at in range(0, count, size)])
            return [result for part in parts for result in part]
        except BaseException:
            call.cancelled.set()  # on Ctrl-C, the threads stop after their current iteration
            raise
