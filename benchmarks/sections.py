"""`interpolate` and `deconvolve`, beside PyLops."""

import numpy as np
import pylops
from pylops.optimization.sparsity import fista

import modelcs as mc
from tests import seismic
from tests.problems import error
from tests.real_signals import load
from tests.seismic import WAVELET

from .common import in_new_process, main, seconds


def sliding_radon(data: np.ndarray, lost: np.ndarray) -> np.ndarray:
    """100 FISTA iterations on linear Radon panels of 33 slopes, 32 traces wide and half apart."""
    samples, width = data.shape
    panels = -(-(width - 16) // 16)
    axes = np.arange(samples, dtype=float), np.arange(32.0), np.linspace(-2.7, 2.7, 33)
    radon = pylops.signalprocessing.Radon2D(*axes, centeredh=True, kind="linear", engine="numba")
    shape = (16 * panels + 16, samples)
    whole = pylops.signalprocessing.Sliding2D(
        radon, (33 * panels, samples), shape, 32, 16, "cosine"
    )
    seen = pylops.Restriction(shape, np.flatnonzero(~lost), axis=0) @ whole
    known = data.T[~lost].ravel()
    weight = 0.02 * np.abs(seen.H @ known).max()
    panel = fista(seen, known, niter=100, eps=weight, alpha=1 / 700, tol=0)[0]
    return np.where(lost, (whole @ panel.ravel()).reshape(shape)[:width].T, data)


def filling() -> None:
    """decibels over linear interpolation: the median of five random masks, and regular gaps"""
    for name in seismic.GATHERS:
        if (data := seismic.gather(name)) is None:
            print(f"  {name}: skipped, as it is not in the folder that MODELCS_DATA names")
            continue
        rows = []
        for lost in [seismic.gaps(data.shape[1], seed) for seed in (0, 1, 2, 3, 4, None)]:
            filled, plain = mc.interpolate(data, lost), seismic.linear(data, lost)
            rows.append(
                (
                    seismic.gain(filled.x, plain, data),
                    seismic.coverage(filled, data, np.s_[:, lost]),
                )
            )
        gains, covered = np.transpose(rows)
        peer = seismic.gain(sliding_radon(data, lost), plain, data)
        ours, theirs = (
            seconds(mc.interpolate, data, lost),
            seconds(sliding_radon, data, lost, repeats=1),
        )
        print(
            f"  {name}: {np.median(gains[:5]):.2f} (at least {gains[:5].min():.2f}) and "
            f"{gains[5]:.2f} dB, covering {covered.min():.3f} to {covered.max():.3f}, in "
            f"{ours:.2f} s; Radon {peer:.1f} dB, {theirs / ours:.0f} times as long",
            flush=True,
        )


def volume() -> None:
    """96 x 24 x 24 at 20 dB, half missing: decibels over filling each line alone"""
    data = seismic.noisy(seismic.events((96, 24, 24)), 20)
    lost = np.stack([seismic.gaps(24, seed) for seed in range(24)], axis=1)
    lines = np.stack([mc.interpolate(data[..., j], lost[:, j]).x for j in range(24)], axis=2)
    print(f"  {seismic.gain(mc.interpolate(data, lost).x, lines, data):.1f} dB")


def sharpening() -> None:
    """the error over that of L1 tuned on the truth, and the time of 1,000 FISTA iterations"""
    for name, x in (
        ("layers", seismic.reflectors(0)),
        ("Marmousi", load("marmousi2_reflectivity")),
    ):
        for snr_db in (20, 5) if x is not None else ():
            data = seismic.noisy(seismic.convolved(x.astype(float)), snr_db)
            found = mc.deconvolve(data, WAVELET)
            W = pylops.signalprocessing.Convolve1D(x.shape, WAVELET, offset=20, axis=0)
            ours = seconds(mc.deconvolve, data, WAVELET)
            theirs = seconds(
                fista, W, data.ravel(), niter=1000, eps=0.01, alpha=0.05, tol=0, repeats=1
            )
            print(
                f"  {name}, {snr_db} dB: {error(found.x, x):.3f}, or "
                f"{error(found.x, x) / seismic.best_l1(data, x):.2f} of L1's, covering "
                f"{seismic.coverage(found, x, x != 0):.2f}, in {ours:.2f} s; FISTA "
                f"{theirs / ours:.1f} times as long",
                flush=True,
            )


def scale() -> None:
    """seconds, and the whole process's peak memory, with float32 data"""
    for job in ("interpolate(data, lost)", "deconvolve(data, WAVELET)"):
        for shape in ((1000, 500), (2000, 2000), (500, 100, 100)):
            took, peak = in_new_process(
                "from tests.seismic import WAVELET, events, noisy\n"
                f"data = noisy(events({shape}, (0.3, -0.5, 0.8)), 10).astype('f4')\n"
                "lost = np.random.default_rng(0).random(data.shape[1:]) < 0.5\n"
                f"def work(): mc.{job}"
            )
            each = 1e6 * took / np.prod(shape)
            print(
                f"  {job}, {shape}: {took:.0f} s, {each:.0f} us a sample, {peak:.2f} GiB",
                flush=True,
            )


if __name__ == "__main__":
    main(filling, volume, sharpening, scale)
