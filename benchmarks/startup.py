"""Compilation, the generated code, and Ctrl-C."""

import os
import re
import signal
import subprocess
import sys
import tempfile
import time

import numba
import numpy as np

import modelcs as mc
from modelcs._kernels.flows import grid_threshold
from modelcs._kernels.inference import path_smoother
from modelcs._kernels.projections import budget_table, sequence, tree

from .common import in_new_process, main


def first_call() -> None:
    """recoveries that need kernels, with an empty cache and then a full one"""
    problems = {
        "paths": "model = mc.CEMD((64, 16), 2, 32); A = mc.operators.random_dct(64, 1024, 0)",
        "a small matrix": "model = mc.Sparse(1000, 20); A = mc.operators.gaussian(150, 1000, 0)",
    }
    for name, problem in problems.items():
        with tempfile.TemporaryDirectory() as folder:
            for label in ("first process", "second process"):
                took, _ = in_new_process(
                    f"import os; os.environ['NUMBA_CACHE_DIR'] = {folder!r}\n{problem}\n"
                    "def work(): mc.recover(A, mc.measure(A, model.sample(1), 30, 2), model)"
                )
                print(f"  {name}, {label}: {took:.1f} s")


def vector_code() -> None:
    """packed arithmetic instructions on 256- or 512-bit registers in each kernel (x86)"""
    x = np.random.default_rng(0).standard_normal((32, 8))
    model, A = mc.CEMD(x.shape, 2, 4), mc.operators.random_dct(64, x.size, 0)
    mc.recover(A, mc.measure(A, x), model)
    model.head_oracle(method="greedy")(x)
    mc.Tree(x.shape, 9).project(x)
    mc.Clusters(x.shape, 9, 2).project(x)
    for kernel in (
        *(grid_threshold.threshold, budget_table.advance),
        *(path_smoother.update_paths, tree.knapsack, sequence.advance_runs),
    ):
        options = {"fastmath": kernel.targetoptions.get("fastmath", False), "error_model": "numpy"}
        fresh = numba.njit(kernel.signatures[0], **options)(kernel.py_func)  # a cache keeps no code
        code = fresh.inspect_asm(fresh.signatures[0])
        packed = re.findall(r"\bv(?:p?(?:add|sub|mul|div|max|min)|fmadd)\w*\s.*[yz]mm", code)
        print(f"  {kernel.__name__}: {len(packed)}")


def interrupt() -> None:
    """from Ctrl-C to the end of the process, at the worst of three moments"""
    setup = (
        "import signal; signal.signal(signal.SIGINT, signal.default_int_handler)\n"
        "import numpy as np, modelcs as mc\nmodel = mc.CEMD((1024, 1024), 16, 16384)\n"
        "x = np.random.default_rng(0).standard_normal(model.shape)\n"
        "A = mc.operators.random_dct(40000, x.size, 0); y = mc.measure(A, x)\nprint(flush=True)\n"
    )
    for call in (
        "model.project(x)",
        "model.head_oracle(method='greedy')(x)",
        "mc.CEMD((256, 128), 8, 999).project(x[:256, :128], exact=True)",
        "mc.recover(A, y, model)",
        "mc.recover_batch(A, np.c_[y, y], model)",
        "mc.interpolate(x, x[0] > 0)",
        "mc.deconvolve(x, np.hanning(9))",
        "mc.track(x)",
    ):
        delays = []
        for moment in (2, 3.3, 4.6):
            command = [sys.executable, "-c", f"{setup}while True: {call}"]
            with subprocess.Popen(
                command, stdout=subprocess.PIPE, stderr=subprocess.DEVNULL
            ) as child:
                child.stdout.readline()
                time.sleep(moment)
                os.kill(child.pid, signal.SIGINT)
                start = time.perf_counter()
                child.wait()
            delays.append(time.perf_counter() - start)
        print(f"  {call}: {max(delays):.1f} s", flush=True)


if __name__ == "__main__":
    main(first_call, vector_code, interrupt)
