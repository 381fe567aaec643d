"""What the models share whose projections are kernels on the host."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from .. import _checks
from .._backend import Array, backend_of
from .base import Model, Projection
from .oracle import Memory, Oracle, select_on_host

_FLOAT = np.finfo(np.float64)


class Weights(NamedTuple):
    """`abs(x) ** p`, scaled to near the top of the floating-point range, and zero only where x is.

    That leaves 570 orders of magnitude below the largest weight, and room above it for sums.
    """

    values: NDArray[np.float64]
    p: float
    peak: float
    """The largest weight."""
    top: float
    """The largest `abs(x)`."""

    def unscaled(self, total: float) -> float:
        """A sum of weights in the signal's own units, rounded up."""
        rounding = 1 + 8 * _FLOAT.eps * min(self.p + 256, 1e12)
        with np.errstate(over="ignore", under="ignore"):
            share = max(total, 0.0) ** (1 / self.p) / self.peak ** (1 / self.p)
            return float(rounding * np.float64(share * self.top) ** self.p)


def weigh(x: NDArray[Any], p: float) -> Weights:
    """The weights of a signal's entries."""
    with np.errstate(all="ignore"):
        values = np.abs(x.astype(np.result_type(x, np.float64), copy=False), order="C")
        if not np.isfinite(values.max()):  # an iterate that has overflowed
            values = np.nan_to_num(values)
        top, root = float(values.max()), 1e260 ** (1 / p)
        values /= top or 1.0
        values *= root
        values **= p
        if values.min() < _FLOAT.tiny:
            np.maximum(values, _FLOAT.tiny, out=values, where=x != 0)
    return Weights(values, p, root**p, top)


@dataclass(frozen=True)
class KernelOracle(Oracle):
    """Runs the model's method named `rule` on each signal's weights, with `options`."""

    rule: str = "_choose"
    options: tuple[Any, ...] = ()

    def _select(self, signals: Array, memories: Sequence[Memory]) -> Array:
        rule = getattr(self.model, self.rule)
        return select_on_host(
            lambda x, memory: rule(weigh(x, self.p).values, memory, *self.options),
            signals,
            memories,
        )


class CompiledModel(Model):
    """A model that has a kernel for its best support."""

    def _best(self, weights: NDArray[np.float64]) -> NDArray[np.bool_]:
        """The allowed support of largest weight."""
        raise NotImplementedError

    def _choose(self, weights: NDArray[np.float64], memory: Memory) -> NDArray[np.bool_]:
        """A support that is allowed, and good enough for one iteration of a recovery."""
        return self._whole_or_best(weights)

    def _whole_or_best(self, weights: NDArray[np.float64]) -> NDArray[np.bool_]:
        """Goes by the 0/1 pattern if the signal is in the model: sums would drop tiny entries."""
        if np.count_nonzero(pattern := weights > 0) <= self.k:
            support = self._best(pattern.astype(float))
            if support[pattern].all():
                return support
        return self._best(weights)

    def _projector(self, p: float) -> Oracle:
        return KernelOracle(self, p, 1.0, self)

    def _weigh(self, x: Array, p: float) -> tuple[Array, Weights]:
        x, p = self._signal(x), _checks.real("p", p, least=1)
        return x, weigh(backend_of(x).download(x), p)

    def project(self, x: Array, p: float = 2) -> Projection:
        x, weights = self._weigh(x, p)
        support = self._whole_or_best(weights.values)
        return restricted(x, support, weights.unscaled(weights.values[support].sum()))


def restricted(x: Array, support: NDArray[np.bool_], bound: float, paths: Any = None) -> Projection:
    """The projection of `x` on a support from the host."""
    backend = backend_of(x)
    with backend.scope():
        mask = backend.upload(support)
        paths = None if paths is None else backend.upload(paths)
        return Projection(backend.keep(x, mask), mask, bound, paths)
