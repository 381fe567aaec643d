"""How much a design's columns overlap: on average, and each with its nearest neighbour.

Results are on the host, with one value for each of the design's matrices.
"""

import functools
import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from .._backend import Array, Batch, backend_of
from .design import Design

CORRELATED = 1.12
"""The `mean_overlap` from which rows need whitening."""
_SAMPLED = 96  # columns, whose 4,560 pairs give the mean overlap to 2%
_FEWEST_SAMPLED = 12
_PLACES = 6  # columns whose neighbours are sought; each costs two products
_LARGE = 2**22  # entries, from which a pass over a matrix takes milliseconds
_PARALLEL = 0.85  # too near for greedy solvers, whatever the cause
_NOTABLE = 0.35  # tomography from a few angles is a little above this
_MANY = 200  # columns that share rows with one, as in a band
_BEYOND_CHANCE = 2.2  # median deviations, times the sqrt(2 log n) that the largest of n reaches


@dataclass(frozen=True)
class Coherence(Batch):
    """How a typical column overlaps the others."""

    closest: NDArray[np.float64]
    """The cosine with its nearest neighbour, or 0 if chance would bring one as near."""
    is_local: NDArray[np.bool_]
    """Whether it overlaps only a small share of the others."""


INCOHERENT = Coherence(np.zeros(1), np.zeros(1, bool))


@functools.lru_cache(64)
def _sample(n: int, count: int) -> NDArray[Any]:
    return np.sort(np.random.default_rng(0).choice(n, (1, min(n, count)), replace=False))


def _sample_size(A: Design) -> int:
    """The taller a matrix, the further its overlaps are from mattering, and the fewer will do."""
    return max(_FEWEST_SAMPLED, min(_SAMPLED, _SAMPLED * A.shape[1] // A.shape[0]))


def mean_overlap(A: Design, readings: NDArray[Any], like: Array) -> NDArray[np.float64]:
    """The mean squared cosine of two columns, times the rank that independent entries would give.

    It is at most about 1 for those, and larger the fewer directions the columns span.
    """
    backend, (m, n), blocks = backend_of(like), A.shape, A.base.blocks
    xp = backend.xp
    if not A.base.stored:
        first, second = row_probes(A, like)
        mean = np.maximum(first[:, 1:].mean(axis=1), 1e-100)
        spread = second[:, 1:].mean(axis=1) / mean**2 / (1 + m / n)
        return np.maximum(spread, first[:, 0] / mean / 3) * readings / m
    if blocks > 1:
        columns = A.matrices(like, slice(min(n // blocks, _SAMPLED))).mT
    else:
        columns = A.columns(backend.upload(_sample(n, _sample_size(A))), like)[:, None, ...]
    count, flat = columns.shape[2], xp.reshape(columns, (-1, *columns.shape[2:]))
    squares = backend.energy(backend.matmul(backend.conj(flat), flat.mT))
    sums = xp.sum(xp.stack([xp.linalg.diagonal(squares), xp.sum(squares, axis=2)]), axis=2)
    own, total = backend.download(sums).astype(float).reshape(2, -1, blocks).sum(axis=2)
    return (total - own) / np.maximum(own * (count - 1), 1e-30) * np.minimum(readings, n) / blocks


def row_probes(A: Design, like: Array) -> tuple[NDArray[Any], NDArray[Any]]:
    """`<u, Gu>` and `<Gu, Gu>` for `G = A A^H`: for a constant u, then for two random ones."""
    backend, m = backend_of(like), A.shape[0]
    probes = np.random.default_rng(0).choice([-1.0, 1.0], (1, 3, m)) / np.sqrt(m)
    probes[:, 0] = 1 / np.sqrt(m)
    back = A.adjoint(backend.upload(probes, backend.dtype(like)))
    energies = backend.xp.concat([backend.row_energy(u) for u in (back, A.forward(back))], axis=2)
    table = backend.download(energies).astype(float)
    return table[..., 0], table[..., 1]


@dataclass(frozen=True)
class Probes(Batch):
    """The inner products of a few columns with all, on the host."""

    products: NDArray[Any]
    """(matrices, columns, n)."""
    places: NDArray[Any]

    @classmethod
    def of(cls, A: Design, is_seen: NDArray[np.bool_], like: Array) -> "Probes":
        """By one product. `is_seen` is False for columns of zeros."""
        backend = backend_of(like)
        places = (_sample(2**20, _PLACES) * is_seen.sum(axis=1, keepdims=True)) >> 20
        if not is_seen.all():
            places = np.take_along_axis(np.argsort(~is_seen, axis=1, kind="stable"), places, axis=1)
        return cls(backend.download(A.adjoint(A.columns(backend.upload(places), like))), places)

    @staticmethod
    def show_overlap(A: Design) -> bool:
        """Whether they are cheap, and have as many pairs of columns as `mean_overlap` samples."""
        (m, n), base = A.shape, A.base
        return base.stored and base.blocks == 1 and m * n < _LARGE and n > _SAMPLED**2 / 2 / _PLACES

    def mean_overlap(self, readings: NDArray[Any]) -> NDArray[np.float64]:
        """As the function of that name, for columns of unit norm."""
        total, n = np.vecdot(self.products, self.products).real.sum(axis=1), self.products.shape[2]
        return (total / _PLACES - 1.0) / (n - 1) * np.minimum(readings, n)


def find_coherence(
    A: Design, probes: Callable[[], Probes], looks_random: bool, like: Array
) -> Coherence:
    """In a design that `looks_random`, most columns far apart are known to be independent."""
    backend, (m, n) = backend_of(like), A.shape
    if A.base.blocks > 1:
        return _of_first_block(backend.download(A.matrices(like)[:, 0, ...]))
    if looks_random and m * n >= _LARGE and n >= 2 * _SAMPLED:  # one stretch saves a pass
        stretch = A.columns(backend.upload(n // 2 + np.arange(_sample_size(A))[None]), like)
        step = stretch.shape[1] // _PLACES
        products = backend.conj(stretch[:, step // 2 :: step, :]) @ stretch.mT
        places = np.arange(step // 2, stretch.shape[1], step)[None]
        if not (found := _coherence(backend.download(products), places)).closest.any():
            return found
    return _coherence(probes().products, probes().places)


def _of_first_block(block: NDArray[Any]) -> Coherence:
    """A few rows make columns parallel by chance; message passing is the cure for that."""
    (count, rows, height), is_local = block.shape, np.ones(1, bool)
    if rows >= height / 2:
        places = np.arange(1, _PLACES + 1) * height // (_PLACES + 1)
        found = _coherence(block[..., places].conj().mT @ block, places[None])
        return Coherence(found.closest, is_local)
    # Chance cancels in the mean over all adjacent pairs; the overlap on a fine grid does not.
    varying = (block - block.mean(axis=2, keepdims=True)).mT.reshape(count, -1)
    cosine = np.abs(np.vecdot(varying[:, rows:], varying[:, :-rows]))
    cosine /= np.maximum(np.vecdot(varying, varying).real, np.finfo(block.dtype).tiny)
    return Coherence(cosine * (cosine > max(_NOTABLE, 5 / np.sqrt(rows * height))), is_local)


def _coherence(products: NDArray[Any], places: NDArray[Any]) -> Coherence:
    """From the inner products of the columns at `places` with all others, which have like norms.

    What all columns share, as through a mean in A, does not count.
    """
    count, rows, n = products.shape
    sample = slice(None, None, max(1, n // 256))
    own = (np.arange(count)[:, None], range(rows), places)
    common, energy = _quantile(products.real[..., sample], 0.5), products[own].real[..., None]
    sizes, units = np.abs(products - common), np.maximum(energy - common, 1e-6 * energy + 1e-300)
    sizes[own] = 0
    closest = sizes.max(axis=2, keepdims=True) / units
    if not closest.max() > _NOTABLE:
        return INCOHERENT
    cosines = sizes / units
    usual = np.maximum(_quantile(cosines[..., sample], 0.5), _within_band(products, cosines))
    chance = _BEYOND_CHANCE * math.sqrt(2 * math.log(n)) * usual
    closest[~(closest > np.clip(chance, _NOTABLE, _PARALLEL))] = 0
    typical = _quantile(np.stack([closest[..., 0], np.mean(cosines > 0.01, axis=2)]), 0.6)[..., 0]
    return Coherence(np.minimum(typical[0], 1.0), (typical[1] < 0.05) & (typical[0] > 0))


def _within_band(products: NDArray[Any], cosines: NDArray[Any]) -> NDArray[Any]:
    """The median of the cosines that are not zero, where they are many and of random signs."""
    count, negative = (np.sum(u, axis=2, keepdims=True) for u in (products != 0, products.real < 0))
    is_random = (count >= _MANY) & (count < products.shape[2]) & (abs(negative / count - 0.5) < 0.1)
    if not is_random.any():
        return np.zeros(1)
    return is_random * np.take_along_axis(np.sort(cosines), -1 - count // 2, axis=2)


def _quantile(rows: NDArray[Any], share: float) -> NDArray[Any]:
    return np.sort(rows)[..., int(share * rows.shape[-1]), None]
