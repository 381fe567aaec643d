"""Sweeps: their records, their executors and their store."""

import csv
import os
import signal
import sqlite3
import subprocess
import sys
import time
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing
from pathlib import Path

import numpy as np
import pytest
import scipy.stats

import modelcs as mc
from modelcs._simulate.trial import Experiment, Point

MODEL = mc.CEMD((16, 4), 1, 3)


def sweep(measurements=(6, 24), solvers="htp", model=MODEL, **options):
    return mc.simulate.sweep(
        model, measurements, solvers, **{"trials": 4, "progress": False} | options
    )


def outcomes(result):
    return [{**record, "seconds": None} for record in result.records]


def stored(path):
    with closing(sqlite3.connect(path, timeout=30)) as connection:
        return connection.execute("SELECT m, trial, error, seconds FROM trials").fetchall()


def test_records_rates_and_csv(tmp_path):
    result = sweep(solvers=["htp", mc.HTP(step=1)], snr_db=[None, 40])
    assert len(result.records) == 2 * 2 * 2 * 4
    assert {record["solver"] for record in result.records} == {"htp", "HTP(step=1.0)"}
    for row in result.success_rates():
        interval = scipy.stats.binomtest(row["successes"], 4).proportion_ci(method="wilson")
        assert (row["low"], row["high"]) == pytest.approx(interval)
        assert row["rate"] == 1 if row["m"] == 24 else row["rate"] < 1
    result.to_csv(tmp_path / "out.csv")
    rows = list(csv.DictReader((tmp_path / "out.csv").read_text().splitlines()))
    assert [float(row["error"]) for row in rows] == [record["error"] for record in result.records]
    assert len(mc.plot.phase_transition(result).axes[0].lines) == 4


def test_a_trial_depends_on_its_seed_and_point_alone():
    whole = outcomes(sweep(solvers=["am-cosamp", "htp"], snr_db=[10, 30], trials=3))
    with ThreadPoolExecutor(3) as pool:
        part = outcomes(sweep([24], snr_db=30, trials=2, executor=pool))
    assert all(record in whole for record in part)
    assert outcomes(sweep([24], snr_db=30, trials=2, seed=1)) != part


def test_solvers_see_the_same_problems_and_few_tasks_wait():
    seen, waiting = [], []

    def operator(m, n, rng):
        seen.append((matrix := rng.standard_normal((m, n)))[0, 0])
        waiting.append(pool._work_queue.qsize())
        return matrix

    with ThreadPoolExecutor(1) as pool:
        sweep([24], ["htp", "am-cosamp"], operator=operator, executor=pool, trials=20)
    assert seen[::2] == seen[1::2]
    assert len(set(seen)) == 20
    assert max(waiting) <= 2


def test_a_trial_that_raises_is_recorded():
    def draw(rng):
        return MODEL.sample(rng) if rng.random() < 0.5 else 1 / 0

    with pytest.warns(UserWarning, match="trials raised"):
        result = sweep([24], signal=draw, trials=12)
    statuses = {record["status"] for record in result.records}
    assert statuses == {"converged", "error: ZeroDivisionError: division by zero"}


@pytest.mark.parametrize(
    ("model", "m"),
    [
        (mc.CEMD((64, 12), 2, 8), 60),
        (mc.GeneralizedCEMD((64, 12), 2, 8, [0, 1, 1.5]), 60),
        (mc.Blocks((64, 8), (1, 8), 3), 60),
        (mc.Tree(512, 24), 66),
        (mc.Clusters(512, 24, 2), 60),
        (mc.Separated(512, 24, 22), 60),
    ],
    ids=str,
)
def test_structure_beats_plain_sparsity(model, m):
    ours, plain = (
        sweep(m, model=each, signal=model.sample, trials=10).success_rates()[0]["rate"]
        for each in (model, mc.Sparse(model.shape, model.k))
    )
    assert ours >= plain + 0.3


def test_required_measurements_is_where_the_rate_is_crossed():
    m = mc.simulate.required_measurements(MODEL, "htp", success=0.8, trials=10, progress=False)
    below, at = sweep([m - 1, m], trials=10).success_rates()
    assert below["rate"] < 0.8 <= at["rate"]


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
        "PRAGMA user_version = 2",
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


def test_format_1_opens_and_its_seeds_still_mean_the_same(tmp_path):
    with closing(sqlite3.connect(tmp_path / "s.db")) as connection:
        connection.executescript(Path(__file__).with_name("store_format_1.sql").read_text())
    kept = sorted(stored(tmp_path / "s.db"))
    options = {"snr_db": 30, "trials": 2, "signal": scaled_by(2)}
    result = sweep([24], store=tmp_path / "s.db", **options)
    assert [(r["m"], r["trial"], r["error"], r["seconds"]) for r in result.records] == kept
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


SCRIPT = """
import os, sys, time, modelcs as mc
print("started", flush=True)
model = mc.CEMD((16, 4), 1, 3)
def draw(rng):
    with open(sys.argv[1] + ".log", "a") as log:
        print(os.getpid(), file=log)
    time.sleep(0.03)
    return model.sample(rng)
mc.simulate.sweep(model, 24, "htp", trials=int(sys.argv[2]), signal=draw, store=sys.argv[1])
"""


@pytest.mark.parametrize("stop", [signal.SIGINT, signal.SIGKILL])
def test_a_script_without_a_main_guard_resumes(tmp_path, stop):
    (script := tmp_path / "study.py").write_text(SCRIPT)
    command, log = [sys.executable, script, path := tmp_path / "s.db"], tmp_path / "s.db.log"
    with subprocess.Popen([*command, "5000"], stderr=subprocess.DEVNULL) as process:
        deadline, processes = time.monotonic() + 120, min(2, mc._resources.cores())
        while not (
            log.exists() and len(set(log.read_text().split())) >= processes and stored(path)
        ):
            assert process.poll() is None
            assert time.monotonic() < deadline
            time.sleep(0.05)
        process.send_signal(stop)
    before, started = stored(path), len(log.read_text().split())
    assert started - len(before) <= 2 * mc._resources.cores()
    time.sleep(0.2)
    log.unlink()

    total = started + 10
    output = subprocess.run([*command, str(total)], check=True, capture_output=True).stdout
    assert output.count(b"started") == 1
    assert set(before) < set(stored(path))
    assert len(stored(path)) == total == len(before) + len(log.read_text().split())


def test_a_killed_dask_worker_loses_nothing(tmp_path):
    distributed = pytest.importorskip("distributed", reason="Dask is not installed")
    model, marker = MODEL, tmp_path / "killed"

    def draw(rng):
        if not marker.exists():
            marker.touch()
            os.kill(os.getpid(), signal.SIGKILL)
        return model.sample(rng)

    options = {"n_workers": 2, "threads_per_worker": 1, "dashboard_address": None}
    with (
        distributed.LocalCluster(host="127.0.0.1", **options) as cluster,
        cluster.get_client() as client,
    ):
        result = sweep(signal=draw, executor=client)
    assert marker.exists()
    assert outcomes(result) == outcomes(sweep())
