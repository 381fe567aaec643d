"""The default solver on operators with nearly parallel columns."""

import time

import numpy as np
import pylops
import pywt
import pywt.data

import modelcs as mc
from tests.instruments import COHERENT, on_true_support, psf, spikes
from tests.problems import error

from . import peers
from .common import in_new_process, main, seconds


def coherent() -> None:
    """spikes at 40 dB: median errors over that of least squares on the true support, and times"""
    for name, (build, shape, k, gap) in COHERENT.items():
        A, model, rows = build(), mc.Sparse(shape, k), []
        norms = np.linalg.norm(A, axis=0)
        for seed in range(7):
            x = spikes(shape, k, gap, np.random.default_rng(seed)).ravel()
            y = mc.measure(A, x, 40, seed)
            noise, best = np.linalg.norm(y - A @ x), error(on_true_support(A, y, x), x)
            found = mc.recover(A, y, model).x.ravel(), peers.omp(A / norms, y, k) / norms
            errors = [error(each, x) / best for each in (*found, peers.bpdn(A, y, noise))]
            ratio = seconds(peers.bpdn, A, y, noise, repeats=1) / seconds(mc.recover, A, y, model)
            rows.append([*errors, ratio])
        ours, omp, bpdn, ratio = np.median(rows, axis=0)
        print(
            f"  {name}: ours {ours:.2f} (worst {np.max(rows, axis=0)[0]:.2f}), OMP {omp:.0f}, "
            f"spgl1 {bpdn:.0f}; spgl1 takes {ratio:.1f} times as long",
            flush=True,
        )


def microscope(side: int) -> tuple:
    """300 points to each 256 x 256 pixels, under a blur of 1.5 pixels at 30 dB."""
    x = spikes((side, side), 300 * side**2 // 256**2, 4, np.random.default_rng(0), signs=[1])
    A = mc.operators.convolution(psf(1.5), x.shape)
    return A, mc.measure(A, x, 30, 1), mc.Sparse(x.shape, np.count_nonzero(x)), x


def points() -> None:
    """blurred points, beside PyLops' FISTA with the best of three weights"""
    for side in (256, 1024):
        took, peak = in_new_process(
            "from benchmarks.instruments import error, microscope\n"
            f"A, y, model, x = microscope({side})\n"
            "def work(): assert error(mc.recover(A, y, model).x, x) < 0.003"
        )
        print(f"  {side} x {side}: an error below 0.003 in {took:.1f} s and {peak:.2f} GiB")
    _, y, _, x = microscope(256)
    blur = pylops.signalprocessing.Convolve2D(x.shape, psf(1.5), offset=(6, 6))
    for weight in (0.03, 0.1, 0.3):
        seen, start = [], time.perf_counter()

        def note(z: np.ndarray, seen: list = seen, start: float = start) -> None:
            seen.append((error(z, x.ravel()), time.perf_counter() - start))

        step = psf(1.5).sum() ** -2
        pylops.optimization.sparsity.fista(
            blur, y, niter=2000, eps=weight, alpha=step, callback=note
        )
        best, took = next(pair for pair in seen if pair[0] <= 1.05 * min(seen)[0])
        print(f"  FISTA, weight {weight}: an error of {best:.3f} in {took:.1f} s", flush=True)


def camera() -> None:
    """PyWavelets' camera at 64 x 64, from 800 masks and an offset; mean errors over three seeds"""

    def wavelets(image: np.ndarray) -> np.ndarray:
        return pywt.coeffs_to_array(pywt.wavedec2(image, "haar", "periodization"))[0]

    image, shape = pywt.data.camera().reshape(64, 8, 64, 8).mean(axis=(1, 3)), (64, 64)
    for basis, model, solver in (
        (np.asarray, mc.Sparse(shape, 256), "auto"),
        (np.asarray, mc.CEMD(shape, 4, 100), "auto"),
        (wavelets, mc.Tree(shape, 200), "auto"),
        (wavelets, mc.Tree(shape, 200), "htp"),
        (wavelets, mc.Sparse(shape, 200), "auto"),
    ):
        errors = []
        for rng in np.random.default_rng(0).spawn(3):
            A = np.array([basis(mask).ravel() for mask in 1.0 * (rng.random((800, *shape)) < 0.5)])
            y = mc.measure(A, basis(image), 75, rng) + 1e4
            errors.append(error(mc.recover(A, y, model, solver, offset=True).x, basis(image)))
        print(f"  {basis.__name__}, {model}, {solver}: {np.mean(errors):.3f}", flush=True)


if __name__ == "__main__":
    main(coherent, points, camera)
