"""The store: resuming, older formats, and other programs that read it."""

import json
import os
import sqlite3
import subprocess
import sys
import threading
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing
from pathlib import Path

import numpy as np
import pytest

import modelcs as mc
from modelcs._simulate.records import Point
from modelcs._simulate.trial import Experiment

from .studies import MODEL, outcomes, stored, sweep


def test_a_store_is_extended_without_repeating(tmp_path):
    first = sweep([24], store=tmp_path / "s.db")
    more = sweep([6, 24], trials=6, store=tmp_path / "s.db")
    assert all(record in more.records for record in first.records)  # down to their seconds
    assert outcomes(more) == outcomes(sweep([6, 24], trials=6))
    assert len(stored(tmp_path / "s.db")) == 12


def scaled_by(factor):
    return lambda rng: factor * MODEL.sample(rng)


@pytest.mark.parametrize(
    "change",
    [
        {"seed": 1},
        {"model": mc.CEMD((16, 4), 1, 4)},
        {"operator": "rademacher"},
        {"signal": scaled_by(3)},
        {"signal": lambda rng: np.sign(MODEL.sample(rng))},
        "PRAGMA user_version = 5",
        "PRAGMA application_id = 7",
    ],
)
def test_another_store_is_refused_and_untouched(tmp_path, change):
    options = {"store": (path := tmp_path / "s.db"), "trials": 1, "signal": scaled_by(2)}
    sweep(**options)
    if isinstance(change, str):
        with closing(sqlite3.connect(path)) as connection:
            connection.execute(change)
    before = path.read_bytes()
    with pytest.raises(ValueError, match=r"another experiment|newer format|other program"):
        sweep(**options | (change if isinstance(change, dict) else {}))
    assert path.read_bytes() == before


def restored(path, version, extra=""):
    with closing(sqlite3.connect(path)) as connection:
        dump = Path(__file__).with_name(f"store_format_{version}.sql").read_text()
        connection.executescript(dump + extra)
    return path


@pytest.mark.filterwarnings("ignore:these trials mix")
@pytest.mark.parametrize("version", [1, 2, 3, 4])
def test_each_format_opens_and_its_seeds_still_mean_the_same(tmp_path, version):
    restored(tmp_path / "s.db", version)
    kept = sorted(stored(tmp_path / "s.db"))
    options = {"snr_db": 30, "trials": 2, "signal": scaled_by(2)}
    result = sweep([24], store=tmp_path / "s.db", **options)
    assert [(r["m"], r["trial"], r["error"], r["seconds"]) for r in result.records] == kept
    assert {r["backend"] for r in result.records} == {"numpy" if version >= 3 else None}
    more = sweep([24], store=tmp_path / "s.db", **options | {"trials": 3})
    assert more.records[:2] == result.records
    assert (more.records[2]["backend"], len(stored(tmp_path / "s.db"))) == ("numpy", 3)
    _, y, _ = Experiment(MODEL, "gaussian", None, 0, None).problem(Point("htp", 24, 30.0, 1))
    assert y[0] == pytest.approx(-0.210207301)  # as format 1 drew it


def test_format_1_labels_solvers_with_oracles_as_it_did():
    tree, plain = mc.Tree(4, 1), "Sparse(shape=(4), k=1)"
    solver = mc.AMCoSaMP(mc.oracles.boost(mc.Sparse(4, 1).head_oracle(), 2), tree.tail_oracle())
    (record,) = mc.simulate.sweep(tree, 4, solver, trials=1, progress=False).records
    assert record["solver"] == (
        f"AMCoSaMP(head=_Boosted(model={plain}, p=2.0, factor=1.0, output=Sparse(shape=(4), k=2), "
        f"head=ProjectionOracle(model={plain}, p=2.0, factor=1.0, output={plain}), rounds=2), "
        "tail=KernelOracle(model=Tree(shape=(4), k=1), p=2.0, factor=1.000001, "
        "output=Tree(shape=(4), k=3), rule='_nearly_best'))"
    )


def test_migration_keeps_every_row_and_mends_old_faults(tmp_path):
    rows = """('htp', 24, 30, 2, 9e999, 0, 0, 'error: MemoryError: '),
        ('htp', 24, 30, 3, 9e999, 0, 0, 'error: KeyError: 1')"""
    path = restored(tmp_path / "s.db", 1, f"INSERT INTO trials VALUES {rows};")
    with pytest.warns(UserWarning, match="raised"), pytest.warns(UserWarning, match="mix versions"):
        result = sweep([24], store=path, snr_db=30, signal=scaled_by(2))
    assert [r["version"] == "0.1.0" for r in result.records] == [True, True, False, True]
    assert [r["error"] for r in result.records] == [row[2] for row in sorted(stored(path))]
    assert result.success_rates()[0]["successes"] == 3


def test_a_kill_during_migration_leaves_format_1(tmp_path):
    path = restored(tmp_path / "s.db", 1)
    before = stored(path)
    code = (
        "import os, sys; from modelcs._simulate import schema, store\n"
        "schema.names_fault = lambda _: os.kill(os.getpid(), 9)\n"
        "store.open_store(sys.argv[1], {}).__enter__()"
    )
    assert subprocess.run([sys.executable, "-c", code, path]).returncode == -9
    with closing(sqlite3.connect(path)) as connection:
        assert connection.execute("PRAGMA user_version").fetchone() == (1,)
    sweep([24], store=path, snr_db=30, trials=2, signal=scaled_by(2))
    assert stored(path) == before


@pytest.fixture
def reader(tmp_path):
    """Holds a store of two trials open for reading."""
    sweep(trials=1, store=tmp_path / "s.db")
    with closing(sqlite3.connect(tmp_path / "s.db", check_same_thread=False)) as connection:
        connection.execute("BEGIN")
        connection.execute("SELECT * FROM trials").fetchone()
        yield connection


def test_a_reader_only_delays_the_writing(tmp_path, reader):
    threading.Timer(1, reader.rollback).start()
    assert outcomes(sweep(store=tmp_path / "s.db")) == outcomes(sweep())
    assert len(stored(tmp_path / "s.db")) == 8
    assert os.listdir(tmp_path) == ["s.db"]


def test_a_reader_that_never_lets_go_loses_nothing(tmp_path, reader, monkeypatch):
    monkeypatch.setattr("modelcs._simulate.store._LAST_WAIT", 0.1)
    with pytest.warns(UserWarning, match="still being read"):
        first = sweep(store=tmp_path / "s.db")
    reader.rollback()
    with next(tmp_path.glob("*waiting*")).open("a") as file:
        file.write('{"solver": "cut short')
    assert sweep(store=tmp_path / "s.db").records == first.records  # down to their seconds
    assert len(stored(tmp_path / "s.db")) == 8
    assert os.listdir(tmp_path) == ["s.db"]


@pytest.mark.filterwarnings("ignore:these trials mix")
def test_a_waiting_file_of_format_2_is_taken_in(tmp_path):
    with closing(sqlite3.connect(path := restored(tmp_path / "s.db", 2))) as connection:
        experiment = dict(connection.execute("SELECT * FROM experiment"))
    record = {"solver": "htp", "m": 24, "snr_db": 30.0, "trial": 2}
    record |= {"error": 0.25, "seconds": 7.0, "iterations": 3}
    record |= {"status": "stalled", "version": "0.2.0", "fault": False}
    (tmp_path / "s.db-waiting-0").write_text(f"{json.dumps(experiment)}\n{json.dumps(record)}\n")
    result = sweep([24], store=path, snr_db=30, trials=3, signal=scaled_by(2))
    assert result.records[2] == record | {"backend": None}
    assert (24, 2, 0.25, 7.0) in stored(path)


def test_shards_share_a_store_at_the_same_time_and_repeat_nothing(tmp_path):
    drawn, shards = [], (range(10), range(10, 30, 2), range(11, 30, 2))

    def draw(rng):
        drawn.append(None)
        return MODEL.sample(rng)

    options = {"store": tmp_path / "s.db", "signal": draw}
    with ThreadPoolExecutor(3) as jobs:
        parts = list(jobs.map(lambda shard: sweep(trials=shard, **options), shards))
    assert [r["trial"] for r in parts[1].records] == 2 * list(shards[1])
    assert outcomes(sweep(trials=30, **options)) == outcomes(sweep(trials=30))
    assert len(drawn) == 60 + 4 * 4  # each call with a store also draws two witnesses for each m
    with pytest.raises(ValueError, match="at least one"):
        sweep(trials=range(3, 3))
