"""The SQLite file that keeps a sweep's finished trials.

A reader keeps a writer out. SQLite's write-ahead log would prevent that, but corrupts files on
network file systems. So records that cannot be committed wait in a text file beside the store.
"""

import contextlib
import errno
import glob
import json
import logging
import math
import os
import shutil
import sqlite3
import tempfile
import time
import uuid
import warnings
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any, TypeVar

from . import schema
from .records import Cell, Point, Record

T = TypeVar("T")

_TIMEOUT = 0.05  # seconds for one try, during which new readers are kept out
_PAUSE = 1.0  # between tries while the sweep runs
_LAST_WAIT = 120.0  # at its end
_SUSPICIOUS = 1.0  # after which the file system is asked whether it has locks at all


def _waiting_in(path: Path, experiment: dict[str, str]) -> dict[Path, list[Record]]:
    """The files beside a store whose records are of its experiment."""
    found: dict[Path, list[Record]] = {}
    for file in path.parent.glob(f"{glob.escape(path.name)}-waiting-*"):
        with contextlib.suppress(OSError, ValueError):  # a kill may have cut the last line
            first, *lines = file.read_text().splitlines()
            if json.loads(first) == experiment:
                found[file] = []
                for line in lines:
                    found[file].append(schema.of_line(line))
    return found


def _lacks_locks(path: Path) -> bool:
    """SQLite reports that as a busy file. Closing the store itself would drop others' locks."""
    try:
        import fcntl

        with tempfile.NamedTemporaryFile(dir=path.parent, prefix=f"{path.name}-") as file:
            fcntl.lockf(file, fcntl.LOCK_EX | fcntl.LOCK_NB)
    except (ImportError, OSError) as error:
        return getattr(error, "errno", None) in (errno.ENOLCK, errno.ENOSYS, errno.EOPNOTSUPP)
    return False


def _patiently(path: Path, work: Callable[[], T], seconds: float = math.inf) -> T:
    """Raises `TimeoutError` if the file is still locked after so long."""
    start, has_asked, has_said = time.monotonic(), False, False
    while True:
        try:
            return work()
        except sqlite3.OperationalError as error:
            if error.sqlite_errorcode & 0xFF != sqlite3.SQLITE_BUSY:
                raise
        if (waited := time.monotonic() - start) >= seconds:
            raise TimeoutError
        if waited > _SUSPICIOUS and not has_asked and _lacks_locks(path):
            raise ValueError(
                f"store {path} is on a file system without locks, which SQLite needs; keep it on "
                "a local disk, and copy it afterwards"
            )
        has_asked = waited > _SUSPICIOUS
        if waited > 5 and not has_said:
            logging.getLogger("modelcs").warning(
                "waiting for another program to let go of %s", path
            )
            has_said = True
        time.sleep(_TIMEOUT)


class Store:
    """An open store. A kill loses no record that has been `put`."""

    def __init__(self, connection: sqlite3.Connection, path: Path, check: schema.Check) -> None:
        self._connection, self.path = connection, path
        self._own, self._next_try = Path(f"{path}-waiting-{uuid.uuid4().hex[:12]}"), 0.0
        self.header, is_new = self._commit(lambda: schema.prepare(connection, path, check))
        self.seen: set[Point] = set()
        """The witnesses that have been drawn since it was opened."""
        left = {} if is_new else _waiting_in(path, self.header.experiment)
        self._files = list(left)
        self._waiting = {each.point: each for records in left.values() for each in records}

    def _commit(self, work: Callable[[], T], seconds: float = math.inf) -> T:
        def transaction() -> T:
            self._connection.execute("BEGIN")  # deferred: if it only reads, it waits for no reader
            try:
                result = work()
                self._connection.execute("COMMIT")
                return result
            finally:
                self._connection.rollback()

        return _patiently(self.path, transaction, seconds)

    def finished(self, cell: Cell, trials: range) -> dict[int, Record]:
        """The records of those trials that need not run again."""
        span = cell.point(min(trials)), max(trials)
        found = [each for each in self._waiting.values() if each.point.cell == cell]
        found += _patiently(self.path, lambda: schema.read(self._connection, span))
        return {r.point.trial: r for r in found if r.point.trial in trials and not r.fault}

    def keep_witnesses(self, prints: dict[Point, dict[str, Any]]) -> None:
        """While a reader holds the file, they are left for a later call."""
        if prints:
            with contextlib.suppress(TimeoutError), self._writing():
                self._commit(lambda: schema.write_witnesses(self._connection, prints), 5 * _PAUSE)
            self.header.witnesses.update(prints)

    def put(self, records: list[Record]) -> None:
        """Keep records. They replace only faults."""
        self._waiting |= {record.point: record for record in records}
        if time.monotonic() >= self._next_try:
            if self.flush(0):
                return
            self._next_try = time.monotonic() + _PAUSE
        with self._writing():
            self._set_aside(records)

    def _set_aside(self, records: list[Record]) -> None:
        lines = list(map(schema.as_line, records if self._own.exists() else self._waiting.values()))
        if not self._own.exists():
            lines.insert(0, json.dumps(self.header.experiment))
        if self._own not in self._files:
            self._files.append(self._own)
        with self._own.open("a") as file:
            file.writelines(line + "\n" for line in lines)

    @contextlib.contextmanager
    def _writing(self) -> Iterator[None]:
        """Turns a full or read-only disk into one line, after a last try to keep what waits."""
        try:
            yield
        except TimeoutError:
            raise
        except (sqlite3.Error, OSError) as error:
            with contextlib.suppress(OSError):
                if self._waiting:
                    self._set_aside(list(self._waiting.values()))
            raise OSError(
                f"store {self.path} cannot be written ({error}); it keeps the trials that it has, "
                "and the same call goes on from there once there is room and permission"
            ) from None

    def flush(self, seconds: float) -> bool:
        """Commit what waits, if that can be done in so long."""
        try:
            if self._waiting:
                with self._writing():
                    records = self._waiting.values()
                    self._commit(lambda: schema.write(self._connection, records), seconds)
        except TimeoutError:
            return False
        self._waiting.clear()
        while self._files:
            self._files.pop().unlink(missing_ok=True)
        return True


@contextlib.contextmanager
def _opening(path: Any) -> Iterator[Path]:
    if not isinstance(path, str | os.PathLike):
        raise TypeError(f"store must be the path of a SQLite file, got {path!r}")
    try:
        yield Path(path)
    except sqlite3.Error as error:
        raise ValueError(
            f"store {path} cannot be used as a sweep's SQLite file ({error}); name another"
        ) from None


@contextlib.contextmanager
def open_store(path: str | os.PathLike[str], check: schema.Check) -> Iterator[Store]:
    """Open or create the store of an experiment. Any other file is refused, and left as it is."""
    with contextlib.ExitStack() as stack:
        with _opening(path) as file:
            connection = sqlite3.connect(file, timeout=_TIMEOUT, isolation_level=None)
            stack.callback(connection.close)
            store = Store(connection, file, check)
        yield store
        if not store.flush(_LAST_WAIT):
            warnings.warn(
                f"store {path} is still being read, so the last trials wait in {path}-waiting-*; "
                "the same call moves them in once the reader has let go",
                stacklevel=6,
            )


def read_store(path: Any) -> tuple[schema.Header, list[Record]]:
    """All that it holds. Only a copy in memory is migrated."""

    def check(path: Any, stored: schema.Header | None) -> schema.Header:
        if stored is None:
            raise ValueError(f"store {path} is empty")
        return stored

    with _opening(path) as file, contextlib.closing(sqlite3.connect(":memory:")) as copy:
        if not file.is_file():
            raise ValueError(f"store {path} does not exist")
        try:
            _patiently(file, lambda: _copy(file, "ro", copy))
        except sqlite3.OperationalError as error:
            if error.sqlite_errorcode != sqlite3.SQLITE_READONLY_ROLLBACK:
                raise
            with tempfile.TemporaryDirectory() as folder:  # a writer was killed in a transaction
                shutil.copy(f"{file}-journal", folder)
                _copy(Path(shutil.copy(file, folder)), "rw", copy)
        header, _ = schema.prepare(copy, path, check)
        waiting = _waiting_in(file, header.experiment).values()
        return header, schema.read(copy) + [each for records in waiting for each in records]


def _copy(file: Path, mode: str, target: sqlite3.Connection) -> None:
    uri = f"{file.absolute().as_uri()}?mode={mode}"
    with contextlib.closing(sqlite3.connect(uri, timeout=_TIMEOUT, uri=True)) as source:
        source.execute("BEGIN")
        source.execute("SELECT count(*) FROM sqlite_master")  # a backup would wait for ever
        source.backup(target)
