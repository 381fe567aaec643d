"""A GPU against the CPU, and the share of each job that stays on the host."""

import time
from collections.abc import Callable, Iterator
from functools import partial
from typing import Any

import numpy as np

import modelcs as mc
from modelcs._backend import Clock, probe_gpu
from modelcs._resources import core_share, one_blas_thread
from tests.seismic import WAVELET, convolved, events, noisy, reflectors

from .common import main, seconds


def jobs() -> Iterator[tuple[str, Callable[..., Any]]]:
    """Each takes `backend`. Recoveries are at 30 dB."""
    small, middle = mc.CEMD((128, 64), 4, 256), mc.CEMD((256, 128), 4, 512)
    for label, model, make, ratio, count in (
        ("dense, 128 x 64", small, mc.operators.gaussian, 6, 1),
        ("dense, 128 x 64, 32 signals", small, mc.operators.gaussian, 6, 32),
        ("dense, 256 x 128, 32 signals", middle, mc.operators.gaussian, 4, 32),
        ("the same at m = 2k, 8 signals", middle, mc.operators.gaussian, 2, 8),
        (
            "DCT, a million unknowns",
            mc.CEMD((1024, 1024), 8, 8192),
            mc.operators.random_dct,
            3.5,
            1,
        ),
    ):
        A = make(int(ratio * model.k), model.size, 0)
        Y = np.stack([mc.measure(A, model.sample(t + 9), 30, t) for t in range(count)], axis=1)
        yield label, partial(mc.recover_batch, A, Y, model)
    yield (
        "interpolate, 1000 x 200",
        partial(mc.interpolate, events((1000, 200)), np.arange(200) % 2),
    )
    section = noisy(convolved(reflectors(0, (500, 100), 20)), 20)
    yield "deconvolve, 500 x 100", partial(mc.deconvolve, section, WAVELET)


def share() -> None:
    """the oracles' and smoothers' share of the time, with NumPy on one core"""
    for label, job in jobs():
        with core_share(1), one_blas_thread:
            job()
            with (clock := Clock()).running():
                start, found = time.perf_counter(), job()
            took = time.perf_counter() - start
        parts = [r.timings for r in found] if isinstance(found, list) else [clock.seconds]
        print(
            f"  {label}: {sum(p['oracles'] for p in parts) / took:.0%} of {took:.2f} s", flush=True
        )


def speed() -> None:
    """CuPy against NumPy, from inputs on the host"""
    if not (gpu := probe_gpu()).works:
        print(f"  not measured: {gpu.detail}")
        return
    for label, job in jobs():
        host, device = (seconds(job, backend=name, repeats=2) for name in ("numpy", "cupy"))
        print(f"  {label}: {host:.3f} s and {device:.3f} s, {host / device:.1f} times faster")


if __name__ == "__main__":
    main(share, speed)
