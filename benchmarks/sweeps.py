"""How a sweep uses cores, memory and a cluster, and that a disturbed one gives the same records."""

import contextlib
import functools
import os
import resource
import signal
import sqlite3
import subprocess
import sys
import tempfile
import time
import tracemalloc
from pathlib import Path
from typing import Any

import joblib
import numpy as np
from distributed import LocalCluster
from sklearn.linear_model import OrthogonalMatchingPursuit

import modelcs as mc

from .common import main, seconds

TINY = mc.Sparse(32, 1)
DRIVER = """
import sys, distributed, modelcs as mc
options = dict(snr_db=20, trials=50_000, progress=False, store=sys.argv[2])
with distributed.Client(sys.argv[1]) as client:
    mc.simulate.sweep(mc.Sparse(32, 1), [6, 16], "htp", executor=client, **options)
"""


def _cluster(workers: int) -> Any:
    options = {"host": "127.0.0.1", "dashboard_address": None, "silence_logs": 50}
    return LocalCluster(n_workers=workers, threads_per_worker=1, **options)


def _rows(path: Path, what: str) -> list[Any]:
    with contextlib.closing(sqlite3.connect(path, timeout=60)) as store:
        with contextlib.suppress(sqlite3.OperationalError):  # before the tables exist
            return store.execute(f"SELECT {what} FROM trials").fetchall()
        return [(0,)]


def _with_omp(seed: int) -> bool:
    rng = np.random.default_rng(seed)
    A, x = rng.standard_normal((160, 1000)) / 160**0.5, np.zeros(1000)
    x[rng.choice(1000, 20, replace=False)] = rng.standard_normal(20)
    omp = OrthogonalMatchingPursuit(n_nonzero_coefs=20, fit_intercept=False).fit(A, A @ x)
    return bool(np.linalg.norm(omp.coef_ - x) <= 0.05 * np.linalg.norm(x))


def fixed() -> None:
    """trials a second on one fixed matrix, and with the same matrix from a function"""
    A, model = np.random.default_rng(0).standard_normal((64, 256)), mc.Sparse(256, 6)
    for operator in (A, lambda m, n, rng: A):
        options = {"operator": operator, "snr_db": 30, "trials": 10_000, "progress": False}
        print(f"  {10_000 / seconds(mc.simulate.sweep, model, 64, repeats=2, **options):.0f}")


def rates() -> None:
    """trials a second on all cores, drawing included, once the processes have started"""

    def ours(model: mc.Model, m: int, solver: str) -> float:
        return mc.simulate.sweep(model, m, solver, trials=1024, progress=False).success_rates()[0][
            "rate"
        ]

    def theirs() -> float:
        return float(np.mean(joblib.Parallel(-1)(map(joblib.delayed(_with_omp), range(1024)))))

    works = {
        "scikit-learn's OMP in joblib, 20 of 1,000, m = 160": theirs,
        "HTP on the same": functools.partial(ours, mc.Sparse(1000, 20), 160, "htp"),
    }
    for m in (50, 70, 100, 160):
        works[f"the default, two paths, m = {m}"] = functools.partial(
            ours, mc.CEMD((100, 10), 2, 20), m, "auto"
        )
    for name, work in works.items():
        print(f"  {name}: {1024 / seconds(work):.0f} a second, {work():.1%} solved")


def million() -> None:
    """a million tiny trials on two Dask workers, with a store"""
    with tempfile.TemporaryDirectory() as folder, _cluster(2) as cluster:
        store, start, before = Path(folder, "s.db"), time.perf_counter(), time.process_time()
        with cluster.get_client() as client:
            options = {"executor": client, "store": store, "progress": False}
            mc.simulate.sweep(TINY, 16, "htp", trials=10**6, **options)
        took, own = time.perf_counter() - start, time.process_time() - before
        peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 2**20
        print(f"  {took:.0f} s; the driver and scheduler took {own / 1e3:.3f} ms a trial")
        print(f"  and {peak:.2f} GiB; the store has {store.stat().st_size / 1e6:.0f} MB")


def disturbed() -> None:
    """100,000 trials on Dask, with workers killed and added, and the driver killed and resumed"""
    with (
        tempfile.TemporaryDirectory() as folder,
        _cluster(2) as cluster,
        cluster.get_client() as client,
    ):
        calm, rough = Path(folder, "calm.db"), Path(folder, "rough.db")
        command = [sys.executable, "-c", DRIVER, cluster.scheduler_address]
        took = seconds(subprocess.run, [*command, calm], check=True, repeats=1)
        start, driver = time.perf_counter(), subprocess.Popen([*command, rough])
        for done, event in enumerate(["worker", "add", "driver", "worker", "driver", "worker"], 1):
            while _rows(rough, "count(*)")[0][0] < 12_500 * done:
                assert driver.poll() is None
                time.sleep(0.1)
            if event == "worker":
                os.kill(min(client.run(os.getpid).values()), signal.SIGKILL)
            elif event == "add":
                cluster.scale(4)
            else:
                driver.kill()
                driver.wait()
                driver = subprocess.Popen([*command, rough])
        assert driver.wait() == 0
        what = "solver, m, snr_db, trial, error, iterations, status, version, fault"
        first, second = _rows(calm, what), _rows(rough, what)
        assert first == second
        print(
            f"  {len(second)} equal records; {took:.0f} s, and {time.perf_counter() - start:.0f} s"
        )


def busy() -> None:
    """the share of the time that Dask's workers spend in trials of 50 ms, most of it asleep"""

    def draw(rng: np.random.Generator) -> Any:
        time.sleep(0.048)
        return TINY.sample(rng)

    for workers in (2, 8):
        with _cluster(workers) as cluster, cluster.get_client() as client:
            options = {"signal": draw, "executor": client, "progress": False}
            mc.simulate.sweep(TINY, 16, "htp", trials=8 * workers, **options)  # imports
            time.sleep(2)  # for the last heartbeats
            before = cluster.scheduler.cumulative_worker_metrics.copy()
            grid = TINY, 16, "htp"
            took = seconds(mc.simulate.sweep, *grid, trials=300 * workers, repeats=1, **options)
            time.sleep(2)
            spent = sum(
                value - before[key]
                for key, value in cluster.scheduler.cumulative_worker_metrics.items()
                if key[-2:] in (("thread-cpu", "seconds"), ("thread-noncpu", "seconds"))
            )
        each = 1e3 * spent / (300 * workers)
        print(f"  {workers} workers: {spent / workers / took:.1%}, at {each:.0f} ms a trial")


def cores() -> None:
    """the default executor on two cores against one, starting its worker included"""
    model, allowed, times = mc.CEMD((64, 32), 3, 96), sorted(os.sched_getaffinity(0)), []
    mc.simulate.sweep(model, 200, trials=2, progress=False)
    for count in (1, 2):
        os.sched_setaffinity(0, allowed[:count])
        grid = (model, [240, 290, 340], "htp")
        times.append(seconds(mc.simulate.sweep, *grid, trials=160, progress=False, repeats=1))
    os.sched_setaffinity(0, allowed)
    print(f"  {times[0]:.1f} s on one, {times[1]:.1f} s on two: {times[0] / times[1]:.2f} times")


def memory() -> None:
    """the peak of Python's allocations, less what the returned records hold"""
    for trials in (10, 1_000, 10_000):  # the first loads what is needed
        tracemalloc.start()
        result = mc.simulate.sweep(TINY, 16, "htp", trials=trials, progress=False)
        kept, peak = tracemalloc.get_traced_memory()
        tracemalloc.stop()
        print(f"  {len(result.records)} trials: {(peak - kept) / 1e6:.2f} MB")


if __name__ == "__main__":
    main(fixed, rates, million, disturbed, busy, cores, memory)
