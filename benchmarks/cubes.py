"""Colour, video, volumes and series. `quality` draws cubes.png."""

import warnings

import matplotlib.pyplot as plt
import numpy as np
import pywt.data
import scipy.fft
import scipy.sparse

import modelcs as mc
from tests import pictures
from tests.problems import error

from .common import in_new_process, main

_OPPONENT = np.array([[1, 1, 1], [1, 0, -1], [1, -2, 1]]) / np.sqrt([[3], [2], [6]])


def _colour_variation(A: object, y: np.ndarray, x: np.ndarray) -> np.ndarray:
    """The colours share their edges, and those of the hue cost three times as much."""
    mix = _OPPONENT * [[1], [3], [3]]
    found = (
        pictures.total_variation(A, y, x.shape, w, mix) for w in pictures.weights_to_try(A, y, x)
    )
    return min(found, key=lambda each: error(each, x))


def _chosen(mask: np.ndarray) -> object:
    return scipy.sparse.eye_array(mask.size, format="csr")[np.flatnonzero(mask)]


def quality() -> None:
    """Decibels at 40 dB: ours, and total variation with the best of three weights."""
    rng, face, film = np.random.default_rng(0), pictures.portrait(64), pictures.film(48)
    bayer, balls = np.add(*np.indices((64, 64)) % 2)[..., None] == np.arange(3), pictures.balls(24)
    scenes = [
        ("colour, 30% of the samples", face, _chosen(rng.random(face.shape) < 0.3)),
        ("colour, a Bayer mosaic", face, _chosen(bayer)),
        ("colour, random sums", face, mc.operators.random_dct(face.size // 5, face.size, rng)),
        ("eight frames in one", film, pictures.snapshot(film.shape, rng)),
        ("a volume, random sums", balls, mc.operators.random_dct(24**3 // 5, 24**3, rng)),
    ]
    figure, axes = plt.subplots(3, 5, figsize=(13, 8), layout="constrained")
    for (title, x, A), column in zip(scenes, axes.T, strict=True):
        y, peer = (
            mc.measure(A, x, 40, 1),
            _colour_variation if x is face else pictures.tuned_variation,
        )
        found = mc.recover(A, y, mc.Image(x.shape)).x, peer(A, y, x)
        print(f"{title:28}", *(f"{-20 * np.log10(error(each, x)):5.1f}" for each in found))
        for ax, each in zip(column, (x, *found), strict=True):
            ax.imshow((each if x is face else each[len(x) // 2]).clip(0, 1), "gray", vmin=0, vmax=1)
        column[0].set_title(title)
    figure.savefig("cubes.png", dpi=70)


def series() -> None:
    """Errors from 30% Gaussian measurements at 40 dB: ours, and `recover` in three bases."""
    time, A = np.arange(1024) / 1024, np.asarray(mc.operators.gaussian(307, 1024, 0))
    cosines = scipy.fft.idct(np.eye(1024), norm="ortho", axis=0)
    bases = cosines, np.asarray(mc.operators.wavelet(1024)), np.tri(1024)
    for name, x in [
        ("a heartbeat", pywt.data.ecg() / 250),
        ("steps", pywt.data.demo_signal("Blocks", 1024)),
        ("tones", sum(np.sin(234 * h * time + h) / h for h in range(1, 5)) * np.exp(-2 * time)),
    ]:
        y = mc.measure(A, x, 40, 1)
        found = [mc.recover(A, y, shape=1024).x, *(B @ mc.recover(A @ B, y).x for B in bases)]
        print(f"{name:12}", *(f"{error(each, x):.4f}" for each in found))


def scale() -> None:
    """Seconds and peak GiB, from a fifth as many random sums as samples."""
    for x in (
        "portrait(256).mean(axis=2)",
        "portrait(256)",
        "balls(64) * photo('camera', 64)",
        "balls(128) * photo('camera', 128)",
    ):
        took, peak = in_new_process(
            f"from tests.pictures import *\nx = {x}\n"
            "A = mc.operators.random_dct(x.size // 5, x.size, 0)\ny = mc.measure(A, x, 40, 1)\n"
            "mc.recover(np.eye(1024), photo('camera', 32).ravel(), mc.Image((32, 32)))\n"
            "work = lambda: mc.recover(A, y, mc.Image(x.shape))"
        )
        print(f"{x}: {took:.1f} s, {peak:.2f} GiB", flush=True)


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    main(quality, series, scale)
