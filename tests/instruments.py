"""Operators that instruments have, and spikes to see through them."""

import numpy as np
import scipy.ndimage

import modelcs as mc


def ricker(lag, hertz):
    """The seismic wavelet, sampled every 4 ms."""
    phase = np.square(0.004 * np.pi * hertz * lag)
    return np.exp(-phase) * (1 - 2 * phase)


def psf(width):
    lag = np.arange(-round(4 * width), round(4 * width) + 1)
    return np.exp(-0.5 * (lag[:, None] ** 2 + lag**2) / width**2)


def toeplitz(n, response):
    return response(np.arange(n)[:, None] - np.arange(n))


def blur(n, width):
    return toeplitz(n, lambda lag: np.exp(-0.5 * (lag / width) ** 2))


def spikes(shape, k, gap, rng, signs=(-1, 1)):
    """Of size 0.5 to 1.5, `gap` or more apart, and away from the edges."""
    x = np.zeros(shape)
    free = scipy.ndimage.binary_erosion(x == 0, iterations=3)
    while k:
        if free[at := tuple(rng.integers(x.shape))]:
            x[at], k = rng.choice(signs) * rng.uniform(0.5, 1.5), k - 1
            free[tuple(slice(max(0, i - gap + 1), i + gap) for i in at)] = False
    return x


def tomograph(side, angles):
    """Parallel beams, with each pixel shared by its two nearest detectors."""
    down, right = np.indices((side, side)).reshape(2, 1, 1, -1) - (side - 1) / 2
    landing = down * np.cos(angles)[:, None, None] + right * np.sin(angles)[:, None, None]
    weights = 1 - np.abs(landing - np.arange(-side, side + 1)[:, None])
    A = weights.clip(0).reshape(-1, side**2)
    return A[A.any(axis=1)]


def rings(seed):
    """Eight views of two thin rings: the operator, the signal and its model."""
    rng, (down, right) = np.random.default_rng(seed), np.indices((32, 32))
    radii = [np.hypot(down - i, right - j) for i, j in rng.uniform(9, 22, (2, 2))]
    x = np.sum([np.abs(radius - rng.uniform(4, 6)) < 0.5 for radius in radii], axis=0)
    return tomograph(32, np.arange(8) * np.pi / 8), x, mc.Sparse(x.shape, np.count_nonzero(x))


def slant_stack(samples, traces, slopes):
    """Events on some traces, by their time and slope."""
    time, trace, start, slope = np.ix_(range(samples), range(traces), range(samples), slopes)
    return ricker(time - start - (trace - (traces - 1) / 2) * slope, 25).reshape(
        samples * traces, -1
    )


def haar(n):
    """The orthonormal wavelets as columns, from the coarsest."""
    basis = np.ones((1, 1))
    while len(basis) < n:
        basis = np.c_[np.repeat(basis, 2, axis=0), np.kron(np.eye(len(basis)), [[1], [-1]])]
    return basis / np.linalg.norm(basis, axis=0)


def low_pass(n, count):
    angles = 2 * np.pi / n * np.outer(np.arange(1, count + 1), np.arange(n))
    return np.r_[np.cos(angles), np.sin(angles)]


# A way to build each matrix; the signal's shape; how many spikes, and how far apart.
COHERENT = {
    "microscope": (lambda: np.kron(blur(24, 1.5), blur(24, 1.5)), (24, 24), 6, 4),
    "coarse camera": (lambda: np.kron(*[blur(48, 2.5)[::3]] * 2), (48, 48), 12, 8),
    "seismic trace": (lambda: toeplitz(600, lambda lag: ricker(lag, 15)), (600,), 20, 14),
    "spectrometer": (lambda: toeplitz(500, lambda lag: 1 / (1 + (lag / 5) ** 2)), (500,), 12, 15),
    "slow decay": (lambda: np.tril(toeplitz(600, lambda lag: 0.97 ** abs(lag))), (600,), 20, 10),
    "slant stack": (lambda: slant_stack(48, 12, np.linspace(-1.5, 1.5, 17)), (48, 17), 3, 4),
    "low pass": (lambda: low_pass(512, 32), (512,), 8, 24),
    "narrow angles": (lambda: tomograph(32, np.linspace(-0.5, 0.5, 12)), (32, 32), 15, 4),
}


def on_true_support(A, y, x):
    """Least squares that is told the support."""
    A = np.asarray(A)
    found = np.zeros(x.shape, np.result_type(A, y))
    found[x != 0] = np.linalg.lstsq(A[:, x.ravel() != 0], y)[0]
    return found
