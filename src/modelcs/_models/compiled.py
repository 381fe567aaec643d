"""What the models share whose projections are kernels on the host."""

from collections.abc import Callable, Sequence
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
    """Runs the model's method named `rule` on each signal's weights, with `options`.

    A sweep's store describes an oracle by its class and fields, so these names cannot change.
    """

    rule: str = "_choose"
    options: tuple[Any, ...] = ()

    def _select(self, signals: Array, memories: Sequence[Memory]) -> Array:
        backend = backend_of(signals)
        on_host = backend.download(signals)
        with timed("oracles"):
            weights = weigh_each(on_host, self.p)
            if self.rule == "_choose":
                supports = self.model._choose_all(weights, memories)  # noqa: SLF001
            else:
                supports = _each(getattr(self.model, self.rule), weights, memories, *self.options)
        return backend.upload(supports)


def _each(
    rule: Callable[..., Any], weights: NDArray[Any], memories: Sequence[Memory], *options: Any
) -> NDArray[np.bool_]:
    return np.stack(
        thread_map(lambda at: rule(weights[at], memories[at], *options), range(len(weights)))
    )


class CompiledModel(Model):
    """A model that has a kernel for its best support."""

    def _best(self, weights: NDArray[np.float64]) -> NDArray[np.bool_]:
        """The allowed support of largest weight."""
        raise NotImplementedError

    def _choose(self, weights: NDArray[np.float64], memory: Memory) -> NDArray[np.bool_]:
        """A support that is allowed, and good enough for one iteration of a recovery."""
        return self._whole_or_best(weights)

    def _choose_all(
        self, weights: NDArray[np.float64], memories: Sequence[Memory]
    ) -> NDArray[np.bool_]:
        """The same for a stack of signals."""
        return _each(self._choose, weights, memories)

    def _whole_or_best(self, weights: NDArray[np.float64]) -> NDArray[np.bool_]:
        """Goes by the 0/1 pattern if the signal is in the model: sums would drop tiny entries."""
        if np.count_nonzero(pattern := weights > 0) <= self.k:
            support = self._best(pattern.astype(float))
            if support[pattern].all():
                return support
        return self._best(weights)

    def _projector(self, p: float) -> Oracle:
        return KernelOracle(self, p, 1.0, self)

    def _weigh(self, x: ArrayLike, p: float) -> tuple[Array, Weights]:
        x, p = checked_signal(x, self.shape), _checks.real("p", p, least=1)
        return x, weigh(to_host(x), p)

    def project(self, x: ArrayLike, p: float = 2) -> Projection:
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
