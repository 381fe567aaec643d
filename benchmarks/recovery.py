"""The speed and memory of whole recoveries."""

import numpy as np
import scipy.fft

import modelcs as mc
from tests.problems import error

from . import peers
from .common import in_new_process, main, seconds

MODEL = mc.CEMD((128, 64), 4, 256)


def dense() -> None:
    """default `recover` on a plain NumPy matrix, 128 x 64, m = 6k; medians of five problems"""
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


def million() -> None:
    """default `recover`, 1024 x 1024, s = 8, B = 8192, random DCT, m = 3.5k"""
    v = np.random.default_rng(0).standard_normal(2**20)
    pair = seconds(lambda: scipy.fft.idct(scipy.fft.dct(v, norm="ortho"), norm="ortho"), repeats=15)
    for seed in range(3):
        took, peak = in_new_process(
            "from tests.problems import easy, error\n"
            "A, x, model = easy(m=40); mc.recover(A, A @ x.ravel(), model)  # loads the kernels\n"
            f"model = mc.CEMD((1024, 1024), 8, 8192); x = model.sample({seed})\n"
            f"A = mc.operators.random_dct(28672, x.size, {seed} + 9); y = mc.measure(A, x)\n"
            "def work(): assert error(mc.recover(A, y, model).x, x) < 1e-6"
        )
        print(
            f"  {took:.1f} s = {took / pair:.0f} DCT pairs of {1e3 * pair:.0f} ms; {peak:.2f} GiB"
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
    main(dense, million, batch, memory)
