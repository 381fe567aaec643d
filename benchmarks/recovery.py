"""The speed and memory of whole recoveries."""

import itertools

import numpy as np
import scipy.fft

import modelcs as mc
from tests.problems import error
from tests.real_signals import SIGNALS, load

from . import peers
from .common import in_new_process, main, seconds

MODEL = mc.CEMD((128, 64), 4, 256)


def dense() -> None:
    """a NumPy matrix, 128 x 64, m = 6k, no noise; medians of five problems"""
    solvers = {"modelcs": lambda A, y, k: mc.recover(A, y, MODEL).x.ravel()}
    solvers |= {
        f.__name__: f
        for f in (peers.omp, peers.basis_pursuit, peers.pylops_fista, peers.pylops_omp)
    }
    times: dict[str, list[float]] = {name: [] for name in solvers}
    for seed in range(5):
        A, x = (
            np.array(mc.operators.gaussian(6 * MODEL.k, MODEL.size, seed)),
            MODEL.sample(seed + 9),
        )
        for name, solve in solvers.items():
            if seed == 0:
                found = solve(A, A @ x.ravel(), MODEL.k)
                print(f"  {name} reaches an error of {error(found, x.ravel()):.0e}")
            if seed == 0 or not name.startswith("pylops"):  # which are far behind
                repeats = 3 if name == "modelcs" else 1
                times[name].append(seconds(solve, A, A @ x.ravel(), MODEL.k, repeats=repeats))
    for name, took in times.items():
        ratio = np.median(took) / np.median(times["modelcs"])
        print(f"  {name}: {np.median(took):.3f} s, {ratio:.1f} times as long")


def _dct_and_inverse(size: int) -> float:
    v = np.random.default_rng(0).standard_normal(size)
    return seconds(lambda: scipy.fft.idct(scipy.fft.dct(v, norm="ortho"), norm="ortho"), repeats=25)


def marmousi() -> None:
    """default `recover` on the Marmousi reflectivity, random DCT, m = 2k"""
    if (x := load("marmousi2_reflectivity")) is None:
        return
    model = mc.CEMD(x.shape, *SIGNALS["marmousi2_reflectivity"][:2])
    for seed in range(3):
        y = mc.measure(A := mc.operators.random_dct(2 * model.k, x.size, seed), x)
        took, found = seconds(mc.recover, A, y, model), mc.recover(A, y, model).x
        ratio = took / _dct_and_inverse(x.size)
        print(
            f"  {took:.2f} s, {ratio:.0f} times a DCT and its inverse; error {error(found, x):.3f}"
        )


def million() -> None:
    """default `recover`, 1024 x 1024, s = 8, B = 8192, random DCT, m = 3.5k"""
    unit = _dct_and_inverse(2**20)
    for (snr_db, limit), seed in itertools.product(((30, 0.03), (None, 1e-6)), range(3)):
        took, peak = in_new_process(
            "from tests.problems import error\n"
            "small = mc.CEMD((128, 64), 4, 256); A = mc.operators.random_dct(900, 8192, 0)\n"
            f"mc.recover(A, mc.measure(A, small.sample(1), {snr_db}), small)  # loads the kernels\n"
            f"model = mc.CEMD((1024, 1024), 8, 8192); x = model.sample({seed})\n"
            f"A = mc.operators.random_dct(28672, x.size, {seed} + 9)\n"
            f"y = mc.measure(A, x, {snr_db}, 0)\n"
            f"def work(): assert error(mc.recover(A, y, model).x, x) < {limit}"
        )
        print(
            f"  snr_db={snr_db}, to an error below {limit}: {took:.1f} s, {took / unit:.0f} "
            f"times a DCT and its inverse; {peak:.2f} GiB"
        )


def batch() -> None:
    """64 signals on one dense matrix, 128 x 64, m = 4k"""
    A = np.array(mc.operators.gaussian(4 * MODEL.k, MODEL.size, 0))
    Y = A @ np.stack([MODEL.sample(seed + 9).ravel() for seed in range(64)], axis=1)
    together = seconds(mc.recover_batch, A, Y, MODEL, repeats=2)
    apart = seconds(lambda: [mc.recover(A, y, MODEL) for y in Y.T], repeats=2)
    print(
        f"  batch {together:.2f} s, single calls {apart:.2f} s: {apart / together:.1f} times faster"
    )


def memory() -> None:
    """a float32 matrix of 2 GB, and the greedy head on 1024 x 512, s = 16, B = 8192"""
    for solver in ("htp", "am-iht"):
        took, peak = in_new_process(
            "model = mc.CEMD((1024, 128), 4, 512); x = model.sample(0)\n"
            "A = mc.operators.gaussian(3815, x.size, 1, np.float32); y = mc.measure(A, x)\n"
            f"def work(): assert mc.recover(A, y, model, {solver!r}).converged"
        )
        print(
            f"  {solver}: {took:.1f} s, peak {peak * 2**30 / 2e9:.2f} times the matrix", flush=True
        )
    took, peak = in_new_process(
        "model = mc.CEMD((1024, 512), 16, 8192); x = noisy_sample(model)\n"
        "def work(): model.head_oracle(method='greedy')(x)"
    )
    print(f"  greedy head: {took:.0f} s, {peak:.2f} GiB")


if __name__ == "__main__":
    main(marmousi, million, dense, batch, memory)
