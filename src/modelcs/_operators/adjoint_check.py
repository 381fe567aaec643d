"""Whether a user's `rmatvec` is the adjoint of their `matvec`, and what to do if not."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from .._backend import Array, as_numbers, backend_of, to_host
from .base import LinearMap
from .probed import random_rows

_ROUNDING = 2e-3
_MOST_MISMATCH = 0.3  # the estimate is good to a tenth of itself, so 20% always passes
_PROBES = 10


def _sides(A: LinearMap, u: Array, v: Array | None, like: Array) -> tuple[NDArray[Any], ...]:
    """`<Av, u>` and `<v, A^H u>` for each pair of rows, and the size to expect of them.

    Without `v`, a random one is used and also the telling `v = A^H u`.
    """
    backend = backend_of(like)
    back = to_host(as_numbers("the result of A.rmatvec", A.adjoint(u))[0]).astype(np.complex128)
    size = np.abs(back).max() or 1.0
    back = (back if A.dtype.kind == "c" else back.real) / size
    if v is None:
        v = random_rows(A, 1, A.shape[1], like, 2)
        v = backend.xp.concat([v, backend.upload(back, backend.dtype(v))])
    forth = to_host(A.forward(v)).astype(np.complex128) / size
    return forth @ to_host(u).conj().T, to_host(v) @ back.conj().T, np.linalg.norm(back, axis=1)


def mismatch(A: LinearMap, like: Array) -> float:
    """The adjoint's relative error, which is 0 for rounding. Refuses a large or systematic one."""
    m, n = A.shape
    left, right, typical = _sides(A, random_rows(A, 1, m, like, 1), None, like)
    if (np.abs(left - right) <= _ROUNDING * np.maximum(np.abs(right), typical)).all():
        return 0.0
    u, v = random_rows(A, _PROBES, m, like, 3), random_rows(A, _PROBES, n, like, 4)
    left, right, _ = _sides(A, u, v, like)
    size = np.linalg.norm(left)
    factor = np.vdot(left, right) / size**2
    scatter, error = (float(np.linalg.norm(right - f * left) / size) for f in (factor, 1))
    # Chance alone makes the factor differ from 1 by a tenth of the scatter.
    if scatter < _MOST_MISMATCH * abs(factor) and abs(factor - 1) > max(2 * scatter, _ROUNDING):
        shown = factor.real if abs(factor.imag) < 0.05 * abs(factor) else factor.conjugate()
        raise ValueError(
            f"A.rmatvec is not the adjoint of A.matvec but {shown:.4g} times it; divide its result "
            "by that factor"
        )
    if not error <= _MOST_MISMATCH:
        raise ValueError(
            f"A.rmatvec is not the adjoint of A.matvec: <Av, u> and <v, A^H u> differ by "
            f"{error:.0%}; it must apply the conjugate transpose"
        )
    return error if error > _ROUNDING else 0.0
