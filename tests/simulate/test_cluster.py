"""Sweeps on real local Dask clusters."""

import os
import signal
import threading
import time
import warnings

import numpy as np
import pytest

import modelcs as mc

from .studies import outcomes, sweep

distributed = pytest.importorskip("distributed", reason="Dask is not installed")
PLAIN = {"model": mc.Sparse(32, 1), "measurements": 16}  # which needs no compiled kernel


def cluster_of(workers, **options):
    return distributed.LocalCluster(
        n_workers=workers,
        threads_per_worker=1,
        host="127.0.0.1",
        protocol="tcp",
        dashboard_address=None,
        **options,
    )


def test_a_trial_that_kills_its_workers_is_recorded(monkeypatch):
    monkeypatch.setattr("modelcs._simulate.runner._ATTEMPTS", 2)
    model, seed = PLAIN["model"], np.random.SeedSequence(0, spawn_key=(0, 1))
    fatal = model.sample(np.random.default_rng(seed))

    def draw(rng):
        if np.array_equal(x := model.sample(rng), fatal):
            os.kill(os.getpid(), signal.SIGKILL)
        return x

    with (
        cluster_of(2, scheduler_kwargs={"allowed_failures": 0}) as cluster,
        cluster.get_client() as client,
        pytest.warns(UserWarning, match="1 of 6 trials.*KilledWorker"),
    ):
        found = outcomes(sweep(signal=draw, executor=client, trials=6, **PLAIN))
    expected = outcomes(sweep(trials=6, **PLAIN))
    assert found.pop(1)["fault"]
    assert found == expected[:1] + expected[2:]


def test_late_workers_are_used_and_get_a_large_array_once(tmp_path):
    model, large, log = PLAIN["model"], np.ones(2_000_000), tmp_path / "log"

    def draw(rng):
        large[0] += 1  # which counts the trials that have seen this copy
        with log.open("a") as file:
            print(distributed.get_worker().name, large[0], file=file)
        time.sleep(0.05)
        return model.sample(rng)

    with (
        cluster_of(1, processes=False) as cluster,
        cluster.get_client() as client,
        warnings.catch_warnings(),
    ):
        warnings.filterwarnings("error", "Sending large graph")
        threading.Timer(0.5, cluster.scale, [6]).start()
        sweep(signal=draw, executor=client, trials=200, **PLAIN)
        assert not [name for name in cluster.scheduler.worker_plugins if "modelcs" in name]
    lines = [line.split() for line in log.read_text().splitlines()]
    assert len({name for name, _ in lines}) == sum(count == "2.0" for _, count in lines) == 6


def test_an_adaptive_cluster_grows_from_nothing():
    model = PLAIN["model"]

    def draw(rng):
        time.sleep(0.05)
        return model.sample(rng)

    with cluster_of(0, processes=False) as cluster, cluster.get_client() as client:
        adaptive = cluster.adapt(minimum=0, maximum=6, interval="100ms", target_duration="1s")
        sweep(signal=draw, executor=client.get_executor(), trials=200, **PLAIN)
        sizes = [entry["n"] for _, entry in adaptive.log if entry["status"] == "up"]
    assert max(sizes) == 6
