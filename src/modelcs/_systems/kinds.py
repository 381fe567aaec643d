"""The one place that picks a kind of system."""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from .._backend import Array, Resident, backend_of
from .._operators.base import LinearMap
from .._operators.dense import column_norms
from .._operators.probed import random_rows
from .._operators.stacked import Stacked
from .block_diagonal import BlockDiagonal
from .dense import Dense, SmallDense
from .matrix_free import MatrixFree, Orthogonal, WeightedOrthogonal
from .protocol import System
from .stack import sort_stack
from .views import Scaled

KINDS = (BlockDiagonal, SmallDense, Dense, WeightedOrthogonal, Orthogonal, MatrixFree)
"""The first whose `suits` holds is used."""


class Prepared(NamedTuple):
    """A system, and the units of its unknown."""

    system: System
    norms: NDArray[np.float64]
    """The system's unknown is the signal times this, which is one number, n, or (signals, n)."""
    scale: Resident
    """The inverse of `norms`, or zero."""


def prepare(A: LinearMap, like: Array, normalize: bool) -> Prepared:
    """The system for arrays like `like`; with columns of unit norm, if `normalize`."""
    (A, found), limits = A.examined(like), np.finfo(backend_of(like).dtype(like))
    _require_range(found, like)
    seen = (found > limits.tiny) & ~_is_round_off(np.asarray(found), max(A.eps, limits.eps))
    found = np.where(seen, found, 0.0)
    norms = found if normalize else seen.astype(float)
    inverse = np.divide(1, norms, out=np.zeros_like(norms), where=seen)
    scaled = Scaled(A, scale := Resident(np.atleast_1d(inverse)))
    energies = Resident(np.atleast_1d(found * inverse) ** 2)
    systems = (kind(scaled, like, normalize, energies) for kind in KINDS)
    return Prepared(next(system for system in systems if system.suits()), norms, scale)


def prepare_stack(A: Stacked, like: Array) -> list[tuple[NDArray[Any], Prepared]]:
    """Groups of signals, each with the system of their matrices. Some signals may be in none."""
    found = sort_stack(A, like)
    return [(rows, Prepared(system, norms, Resident(1 / norms))) for rows, system, norms in found]


def prepare_for_products(A: LinearMap, like: Array) -> Prepared:
    """A system of which only products are asked, scaled as a whole to a mean column energy of 1."""
    if A.stored:
        norms = A.column_norms(like)
    else:
        back = A.adjoint(random_rows(A, 2, A.shape[0], like, 0))
        norms = column_norms(back, "the result of A.rmatvec") / np.sqrt(2)
    _require_range(norms, like)
    norm = np.max(norms) * np.sqrt(np.mean(np.square(norms / np.max(norms))))
    scale = Resident(np.array([1 / norm]))
    return Prepared(for_products(Scaled(A, scale), like), norm, scale)


def for_products(A: LinearMap, like: Array) -> System:
    """The plainest system, for a map whose columns have a mean energy of 1."""
    return MatrixFree(A, like, False, Resident(np.ones(1)))


def _require_range(norms: NDArray[np.float64] | float, like: Array) -> None:
    limits = np.finfo(backend_of(like).dtype(like))
    if not np.any(norms):
        raise ValueError(
            "A is all zeros, so y says nothing about the signal; check how it is built"
        )
    if np.max(norms) > limits.max or np.max(norms) < limits.tiny:
        raise ValueError(f"A's column norms are beyond the range of {limits.dtype}; rescale A")


def _is_round_off(norms: NDArray[np.float64], eps: float) -> Any:
    """Columns that should be zero. Scaling would make real ones of them.

    They are about `eps` times the largest, and unlike columns in other units, far from the rest.
    """
    level = eps * norms.max()
    small = norms < 64 * level
    largest = norms[small].max(initial=0)
    return small & (1e-5 * level < largest < norms[~small].min() / 100)
