"""An operator that is ready for solvers. Arrays are (signals, channels, entries)."""

import copy
import threading
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, Self

import numpy as np
from numpy.typing import NDArray

from .._backend import Array, Batch, PerSignal, backend_of, gather, take
from .._models.layout import Layout
from .._operators.base import LinearMap
from .._operators.dense import Dense
from . import lmmse, norms, overlaps
from .band import Band, is_centred
from .design import Design
from .direct import Solution, solve_blocks
from .gram import gram
from .least_squares import Effort, least_squares
from .once import once
from .spectrum import find_spectrum
from .whitening import Spectrum, Whitening
from .working_set import WorkingSet

_SMALL = 2**24  # operations of an exact LMMSE step, which then takes about a millisecond
_IN_CACHE = 2**16  # entries, up to which a design is faster multiplied out
_HIDDEN = (
    "the offset could explain all that A measures, as for a matrix of equal rows or of zeros, so y "
    "says nothing about the signal; check A, or fit no offset"
)
_QUANTILES = 32
_MOST_SAMPLED = 600  # columns for the rank, whose eigenvalues then take some tens of milliseconds


@dataclass(frozen=True)
class Scaled(Batch):
    """A design with its scale, and what was found on the way."""

    A: Design
    base: LinearMap
    """The operator, which may have been written out. A small `A` is multiplied out besides."""
    scale: Array
    energies: NDArray[np.float64]
    correlation: Array | None


def _shares_a_pass(A: Design, y: Array) -> bool:
    """Whether the norms of a stored matrix are best found together with its product with y."""
    is_bare = A.gains is None and A.offsets is None and A.base.dtype == backend_of(y).dtype(y)
    return is_bare and y.shape[0] * y.shape[1] == 1 and A.shape[0] * A.shape[1] > 16 * _IN_CACHE


class System(PerSignal):
    """A design, and all that is worked out about it. That is done when first needed, and kept.

    Facts on the host have one value, or one for each signal.
    """

    channels = 1
    """How many channels of a signal have their own matrices."""
    _is_reweighted = False

    def __init__(
        self,
        weighted: Design,
        readings: NDArray[Any],
        like: Array,
        normalize: bool,
        whole: bool = False,
    ) -> None:
        """`weighted` has no scale yet, and so many `readings` count. `like` has the working type.

        With `normalize`, its columns get unit norm; with `whole`, only on average.
        """
        self.weighted, self.readings, self.like = weighted, readings, like
        self.shape, self.blocks = weighted.shape, weighted.base.blocks
        self.backend = backend_of(like)
        self.normalized, self._whole, self.lock = normalize, whole, threading.RLock()
        self._bands: dict[Layout, Band | None] = {}
        self.y: Array | None = None
        """Readings whose `correlation` will be asked for, if they are known before the norms."""

    def taken(self, rows: NDArray[Any]) -> Self:
        if self.weighted.count == 1:
            return self
        some = copy.copy(self)
        with self.lock:
            vars(some).update(take(vars(self), rows), lock=threading.RLock())
        return some

    def reweighted(self, weighted: Design) -> Self:
        """The same with other gains and offsets, which leave the scale as it is."""
        new, A = copy.copy(self), weighted.replace(base=self.scaled.base, scale=self.scale)
        for name in ("energies", "matrices", "spectrum", "_tables"):
            vars(new).pop(name, None)
        scaled = self.scaled.replace(A=A, correlation=None)
        vars(new).update(weighted=weighted, scaled=scaled, _is_reweighted=True)
        return new

    # The columns

    @once
    def scaled(self) -> Scaled:
        A, like, backend = self.weighted, self.like, self.backend
        y, product = self.y, None
        if self._whole:
            found = norms.mean_norm(A, like)
        elif y is not None and isinstance(A.base, Dense) and _shares_a_pass(A, y):
            found, product = A.base.norms_and_adjoint(y[0, 0, :])
            found = found[None]
        else:
            A, found = norms.column_norms(A, like)
        if A.offsets is not None and not found.any(axis=1).all():
            raise ValueError(_HIDDEN)
        found = norms.seen_norms(found, A.base.eps, like)
        inverse = np.divide(1, found if self.normalized else 1.0, out=0 * found, where=found > 0)
        scale = backend.upload(inverse[:, None], np.finfo(backend.dtype(like)).dtype)
        A, base = A.replace(scale=scale), A.base
        is_small = base.stored and A.shape[0] * A.shape[1] <= _IN_CACHE
        if is_small and A.count == self.blocks == 1 and not A.is_stack and self.normalized:
            A = Design(A.base.with_matrices(backend.laid_out(A.matrices(like), "F")))
        product = None if product is None else product * scale
        return Scaled(A, base, scale, (found * inverse) ** 2, product)

    @property
    def A(self) -> Design:
        """The design with its scale."""
        return self.scaled.A

    @property
    def scale(self) -> Array:
        """The signal is the solvers' unknown times this, which is 0 where a column sees nothing."""
        return self.scaled.scale

    @once
    def relative_scale(self) -> Array:
        """The scale over its largest, whose square is within range."""
        return self.scale / self.backend.xp.max(self.scale, axis=2, keepdims=True)

    @once
    def scale_quantiles(self) -> NDArray[np.float64]:
        """Some of `relative_scale`, from the least; infinite for columns that see nothing.

        If they lie within a factor of 2, there is only one.
        """
        values = self.backend.download(self.relative_scale)[:, 0, :: 1 + self.shape[1] // 2**12]
        if values.min() > 0.5:
            return np.ones((1, 1))
        places = np.linspace(0, values.shape[1], 2 * _QUANTILES + 1)[1::2].astype(int)
        return np.sort(np.where(values > 0, values, np.inf))[:, places].astype(float)

    @once
    def energies(self) -> Array | float:
        """The squared norms of the columns."""
        values = self.scaled.energies
        if self._is_reweighted:
            values = (
                norms.rough_norms(self.A.replace(scale=None), self.like) * self.A.factors["scale"]
            ) ** 2
        elif self.normalized and values.all():
            return 1.0
        return self.backend.upload(values[:, None], self.backend.dtype(self.scale))

    @once
    def as_whole(self) -> "System":
        """The same with one scale for all columns, for solvers that need only products."""
        return System(self.weighted, self.readings, self.like, normalize=True, whole=True)

    @once
    def matrices(self) -> Array:
        """The entries of a stored design that is small or has blocks."""
        return self.backend.laid_out(self.A.matrices(self.like), "C")

    @once
    def _probes(self) -> overlaps.Probes:
        is_seen = (self.scaled.energies > 0) | np.zeros(self.shape[1], bool)
        return overlaps.Probes.of(self.A, is_seen, self.like)

    @once
    def coherence(self) -> overlaps.Coherence:
        """How nearly parallel the columns are."""
        # Unnormalised squares may underflow.
        if self.A.base.incoherent or not self.scaled.energies.any():
            return overlaps.INCOHERENT
        chance = np.minimum(self.shape[1] / self.readings, 1)  # the overlap of independent entries
        looks_random = self.A.base.stored and bool(
            ((chance / 2 < self._overlap) & (self._overlap < overlaps.CORRELATED)).all()
        )
        return overlaps.find_coherence(self.A, lambda: self._probes, looks_random, self.like)

    # The rows

    @once
    def _is_orthogonal(self) -> bool:
        """Whether the rows are orthogonal, and of one norm but for their weights."""
        A = self.A
        if A.base.stored or A.offsets is not None or self.scale.shape[2] > 1:
            return False
        if A.base.orthogonal:
            return True
        first, second = overlaps.row_probes(Design(A.base, scale=self.scale[:1, ...]), self.like)
        is_flat = np.allclose(second, first**2, rtol=1e-4, atol=0)
        return bool(is_flat and np.ptp(first) <= 1e-4 * first[0, 0])

    @once
    def _overlap(self) -> NDArray[np.float64]:
        if self.normalized and not self._whole and overlaps.Probes.show_overlap(self.A):
            return self._probes.mean_overlap(self.readings)
        if not self._is_orthogonal:
            return overlaps.mean_overlap(self.A, self.readings, self.like)
        values, counts = self.spectrum.values[:, 0], self.spectrum.counts[:, 0]
        spread = (counts * values**2).sum(1) * self.readings / (counts * values).sum(1) ** 2
        return spread / (1 + self.readings / self.shape[1])

    @property
    def is_correlated(self) -> NDArray[np.bool_]:
        """Whether greedy solvers should choose their entries on whitened rows."""
        return self._overlap > overlaps.CORRELATED if self.normalized else np.zeros(1, bool)

    @property
    def spread(self) -> NDArray[np.float64]:
        """Roughly the variance of the eigenvalues of `A A^H`, over their squared mean."""
        m, n = self.readings, self.shape[1]
        if self._is_orthogonal:
            return self._overlap * (1 + m / n) - 1
        return np.maximum(m / n + self._overlap * m / np.minimum(m, n) - 1, 0)

    @once
    def spectrum(self) -> Spectrum:
        """That of `A A^H`."""
        if not self._is_orthogonal:
            return find_spectrum(self.A, self.readings, self.like)
        trace, gains = self.shape[1] * self.scaled.energies[:, :, None], self.A.gains
        if gains is None:
            return Spectrum(trace / self.shape[0], self.readings[:, None, None], None, True)
        weights = self.backend.download(gains).astype(float) ** 2
        values = weights * trace / weights.sum(axis=2, keepdims=True)
        return Spectrum(values, 1.0 * (weights > 0), None, True)

    @once
    def whitened(self) -> "System":
        """The same with uncorrelated rows."""
        white, width = copy.copy(self), self.shape[1] // self.blocks
        A = self.A.replace(whitening=Whitening.of(self.spectrum, width, self.like))
        vars(white).update(scaled=self.scaled.replace(A=A, correlation=None), rank=self.rank)
        vars(white).update(coherence=self.coherence)
        vars(white).pop("matrices", None)
        if self.spectrum.complete:
            white.readings = self.spectrum.ranks.sum(axis=1)
        return white

    @once
    def rank(self) -> NDArray[np.float64]:
        """Roughly how many of the readings are independent."""
        plain = np.minimum(self.readings, self.shape[1]).astype(float)
        if self.coherence.closest.any() or not self.is_correlated.any():
            return plain
        return np.maximum(np.where(self.is_correlated, self.spectrum.ranks.sum(axis=1), plain), 1)

    def band(self, layout: Layout) -> Band | None:
        """That of the operator, if it has one and its entries have no mean."""
        with self.lock:
            if layout not in self._bands:
                band = Band.of(self.scaled.base, layout)
                self._bands[layout] = band if band and is_centred(self.A, self.like) else None
            return self._bands[layout]

    @property
    def exact_ranks(self) -> NDArray[np.float64]:
        """That of each block, (signals, blocks), from the spectrum."""
        return self.spectrum.ranks

    def shows_rank(self, rank: int) -> bool:
        """Whether a sample of nearly parallel columns shows, without the spectrum, such a rank."""
        backend, wanted = self.backend, int(1.25 * rank) + 8
        seen = np.flatnonzero(np.broadcast_to(self.scaled.energies.all(axis=0), self.shape[1]))
        count = min(wanted, _MOST_SAMPLED)
        if (
            wanted > len(seen)
            or self.blocks > 1
            or (count < wanted and not self.coherence.is_local.all())
        ):
            return False
        # Where columns are local, one stretch speaks for all.
        sample = np.random.default_rng(0).choice(seen[: len(seen) * count // wanted], count, False)
        index = backend.upload(np.tile(sample, (self.A.count, 1, 1)))
        values = np.linalg.eigvalsh(np.nan_to_num(backend.download(gram(self.A, index, self.like))))
        found = np.sum(values > np.finfo(values.dtype).eps ** 0.6 * values[..., -1:], axis=2)
        return bool(found.min() * wanted >= rank * count)

    # Solving

    def correlation(self, y: Array) -> Array:
        """`A^H y`, which may have come with the norms."""
        known = self.scaled.correlation
        return known if known is not None and y is self.y else self.A.adjoint(y)

    def apply(self, x: Array, support: Array, last: WorkingSet) -> Array:
        """`A x` for x on `support`. Of a large matrix, only those columns are read."""
        backend, (m, n) = self.backend, self.shape
        if self.A.base.stored and self.blocks == 1 and m * n > _IN_CACHE and not self.A.is_stack:
            if backend.on_host and (known := last.image(self.A, x, support)) is not None:
                return known
            width = int(backend.download(backend.xp.max(backend.count(support))))
            if 8 * width * x.shape[0] <= n:  # a cache line holds 8 entries
                index = backend.positions(support[:, 0, :], max(1, width))
                return gather(x, index) @ self.A.columns(index, x)
        return self.A.forward(x)

    def least_squares(
        self,
        y: Array,
        support: Array,
        start: Array,
        slack: Callable[[], Array | float],
        steps: int,
        last: WorkingSet,
    ) -> Solution:
        """The minimiser of `|y - A x|` on each support. `Effort` explains the arguments."""
        backend, blocks = self.backend, self.blocks
        if blocks == 1:
            energy = 1.0 if self.normalized else float(self.scaled.energies.mean())
            return least_squares(self.A, y, support, Effort(start, slack, steps, energy), last)
        columns = backend.xp.reshape(support, (y.shape[0], -1, blocks))
        counts = backend.xp.count_nonzero(columns, axis=1)
        return solve_blocks(self.matrices, y, support, backend.download(counts))

    @property
    def keeps_variances(self) -> bool:
        """Whether the LMMSE step can afford a variance for each entry."""
        m, n = self.shape
        return self.blocks > 1 or (self.A.base.stored and min(m, n) * m * n <= _SMALL)

    @once
    def gain(self) -> NDArray[np.float64]:
        """The mean power of a reading, if every entry has power 1."""
        return self.scaled.energies.mean(axis=1) * self.shape[1] / self.readings

    def pooled(self, variances: Array) -> Array:
        """Variances as the LMMSE step keeps them: one for each entry, or their mean."""
        if not self.keeps_variances:
            return self.backend.row_mean(variances)
        return self.backend.xp.broadcast_to(variances, (*variances.shape[:2], self.shape[1]))

    @once
    def _tables(self) -> Array:
        """What the LMMSE step needs on the device."""
        backend, real = self.backend, self.backend.dtype(self.scale)
        if self.keeps_variances:
            return backend.cast(backend.xp.any(self.matrices != 0, axis=3), real)
        values, counts = np.broadcast_arrays(self.spectrum.values, self.spectrum.counts)
        beyond = self.readings[:, None, None] - counts.sum(axis=2, keepdims=True)
        rest = [beyond * (beyond > 0.5) + 0 * values] if (beyond > 0.5).any() else []
        return backend.upload(np.hstack([values, counts, *rest]), real)

    def solve_lmmse(
        self, variance: Array, noise: Array, residual: Array, *, by_reading: bool = False
    ) -> lmmse.Solved:
        """The terms of the LMMSE step that need a solve; if wanted, also those `by_reading`."""
        given = self._tables, variance, noise, residual, by_reading
        if not self.keeps_variances:
            return lmmse.solve_by_spectrum(self.A, self.spectrum, *given)
        solved, offsets = lmmse.solve_exactly(self.matrices, *given), self.A.offsets
        if solved.own is None or offsets is None:
            return solved
        taken = self.backend.xp.reshape(self.backend.row_energy(offsets), (-1, 1, self.shape[0]))
        return solved._replace(own=solved.own - taken / noise)
