"""The store's format, which `docs/simulations.md` describes, and the way there from older ones."""

import sqlite3
from typing import Any

from .records import names_fault

FORMAT = 3
_APPLICATION_ID = 0x4D435357  # "MCSW"

_FORMAT_1 = (
    f"PRAGMA application_id = {_APPLICATION_ID}",
    "CREATE TABLE experiment (name TEXT PRIMARY KEY, value TEXT NOT NULL)",
    """CREATE TABLE trials (
        solver TEXT NOT NULL, m INTEGER NOT NULL, snr_db REAL NOT NULL, trial INTEGER NOT NULL,
        error REAL NOT NULL, seconds REAL NOT NULL, iterations INTEGER NOT NULL,
        status TEXT NOT NULL, PRIMARY KEY (solver, m, snr_db, trial)
    ) WITHOUT ROWID""",
)
_TO_FORMAT_2 = (
    # Only version 0.1.0 wrote format 1.
    "ALTER TABLE trials ADD COLUMN version TEXT NOT NULL DEFAULT '0.1.0'",
    "ALTER TABLE trials ADD COLUMN fault INTEGER NOT NULL DEFAULT 0",
    "UPDATE trials SET fault = 1 WHERE names_fault(status)",
    "PRAGMA user_version = 2",
)
_TO_FORMAT_3 = ("ALTER TABLE trials ADD COLUMN backend TEXT", "PRAGMA user_version = 3")


def prepare(connection: sqlite3.Connection, path: Any, experiment: dict[str, str]) -> bool:
    """Within a transaction, create the tables or else check and migrate them. True if created."""
    owner, version, tables = (
        connection.execute(query).fetchone()[0]
        for query in (
            "PRAGMA application_id",
            "PRAGMA user_version",
            "SELECT count(*) FROM sqlite_master",
        )
    )
    if is_new := not (owner or version or tables):
        for statement in _FORMAT_1:
            connection.execute(statement)
        connection.executemany("INSERT INTO experiment VALUES (?, ?)", experiment.items())
    elif owner != _APPLICATION_ID:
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
    connection.create_function("names_fault", 1, names_fault)
    for reached, statements in ((2, _TO_FORMAT_2), (3, _TO_FORMAT_3)):
        for statement in statements if version < reached else ():
            connection.execute(statement)
    return is_new
