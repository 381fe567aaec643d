"""Sweeps: their records and their rates."""

import csv
import tomllib
from collections import Counter
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import numpy as np
import pytest
import scipy.stats

import modelcs as mc

from .studies import MODEL, outcomes, stored, sweep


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
    assert ",".join(rows[0]).startswith("solver,m,snr_db,trial,error,seconds,iterations,status,")
    project = tomllib.loads((Path(__file__).parents[2] / "pyproject.toml").read_text())["project"]
    assert {row["version"] for row in rows} == {project["version"]}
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
    assert list(Counter(seen).values()) == [2] * 20
    assert max(waiting) <= 2


@pytest.mark.filterwarnings("error")
def test_a_bad_result_is_recorded_without_a_warning():
    assert min(record["error"] for record in sweep(24, mc.ModelIHT(step=1e3)).records) > 1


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


def faulty(error, always):
    """A signal whose first draws raise, and for a quarter of the trials `always`."""
    seen = set()

    def draw(rng):
        x = MODEL.sample(rng)
        if (key := rng.random()) not in seen or (always and key < 0.25):
            seen.add(key)
            raise error
        return x

    return draw


@pytest.mark.parametrize(
    "error",
    [
        MemoryError(),
        type("DiskFull", (OSError,), {})(),
        type("CUDARuntimeError", (RuntimeError,), {})("cudaErrorIllegalAddress"),
        RuntimeError("CUDA out of memory"),
    ],
    ids=repr,
)
def test_a_passing_fault_of_the_machine_changes_nothing(error):
    assert outcomes(sweep(signal=faulty(error, always=False))) == outcomes(sweep())


def test_lasting_faults_stay_out_of_the_rates_and_run_again(tmp_path):
    broken = [faulty(MemoryError(), always=True)]
    options = {"signal": lambda rng: broken[0](rng), "trials": 12, "store": tmp_path / "s.db"}
    with pytest.warns(UserWarning, match="left out of the rates"):
        (row,) = sweep(24, **options).success_rates()
    assert (row["rate"], row["trials"] + row["faults"]) == (1, 12)
    assert row["faults"] > 0
    broken[0] = MODEL.sample
    assert outcomes(sweep(24, **options)) == outcomes(sweep(24, trials=12))
    assert max(error for _, _, error, _ in stored(tmp_path / "s.db")) < 1e-6


def test_faults_do_not_raise_the_required_measurements():
    with ThreadPoolExecutor(1) as pool:
        options = {"trials": 20, "progress": False, "executor": pool}
        right = mc.simulate.required_measurements(MODEL, "htp", **options)
        with pytest.warns(UserWarning, match="fault of the machine"):
            found = mc.simulate.required_measurements(
                MODEL, "htp", signal=faulty(MemoryError(), True), **options
            )
        assert abs(found - right) <= 2
        with pytest.raises(ValueError, match="MemoryError"):
            mc.simulate.required_measurements(MODEL, signal=lambda _: np.empty(2**50), **options)
