"""Telling the user of each iteration, and the solvers whether to stop."""

import functools
import threading
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from .._backend import Array, UsersArray
from .._problem import history
from .delivery import deliver, one_by_one
from .prepare import Call


class State(NamedTuple):
    """What a callback sees."""

    iteration: int
    x: UsersArray
    index: int  # type: ignore[assignment]
    """Which column of Y this is."""


class Watcher:
    """Serves all threads of a call. `tick` counts iterations."""

    def __init__(self, call: Call, tick: Callable[[int], Any]) -> None:
        self._call, self._tick, self._lock = call, tick, threading.Lock()
        self.cancelled = threading.Event()
        self.frozen: dict[int, State] = {}
        """Where channels stood when they were stopped. The others of their signal go on."""

    def of(self, signals: range) -> history.Watcher:
        """For the history of a part of the batch."""
        return functools.partial(self._watch, signals.start)

    def _watch(
        self,
        first: int,
        ids: NDArray[Any],
        iterations: NDArray[Any],
        fetch: Callable[[], Array] | None,
    ) -> Any:
        call, channels = self._call, self._call.problem.y.shape[1]
        self._tick(len(ids) * channels)
        if self.cancelled.is_set() or (callback := call.options.callback) is None or not fetch:
            return self.cancelled.is_set()
        columns = ((first + ids[:, None]) * channels + np.arange(channels)).ravel().tolist()
        iterates = one_by_one(call, deliver(call, fetch(), call.inputs.dtype))
        states = map(State, np.repeat(iterations, channels).tolist(), iterates, columns)

        def stops(state: State) -> bool:
            if state.index in self.frozen:
                return True
            with self._lock:
                answer = callback(state)
            if (
                is_stopped := isinstance(answer, bool | np.bool_) and bool(answer)
            ) and channels > 1:
                self.frozen[state.index] = state
            return is_stopped

        return np.reshape(list(map(stops, states)), (-1, channels)).all(axis=1)
