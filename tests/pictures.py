"""Pictures, five instruments that measure them, and total variation as the textbook has it."""

import functools

import numpy as np
import pywt.data
import scipy.sparse
from scipy.sparse.linalg import LinearOperator, cg

from modelcs import operators
from tests.instruments import psf


def photo(name, side):
    """One of PyWavelets' photographs, averaged down, with values from 0 to 1."""
    pixels = getattr(pywt.data, name)() / 255
    return pixels.reshape(side, len(pixels) // side, side, -1).mean(axis=(1, 3))


def portrait(side):
    """Matplotlib's photograph of Grace Hopper, in colour."""
    from matplotlib import cbook, image

    with cbook.get_sample_data("grace_hopper.jpg") as file:
        pixels = image.imread(file)[:512] / 255
    return pixels.reshape(side, 512 // side, side, -1, 3).mean(axis=(1, 3))


def film(side, count=8):
    """The camera pans over a photograph, and a ball crosses it."""
    scene, (i, j) = photo("camera", 128)[20 : 20 + side, 35:], np.indices((side, side))
    balls = (np.hypot(i - 0.7 * side, j - 8 - 2 * t) < side / 10 for t in range(count))
    return np.stack([np.where(b, 0.95, scene[:, t // 2 :][:, :side]) for t, b in enumerate(balls)])


def balls(side):
    """A volume: a ball with a hollow, and a cube."""
    at = (np.indices((side,) * 3) + 0.5) / side - 0.5
    inner, cube = np.linalg.norm(at - 0.12, axis=0) < 0.17, np.abs(at + 0.12).max(axis=0) < 0.11
    return 0.6 * (np.linalg.norm(at, axis=0) < 0.42) - 0.3 * inner + 0.4 * cube


def snapshot(shape, rng):
    """One exposure sums all frames, each through its own mask."""
    masks = 1.0 * (rng.random(shape) < 0.5)
    return scipy.sparse.hstack([scipy.sparse.diags_array(each.ravel()) for each in masks]).tocsr()


def phantom(side):
    """A skull, and some ellipses of even density inside it."""
    down, right = np.meshgrid(*[np.linspace(-1, 1, side)] * 2, indexing="ij")
    x = np.zeros((side, side))
    for density, centre, radii in [
        (1.0, (0, 0), (0.9, 0.75)),
        (-0.7, (0, 0), (0.8, 0.65)),
        (0.2, (-0.3, 0.1), (0.25, 0.3)),
        (-0.15, (0.35, -0.2), (0.25, 0.15)),
    ]:
        x += density * (np.hypot((down - centre[0]) / radii[0], (right - centre[1]) / radii[1]) < 1)
    return x


def dense_centre(side, rng, share=0.2):
    """A mask of the spectrum that thins out away from the zero frequency, which it holds."""
    frequency = np.hypot(*np.meshgrid(*[np.fft.fftfreq(side)] * 2))
    rank = np.argsort((rng.random(frequency.shape) * frequency * (frequency + 0.03)).ravel())
    return np.isin(np.arange(side**2), rank[: round(share * side**2)]).reshape(side, side)


def fourier(side, rng):
    """A fifth of the spectrum of a real picture, in real and imaginary parts."""
    A = operators.fourier(dense_centre(side, rng))
    return LinearOperator(
        (2 * A.shape[0], side**2),
        lambda x: (A @ x.ravel()).view(float),
        lambda u: (A.H @ np.ascontiguousarray(u).ravel().view(complex)).real,
        dtype=float,
    )


def pixels(side, rng):
    """Three pixels in ten."""
    return scipy.sparse.eye_array(side**2, format="csr")[np.flatnonzero(rng.random(side**2) < 0.3)]


def blur(side, rng):
    return operators.convolution(psf(1.5) / psf(1.5).sum(), (side, side))


def sums(side, rng):
    """A fifth as many random sums as pixels."""
    return operators.random_dct(side**2 // 5, side**2, rng)


def views(side, rng):
    """Parallel beams, from one angle for every five pixels of a side."""
    down, right = np.indices((side, side)).reshape(2, 1, -1) - (side - 1) / 2
    angles = np.linspace(0, np.pi, side // 5, endpoint=False)[:, None]
    landing = down * np.cos(angles) + right * np.sin(angles) + side
    landing += 2 * side * np.arange(len(angles))[:, None]
    rows, columns = (
        np.floor(landing).astype(int),
        np.broadcast_to(np.arange(side**2), landing.shape),
    )
    shares = np.append(1 + rows - landing, landing - rows)
    A = scipy.sparse.csr_array((shares, (np.append(rows, rows + 1), np.append(columns, columns))))
    return A[np.flatnonzero(A.sum(axis=1))]


INSTRUMENTS = [fourier, pixels, blur, sums, views]


def total_variation(A, y, shape, weight, mix=None):
    """Minimises `|y - A x|^2 / 2 + weight |D x|_2,1` by 120 steps of ADMM, for x of range 1.

    With a matrix `mix`, the last axis is mixed by that, and shares its edges.
    """
    eyes = [scipy.sparse.eye_array(size) for size in shape]
    steps = [
        scipy.sparse.eye_array(size, k=1) - scipy.sparse.diags_array([1.0] * (size - 1) + [0])
        for size in shape
    ]
    if mix is not None:
        steps, eyes[-1] = steps[:-1], scipy.sparse.csr_array(mix)
    parts = ([*eyes[:axis], step, *eyes[axis + 1 :]] for axis, step in enumerate(steps))
    D = scipy.sparse.vstack([functools.reduce(scipy.sparse.kron, each) for each in parts]).tocsr()
    A, rho, laplacian = scipy.sparse.linalg.aslinearoperator(A), 20 * weight, (D.T @ D).tocsr()
    normal = LinearOperator(
        laplacian.shape, lambda v: A.H @ (A @ v) + rho * (laplacian @ v), dtype=float
    )
    back, x, z, dual = A.H @ y, np.zeros(A.shape[1]), np.zeros(D.shape[0]), 0
    for _ in range(120):
        x = cg(normal, back + rho * (D.T @ (z - dual)), x, rtol=0, maxiter=4)[0]
        pairs = (D @ x + dual).reshape(len(steps), -1, 1 if mix is None else len(mix))
        z = (
            pairs
            * np.maximum(
                1 - weight / rho / (np.linalg.norm(pairs, axis=(0, 2), keepdims=True) + 1e-12), 0
            )
        ).ravel()
        dual = pairs.ravel() - z
    return x.reshape(shape)


def weights_to_try(A, y, x):
    """Three, around the deviation of the noise times a column's norm."""
    column = np.linalg.norm(A @ np.random.default_rng(0).choice([-1.0, 1.0], x.size)) / x.size**0.5
    return np.std(y - A @ x.ravel()) * column * np.array([0.1, 0.35, 1.2])


def tuned_variation(A, y, x):
    """Total variation with the weight that brings it nearest to the true x."""
    found = (total_variation(A, y, x.shape, weight) for weight in weights_to_try(A, y, x))
    return min(found, key=lambda each: np.linalg.norm(each - x))
