"""Splitting a batch so that it fits in memory and keeps the cores busy.

On the host, each worker thread has its own part of the batch. A device is driven by the caller's
thread alone: another would repeat all launches, and build its own cuBLAS handles and FFT plans. Its
oracles share the cores.
"""

from concurrent.futures import ThreadPoolExecutor

from .._backend import halves, splitting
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

    def attempt(rows: range) -> list[Result]:
        return [] if call.cancelled.is_set() else call.solve(job, rows)

    def solve(rows: range) -> list[Result]:
        try:
            with core_share(share):
                return [each for part in splitting(attempt, rows, halves, backend) for each in part]
        except Exception:
            call.cancelled.set()
            raise

    parts = [range(count)[at : at + size] for at in range(0, count, size)]
    if threads == 1:
        return [result for part in parts for result in solve(part)]
    with one_blas_thread, ThreadPoolExecutor(threads) as pool:
        try:
            return [result for part in pool.map(solve, parts) for result in part]
        except BaseException:
            call.cancelled.set()  # on Ctrl-C, the threads stop after their current iteration
            raise
