"""What the models share whose projections are kernels on the host."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from .. import _checks
from .._backend import Array, ArrayLike, backend_of, timed, to_host
from .._resources import thread_map
from .base import Model, Projection
from .oracle import Memory, Oracle, checked_signal
from .weights import Weights, weigh, weigh_each


@dataclass(frozen=True)
class KernelOracle(Oracle):
    """Runs the model's method named `rule` on the signals' weights, with `options`.

    A sweep's store describes an oracle by its class and fields, so these names cannot change.
    """

    rule: str = "_choose"
    options: tuple[Any, ...] = ()

    def _select(self, signals: Array, memory: Memory) -> Array:
        backend = backend_of(signals)
        on_host = backend.download(signals)
        with timed("oracles"):
            weights = weigh_each(on_host, self.p)
            if self.rule == "_choose":
                supports = self.model._choose(weights, memory)  # noqa: SLF001
            else:
                supports = each(getattr(self.model, self.rule), weights, *self.options)
        return backend.upload(supports)


def each(rule: Callable[..., Any], weights: NDArray[Any], *options: Any) -> NDArray[np.bool_]:
    """A rule for one signal, on a stack. It suits rules that take far longer than a Python call."""
    return np.stack(thread_map(lambda signal: rule(signal, *options), list(weights)))


class CompiledModel(Model):
    """A model that has a kernel for its best support. Weights are stacks, (signals, *shape)."""

    def _best(self, weights: NDArray[np.float64]) -> NDArray[np.bool_]:
        """The allowed supports of largest weight."""
        raise NotImplementedError

    def _choose(self, weights: NDArray[np.float64], memory: Memory) -> NDArray[np.bool_]:
        """Supports that are allowed, and good enough for one iteration of a recovery."""
        return self._whole_or_best(weights)

    def _whole_or_best(self, weights: NDArray[np.float64]) -> NDArray[np.bool_]:
        """Goes by the 0/1 pattern if a signal is in the model: sums would drop tiny entries."""
        pattern, axes = weights > 0, tuple(range(1, weights.ndim))
        is_few = np.count_nonzero(pattern, axis=axes, keepdims=True) <= self.k
        supports = self._best(np.where(is_few, pattern, weights))
        if (is_left := (is_few & pattern & ~supports).any(axis=axes)).any():
            supports[is_left] = self._best(weights[is_left])
        return supports

    def _projector(self, p: float) -> Oracle:
        return KernelOracle(self, p, 1.0, self)

    def _weigh(self, x: ArrayLike, p: float) -> tuple[Array, Weights]:
        x, p = checked_signal(x, self.shape), _checks.real("p", p, least=1)
        return x, weigh(to_host(x), p)

    def project(self, x: ArrayLike, p: float = 2) -> Projection:
        x, weights = self._weigh(x, p)
        support = self._whole_or_best(weights.values[None])[0]
        return restricted(x, support, weights.unscaled(weights.values[support].sum()))


def restricted(x: Array, support: NDArray[np.bool_], bound: float, paths: Any = None) -> Projection:
    """The projection of `x` on a support from the host."""
    backend = backend_of(x)
    with backend.scope():
        mask = backend.upload(support)
        paths = None if paths is None else backend.upload(paths)
        return Projection(backend.keep(x, mask), mask, bound, paths)
