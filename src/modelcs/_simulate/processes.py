"""Worker processes from loky, which wait a while after a sweep for the next one.

loky starts fresh interpreters, which CUDA needs, and does not run the user's script again. Each
process has an executor of its own, so that its death shows which batch it held.
"""

import contextlib
import math
import os
import signal
import sys
import threading
import time
import uuid
from concurrent.futures import Future
from typing import Any

import cloudpickle
import loky
import loky.process_executor

from .._backend import Gpu, probe_gpu, use_gpu
from .batches import Batch, Finished
from .pools import outcome
from .trial import Experiment
from .worker import run_batch

_ONE_THREAD = {f"{name}_NUM_THREADS": "1" for name in ("OMP", "OPENBLAS", "MKL", "NUMBA")}
CANNOT_START = (AssertionError, OSError, NotImplementedError)
"""What is raised where no process may be started, as in a daemon."""
_IDLE_SECONDS = 120  # after which a process ends by itself

_idle: list["Process"] = []
_lock = threading.Lock()
_received: dict[str, Experiment] = {}
"""In a worker: the current experiment, under the name of its parcel."""


class Parcel:
    """An experiment, pickled once for all processes. `content` is empty if that fails."""

    def __init__(self, experiment: Experiment) -> None:
        self.name, self.content = uuid.uuid4().hex, b""
        with contextlib.suppress(Exception):
            self.content = cloudpickle.dumps(experiment)


def _surroundings() -> tuple[Any, ...]:
    """What a new process would inherit."""
    allowed = os.sched_getaffinity(0) if hasattr(os, "sched_getaffinity") else None
    return os.getpid(), os.getcwd(), list(sys.path), dict(os.environ), allowed


class Process:
    """One worker, for the host or for a `gpu`."""

    def __init__(self, gpu: int | None) -> None:
        self.gpu, self._born = gpu, time.time()
        self._executor = loky.ProcessPoolExecutor(
            1, timeout=_IDLE_SECONDS, initializer=_begin, initargs=(os.getpid(),), env=_ONE_THREAD
        )
        self._surroundings = _surroundings()

    @classmethod
    def take(cls, gpu: int | None) -> "Process":
        """An idle one, if it would behave as a new one does, or else a new one."""
        while gpu is None:
            with _lock:
                if not _idle:
                    break
                process = _idle.pop()
            with contextlib.suppress(Exception):
                if process._is_fresh():  # noqa: SLF001
                    return process
            process.kill()
        return cls(gpu)

    def _is_fresh(self) -> bool:
        is_alike = self._surroundings == _surroundings()
        return is_alike and not self._executor.submit(_has_old_code, self._born).result()

    def probe(self) -> Gpu:
        """Whether its GPU works."""
        try:
            return self._executor.submit(_probe, self.gpu).result()
        except loky.BrokenProcessPool as error:
            return Gpu(False, f"its process died ({type(error).__name__})")
        except CANNOT_START:  # so a thread of this process will use it
            return _probe(self.gpu)

    def run(self, parcel: Parcel, batch: Batch, allowed: int) -> Finished | None:
        """None if the experiment cannot be unpickled there."""
        finished = None
        for content in (b"", parcel.content):  # it is sent only to a process that lacks it
            try:
                future = self._executor.submit(_run, parcel.name, content, batch, self.gpu, allowed)
            except loky.BrokenProcessPool as error:  # it has died while idle
                (future := Future[Finished]()).set_exception(error)
            if finished := outcome(future, batch):
                break
        return finished

    def release(self) -> None:
        """Keep it for the next sweep, unless it would keep a GPU from other programs."""
        if self.gpu is not None:
            return self.kill()
        with contextlib.suppress(loky.BrokenProcessPool):
            self._executor.submit(_forget)
        with _lock:
            _idle.append(self)
        return None

    def kill(self) -> None:
        """End it now."""
        if self._surroundings[0] == os.getpid():  # a forked child must leave its parent's alone
            self._executor.shutdown(kill_workers=True)


# What runs in a worker


def _begin(parent: int) -> None:
    def follow() -> None:
        while os.getppid() == parent or os.name == "nt":  # where a launcher stands between
            time.sleep(0.1)
        os._exit(1)

    # With psutil, loky would take a large experiment for a leak, and replace this process.
    vars(loky.process_executor)["_MAX_MEMORY_LEAK_SIZE"] = math.inf
    signal.signal(signal.SIGINT, signal.SIG_IGN)  # Ctrl-C is for the parent, which ends its workers
    threading.Thread(target=follow, daemon=True).start()


def _has_old_code(since: float) -> bool:
    """Whether a user's module has been edited. Functions from modules are sent only by name."""
    files = (
        getattr(module, "__dict__", {}).get("__file__") for module in list(sys.modules.values())
    )
    own = (file for file in files if file and not file.startswith((sys.prefix, sys.base_prefix)))
    return any(os.path.isfile(file) and os.path.getmtime(file) > since for file in own)


def _probe(gpu: int | None) -> Gpu:
    """Probe that GPU, and touch no other."""
    try:
        use_gpu(gpu)
        return probe_gpu()
    except Exception as error:
        return Gpu(False, f"selecting it failed ({type(error).__name__}: {error})")


def _run(name: str, content: bytes, batch: Batch, gpu: int | None, allowed: int) -> Finished | None:
    if content:
        with contextlib.suppress(Exception):
            _received[name] = cloudpickle.loads(content)
    if name not in _received:
        return None
    use_gpu(gpu)
    return run_batch(_received[name], batch, allowed)


def _forget() -> None:
    _received.clear()
