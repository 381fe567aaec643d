"""`interpolate`, `denoise` and `deconvolve`, beside the methods that processors use."""

import itertools
import warnings

import numpy as np
import pylops
import scipy.signal
from pylops.optimization.sparsity import fista

import modelcs as mc
from tests import seismic
from tests.problems import error
from tests.real_signals import load
from tests.seismic import WAVELET

from .common import in_new_process, main, seconds
from .seismic_peers import fx_denoise, fx_interpolate, pocs


def _gathers() -> dict[str, np.ndarray]:
    found = {name: seismic.gather(name) for name in seismic.GATHERS}
    if any(data is None for data in found.values()):
        print("  skipped, as the real signals are not in the folder that MODELCS_DATA names")
        return {}
    return found


def _decibels(found: np.ndarray, truth: np.ndarray) -> float:
    return -20 * np.log10(error(found, truth))


def filling() -> None:
    """decibels on the filled traces: medians of five random masks, and every second trace"""
    for name, data in _gathers().items():
        data = data[:, : (data.shape[1] - 1) | 1]
        random = [seismic.gaps(data.shape[1], seed) for seed in range(5)]
        for masks, peer in ((random, pocs), ([np.arange(data.shape[1]) % 2 > 0], fx_interpolate)):
            rows = []
            for lost in masks:
                ours = mc.interpolate(data, lost)
                found = ours.x, peer(data, lost), seismic.linear(data, lost)
                scores = [_decibels(x[:, lost], data[:, lost]) for x in found]
                rows.append([*scores, seismic.coverage(ours, data, np.s_[:, lost])])
            took, theirs = (seconds(job, data, lost) for job in (mc.interpolate, peer))
            print(
                "  {}: {:.1f} dB; {} {:.1f}, linear {:.1f}; covering {:.2f}".format(
                    name, *np.median(rows, axis=0)[:1], peer.__name__, *np.median(rows, axis=0)[1:]
                ),
                f"in {took:.2f} s against {theirs:.2f} s",
                flush=True,
            )


def denoising() -> None:
    """decibels, from added noise at 0 and 10 dB"""
    for name, data in _gathers().items():
        for snr_db in (0, 10):
            ours = mc.denoise(rough := seismic.noisy(data, snr_db))
            took, theirs = (seconds(job, rough) for job in (mc.denoise, fx_denoise))
            print(
                f"  {name}, {snr_db} dB: {_decibels(ours.x, data):.1f} dB; f-x prediction "
                f"{_decibels(fx_denoise(rough), data):.1f}; covering "
                f"{seismic.coverage(ours, data, ...):.2f} in {took:.2f} s against {theirs:.2f} s",
                flush=True,
            )


def bad_traces() -> None:
    """half missing and three more spoiled: decibels lost against being told which, in 20 draws"""
    warnings.simplefilter("ignore")
    for name, data in _gathers().items():
        for kind in ("noisy", "reversed"):
            losses, found = [], 0
            for seed in range(20):
                rng, lost = np.random.default_rng(seed), seismic.gaps(data.shape[1], seed)
                bad = np.isin(range(len(lost)), rng.choice(np.flatnonzero(~lost)[1:-1], 3, False))
                noise = 10 * data.std() * rng.standard_normal(data.shape)
                spoiled = np.where(bad, data + noise if kind == "noisy" else -data, data)
                told, untold = (mc.interpolate(spoiled, mask) for mask in (lost | bad, lost))
                losses.append(seismic.gain(told.x[:, lost], untold.x[:, lost], data[:, lost]))
                found += untold.rejected[:, bad].all(axis=0).sum()
            print(
                f"  {name}, {kind}: {np.median(losses):.1f} dB, at most {max(losses):.1f}; "
                f"{found} of 60 reported"
            )


def blind() -> None:
    """the error with an estimated wavelet over that with the true one, up to a factor and shift"""
    analytic = scipy.signal.hilbert(np.pad(WAVELET, 99))[99:-99]
    causal = np.pad(np.exp(-np.arange(30) / 5) * np.sin(np.arange(30) / 1.3), (29, 0))
    wavelets = {"turned by 50 degrees": (analytic * np.exp(0.87j)).real, "causal": causal}
    models = {"layers": seismic.reflectors(0), "Marmousi": load("marmousi2_reflectivity")}
    for (name, x), (kind, wavelet) in itertools.product(models.items(), wavelets.items()):
        for snr_db in (20, 5) if x is not None else ():
            data, errors = seismic.noisy(seismic.convolved(x.astype(float), wavelet), snr_db), []
            for given in (None, wavelet):
                found = mc.deconvolve(data, given).x
                shifted = (np.roll(found, shift, axis=0) for shift in range(-8, 9))
                errors.append(min(error(np.vdot(z, x) / np.vdot(z, z) * z, x) for z in shifted))
            print(f"  {name}, {kind}, {snr_db} dB: {errors[0] / errors[1]:.2f}", flush=True)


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
    for job in (
        "interpolate(data, lost)",
        "denoise(data)",
        "deconvolve(data, WAVELET)",
        "deconvolve(data)",
    ):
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
    main(filling, bad_traces, volume, denoising, sharpening, blind, scale)
