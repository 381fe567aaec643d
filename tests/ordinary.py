"""Plain problems of many kinds, easy and hopeless, on which to count false verdicts.

Each family changes one thing in a common problem, whose size, sparsity, noise and model are drawn.
"""

import warnings
from typing import Any, NamedTuple

import numpy as np
import scipy.fft
import scipy.linalg
import scipy.ndimage
import scipy.signal
import scipy.sparse

import modelcs as mc
from tests.instruments import blur, on_true_support
from tests.problems import error


class Case(NamedTuple):
    A: Any
    y: np.ndarray
    x: np.ndarray
    """(n,), or (n, channels)."""
    options: dict[str, Any]


def _sparse(rng, n, k):
    return mc.Sparse(n, k).sample(rng)


def common(
    rng, matrix=None, signal=_sparse, noise=None, n=256, m=None, k=None, snr_db=0, **options
):
    """`snr_db=0` draws one."""
    k = k or int(rng.integers(4, 17))
    m = m or int(k * rng.uniform(3, 12))
    A = matrix(rng, m, n) if matrix else rng.standard_normal((m, n))
    x, snr_db = (
        signal(rng, n, k),
        [None, 50, 40, 30, 20, 10][rng.integers(6)] if snr_db == 0 else snr_db,
    )
    z = A @ x
    e = noise(rng, z) if noise else rng.standard_normal(z.shape)
    y = (
        z
        if snr_db is None
        else z + e * np.linalg.norm(z) / np.linalg.norm(e) * 10 ** (-snr_db / 20)
    )
    return Case(A, y, x, {"model": mc.Sparse(n, k) if rng.random() < 0.5 else None} | options)


def _with(**given):
    return lambda rng: common(rng, **given)


def _conditioned(condition):
    def matrix(rng, m, n):
        turn = np.linalg.qr(rng.standard_normal((m, m)))[0]
        return turn * np.geomspace(1, 1 / condition, m) @ rng.standard_normal((m, n))

    return matrix


def _twins(rng, m, n):
    return rng.standard_normal((m, n // 2)).repeat(2, axis=1) + 0.01 * rng.standard_normal((m, n))


def _ones(count):
    def matrix(rng, m, n):
        return 1.0 * (rng.random((m, n)).argsort(axis=0).argsort(axis=0) < count)

    return matrix


def _decay(rng, m, n):
    return np.tril(rng.uniform(0.8, 0.97) ** np.abs(np.subtract.outer(*[np.arange(n)] * 2)))


def _power_law(power):
    return lambda rng, n, k: rng.permutation(rng.standard_normal(n) / np.arange(1, n + 1) ** power)


def _binary(rng, n, k):
    return 1.0 * (_sparse(rng, n, k) != 0)


def _changed(change, **given):
    """A family whose cases are changed after they are drawn."""
    return lambda rng: change(rng, common(rng, **given))


def _in_single(rng, case):
    return case._replace(A=case.A.astype(np.float32), y=case.y.astype(np.float32))


def _rounded(rng, case):
    step = case.y.std() * rng.choice([0.02, 0.2, 0.7])
    return case._replace(y=step * np.round(case.y / step))


def _channels(likeness):
    def family(rng):
        def signal(rng, n, k):
            x = _sparse(rng, n, k)[:, None]
            return likeness * x + (1 - likeness) * (x != 0) * rng.standard_normal((n, 5))

        return common(rng, signal=signal, n=128, k=8, m=int(rng.integers(14, 50)), joint=True)

    return family


def _told(likelihood):
    def change(rng, case):
        size = case.y.std()
        y = mc.measure(np.eye(len(case.y)), case.y / size, likelihood=likelihood)
        return Case(case.A, y, case.x / size, case.options | {"likelihood": likelihood})

    return change


def _drift(rng, z):
    return np.cumsum(rng.standard_normal(len(z)))


def _dead_sensors(rng, case):
    return case._replace(y=case.y * (rng.random(len(case.y)) > 0.04))


def _gains(rng, case):
    return case._replace(y=case.y * (1 + 0.05 * rng.standard_normal(len(case.y))))


def _clipped(rng, case):
    rail = np.quantile(np.abs(case.y), rng.choice([0.99, 0.95, 0.8]))
    return case._replace(y=case.y.clip(-rail, rail))


def _off_grid(rng):
    t, x = rng.choice(256, int(rng.integers(40, 120)), replace=False), _sparse(rng, 256, 5)
    places = np.arange(256) + rng.choice([0.002, 0.05, 0.3]) * rng.standard_normal(256)
    y = np.exp(2j * np.pi * t[:, None] * places / 256) @ x
    return Case(np.exp(2j * np.pi * t[:, None] * np.arange(256) / 256), y, x, {})


def _spread_spikes(rng, n, k):
    return np.isin(np.arange(n), rng.choice(np.arange(4, n, 8), k, False)) * rng.uniform(0.3, 1, n)


TUNED = {
    "plain": _with(),
    "tall": _with(n=60, m=400),
    "square": _with(n=64, m=64),
    "tiny": _with(n=12, m=8, k=2),
    "ill-conditioned": _with(matrix=_conditioned(1e3)),
    "badly scaled columns": _with(
        matrix=lambda r, m, n: r.normal(size=(m, n)) * 10 ** r.uniform(-2, 2, n)
    ),
    "badly scaled rows": _with(
        matrix=lambda r, m, n: r.normal(size=(m, n)) * 10 ** r.uniform(-2, 0, (m, 1))
    ),
    "near twins": _with(matrix=_twins),
    "decay": _with(matrix=_decay),
    "two ones in a column": _with(matrix=_ones(2), signal=_binary, n=128, k=3, m=25),
    "five ones in a column": _with(matrix=_ones(5)),
    "dense signal, tall": _with(signal=_power_law(0.7), n=50, m=300),
    "dense signal, square": _with(signal=_power_law(0.7), n=60, m=60),
    "compressible": _with(signal=_power_law(1.0), m=100),
    "binary": _with(signal=_binary),
    "heavy-tailed": _with(signal=lambda r, n, k: _binary(r, n, k) * r.standard_cauchy(n)),
    "paths that are none": _with(model=mc.CEMD((32, 8), 2, 2), k=16),
    "too small a model": _with(model=mc.Sparse(256, 5), k=14),
    "coloured noise": _with(
        noise=lambda r, z: scipy.signal.lfilter([1], [1, -0.9], r.normal(size=len(z)))
    ),
    "errors in A": _changed(lambda r, c: c._replace(A=c.A + 0.1 * r.standard_normal(c.A.shape))),
    "rounded": _changed(_rounded),
    "float32": _changed(_in_single),
    "nearly equal channels": _channels(0.95),
    "low rank": _with(
        matrix=lambda r, m, n: r.normal(size=(m, m // 2)) @ r.normal(size=(m // 2, n))
    ),
    "two bits, told": _changed(_told(mc.likelihoods.Quantized([-1, 0, 1])), m=200),
    "drift": _with(noise=_drift),
    "Laplace noise": _with(noise=lambda r, z: r.laplace(size=len(z))),
    "dead sensors": _changed(_dead_sensors),
    "uneven gains": _changed(_gains),
    "clipped": _changed(_clipped),
    "one bit, told": _changed(_told(mc.likelihoods.Quantized([0.3])), m=500, k=6),
    "off the grid": _off_grid,
    "matrix of signs": _with(matrix=lambda r, m, n: r.choice([-1.0, 1], (m, n))),
    "heavy-tailed matrix": _with(matrix=lambda r, m, n: r.standard_t(2, (m, n))),
    "positive matrix": _with(matrix=lambda r, m, n: r.random((m, n))),
    "blur": _with(matrix=lambda r, m, n: blur(n, r.uniform(1, 3)), signal=_spread_spikes),
    "geometric sizes": _with(signal=lambda r, n, k: r.permutation(0.6 ** np.arange(n))),
    "unrelated channels": _channels(0.0),
    "repeated rows": _with(
        matrix=lambda r, m, n: r.normal(size=(m // 2 + 1, n))[np.arange(m) // 2]
    ),
    "smooth rows": _with(matrix=lambda r, m, n: r.normal(size=(m, n)).cumsum(axis=0)),
    "rows of a Hadamard matrix": _with(
        matrix=lambda r, m, n: 1.0 * r.permutation(scipy.linalg.hadamard(n))[:m]
    ),
    "noise that grows with y": _with(noise=lambda r, z: z * r.normal(size=len(z))),
    "hum": _with(noise=lambda r, z: np.sin(r.uniform(0.2, 2) * np.arange(len(z)))),
    "too large a model": _with(model=mc.Sparse(256, 30)),
}
"""The families that were looked at while the verdict was made."""


def _spectral(rng, m, n):
    """Smooth random spectra as columns, as in a library of materials."""
    return scipy.ndimage.gaussian_filter1d(rng.normal(size=(m, n)), rng.uniform(0.5, 1.5), axis=0)


def _two_bases(rng, m, n):
    both = np.hstack([np.eye(n // 2), scipy.fft.dct(np.eye(n // 2), norm="ortho")])
    return rng.normal(size=(m, n // 2)) @ both


def _polynomials(rng, m, n):
    return np.polynomial.legendre.legvander(np.cos(np.pi * rng.random(m)), n - 1)


def _interactions(rng, m, n):
    factors, (first, second) = rng.normal(size=(m, 24)), np.triu_indices(24, 1)
    return (factors[:, first] * factors[:, second])[:, :n]


def _running(values):
    return scipy.signal.lfilter([1], [1, -0.7], values)


def _run(rng, n, k):
    return np.roll(np.pad(rng.normal(size=k), (0, n - k)), rng.integers(n - k))


def _two_levels(rng, n, k):
    return _sparse(rng, n, k) * rng.choice([1, 0.03], n)


def _crosstalk(rng, case):
    return case._replace(y=case.y + rng.choice([0.005, 0.03, 0.15]) * np.roll(case.y, 1))


def _compressed(rng, case):
    knee = case.y.std() * rng.choice([1.5, 4, 15])
    return case._replace(y=knee * np.tanh(case.y / knee))


def _swapped(rng, case):
    return case._replace(y=np.append(case.y[1::-1], case.y[2:]))


def _in_half(rng, case):
    return case._replace(A=case.A.astype(np.float16).astype(float))


UNSEEN = {
    "smooth columns": _with(matrix=_spectral),
    "two bases": _with(matrix=_two_bases),
    "Legendre polynomials": _with(matrix=_polynomials),
    "products of factors": _with(matrix=_interactions),
    "correlated neighbours": _with(matrix=lambda r, m, n: _running(r.normal(size=(m, n)))),
    "three common factors": _with(
        matrix=lambda r, m, n: r.normal(size=(m, n)) + r.normal(size=(m, 3)) @ r.normal(size=(3, n))
    ),
    "random convolution": _with(
        matrix=lambda r, m, n: scipy.linalg.circulant(r.normal(size=n))[:m]
    ),
    "sparse Gaussian matrix": _with(
        matrix=lambda r, m, n: r.normal(size=(m, n)) * (r.random((m, n)) < 0.2)
    ),
    "random phases": _with(
        matrix=lambda r, m, n: np.exp(2j * np.pi * r.random((m, n))),
        noise=lambda r, z: r.normal(size=2 * len(z)).view(complex),
    ),
    "genotypes": _with(matrix=lambda r, m, n: 1.0 * r.binomial(2, r.uniform(0.2, 0.5, n), (m, n))),
    "one run": _with(signal=_run),
    "two levels": _with(signal=_two_levels),
    "log-normal sizes": _with(signal=lambda r, n, k: _binary(r, n, k) * r.lognormal(0, 1.5, n)),
    "faint background": _with(signal=lambda r, n, k: _sparse(r, n, k) + 0.01 * r.normal(size=n)),
    "uniform noise": _with(noise=lambda r, z: r.uniform(-1, 1, len(z))),
    "a burst of noise": _with(
        noise=lambda r, z: r.normal(size=len(z)) * (1 + 5 * (np.arange(len(z)) < len(z) // 6))
    ),
    "one-sided noise": _with(noise=lambda r, z: r.exponential(size=len(z))),
    "crosstalk": _changed(_crosstalk),
    "soft saturation": _changed(_compressed),
    "two readings swapped": _changed(_swapped),
    "A in half precision": _changed(_in_half),
    "paths, untold": _with(
        signal=lambda r, n, k: mc.CEMD((32, 8), 2, 10).sample(r).ravel(),
        k=16,
        model=None,
        shape=(32, 8),
    ),
}
"""Families that were written only after the verdict was fixed, and that it was not tuned on."""


def outcome(case):
    """Whether the result is a success; wrong; as good as can be; far off; warned of.

    Then come its error and the oracle's.
    """
    A, y, x, options = case
    with warnings.catch_warnings(record=True, action="always") as caught:
        results = mc.recover_batch(A, y, **options)
    found = error(np.stack([each.x.ravel() for each in results], axis=1), x.reshape(len(x), -1))
    matrix, best = A.toarray() if scipy.sparse.issparse(A) else np.asarray(A), 0.0
    if np.count_nonzero(x) / len(results) <= len(y):
        pairs = zip(y.reshape(len(y), -1).T, x.reshape(len(x), -1).T, strict=True)
        best = error(
            np.stack([on_true_support(matrix, *pair) for pair in pairs], axis=1).ravel(), x.ravel()
        )
    is_good = found <= max(min(1.3 * best, 0.1), 1e-5)
    is_wrong = found > min(max(0.1, 3 * best), 0.3)
    return results[0].success, is_wrong, is_good, found > 0.5, bool(caught), found, best
