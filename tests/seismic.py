"""Generated sections, and the plain methods that the jobs on them must beat."""

import numpy as np
import scipy.ndimage

from .instruments import ricker
from .real_signals import load

WAVELET = ricker(np.arange(-20, 21), 30)

# The cut; and the decibels to gain over linear interpolation, with random and with regular gaps.
GATHERS = {
    "gom_gather": (np.s_[:256], 8.5, 8.0),
    "gpr_profile": (np.s_[:], 4.0, 2.5),
    "usgs_section": (np.s_[:256, :128], 0.3, 0.1),
}


def gather(name):
    return None if (data := load(name)) is None else data[GATHERS[name][0]].astype(float)


def gaps(width, seed=None):
    """Half of the traces at random, or without a seed two in every three. Both ends stay."""
    lost = np.arange(width) % 3 > 0
    if seed is not None:
        lost[1:-1] = np.random.default_rng(seed).permutation(width - 2) < width // 2
    lost[-1] = False
    return lost


def linear(data, lost):
    known = np.flatnonzero(~lost)
    return np.array([np.interp(np.arange(len(lost)), known, row[known]) for row in data])


def gain(found, plain, truth):
    """In decibels."""
    return 20 * np.log10(np.linalg.norm(plain - truth) / np.linalg.norm(found - truth))


def events(shape, slopes=(0.3, -1.5, 2.5)):
    """Gently curved events that cross, on a line or on a plane of traces."""
    time, *axes = np.ogrid[tuple(map(slice, shape))]
    offsets, section = [axis - axis.mean() for axis in axes], 0
    for at, slope in enumerate(slopes, start=1):
        bends = (
            np.roll(slopes, i)[at - 1] * u + 0.1 * u**2 / u.size for i, u in enumerate(offsets)
        )
        section = section + np.sign(slope) * ricker(time - at * shape[0] / 4 - sum(bends), 30)
    return section


def reflectors(seed, shape=(128, 100), count=6):
    """Dipping, folded spikes of slowly changing strength."""
    rng, x, trace = np.random.default_rng(seed), np.zeros(shape), np.arange(shape[1])
    for depth in np.linspace(20, shape[0] - 20, count) + rng.uniform(-4, 4, count):
        dip = rng.uniform(-0.15, 0.15) * (trace - trace.mean())
        fold, swell = np.sin(
            trace / rng.uniform([[8], [20]], [[16], [20]]) + rng.uniform(0, 7, (2, 1))
        )
        rows = np.rint(depth + dip + 2 * fold).astype(int) % shape[0]
        x[rows, trace] += rng.choice([-1, 1]) * rng.uniform(0.4, 1) * (1 + 0.3 * swell)
    return x


def convolved(x, wavelet=WAVELET):
    return scipy.ndimage.convolve1d(x, wavelet, axis=0, mode="constant")


def noisy(clean, snr_db, seed=0):
    deviation = np.sqrt(np.mean(clean**2)) / 10 ** (snr_db / 20)
    return np.random.default_rng(seed).normal(clean, deviation)


def best_l1(data, truth, wavelet=WAVELET, iterations=1000):
    """The least error of FISTA over nine weights, which all run side by side."""
    W = convolved(np.eye(len(data)), wavelet)
    step, pull = np.linalg.norm(W, 2) ** -2, W.T @ data
    keep, pull = (np.eye(len(W)) - step * W.T @ W).astype("f4"), (step * pull).astype("f4")
    cuts = (np.abs(pull).max() * np.geomspace(1e-3, 0.3, 9)).astype("f4")[:, None, None]
    x = ahead = 0 * cuts * pull
    for i in range(iterations):
        moved = keep @ ahead + pull
        x, before = moved - moved.clip(-cuts, cuts), x
        ahead = x + i / (i + 3) * (x - before)
    return np.linalg.norm(x - truth, axis=(1, 2)).min() / np.linalg.norm(truth)


def coverage(estimate, truth, where):
    """The share of some errors that lie within two deviations."""
    return np.mean((np.abs(estimate.x - truth) <= 2 * estimate.std)[where])
