"""Converters and photon counts, beside the methods that are written for each."""

import warnings

import numpy as np
from scipy import ndimage

import modelcs as mc
from tests.pictures import phantom
from tests.problems import error

from .common import in_new_process, main, seconds

SEEDS = 9
_LEVELS = mc.likelihoods.Quantized([-1, 0, 1])


def binary_iht(A: np.ndarray, signs: np.ndarray, k: int) -> np.ndarray:
    """Jacques, Laska, Boufounos and Baraniuk, IEEE Trans. Inf. Theory 59(4), 2013."""
    x = np.zeros(A.shape[1])
    for _ in range(100):
        wrong = signs - np.sign(A @ x)
        if not wrong.any():
            break
        x += A.T @ wrong
        x[np.argpartition(np.abs(x), -k)[:-k]] = 0
    return x / np.linalg.norm(x)


def richardson_lucy(y: np.ndarray, background: float, weight: float) -> np.ndarray:
    """With the total variation of Dey and others, Microsc. Res. Tech. 69(4), 2006."""
    x, seen = np.full(y.shape, y.mean()), _blur(np.ones(y.shape))
    for _ in range(300):
        down, right = np.diff(x, axis=0, append=x[-1:]), np.diff(x, axis=1, append=x[:, -1:])
        size = np.sqrt(down**2 + right**2 + (0.03 * y.mean()) ** 2)
        bend = np.diff(down / size, axis=0, prepend=0) + np.diff(right / size, axis=1, prepend=0)
        x *= _blur(y / (_blur(x) + background)) / (seen - weight * bend)
    return x


def _blur(x: np.ndarray) -> np.ndarray:
    return ndimage.gaussian_filter(x, 1.5, mode="constant", radius=5)


def _sparse(m: int, seed: int) -> tuple[np.ndarray, np.ndarray, np.random.Generator]:
    rng = np.random.default_rng(seed)
    x = mc.Sparse(512, 16).sample(rng)
    return rng.standard_normal((m, 512)), x / np.linalg.norm(x), rng


def one_bit() -> None:
    """16 of 512 entries at 30 dB. Only the peer is told k. Errors, and our time over its."""
    sign = mc.likelihoods.Quantized([0])
    for m, flips in [(384, 0), (384, 0.04), (1536, 0)]:
        rows = []
        for seed in range(SEEDS):
            A, x, rng = _sparse(m, seed)
            y = np.sign(mc.measure(A, x, 30, rng)) * np.where(rng.random(m) < flips, -1, 1)
            ours, peer = mc.recover(A, y, likelihood=sign).x, binary_iht(A, y, 16)
            took = seconds(mc.recover, A, y, likelihood=sign, repeats=1)
            rows.append([error(ours, x), error(peer, x), took / seconds(binary_iht, A, y, 16)])
        figures = "{:.3f}, binary IHT {:.3f}; {:.1f}".format(*np.median(rows, axis=0))
        print(f"m = {m}, {flips:.0%} flipped: {figures}")


def converters() -> None:
    """The same signals from 192 readings: the error with the likelihood, and without."""
    clipped = mc.likelihoods.Clipped(-0.84, 0.84)
    for name, likelihood in [("two bits", _LEVELS), ("40% clipped", clipped)]:
        rows = []
        for seed in range(SEEDS):
            A, x, rng = _sparse(192, seed)
            y = mc.measure(A, x, 40, rng, likelihood=likelihood)
            rows.append([error(mc.recover(A, y, likelihood=it).x, x) for it in (likelihood, None)])
        print("{}: {:.4f}, untold {:.3f}".format(name, *np.median(rows, axis=0)))


def counts() -> None:
    """A blurred phantom. The peer gets the best of five weights. Errors, and our time over one."""
    A = mc.operators.convolution(_blur(np.pad([[1.0]], 5)), (64, 64))
    told = {"values": "nonnegative", "likelihood": mc.likelihoods.Poisson(0.1)}
    for peak in (10, 200):
        x, rows = peak * phantom(64).clip(0), []
        for seed in range(3):
            y = np.random.default_rng(seed).poisson(_blur(x) + 0.1)
            peers = [richardson_lucy(y, 0.1, w) for w in (0.002, 0.005, 0.015, 0.04, 0.08)]
            ours = mc.recover(A, y, mc.Image(x.shape), **told).x
            took = seconds(mc.recover, A, y, mc.Image(x.shape), repeats=1, **told)
            slowdown = took / seconds(richardson_lucy, y, 0.1, 0.01)
            rows.append([error(ours, x), min(error(each, x) for each in peers), slowdown])
        figures = "{:.3f}, Richardson-Lucy {:.3f}; {:.1f}".format(*np.median(rows, axis=0))
        print(f"{peak} photons at most: {figures}")


def growth() -> None:
    """A random DCT with m = n / 4 and k = n / 64, at 30 dB: seconds and GiB."""
    calls = {
        "Gaussian": "mc.recover(A, y)",
        "two bits": "mc.recover(A, bits, likelihood=levels)",
        "four channels, apart": "mc.recover_batch(A, Y)",
        "four channels, joint": "mc.recover_batch(A, Y, joint=True)",
    }
    for name, call in calls.items():
        figures = [
            in_new_process(
                f"A, x = mc.operators.random_dct({n // 4}, {n}, 0), mc.Sparse({n}, {n // 64})\n"
                "x, rng = x.sample(1), np.random.default_rng(2)\n"
                "y = mc.measure(A, x, 30, 3)\n"
                "levels = mc.likelihoods.Quantized(y.std() * np.arange(-1, 2))\n"
                "bits = mc.measure(A, x, 30, 3, likelihood=levels)\n"
                "X = (x != 0) * rng.standard_normal((4, x.size))\n"
                "Y = np.stack([mc.measure(A, each, 30, rng) for each in X], axis=1)\n"
                f"work = lambda: {call}\nwork()"
            )
            for n in (50_000, 500_000)
        ]
        print(f"{name:22}", *("{:6.2f} s {:5.2f} GiB".format(*each) for each in figures))


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    main(one_bit, converters, counts, growth)
