"""Dense pictures through five instruments, beside total variation. `quality` draws pictures.png."""

import warnings

import matplotlib.pyplot as plt
import numpy as np
import pylops
from scipy.sparse.linalg import aslinearoperator

import modelcs as mc
from tests import pictures
from tests.problems import error

from .common import in_new_process, main, seconds


def _split_bregman(A: object, y: np.ndarray, x: np.ndarray) -> np.ndarray:
    """PyLops' anisotropic total variation, with the best of three weights."""
    A = pylops.aslinearoperator(aslinearoperator(A))
    slopes = [pylops.FirstDerivative(x.shape, axis=axis, kind="forward") for axis in (0, 1)]
    solve = pylops.optimization.sparsity.splitbregman
    # It shrinks by its weight, and couples by that weight over `mu`.
    found = (
        solve(
            A,
            y,
            slopes,
            niter_outer=60,
            niter_inner=1,
            mu=0.05**2 / weight,
            epsRL1s=[0.05] * 2,
            iter_lim=8,
        )[0]
        for weight in pictures.weights_to_try(A, y, x)
    )
    return min((each.reshape(x.shape) for each in found), key=lambda each: error(each, x))


def quality() -> None:
    """Decibels at 128 x 128: ours; then total variation and PyLops, both tuned on the truth."""
    scenes = [
        ("camera", pictures.photo("camera", 128), 40),
        ("ascent", pictures.photo("ascent", 128), 40),
        ("camera", pictures.photo("camera", 128), 25),
        ("phantom", pictures.phantom(128), 40),
    ]
    figure, axes = plt.subplots(4, 5, figsize=(15, 12), layout="constrained")
    for (name, x, snr), row in zip(scenes, axes, strict=True):
        for instrument, ax in zip(pictures.INSTRUMENTS, row, strict=True):
            y = mc.measure(A := instrument(128, np.random.default_rng(0)), x, snr, 1)
            ours = mc.recover(A, y, mc.Image(x.shape)).x
            found = ours, pictures.tuned_variation(A, y, x), _split_bregman(A, y, x)
            title = f"{name}, {snr} dB, {instrument.__name__}"
            print(f"{title:26}", *(f"{-20 * np.log10(error(each, x)):5.1f}" for each in found))
            ax.imshow(ours, cmap="gray", vmin=0, vmax=1)
            ax.set(title=title, xticks=[], yticks=[])
    figure.savefig("pictures.png", dpi=70)


def speed() -> None:
    """Seconds at 256 x 256: ours, and the three runs of total variation that tuning needs."""
    x = pictures.photo("camera", 256)
    for instrument in pictures.INSTRUMENTS:
        y = mc.measure(A := instrument(256, np.random.default_rng(0)), x, 40, 1)
        ours = seconds(mc.recover, A, y, mc.Image(x.shape), repeats=1)
        theirs = seconds(pictures.tuned_variation, A, y, x, repeats=1)
        print(f"{instrument.__name__:8} {ours:.1f} {theirs:.1f}")


def scale() -> None:
    """Seconds and peak GiB for missing pixels."""
    for side in (512, 2048):
        took, peak = in_new_process(
            "from tests import pictures\n"
            f"x = np.kron(pictures.photo('camera', 512), np.ones([{side} // 512] * 2))\n"
            f"y = mc.measure(A := pictures.pixels({side}, np.random.default_rng(0)), x, 40, 1)\n"
            "work = lambda: mc.recover(A, y, mc.Image(x.shape))"
        )
        print(f"{side} x {side}: {took:.0f} s, {peak:.2f} GiB")


def wavelets() -> None:
    """`Tree` on db4 coefficients at 128 x 128: decibels and seconds, beside one run of the peer."""
    x, W = pictures.photo("camera", 128), mc.operators.wavelet((128, 128))
    for instrument in (pictures.fourier, pictures.pixels):
        A = aslinearoperator(instrument(128, np.random.default_rng(0)))
        y = mc.measure(A, x, 40, 1)
        found, model = [], mc.Tree(x.shape, len(y) // 3)
        took = seconds(lambda: found.append(mc.recover(A @ W, y, model).x), repeats=1)  # noqa: B023
        peer = seconds(pictures.total_variation, A, y, x.shape, 1e-3, repeats=1)
        gain = -20 * np.log10(error(W @ found[0].ravel(), x.ravel()))
        print(f"{instrument.__name__:8} {gain:.1f} dB in {took:.1f} s; {peer:.1f} s")


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    main(quality, speed, scale, wavelets)
