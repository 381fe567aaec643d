"""The pool on a Dask cluster. Import this only where there is one."""

import contextlib
import functools
import queue
import time
import uuid
from collections.abc import Sequence
from typing import Any

import cloudpickle
import distributed

from .batches import Batch, Finished
from .pools import drain, outcome
from .trial import Experiment
from .worker import run_batch

_MOST_INLINE = 2**14  # bytes of an experiment that may travel with every batch
# An adaptive cluster grows until its backlog would take 5 s, so it must be shown more than that.
_BACKLOG_SECONDS = 20
_LEAST_BACKLOG, _MOST_BACKLOG, _BACKLOG_FOR_A_THREAD = 16, 20_000, 3
_REFRESH = 1.0  # seconds between looks at the cluster's size


class _Parcel(distributed.WorkerPlugin):  # type: ignore[misc]
    """Reaches each worker once, even one that joins later, and is not lost with any of them."""

    def __init__(self, pickled: bytes) -> None:
        self._pickled = pickled

    @functools.cached_property
    def experiment(self) -> Experiment:
        return cloudpickle.loads(self._pickled)


def _batch(batch: Batch, experiment: str | bytes) -> Finished:
    if isinstance(experiment, str):
        return run_batch(distributed.get_worker().plugins[experiment].experiment, batch)
    return run_batch(cloudpickle.loads(experiment), batch)


class Cluster:
    """The `Pool` over a client. `options` are those of its `map`."""

    def __init__(self, experiment: Experiment, client: Any, options: dict[str, Any]) -> None:
        self._client, self._options = client, options | {"pure": False}
        self._experiment: str | bytes = cloudpickle.dumps(experiment)
        self._running: dict[Any, Batch] = {}
        self._finished: queue.SimpleQueue[Any] = queue.SimpleQueue()
        self._window, self._looked, self._collected = 0, time.monotonic(), 0
        self._threads = 1
        if len(self._experiment) > _MOST_INLINE:
            parcel, self._experiment = _Parcel(self._experiment), f"modelcs-{uuid.uuid4().hex}"
            # The scheduler keeps it even if one worker dies while receiving it.
            with contextlib.suppress(OSError):
                client.register_plugin(parcel, name=self._experiment)

    def workers(self) -> int:
        return max(self._threads, _LEAST_BACKLOG // 2)  # so that those who join late get a part

    def window(self) -> int:
        if (passed := time.monotonic() - self._looked) > _REFRESH or not self._window:
            self._threads = sum(self._client.nthreads().values()) or 1
            backlog = min(
                int(_BACKLOG_SECONDS * self._collected / max(passed, _REFRESH)), _MOST_BACKLOG
            )
            # Batches are sized when they are queued, so the queue grows no faster than they do.
            backlog = min(backlog, 2 * self._window)
            self._window = max(_LEAST_BACKLOG, _BACKLOG_FOR_A_THREAD * self._threads, backlog)
            self._looked, self._collected = time.monotonic(), 0
        # The scheduler takes tasks much faster in bulk.
        return self._window if len(self._running) < 0.9 * self._window else 0

    def submit(self, batches: Sequence[Batch]) -> None:
        call = functools.partial(_batch, experiment=self._experiment)
        futures = self._client.map(call, batches, **self._options)
        for future, batch in zip(futures, batches, strict=True):
            self._running[future] = batch
            future.add_done_callback(self._finished.put)

    def collect(self, timeout: float) -> list[Finished]:
        done = {future: self._running.pop(future) for future in drain(self._finished, timeout)}
        self._collected += len(done)
        try:
            return self._client.gather(list(done)) if done else []
        except distributed.KilledWorker:
            return [outcome(future, batch) for future, batch in done.items()]

    def close(self) -> None:
        with contextlib.suppress(Exception):  # the cluster may be what has failed
            self._client.cancel(list(self._running))
            if isinstance(self._experiment, str):
                self._client.unregister_worker_plugin(self._experiment)
