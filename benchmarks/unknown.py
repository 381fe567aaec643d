"""Recovery without a model, beside peers that choose their own sparsity, and joint recovery."""

import warnings
from collections.abc import Callable, Iterator

import numpy as np
import spgl1
from sklearn.linear_model import LassoCV, OrthogonalMatchingPursuitCV

import modelcs as mc
from tests.instruments import blur, ricker, spikes, toeplitz
from tests.problems import error

from .common import main, seconds

SEEDS = range(7)


def _problems(rng: np.random.Generator) -> Iterator[tuple[str, np.ndarray, np.ndarray, float]]:
    A, signs = rng.standard_normal((256, 1024)) / 16, rng.choice([-1, 1], 1024)
    for k, snr in [(8, 30), (32, 30), (32, 10), (80, 30)]:
        yield f"{k} of 1,024 entries, {snr} dB", A, mc.Sparse(1024, k).sample(rng), snr
    for power in (1, 0.6):
        x = rng.permutation(signs / np.arange(1, 1025) ** power)
        yield f"entries that fall as i ** -{power}, 30 dB", A, x, 30
    yield "12 spikes under a blur, 30 dB", blur(300, 2), spikes(300, 12, 6, rng), 30
    wavelet = toeplitz(300, lambda lag: ricker(lag, 25))
    yield "12 spikes under a Ricker wavelet, 15 dB", wavelet, spikes(300, 12, 6, rng), 15


def _timed(solve: Callable[[], np.ndarray], x: np.ndarray) -> tuple[float, float]:
    found = []
    took = seconds(lambda: found.append(solve()), repeats=1)
    return error(found[0], x), took


def peers() -> None:
    """Ours; then errors, and times over ours: spgl1 told the noise, LassoCV and OMP with CV."""
    rows = {}
    for seed in SEEDS:
        for name, A, x, snr in _problems(rng := np.random.default_rng(seed)):
            y = mc.measure(A, x, snr, rng)
            omp = OrthogonalMatchingPursuitCV(fit_intercept=False, max_iter=len(y) // 2)
            solvers = [
                lambda A=A, y=y: mc.recover(A, y).x,
                lambda A=A, y=y, x=x: spgl1.spg_bpdn(A, y, np.linalg.norm(y - A @ x))[0],
                lambda A=A, y=y: LassoCV(fit_intercept=False).fit(A, y).coef_,
                lambda A=A, y=y, omp=omp: omp.fit(A, y).coef_,
            ]
            rows.setdefault(name, []).append([_timed(solve, x) for solve in solvers])
    for name, figures in rows.items():
        (ours, took), *others = np.median(figures, axis=0)
        cells = (f"{theirs:7.4f} ({their_time / took:4.1f})" for theirs, their_time in others)
        print(f"{name:42} {ours:.4f} in {1e3 * took:3.0f} ms", *cells)


def told() -> None:
    """The time and the error without a model, over those with the true one, at 30 dB."""
    for model, ratio in [
        (mc.Sparse(1024, 32), 8),
        (mc.Sparse(1024, 32), 4),
        (mc.CEMD((64, 16), 2, 20), 2.5),
        (mc.CEMD((128, 64), 4, 256), 3),
        (mc.Sparse(2**16, 1000), 8),
        (mc.CEMD((1024, 1024), 8, 8192), 3.5),
    ]:
        ratios = []
        for seed in SEEDS if model.size < 1e5 else [0]:
            x, A = (
                model.sample(seed),
                mc.operators.random_dct(int(ratio * model.k), model.size, seed),
            )
            ratios.append(_over_told(A, mc.measure(A, x, 30, seed), x, model))
        print(f"{model}, m = {ratio}k: error {{:.2f}}, time {{:.2f}}".format(*np.median(ratios, 0)))
    for side, count in [(32, 8), (256, 300)]:
        lag = np.arange(-6, 7)
        A = mc.operators.convolution(np.exp(-(lag[:, None] ** 2 + lag**2) / 4.5), (side, side))
        x = spikes((side, side), count, 4, np.random.default_rng(0), signs=[1])
        ratios = _over_told(A, mc.measure(A, x, 30, 0), x, mc.Sparse(x.shape, count))
        print(f"{count} blurred points: error {ratios[0]:.2f}, time {ratios[1]:.2f}")


def _over_told(A: object, y: np.ndarray, x: np.ndarray, model: mc.Model) -> np.ndarray:
    if x.size < 1e5:
        mc.recover(A, y, shape=x.shape)  # compiles what it needs
    unknown = _timed(lambda: mc.recover(A, y, shape=x.shape).x, x)
    return np.divide(unknown, _timed(lambda: mc.recover(A, y, model).x, x))


def _plain_sparse_bayes(A: np.ndarray, Y: np.ndarray, noise: float) -> np.ndarray:
    """100 of MacKay's updates, told the variance of the noise."""
    gamma = np.ones(A.shape[1])
    for _ in range(100):
        solved = np.linalg.solve((A * gamma) @ A.T + noise * np.eye(len(A)), A)
        X = gamma[:, None] * (solved.T @ Y)
        gamma = np.mean(X**2, axis=1) / np.maximum(gamma * np.sum(A * solved, axis=0), 1e-300)
    return X


def joint() -> None:
    """50 signals on 60 of 1,000 entries, from 100 measurements each at 30 dB."""
    figures = []
    for rng in map(np.random.default_rng, SEEDS):
        A, X = rng.standard_normal((100, 1000)), np.zeros((1000, 50))
        X[rng.choice(1000, 60, replace=False)] = rng.standard_normal((60, 50))
        noise = np.mean((A @ X) ** 2) / 1000
        Y = A @ X + np.sqrt(noise) * rng.standard_normal((100, 50))
        solvers = [
            lambda A=A, Y=Y: np.stack([r.x for r in mc.recover_batch(A, Y, joint=True)], axis=1),
            lambda A=A, Y=Y, noise=noise: _plain_sparse_bayes(A, Y, noise),
        ]
        figures.append([_timed(solve, X) for solve in solvers])
    for name, (found, took) in zip(("ours", "NumPy"), np.median(figures, axis=0), strict=True):
        print(f"{name}: an error of {found:.3f} in {took:.2f} s")


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    main(peers, told, joint)
