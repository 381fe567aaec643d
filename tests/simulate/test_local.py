"""The default pool, on real processes."""

import faulthandler
import importlib
import os
import signal
import subprocess
import sys
import threading
import time

import pytest

import modelcs as mc

from .studies import MODEL, outcomes, stored, sweep, sweep_key

SCRIPT = """
import os, signal, sys, time, modelcs as mc
signal.signal(signal.SIGINT, signal.default_int_handler)  # a shell's background jobs ignore it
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
    assert process.returncode == -stop
    before, started = stored(path), len(log.read_text().split())
    assert started - len(before) <= mc._resources.cores() * 2 / 0.03 + 2  # a batch of 2 s for each
    time.sleep(0.5)
    log.unlink()

    total, witnesses = started + 10, 2
    output = subprocess.run([*command, str(total)], check=True, capture_output=True).stdout
    assert output.count(b"started") == 1
    assert set(before) < set(stored(path))
    assert len(stored(path)) == total == len(before) + len(log.read_text().split()) - witnesses


def test_a_worker_that_crashes_costs_one_trial():
    model, fatal = MODEL, sweep_key(2)

    def draw(rng):
        x = model.sample(rng)
        if rng.random() == fatal:
            faulthandler.disable()
            os.kill(os.getpid(), signal.SIGSEGV)
        return x

    with pytest.warns(UserWarning, match="1 of 4 trials"):
        found = outcomes(sweep(24, signal=draw, executor=None))
    expected = outcomes(sweep(24))
    assert found.pop(2)["fault"]
    assert found == expected[:2] + expected[3:]


def test_what_cannot_be_pickled_runs_on_threads():
    lock = threading.Lock()
    assert outcomes(
        sweep(signal=lambda rng: lock and MODEL.sample(rng), executor=None)
    ) == outcomes(sweep())


THREADS = """
import numpy as np, modelcs as mc
from concurrent.futures import ThreadPoolExecutor
from threadpoolctl import threadpool_info, threadpool_limits
def threads(): return {lib["num_threads"] for lib in threadpool_info() if lib["user_api"] == "blas"}
model, A, seen = mc.Sparse(32, 1), mc.operators.gaussian(16, 32, 0), set()
def draw(rng): seen.update(threads()); return model.sample(rng)
threadpool_limits(2)
for _ in range(2):
    with ThreadPoolExecutor(3) as pool:
        mc.simulate.sweep(model, 16, "htp", trials=12, signal=draw, executor=pool, progress=False)
        assert (seen, threads()) == ({1}, {2}), (seen, threads())
    mc.recover_batch(A, np.ones((16, 4)), model)
"""


def test_blas_has_one_thread_in_a_trial_and_its_own_number_after():
    subprocess.run([sys.executable, "-c", THREADS], check=True)


def processes(log, **options):
    def draw(rng):
        with log.open("a") as file:
            print(os.getpid(), file=file)
        time.sleep(0.02)
        return MODEL.sample(rng)

    log.write_text("")
    sweep(24, signal=draw, executor=None, trials=12, **options)
    return set(log.read_text().split())


def test_processes_are_limited_and_reused(tmp_path, monkeypatch):
    log = tmp_path / "log"
    (first,) = processes(log, workers=1)
    assert processes(log, workers=1) == {first} != {str(os.getpid())}
    monkeypatch.setenv("LOKY_MAX_CPU_COUNT", "1")  # which an old process would not have
    (second,) = processes(log)
    assert second != first
    with pytest.raises(ValueError, match="executor's size"):
        sweep(workers=1)


def test_a_reused_process_never_runs_a_module_as_it_was(tmp_path, monkeypatch):
    monkeypatch.syspath_prepend(tmp_path)
    for body, rate in (("np.eye(1, 8)[0]", 1), ("np.arange(8.0) + 1", 0)):
        (tmp_path / "edited.py").write_text(f"import numpy as np\ndef draw(rng): return {body}")
        draw = importlib.reload(importlib.import_module("edited")).draw
        result = sweep(6, model=mc.Sparse(8, 1), signal=draw, executor=None, workers=1)
        assert result.success_rates()[0]["rate"] == rate


def test_a_worker_that_has_grown_is_kept(tmp_path):
    def draw(rng):
        with (tmp_path / "log").open("a") as file:
            print(os.getpid(), file=file)
        vars(os).setdefault("held", []).append(b"1" * 120_000_000)
        time.sleep(0.6)  # loky looks once a second
        return MODEL.sample(rng)

    pytest.importorskip("psutil")
    sweep([20, 21, 22, 23, 24, 25], signal=draw, executor=None, workers=1, trials=1)
    assert len(set((tmp_path / "log").read_text().split())) == 1
    mc._simulate.processes._idle.pop().kill()
