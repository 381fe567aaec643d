"""What a store recognises, loading stores, and disks that refuse them."""

import errno
import fcntl
import sqlite3
from contextlib import closing

import numpy as np
import pytest

import modelcs as mc
from modelcs._simulate import schema

from .studies import MODEL, outcomes, stored, sweep
from .test_store import restored, scaled_by


def parts(held):
    """Every kind of a user's function, each of which reads a dictionary."""
    return {
        "model": lambda k: mc.Sparse(20, k + held["model"]),
        "grid": {"k": [1]},
        "operator": lambda m, n, rng: rng.standard_normal((m, n)) + held["operator"] * np.eye(m, n),
        "signal": lambda rng: rng.standard_normal(20) + held["signal"],
        "measure": lambda A, x, rng: A @ x + held["measure"],
        "solvers": {"mine": lambda A, y, model: y @ A + held["solver"]},
        "metrics": {"gap": lambda found, x: abs(found - x).max() + held["metric"]},
    }


KINDS = ["model", "operator", "signal", "measure", "solver", "metric"]


@pytest.mark.parametrize("sizes", [6, 9])
@pytest.mark.parametrize("kind", KINDS)
def test_a_changed_part_is_named_and_rounding_is_not(tmp_path, kind, sizes):
    held, path = dict.fromkeys(KINDS, 0), tmp_path / "s.db"
    first, before = sweep(6, store=path, **parts(held)), path.read_bytes()
    held[kind] = 1
    with pytest.raises(ValueError, match=f"another experiment: its {kind}"):
        sweep(sizes, store=path, **parts(held))
    assert path.read_bytes() == before
    held[kind] = 0 if kind == "model" else 1e-9
    assert sweep(6, store=path, **parts(held)).records == first.records


def test_other_code_that_draws_the_same_is_accepted(tmp_path):
    first = sweep(signal=scaled_by(2), store=tmp_path / "s.db")
    again = sweep(signal=lambda rng: MODEL.sample(rng) / 0.5, store=tmp_path / "s.db")
    assert again.records == first.records


def test_a_label_keeps_its_solver(tmp_path):
    sweep(solvers={"a": "htp"}, store=tmp_path / "s.db")
    for other in ("auto", lambda A, y, model: np.zeros(64)):
        with pytest.raises(ValueError, match="its solver 'a' is htp"):
            sweep(solvers={"a": other}, store=tmp_path / "s.db")


def test_a_function_with_its_own_randomness_only_warns(tmp_path):
    own = np.random.default_rng(0)
    first = sweep(signal=lambda _: MODEL.sample(own), store=tmp_path / "s.db")
    with pytest.warns(UserWarning, match="cannot be checked"):
        assert sweep(signal=lambda _: MODEL.sample(own), store=tmp_path / "s.db") == first


def test_a_new_metric_leaves_old_trials_as_they_are(tmp_path):
    sweep(6, trials=1, store=tmp_path / "s.db")
    with pytest.warns(UserWarning, match="1 trials were stored without"):
        study = sweep(6, trials=2, store=tmp_path / "s.db", metrics={"one": lambda found, x: 1})
    np.testing.assert_array_equal([record["one"] for record in study.records], [np.nan, 1])


@pytest.mark.parametrize("version", [1, 2, 3, 4])
def test_each_format_loads_and_stays_as_it_is(tmp_path, version):
    path = restored(tmp_path / "s.db", version)
    before, study = path.read_bytes(), mc.simulate.load(path)
    assert [(r["m"], r["trial"], r["error"], r["seconds"]) for r in study.records] == stored(path)
    assert (study.model, path.read_bytes()) == (MODEL, before)
    with pytest.raises(ValueError, match="another experiment: its signal"):
        sweep(24, store=path, snr_db=30, signal=scaled_by(3))
    assert path.read_bytes() == before


def test_shards_load_as_the_whole_study(tmp_path):
    options = parts(dict.fromkeys(KINDS, 0)) | {"grid": {"k": [1, 2]}}
    paths = [tmp_path / name for name in ("a #1?.db", "b.db", "c.db")]
    for path, shard in zip(paths, (range(3), range(2, 4)), strict=False):
        sweep(trials=shard, store=path, **options)
    study = mc.simulate.load(*paths[:2])
    assert outcomes(study) == outcomes(sweep(**options))
    with pytest.raises(ValueError, match="cannot draw"):
        study.problem(study.records[0])
    sweep(trials=range(7, 8), store=paths[2], **options | {"measure": lambda A, x, rng: -A @ x})
    with pytest.raises(ValueError, match="different experiments: the measure"):
        mc.simulate.load(*paths)
    with pytest.raises(ValueError, match="does not exist"):
        mc.simulate.load(tmp_path / "none.db")


def test_a_loaded_study_of_built_in_parts_draws_its_problems(tmp_path):
    study, loaded = sweep(store=tmp_path / "s.db", snr_db=9), mc.simulate.load(tmp_path / "s.db")
    for ours, theirs in zip(*(s.problem(study.records[5]) for s in (study, loaded)), strict=True):
        np.testing.assert_array_equal(ours, theirs)


def test_a_file_system_without_locks_is_refused(tmp_path, monkeypatch):
    def refuse(*_):
        raise OSError(errno.ENOLCK, "No locks available")

    monkeypatch.setattr(fcntl, "lockf", refuse)
    with closing(sqlite3.connect(tmp_path / "s.db")) as other:
        other.execute("BEGIN EXCLUSIVE")  # which is how SQLite reports that
        with pytest.raises(ValueError, match="without locks"):
            sweep(store=tmp_path / "s.db")


def test_a_full_store_is_named_and_loses_nothing(tmp_path, monkeypatch):
    sweep(6, trials=1, store=(path := tmp_path / "s.db"))
    write = schema.write

    def full(connection, records):
        connection.execute("PRAGMA max_page_count = 1")
        write(connection, [each._replace(status="?" * 9999) for each in records])

    with monkeypatch.context() as patch:
        patch.setattr(schema, "write", full)
        with pytest.raises(OSError, match=r"s\.db cannot be written \(database or disk is full"):
            sweep(6, trials=2, store=path)
    assert outcomes(mc.simulate.load(path)) == outcomes(sweep(6, trials=2))
