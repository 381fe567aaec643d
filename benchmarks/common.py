"""Timing, and running the parts of a benchmark."""

import statistics
import subprocess
import sys
import time
from collections.abc import Callable
from typing import Any

import numpy as np

import modelcs as mc


def seconds(work: Callable[..., Any], *args: Any, repeats: int = 3, **options: Any) -> float:
    """The median time of a call, after one that warms it up unless it is run only once."""
    times = []
    for _ in range(repeats + (repeats > 1)):
        start = time.perf_counter()
        work(*args, **options)
        times.append(time.perf_counter() - start)
    return statistics.median(times[-repeats:])


def noisy_sample(model: mc.Model, seed: int = 0) -> np.ndarray:
    """A sample plus noise of deviation 0.3."""
    rng = np.random.default_rng(seed)
    return model.sample(rng) + 0.3 * rng.standard_normal(model.shape)


def in_new_process(code: str) -> tuple[float, float]:
    """Run code that sets `work`, then call it. Returns its seconds and the process's peak GiB."""
    script = (
        f"import time, numpy as np, modelcs as mc\nfrom benchmarks.common import *\n{code}\n"
        "print(seconds(work, repeats=1))\n"
        "print(open('/proc/self/status').read().split('VmHWM:')[1].split()[0])"
    )
    took, peak = subprocess.check_output([sys.executable, "-c", script], text=True).split()[-2:]
    return float(took), int(peak) / 2**20


def main(*parts: Callable[[], None]) -> None:
    """Run the parts that the command line names, or all."""
    for part in parts:
        if part.__name__ in sys.argv[1:] or len(sys.argv) == 1:
            print(f"\n{part.__name__}: {part.__doc__}", flush=True)
            part()
