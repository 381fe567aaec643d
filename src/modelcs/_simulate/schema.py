"""The store's format, which `docs/simulations.md` describes, and the way there from older ones."""

import json
import sqlite3
from collections.abc import Callable, Iterable
from typing import Any, NamedTuple

from .records import PLACE, RESULTS, Point, Record, names_fault

FORMAT = 4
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
_KEY = "solver, m, snr_db, grid, trial"
_TO_FORMAT_4 = (  # a key cannot be altered, so the table is written anew
    "ALTER TABLE trials RENAME TO old_trials",
    f"""CREATE TABLE trials (
        solver TEXT NOT NULL, m INTEGER NOT NULL, snr_db REAL NOT NULL, trial INTEGER NOT NULL,
        error REAL NOT NULL, seconds REAL NOT NULL, iterations INTEGER NOT NULL,
        status TEXT NOT NULL, version TEXT NOT NULL, fault INTEGER NOT NULL, backend TEXT,
        grid TEXT NOT NULL DEFAULT '{{}}', true_m INTEGER, metrics TEXT, PRIMARY KEY ({_KEY})
    ) WITHOUT ROWID""",
    "INSERT INTO trials ({0}) SELECT {0} FROM old_trials".format(", ".join(PLACE + RESULTS)),
    "DROP TABLE old_trials",
    "CREATE TABLE solvers (label TEXT PRIMARY KEY, description TEXT NOT NULL)",
    "INSERT INTO solvers SELECT DISTINCT solver, solver FROM trials",
    f"""CREATE TABLE witnesses (
        solver TEXT NOT NULL, m INTEGER NOT NULL, snr_db REAL NOT NULL, grid TEXT NOT NULL,
        trial INTEGER NOT NULL, fingerprints TEXT NOT NULL, PRIMARY KEY ({_KEY})
    ) WITHOUT ROWID""",
    "PRAGMA user_version = 4",
)
_STEPS = {2: _TO_FORMAT_2, 3: _TO_FORMAT_3, 4: _TO_FORMAT_4}
_COLUMNS = f"{_KEY}, {', '.join(RESULTS)}, true_m, metrics"
_CELL = "solver = ? AND m = ? AND snr_db = ? AND grid = ?"


class Header(NamedTuple):
    """What a store says of its experiment."""

    experiment: dict[str, str]
    solvers: dict[str, str]
    witnesses: dict[Point, dict[str, Any]]


Check = Callable[[Any, Header | None], Header]
"""From a path and its header, or None for a new store, to the header to keep. It may refuse."""


def prepare(connection: sqlite3.Connection, path: Any, check: Check) -> tuple[Header, bool]:
    """Within a transaction, create the tables or else migrate and check them. True if created."""
    run = connection.execute
    queries = "PRAGMA application_id", "PRAGMA user_version", "SELECT count(*) FROM sqlite_master"
    owner, version, tables = (run(query).fetchone()[0] for query in queries)
    if not (is_new := not (owner or version or tables)) and owner != _APPLICATION_ID:
        raise ValueError(f"store {path} is a database of some other program; name another file")
    if version > FORMAT:
        raise ValueError(
            f"store {path} has the newer format {version}, and this version of modelcs reads "
            f"format {FORMAT}; upgrade modelcs"
        )
    connection.create_function("names_fault", 1, names_fault)
    for reached, statements in ({1: _FORMAT_1} | _STEPS).items():
        for statement in statements if version < reached and (is_new or reached > 1) else ():
            run(statement)
    stored = Header(
        dict(run("SELECT * FROM experiment")),
        dict(run("SELECT * FROM solvers")),
        {Point.of_key(*key): json.loads(text) for *key, text in run("SELECT * FROM witnesses")},
    )
    header = check(path, None if is_new else stored)
    for table in ("experiment", "solvers"):
        for item in sorted(getattr(header, table).items() - getattr(stored, table).items()):
            run(f"INSERT INTO {table} VALUES (?, ?)", item)
    return header, is_new


def write_witnesses(connection: sqlite3.Connection, prints: dict[Point, dict[str, Any]]) -> None:
    """They replace those of the same trials."""
    rows = ((*point.key, json.dumps(each)) for point, each in prints.items())
    connection.executemany("INSERT OR REPLACE INTO witnesses VALUES (?, ?, ?, ?, ?, ?)", rows)


def write(connection: sqlite3.Connection, records: Iterable[Record]) -> None:
    """They replace only faults."""
    rows = [(*r.point.key, *r[1:-1], r.extras and json.dumps(r.extras)) for r in records]
    run, marks = connection.executemany, ",".join("?" * len(rows[0]))
    run(f"DELETE FROM trials WHERE fault AND {_CELL} AND trial = ?", (row[:5] for row in rows))
    run(f"INSERT OR IGNORE INTO trials ({_COLUMNS}) VALUES ({marks})", rows)


def read(connection: sqlite3.Connection, span: tuple[Point, int] | None = None) -> list[Record]:
    """All records; or those of one cell, from a point to a last trial."""
    query, values = f"SELECT {_COLUMNS} FROM trials", span and (*span[0].key, span[1])
    query += f" WHERE {_CELL} AND trial BETWEEN ? AND ?" * bool(span)
    records = []
    for row in connection.execute(query, values or ()):
        point = span[0]._replace(trial=row[4]) if span else Point.of_key(*row[:5])
        fields: Any = *row[5:10], bool(row[10]), *row[11:13], row[13] and json.loads(row[13])
        records.append(Record(point, *fields))
    return records


def as_line(record: Record) -> str:
    """For a waiting file."""
    more = {"grid": dict(record.point.axes), "true_m": record.rows, "metrics": record.extras}
    return json.dumps(record._replace(point=record.point._replace(axes=())).shown(()) | more)


def of_line(line: str) -> Record:
    """The inverse of `as_line`, for any format."""
    given = json.loads(line)
    fields: Any = *map(given.get, PLACE), tuple(given.get("grid", {}).items())
    return Record(Point(*fields), *map(given.get, (*RESULTS, "true_m", "metrics")))
