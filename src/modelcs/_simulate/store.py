"""The SQLite file that keeps a sweep's finished trials. `docs/simulations.md` gives the format."""

import contextlib
import math
import os
import sqlite3
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from .trial import Point

FORMAT = 1
_APPLICATION_ID = 0x4D435357  # "MCSW"

_SCHEMA = (
    f"PRAGMA application_id = {_APPLICATION_ID}",
    f"PRAGMA user_version = {FORMAT}",
    "CREATE TABLE experiment (name TEXT PRIMARY KEY, value TEXT NOT NULL)",
    """CREATE TABLE trials (
        solver TEXT NOT NULL, m INTEGER NOT NULL, snr_db REAL NOT NULL, trial INTEGER NOT NULL,
        error REAL NOT NULL, seconds REAL NOT NULL, iterations INTEGER NOT NULL,
        status TEXT NOT NULL, PRIMARY KEY (solver, m, snr_db, trial)
    ) WITHOUT ROWID""",
)
_RESULTS = ("error", "seconds", "iterations", "status")


def _key(point: Point) -> tuple[Any, ...]:
    return point._replace(snr_db=math.inf if point.snr_db is None else point.snr_db)


class Store:
    """An open store. Each trial is its own transaction, so a kill loses none that had finished."""

    def __init__(self, connection: sqlite3.Connection) -> None:
        self._connection = connection

    def get(self, point: Point) -> dict[str, Any] | None:
        """The record of a finished trial."""
        row = self._connection.execute(
            f"SELECT {', '.join(_RESULTS)} FROM trials "
            "WHERE solver = ? AND m = ? AND snr_db = ? AND trial = ?",
            _key(point),
        ).fetchone()
        return row and point._asdict() | dict(zip(_RESULTS, row, strict=True))

    def put(self, point: Point, record: dict[str, Any]) -> None:
        """Keep a record."""
        values = (*_key(point), *(record[name] for name in _RESULTS))
        self._connection.execute("INSERT OR IGNORE INTO trials VALUES (?,?,?,?,?,?,?,?)", values)


@contextlib.contextmanager
def open_store(path: str | os.PathLike[str], experiment: dict[str, str]) -> Iterator[Store]:
    """Open or create the store of an experiment. Any other file is refused before it is written."""
    if not isinstance(path, str | os.PathLike):
        raise TypeError(f"store must be the path of a SQLite file, got {path!r}")
    with contextlib.ExitStack() as stack:
        try:
            connection = sqlite3.connect(Path(path), timeout=60, isolation_level=None)
            stack.callback(connection.close)
            connection.execute("BEGIN IMMEDIATE")
            _check_or_create(connection, path, experiment)
            connection.execute("COMMIT")
        except sqlite3.Error as error:
            raise ValueError(
                f"store {path} cannot be used as a sweep's SQLite file ({error}); name another"
            ) from None
        yield Store(connection)


def _check_or_create(connection: sqlite3.Connection, path: Any, experiment: dict[str, str]) -> None:
    owner, version, tables = (
        connection.execute(query).fetchone()[0]
        for query in (
            "PRAGMA application_id",
            "PRAGMA user_version",
            "SELECT count(*) FROM sqlite_master",
        )
    )
    if not (owner or version or tables):
        for statement in _SCHEMA:
            connection.execute(statement)
        connection.executemany("INSERT INTO experiment VALUES (?, ?)", experiment.items())
        return
    if owner != _APPLICATION_ID:
        raise ValueError(f"store {path} is a database of some other program; name another file")
    if version > FORMAT:
        raise ValueError(
            f"store {path} has the newer format {version}, and this version of modelcs reads "
            f"format {FORMAT}; upgrade modelcs"
        )
    stored = dict(connection.execute("SELECT name, value FROM experiment"))
    for name, value in experiment.items():
        if stored.get(name) != value:
            raise ValueError(
                f"store {path} holds another experiment: its {name} is {stored.get(name)}, and "
                f"this sweep's is {value}; name another file"
            )
