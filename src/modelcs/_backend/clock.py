"""Where a recovery's time goes."""

import contextlib
from collections.abc import Iterator
from contextvars import ContextVar
from time import perf_counter

_running: ContextVar["Clock | None"] = ContextVar("clock", default=None)


class Clock:
    """Splits the time of one thread among categories; the innermost `timed` block is charged."""

    def __init__(self) -> None:
        self.seconds = dict.fromkeys(("products", "oracles", "transfers"), 0.0)
        self._category: str | None = None
        self._since = 0.0

    @contextlib.contextmanager
    def running(self) -> Iterator[None]:
        """Receive the calling thread's `timed` blocks."""
        token = _running.set(self)
        try:
            yield
        finally:
            _running.reset(token)

    def switch(self, category: str | None) -> str | None:
        """Charge `category` from now on, and return the one charged so far."""
        now, previous = perf_counter(), self._category
        if previous is not None:
            self.seconds[previous] += now - self._since
        self._category, self._since = category, now
        return previous


class timed:
    """A block that is charged to the running clock, if there is one."""

    def __init__(self, category: str) -> None:
        self._category = category

    def __enter__(self) -> None:
        self._clock = clock = _running.get()
        self._previous = clock.switch(self._category) if clock else None

    def __exit__(self, *error: object) -> None:
        if self._clock:
            self._clock.switch(self._previous)
