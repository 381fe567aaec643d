"""The SQLite file that keeps a sweep's finished trials.

A reader keeps a writer out. SQLite's write-ahead log would prevent that, but corrupts files on
network file systems. So records that cannot be committed wait in a text file beside the store.
"""

import contextlib
import glob
import json
import logging
import math
import os
import sqlite3
import time
import uuid
import warnings
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any, TypeVar

from . import schema
from .records import RESULTS, Cell, Point, Record, point_of

T = TypeVar("T")

_TIMEOUT = 0.05  # seconds for one try, during which new readers are kept out
_PAUSE = 1.0  # between tries while the sweep runs
_LAST_WAIT = 120.0  # at its end
_CELL = "solver = ? AND m = ? AND snr_db = ?"


def _key(point: Point) -> tuple[Any, ...]:
    return point.solver, point.m, math.inf if point.snr_db is None else point.snr_db, point.trial


class Store:
    """An open store. A kill loses no record that has been `put`."""

    def __init__(
        self, connection: sqlite3.Connection, path: Path, experiment: dict[str, str]
    ) -> None:
        self._connection, self._path, self._experiment = connection, path, experiment
        self._waiting: dict[Point, Record] = {}
        self._own = Path(f"{path}-waiting-{uuid.uuid4().hex[:12]}")
        self._files, self._next_try = list[Path](), 0.0
        is_new = self._patiently(
            lambda: self._transaction(lambda: schema.prepare(connection, path, experiment))
        )
        for file in () if is_new else path.parent.glob(f"{glob.escape(path.name)}-waiting-*"):
            with contextlib.suppress(OSError, ValueError):  # a kill may have cut the last line
                lines = map(json.loads, file.read_text().splitlines())
                if next(lines, None) == experiment:
                    self._files.append(file)
                    for record in lines:  # those of format 2 name no backend
                        self._waiting[point_of(record)] = record | {
                            "backend": record.get("backend")
                        }

    def _transaction(self, work: Callable[[], T]) -> T:
        self._connection.execute("BEGIN")  # deferred: if it only reads, it waits for no reader
        try:
            result = work()
            self._connection.execute("COMMIT")
            return result
        finally:
            self._connection.rollback()

    def _patiently(self, work: Callable[[], T], seconds: float = math.inf) -> T:
        """Raises `TimeoutError` if the file is still locked after so long."""
        start, has_said = time.monotonic(), False
        while True:
            try:
                return work()
            except sqlite3.OperationalError as error:
                if error.sqlite_errorcode & 0xFF != sqlite3.SQLITE_BUSY:
                    raise
            if (waited := time.monotonic() - start) >= seconds:
                raise TimeoutError
            if waited > 5 and not has_said:
                logging.getLogger("modelcs").warning(
                    "waiting for another program to let go of %s", self._path
                )
                has_said = True
            time.sleep(_TIMEOUT)

    def finished(self, cell: Cell, trials: range) -> dict[int, Record]:
        """The records of those trials that need not run again."""
        query = (
            f"SELECT trial, {', '.join(RESULTS)} FROM trials "
            f"WHERE {_CELL} AND trial BETWEEN ? AND ? AND NOT fault"
        )
        limits = (*_key(Point(*cell, min(trials))), max(trials))
        rows = self._patiently(lambda: self._connection.execute(query, limits).fetchall())
        found = {
            point.trial: record
            for point, record in self._waiting.items()
            if point[:3] == cell and not record["fault"]
        }
        for trial, *values in rows:
            results = dict(zip(RESULTS, values, strict=True), fault=False)
            found[trial] = Point(*cell, trial)._asdict() | results
        return {trial: record for trial, record in found.items() if trial in trials}

    def put(self, records: list[Record]) -> None:
        """Keep records. They replace only faults."""
        self._waiting |= {point_of(record): record for record in records}
        if time.monotonic() >= self._next_try:
            if self.flush(0):
                return
            self._next_try = time.monotonic() + _PAUSE
        lines: list[Any] = records
        if self._own not in self._files:
            self._files.append(self._own)
        if not self._own.exists():
            lines = [self._experiment, *self._waiting.values()]
        with self._own.open("a") as file:
            file.writelines(json.dumps(line) + "\n" for line in lines)

    def flush(self, seconds: float) -> bool:
        """Commit what waits, if that can be done in so long."""

        def write() -> None:
            keys = list(map(_key, self._waiting))
            rows = (
                (*key, *(record[name] for name in RESULTS))
                for key, record in zip(keys, self._waiting.values(), strict=True)
            )
            marks = ",".join("?" * (len(Point._fields) + len(RESULTS)))
            run = self._connection.executemany
            run(f"DELETE FROM trials WHERE fault AND {_CELL} AND trial = ?", keys)
            run(f"INSERT OR IGNORE INTO trials VALUES ({marks})", rows)

        try:
            if self._waiting:
                self._patiently(lambda: self._transaction(write), seconds)
        except TimeoutError:
            return False
        self._waiting.clear()
        while self._files:
            self._files.pop().unlink(missing_ok=True)
        return True


@contextlib.contextmanager
def open_store(path: str | os.PathLike[str], experiment: dict[str, str]) -> Iterator[Store]:
    """Open or create the store of an experiment. Any other file is refused before it is written."""
    if not isinstance(path, str | os.PathLike):
        raise TypeError(f"store must be the path of a SQLite file, got {path!r}")
    with contextlib.ExitStack() as stack:
        try:
            connection = sqlite3.connect(Path(path), timeout=_TIMEOUT, isolation_level=None)
            stack.callback(connection.close)
            store = Store(connection, Path(path), experiment)
        except sqlite3.Error as error:
            raise ValueError(
                f"store {path} cannot be used as a sweep's SQLite file ({error}); name another"
            ) from None
        yield store
        if not store.flush(_LAST_WAIT):
            warnings.warn(
                f"store {path} is still being read, so the last trials wait in {path}-waiting-*; "
                "the same call moves them in once the reader has let go",
                stacklevel=6,
            )
