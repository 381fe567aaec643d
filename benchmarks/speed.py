"""Time and error beside the fastest peers, which are told the noise or the sparsity.

Run it as it is for all cores, and after `OPENBLAS_NUM_THREADS=1 OMP_NUM_THREADS=1 taskset -c 0`
for one.
"""

import time
import warnings
from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
import skglm
import spams
from scipy.sparse.linalg import aslinearoperator
from sklearn.linear_model import Lasso, orthogonal_mp, orthogonal_mp_gram

import modelcs as mc
from tests.instruments import on_true_support
from tests.problems import error

from . import peers
from .common import main

Solvers = dict[str, Callable[[], Any]]


def race(solvers: Solvers, runs: int = 4) -> dict[str, float]:
    """The best time of each. They take turns, so that a busy moment slows them all."""
    best = dict.fromkeys(solvers, np.inf)
    for _ in range(runs):
        for name, solve in solvers.items():
            start = time.perf_counter()
            solve()
            best[name] = min(best[name], time.perf_counter() - start)
    return best


def _solvers(A: np.ndarray, y: np.ndarray, noise: float, model: mc.Model | None) -> Solvers:
    """A is in Fortran order, which all the peers prefer. The weights follow from the noise."""
    (m, n), by_rows = A.shape, np.ascontiguousarray(A)
    alpha = noise * np.sqrt(2 * np.log(n) / m) / m
    options = {"fit_intercept": False, "tol": 0.01 * alpha}
    return {
        "modelcs": lambda: mc.recover(A, y, model).x,
        "modelcs, C order": lambda: mc.recover(by_rows, y, model).x,
        "skglm Lasso": lambda: skglm.Lasso(alpha, **options).fit(A, y).coef_,
        "skglm MCP": lambda: skglm.MCPRegression(alpha, gamma=3 * m, **options).fit(A, y).coef_,
        "scikit-learn Lasso": lambda: Lasso(alpha, fit_intercept=False).fit(A, y).coef_,
        "scikit-learn OMP": partial(orthogonal_mp, A, y, tol=noise**2),
        "SPAMS OMP": lambda: spams.omp(y[:, None], A, eps=noise**2, L=min(m, n)).toarray(),
        "spgl1": partial(peers.bpdn, A, y, noise),
    }


def single() -> None:
    """one signal on a Gaussian matrix: milliseconds, and the error over the true support's"""
    for name, model, m, snr_db, is_told, seeds in [
        ("256 on paths, 1536 x 8192", mc.CEMD((128, 64), 4, 256), 1536, 30, True, 3),
        ("64 entries, 1536 x 8192", mc.Sparse(8192, 64), 1536, 30, False, 3),
        ("10 entries, 20000 x 500", mc.Sparse(500, 10), 20000, 10, False, 3),
        ("20 entries, 150 x 1000", mc.Sparse(1000, 20), 150, 30, False, 15),
    ]:
        rows: dict[str, list[tuple[float, ...]]] = {}
        for rng in map(np.random.default_rng, range(seeds)):
            A, x = rng.standard_normal((model.size, m)).T, model.sample(rng).ravel()
            A /= np.linalg.norm(A, axis=0)
            y = mc.measure(A, x, snr_db, rng)
            solvers = _solvers(A, y, float(np.linalg.norm(y - A @ x)), model if is_told else None)
            best, times = error(on_true_support(A, y, x), x), race(solvers)
            for label, solve in solvers.items():
                excess = error(solve().ravel(), x) / best
                ratio = times[label] / times["modelcs"]
                rows.setdefault(label, []).append((1e3 * times[label], ratio, excess))
        print(f"  {name}, {snr_db} dB")
        for label, figures in rows.items():
            medians = np.median(figures, axis=0)
            print(
                "    {:20} {:7.1f} ms, {:5.2f} times as long; error {:.2f}".format(label, *medians)
            )


def batch() -> None:
    """5,000 signals, 6 of 256 entries, 64 readings, 30 dB: microseconds each, and the error"""
    model, count, rows = mc.Sparse(256, 6), 5000, {}
    for rng in map(np.random.default_rng, range(5)):
        A = rng.standard_normal((256, 64)).T
        A /= np.linalg.norm(A, axis=0)
        X = np.stack([model.sample(rng) for _ in range(count)], axis=1)
        Y = A @ X
        Y = np.asfortranarray(Y + 10**-1.5 * Y.std(axis=0) * rng.standard_normal(Y.shape))

        def ours(model: mc.Model | None, A: np.ndarray = A, Y: np.ndarray = Y) -> np.ndarray:
            return np.stack([result.x for result in mc.recover_batch(A, Y, model)], axis=1)

        solvers: Solvers = {
            "modelcs": partial(ours, model),
            "modelcs, no model": partial(ours, None),
            "SPAMS OMP": lambda A=A, Y=Y: spams.omp(Y, A, L=6).toarray(),
            "scikit-learn Gram OMP": lambda A=A, Y=Y: orthogonal_mp_gram(
                A.T @ A, A.T @ Y, n_nonzero_coefs=6
            ),
        }
        times = race(solvers, 3)
        for label, solve in solvers.items():
            figures = (
                1e6 * times[label] / count,
                times[label] / times["SPAMS OMP"],
                error(solve(), X),
            )
            rows.setdefault(label, []).append(figures)
    for label, figures in rows.items():
        print(
            "  {:22} {:6.1f} us, {:4.1f} times SPAMS' time; error {:.4f}".format(
                label, *np.median(figures, axis=0)
            ),
            f"(at worst {np.max(figures, axis=0)[1]:.1f} times)",
        )


def _shaped(kind: str, m: int, n: int) -> Callable[[], Any]:
    rng = np.random.default_rng(0)
    A = rng.random((m, n)) if kind == "with a mean" else rng.standard_normal((m, n))
    x = mc.Sparse(n, max(2, min(m, n) // 12)).sample(rng)
    operator = aslinearoperator(A) if kind == "matrix-free" else A
    solver = "message-passing" if kind == "message passing" else "auto"
    return partial(mc.recover, operator, mc.measure(A, x, 40, rng), solver=solver)


def shapes() -> None:
    """milliseconds as a matrix grows by half; a step far from the others is a size limit's cliff"""
    for label, sizes in [
        ("m x 50, m from 60", [(round(60 * 1.5**at), 50) for at in range(17)]),
        ("m x 400, m from 500", [(round(500 * 1.5**at), 400) for at in range(10)]),
        ("m x 4m, m from 48", [(m := round(48 * 1.5 ** (at / 2)), 4 * m) for at in range(19)]),
    ]:
        for kind in ("Gaussian", "with a mean", "message passing", "matrix-free"):
            times = np.array([race({"": _shaped(kind, *size)}, 2)[""] for size in sizes])
            steps = times[1:] / times[:-1]
            print(f"  {label}, {kind}: steps from {steps.min():.2f} to {steps.max():.2f}")
            print("   ", *(f"{1e3 * each:.0f}" for each in times), flush=True)


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    main(single, batch, shapes)
