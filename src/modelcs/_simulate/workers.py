"""The default executor: this process, and one fresh interpreter for each further core.

`multiprocessing` would not do. Fork breaks CUDA and OpenMP, and spawn runs the user's script again
unless it has a main guard. These workers import only modelcs, get functions by value, and end when
their pipe closes, so they cannot outlive a killed parent. Each is fed by a thread that takes no
task until its worker is ready, so a short sweep never waits for one to start.
"""

import contextlib
import os
import pickle
import queue
import subprocess
import sys
import threading
from collections.abc import Callable
from concurrent.futures import Executor, Future
from typing import Any

_THREAD_LIMITS = ("OMP", "OPENBLAS", "MKL", "NUMBA")
_BOOTSTRAP = (
    "import pickle, sys; sys.path[:], sys.argv[:] = pickle.load(sys.stdin.buffer); "
    "from modelcs._simulate.workers import serve; serve()"
)


def serve() -> None:
    """A worker's life: run each call that arrives, and send back its value."""
    requests, replies = sys.stdin.buffer, os.fdopen(os.dup(1), "wb")
    os.dup2(2, 1)  # what the user's functions print must not enter the replies
    reply = None
    with contextlib.suppress(EOFError, BrokenPipeError):
        while True:
            pickle.dump(reply, replies)
            replies.flush()
            payload = pickle.load(requests)
            try:
                function, args = pickle.loads(payload)
            except Exception:
                return  # the parent then runs the task itself
            reply = function(*args)


class _Worker:
    """One interpreter at the other end of a pair of pipes."""

    def __init__(self) -> None:
        self._process = subprocess.Popen(
            [sys.executable, "-c", _BOOTSTRAP],
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            env=os.environ | {f"{name}_NUM_THREADS": "1" for name in _THREAD_LIMITS},
            start_new_session=True,  # Ctrl-C is for the parent, which then closes its workers
        )

    def ask(self, message: Any) -> Any:
        assert self._process.stdin and self._process.stdout  # noqa: PT018
        pickle.dump(message, self._process.stdin)
        self._process.stdin.flush()
        return pickle.load(self._process.stdout)

    def kill(self) -> None:
        self._process.kill()

    def close(self) -> None:
        with contextlib.suppress(OSError), self._process:
            self.kill()


class Workers(Executor):
    """Runs calls on `count` cores. A worker that fails is replaced by a thread of this process."""

    def __init__(self, count: int) -> None:
        self._tasks: queue.SimpleQueue[Any] = queue.SimpleQueue()
        self._count, self._workers, self._closed = count, list[_Worker](), False
        self._started = False

    def submit(self, fn: Callable[..., Any], /, *args: Any, **kwargs: Any) -> Future[Any]:
        if not self._started:
            self._started = True
            self._workers = [_Worker() for _ in range(self._count - 1)]
            for worker in (None, *self._workers):
                threading.Thread(target=self._feed, args=(worker,), daemon=True).start()
        future: Future[Any] = Future()
        self._tasks.put((future, fn, args))
        return future

    def _feed(self, worker: _Worker | None) -> None:
        from numba import cloudpickle

        def attempt(message: Callable[[], Any]) -> list[Any]:
            nonlocal worker
            if worker:
                try:
                    return [worker.ask(message())]
                except Exception:  # it cannot be pickled, or the worker has died
                    worker.close()
                    worker = None
            return []

        attempt(lambda: (sys.path, sys.argv))
        for future, *call in iter(self._tasks.get, None):
            if future.set_running_or_notify_cancel():
                try:
                    reply = attempt(lambda call=call: cloudpickle.dumps(call))  # type: ignore[misc]
                    if not self._closed:
                        future.set_result(reply[0] if reply else call[0](*call[1]))
                except BaseException as error:
                    future.set_exception(error)
        if worker:
            worker.close()

    def shutdown(self, wait: bool = True, *, cancel_futures: bool = False) -> None:
        """End the workers at once."""
        self._closed = True
        for _ in range(self._count):
            self._tasks.put(None)
        for worker in self._workers:
            worker.kill()
