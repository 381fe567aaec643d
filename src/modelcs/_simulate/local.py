"""The default pool: a process for each core, or for each GPU that works."""

import dataclasses
import queue
import threading
import warnings
from collections.abc import Sequence
from concurrent.futures import ThreadPoolExecutor

import loky

from .._backend import find_gpus, refusal, use_gpu
from .._resources import cores
from .batches import Batch, Finished
from .pools import drain
from .processes import CANNOT_START, Parcel, Process
from .records import is_death
from .trial import Experiment
from .worker import run_batch


def _on_gpus(backend: str | None, most: int | None) -> list[Process]:
    """A process on each GPU that works. Each probes its own, as this one must claim none."""
    if backend not in ("cupy", "auto"):
        return []
    if not (found := find_gpus()).works:
        if backend == "cupy":
            raise refusal(found)
        return []
    working, failed, due = list[Process](), {}, list(range(found.devices))
    while due and (wanted := (most or found.devices) - len(working)):
        started, due = [Process(gpu) for gpu in due[:wanted]], due[wanted:]
        with ThreadPoolExecutor(len(started)) as threads:
            for process, probed in zip(started, threads.map(Process.probe, started), strict=True):
                if probed.works:
                    working.append(process)
                else:
                    failed[process.gpu] = probed
                    process.kill()
    if failed:
        first = next(iter(failed.values()))
        if backend == "cupy" and not working:
            raise refusal(first)
        instead = "the others" if working else "the CPU"
        message = f"GPUs {list(failed)} cannot be used, so the sweep runs on {instead}"
        warnings.warn(f"{message}: {first.detail}", stacklevel=8)
    return working


class Local:
    """The `Pool` on this machine. If the experiment cannot reach a process, threads run it."""

    def __init__(self, experiment: Experiment, most: int | None) -> None:
        self._cores = min(cores(), loky.cpu_count())  # the latter knows LOKY_MAX_CPU_COUNT
        started = _on_gpus(experiment.backend, most)
        if not started and experiment.backend == "auto":
            experiment = dataclasses.replace(experiment, backend="numpy")
        self._experiment, self._parcel = experiment, Parcel(experiment)
        self._waiting: queue.SimpleQueue[Batch | None] = queue.SimpleQueue()
        self._finished: queue.SimpleQueue[Finished | BaseException] = queue.SimpleQueue()
        self._processes, self._busy = dict(enumerate(started)), set[int]()
        self._lock, self._closed = threading.Lock(), False
        self._gpus = [each.gpu for each in started] or [None] * min(
            self._cores, most or self._cores
        )
        for slot in range(len(self._gpus)):
            threading.Thread(target=self._feed, args=(slot,), daemon=True).start()

    def _feed(self, slot: int) -> None:
        try:
            for batch in iter(self._waiting.get, None):
                if self._closed:
                    return
                self._finished.put(self._in_process(slot, batch) or self._here(slot, batch))
        except BaseException as error:
            self._finished.put(error)

    def _in_process(self, slot: int, batch: Batch) -> Finished | None:
        gpu = self._gpus[slot]
        if not self._parcel.content:
            self._end(slot)  # which frees its GPU for the thread
            return None
        try:
            process = self._processes.get(slot) or Process.take(gpu)
            with self._lock:
                if self._closed:
                    process.kill()
                    return Finished([], 0.0)
                self._processes[slot] = process
                self._busy.add(slot)
            finished = process.run(self._parcel, batch, self._cores)
        except CANNOT_START:
            finished = None
        self._busy.discard(slot)
        if finished is None:
            self._parcel.content = b""
        # A GPU's errors last as long as the process.
        if not finished or any(
            each.fault and (gpu is not None or is_death(each)) for each in finished.records
        ):
            self._end(slot)
        return finished

    def _here(self, slot: int, batch: Batch) -> Finished:
        use_gpu(self._gpus[slot])
        return run_batch(self._experiment, batch, self._cores)

    def _end(self, slot: int) -> None:
        if process := self._processes.pop(slot, None):
            process.kill()

    def workers(self) -> int:
        return len(self._gpus)

    def window(self) -> int:
        return self.workers() + 1  # one more, for whichever is done first

    def submit(self, batches: Sequence[Batch]) -> None:
        for batch in batches:
            self._waiting.put(batch)

    def collect(self, timeout: float) -> list[Finished]:
        found = drain(self._finished, timeout)
        for error in found:
            if isinstance(error, BaseException):
                raise error
        return found

    def close(self) -> None:
        with self._lock:
            self._closed = True
        for slot in range(self.workers()):
            self._waiting.put(None)
            if slot in self._busy:
                self._end(slot)
            elif process := self._processes.pop(slot, None):
                process.release()
