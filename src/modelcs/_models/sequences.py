"""Models of entries along a line. An array of more dimensions is read in C order."""

import math
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from .. import _checks
from .._resources import in_shares, require_memory
from .base import Model, log_binomial
from .compiled import CompiledModel


def _composition(rng: np.random.Generator, total: int, parts: int) -> NDArray[np.int64]:
    """A uniformly random way to write `total` as a sum of `parts` non-negative integers."""
    bars = np.sort(rng.choice(total + parts - 1, parts - 1, replace=False))
    return np.diff(bars, prepend=-1, append=total + parts - 1) - 1


@dataclass(frozen=True)
class Separated(CompiledModel):
    """`k` spikes whose indices differ by at least `gap`. Projection is exact, in O(nk).

    Parameters
    ----------
    shape : int or tuple of int
        Indices count through the array in C order.
    k : int
        As many as fit: ``(k - 1) * gap < n``.
    gap : int
        At least 1.

    Examples
    --------
    >>> Separated(5, k=2, gap=3).project([1, 4, 5, 0, 3]).x
    array([0., 4., 0., 0., 3.])
    """

    shape: tuple[int, ...]
    k: int
    gap: int

    def __post_init__(self) -> None:
        _checks.store(self, shape=_checks.dimensions("shape", self.shape))
        gap = _checks.whole("gap", self.gap, 1)
        most, why = (self.size - 1) // gap + 1, f"as many as fit with gap={gap}"
        _checks.store(self, gap=gap, k=_checks.whole("k", self.k, 1, most, why))

    @property
    def _slack(self) -> int:
        """How many positions each spike can have."""
        return self.size - (self.k - 1) * self.gap

    @property
    def log_size(self) -> float:
        """The natural logarithm of the number of supports."""
        return log_binomial(self._slack + self.k - 1, self.k)

    def _sample_support(self, rng: np.random.Generator) -> NDArray[np.bool_]:
        slack = np.cumsum(_composition(rng, self._slack - 1, self.k + 1)[:-1])
        support = np.zeros(self.shape, bool)
        support.flat[slack + min(self.gap, self.size) * np.arange(self.k)] = True
        return support

    def _best(self, weights: NDArray[np.float64]) -> NDArray[np.bool_]:
        from .._kernels.projections.sequence import add_spike

        count, slack, flat = len(weights), self._slack, weights.reshape(len(weights), -1)
        size, what = count * self.k * slack / 8, f"projecting on {self}"
        require_memory(size, what, "use Sparse, or cut the signal")
        best, placed, choices = np.zeros((count, slack)), np.empty((count, slack), bool), []
        for spike in range(self.k):
            add_spike(best, flat, spike * min(self.gap, self.size), placed)
            choices.append(np.packbits(placed, axis=1))
        supports, last = np.zeros(flat.shape, bool), np.full(count, slack - 1)
        for spike in reversed(range(self.k)):
            records = np.unpackbits(choices[spike], axis=1, count=last.max() + 1)
            records &= np.arange(records.shape[1]) <= last[:, None]
            last = last.max() - np.argmax(records[:, ::-1], axis=1)
            supports[np.arange(count), spike * min(self.gap, self.size) + last] = True
        return supports.reshape(weights.shape)


@dataclass(frozen=True)
class Clusters(CompiledModel):
    """`k` entries in at most `clusters` runs. Projection is exact, in O(nk * clusters).

    Parameters
    ----------
    shape : int or tuple of int
        Runs follow the array in C order.
    k : int
        From 1 to the number of entries.
    clusters : int
        From 1 to `k`.

    Examples
    --------
    >>> Clusters(6, k=3, clusters=1).project([4, 0, 0, 3, 1, 3]).x
    array([0., 0., 0., 3., 1., 3.])
    """

    shape: tuple[int, ...]
    k: int
    clusters: int

    def __post_init__(self) -> None:
        _checks.store(self, shape=_checks.dimensions("shape", self.shape))
        k = _checks.whole("k", self.k, 1, self.size, "the number of entries")
        _checks.store(self, k=k, clusters=_checks.whole("clusters", self.clusters, 1, k, "k"))

    @property
    def _most_runs(self) -> int:
        return min(self.clusters, self.size - self.k + 1)

    @property
    def log_size(self) -> float:
        """The natural logarithm of the number of supports."""
        counts = [
            log_binomial(self.k - 1, runs - 1) + log_binomial(self.size - self.k + 1, runs)
            for runs in range(1, self._most_runs + 1)
        ]
        return float(np.logaddexp.reduce(counts))

    def _plus(self, other: Model) -> Model | None:
        if not isinstance(other, Clusters):
            return None
        k = min(self.size, self.k + other.k)
        return Clusters(self.shape, k, min(k, self.clusters + other.clusters))

    def _contains(self, mask: NDArray[np.bool_]) -> bool:
        at = np.flatnonzero(mask)
        bridged = np.sort(np.diff(at) - 1)[: max(0, len(at) - self.clusters)]
        return bool(len(at) + bridged.sum() <= self.k)

    def _sample_support(self, rng: np.random.Generator) -> NDArray[np.bool_]:
        runs = self._most_runs
        lengths = np.empty(2 * runs + 1, int)  # gaps and runs in turn
        lengths[::2] = _composition(rng, self.size - self.k - runs + 1, runs + 1)
        lengths[1::2] = _composition(rng, self.k - runs, runs)
        lengths[1:-1] += 1
        return np.repeat(np.arange(len(lengths)) % 2 == 1, lengths).reshape(self.shape)

    def _best(self, weights: NDArray[np.float64]) -> NDArray[np.bool_]:
        flat = weights.reshape(len(weights), -1)
        supports, work = np.zeros(flat.shape, bool), self.size * self.k * self._most_runs
        in_shares(lambda part: self._mark(flat[part], supports[part]), len(flat), 1 + work // 32)
        return supports.reshape(weights.shape)

    def _mark(self, weights: NDArray[np.float64], supports: NDArray[np.bool_]) -> None:
        """The tables are saved every `stretch` entries, and the choices found again later."""
        from .._kernels.projections.sequence import advance_runs, retrace_runs

        count, states = len(weights), (self._most_runs + 1, self.k + 1)
        stretch = min(self.size, max(math.isqrt(16 * self.size), 2**24 // math.prod(states)))
        require_memory(2 * stretch * math.prod(states), f"projecting on {self}", "use Blocks")
        starts, tables = range(0, self.size, stretch), np.zeros((count, 2, *states))
        parts = [np.ascontiguousarray(weights[:, start : start + stretch]) for start in starts]
        choices, saved = np.zeros((count, stretch, *states), np.uint8), []
        for part in parts:
            saved.append(tables.copy())
            advance_runs(tables, part, choices)
        left = np.tile([self._most_runs, self.k, 0], (count, 1))
        for start, part, tables in zip(starts[::-1], parts[::-1], saved[::-1], strict=True):
            if start != starts[-1]:
                advance_runs(tables, part, choices)
            retrace_runs(choices, start, start + part.shape[1], left, supports)
