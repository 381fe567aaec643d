"""A tiny study, and ways to look at its results."""

import sqlite3
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing

import numpy as np

import modelcs as mc

MODEL = mc.CEMD((16, 4), 1, 3)


def sweep(measurements=(6, 24), solvers="htp", model=MODEL, **options):
    """On a thread, which starts sooner than a process, unless `executor` is given."""
    with ThreadPoolExecutor(1) as pool:
        usual = {"trials": 4, "progress": False, "executor": pool}
        return mc.simulate.sweep(model, measurements, solvers, **usual | options)


def outcomes(result):
    return [{**record, "seconds": None} for record in result.records]


def stored(path):
    with closing(sqlite3.connect(path, timeout=30)) as connection:
        return connection.execute("SELECT m, trial, error, seconds FROM trials").fetchall()


def sweep_key(trial):
    """What a signal function draws next, after its sample, in that trial alone."""
    rng = np.random.default_rng(np.random.SeedSequence(0, spawn_key=(0, trial)))
    MODEL.sample(rng)
    return rng.random()
