"""The exact LMMSE step of `_systems.lmmse` for small real matrices, each while it stays in cache.

With `S = L L^T` and `T = L^-1`, each `g_k` is `|T a_k|^2`. Both large products are triangular, and
so short that BLAS would spend a third of its time in copying them.
"""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from ..jit import inlined, vector_kernel

_SPAN = 256  # columns at a time, whose partial sums stay in the first cache


@inlined
def _gram(a: NDArray[Any], variance: NDArray[Any], S: NDArray[Any]) -> None:
    """The lower triangle of `a diag(variance) a^T`, in tiles of 2 x 4. `S` has 3 rows to spare."""
    (m, n), last = a.shape, len(a) - 1
    u, v = np.empty(n), np.empty(n)
    for i in range(0, m, 2):
        first, second = a[i], a[min(i + 1, last)]
        for k in range(n):
            u[k], v[k] = first[k] * variance[k], second[k] * variance[k]
        for j in range(0, min(i + 2, m), 4):
            b, c, d, e = a[j], a[min(j + 1, last)], a[min(j + 2, last)], a[min(j + 3, last)]
            ub = uc = ud = ue = vb = vc = vd = ve = 0.0
            for k in range(n):
                ub, uc, ud, ue = (
                    ub + u[k] * b[k],
                    uc + u[k] * c[k],
                    ud + u[k] * d[k],
                    ue + u[k] * e[k],
                )
                vb, vc, vd, ve = (
                    vb + v[k] * b[k],
                    vc + v[k] * c[k],
                    vd + v[k] * d[k],
                    ve + v[k] * e[k],
                )
            S[i, j], S[i, j + 1], S[i, j + 2], S[i, j + 3] = ub, uc, ud, ue
            S[i + 1, j], S[i + 1, j + 1], S[i + 1, j + 2], S[i + 1, j + 3] = vb, vc, vd, ve


@inlined
def _inverse_factor(S: NDArray[Any], m: int, noise: float, T: NDArray[Any]) -> None:
    """Cholesky's method in place, and the factor's inverse. No pivot can be below the noise."""
    for i in range(m):
        for j in range(i + 1):
            total = S[i, j]
            for k in range(j):
                total -= S[i, k] * S[j, k]
            S[i, j] = total / S[j, j] if j < i else np.sqrt(max(total, 0.0) + noise)
        T[i, i] = 1 / S[i, i]
        for j in range(i):
            factor = S[i, j] * T[i, i]
            for k in range(j + 1):
                T[i, k] -= factor * T[j, k]


@inlined
def _column_energies(T: NDArray[Any], a: NDArray[Any], g: NDArray[Any]) -> None:
    """Those of `T a`, in tiles of 3 x 4."""
    (m, n), last = a.shape, len(a) - 1
    u, v, w = np.zeros(_SPAN), np.zeros(_SPAN), np.zeros(_SPAN)
    for start in range(0, n, _SPAN):
        stop = min(start + _SPAN, n)
        out = g[start:stop]
        for i in range(0, m, 3):
            for j in range(0, min(i + 3, m), 4):
                b, c = a[j, start:stop], a[min(j + 1, last), start:stop]
                d, e = a[min(j + 2, last), start:stop], a[min(j + 3, last), start:stop]
                ub, uc, ud, ue = T[i, j], T[i, j + 1], T[i, j + 2], T[i, j + 3]
                vb, vc, vd, ve = T[i + 1, j], T[i + 1, j + 1], T[i + 1, j + 2], T[i + 1, j + 3]
                wb, wc, wd, we = T[i + 2, j], T[i + 2, j + 1], T[i + 2, j + 2], T[i + 2, j + 3]
                for k in range(len(b)):
                    bk, ck, dk, ek = b[k], c[k], d[k], e[k]
                    u[k] += ub * bk + uc * ck + ud * dk + ue * ek
                    v[k] += vb * bk + vc * ck + vd * dk + ve * ek
                    w[k] += wb * bk + wc * ck + wd * dk + we * ek
            for k in range(len(out)):
                out[k] += u[k] * u[k] + v[k] * v[k] + w[k] * w[k]
                u[k] = v[k] = w[k] = 0.0


@vector_kernel
def solve(
    matrices: NDArray[Any],
    is_read: NDArray[Any],
    variance: NDArray[Any],
    noise: NDArray[Any],
    residual: NDArray[Any],
    first: int,
    stop: int,
    out: NDArray[Any],
) -> None:
    """Add to each signal's row of `out`: z, g, `q = S^-1 residual`, the diagonal of `S^-1`,
    `|q|^2` and the trace."""
    _, m, n = matrices.shape
    S = np.empty((m + 3, m + 3))
    for signal in range(first, stop):
        a, counts, found = (
            matrices[signal % len(matrices)],
            is_read[signal % len(is_read)],
            out[signal],
        )
        T, q, own = np.zeros((m + 3, m + 3)), found[2 * n :], found[2 * n + m :]
        _gram(a, variance[signal], S)
        _inverse_factor(S, m, noise[signal, 0], T)
        _column_energies(T, a, found[n:])
        for i in range(m):
            white = 0.0
            for j in range(i + 1):
                white += T[i, j] * residual[signal, j]
            for j in range(i + 1):
                q[j] += T[i, j] * white
                own[j] += T[i, j] * T[i, j]
        for i in range(m):
            row, weight = a[i], q[i]
            found[-2] += weight * weight
            found[-1] += own[i] * counts[i]
            for k in range(n):
                found[k] += weight * row[k]
