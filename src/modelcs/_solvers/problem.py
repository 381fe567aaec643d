"""The operations that solvers are written in. Arrays have one row for each signal of a batch."""

import dataclasses
import functools
from dataclasses import dataclass
from typing import Any

from .._backend import Array, Backend, Batch, backend_of, timed
from .._models.base import Model, default_oracle
from .._models.layout import Layout
from .._models.oracle import Memory, selector
from .._operators.base import LinearMap
from .._systems import System

_MOST_REFITS = 4


@dataclass(frozen=True)
class Iterate(Batch):
    """Where a solver stands."""

    x: Array
    support: Array
    residual: Array
    probability: Array | None = None
    risk: Array | None = None
    """A relative error, (signals, 1), from a solver whose residual does not rank its iterates."""
    state: Any = None
    """Whatever else the solver carries along."""
    noise: Array | None = None
    """(signals, 1): the largest residual that noise would explain, from a solver that can tell."""
    is_clear: Array | None = None
    """(signals, 1): whether all that the signal leaves of y looks like noise."""
    is_smooth: Array | None = None
    """(signals, 1): whether neighbouring amplitudes are alike, as in real signals."""


@dataclass(frozen=True)
class Problem(Batch):
    """Measurements `y` of signals in `model`, in the units of `system`."""

    system: System
    model: Model
    layout: Layout
    y: Array
    normalized: bool
    nonnegative: bool
    unexplained: Array
    """The energy of each signal's measurements that lies outside the range of `system`."""
    memories: list[dict[str, Memory]] | None = None

    def prepared(self, whiten: bool) -> "Problem":
        """This problem for one stage, in which the oracles start without memories."""
        changes: dict[str, Any] = {"memories": [{} for _ in range(self.y.shape[0])]}
        if whiten and (system := self.system.whitened) is not self.system:
            y = system.whiten(self.y)
            unexplained = self.unexplained + self.backend.row_energy(self.y - system.colour(y))
            changes |= {"system": system, "y": y, "unexplained": unexplained}
        return dataclasses.replace(self, **changes)

    @functools.cached_property
    def backend(self) -> Backend:
        return backend_of(self.y)

    @property
    def A(self) -> LinearMap:
        return self.system.A

    @property
    def load(self) -> float:
        """The model's free entries for each independent measurement, k / m."""
        return self.model.k / max(float(self.system.ranks().sum()), 1.0)

    @property
    def is_ample(self) -> bool:
        """Whether there are so many measurements that wrong supports cannot fit much of them."""
        return self.A.shape[0] > 4 * (self.model.k + self.model.log_size)

    def misfit(self, residual: Array) -> Array:
        """The norm of a residual before whitening, (signals, 1)."""
        energy = self.backend.row_energy(self.system.colour(residual))
        return self.backend.xp.sqrt(energy + self.unexplained)

    def select(self, role: str, oracle: Any, x: Array, p: float = 2) -> Array:
        """The support that a "head" or "tail" oracle, or the "projection", gives for each row."""
        memories: list[Memory] = [{} for _ in range(x.shape[0])]
        if oracle is None:  # a given oracle answers exactly as it would on its own
            oracle = default_oracle(self.model, role, p)
            memories = [memory.setdefault(role, {}) for memory in self.memories or memories]
        x = x if role == "head" else self.allowed(x)
        with timed("oracles"):
            return self.layout.flat(selector(role, oracle)(self.layout.shaped(x), memories))

    def gradient(self, iterate: Iterate) -> Array:
        """`A^H (y - A x)`, where x may follow it."""
        return self.feasible(self.A.adjoint(iterate.residual), iterate.x)

    def feasible(self, direction: Array, x: Array) -> Array:
        """`direction`, without the parts that would take x from zero to a value that is barred."""
        if not self.nonnegative:
            return direction
        return self.backend.keep(direction, (x > 0) | (direction > 0))

    def allowed(self, x: Array) -> Array:
        """The nearest values that a signal may have."""
        return self.backend.at_least(x, 0) if self.nonnegative else x

    def at(self, x: Array, support: Array) -> Iterate:
        """The iterate that is `x` on `support`."""
        x = self.backend.keep(self.allowed(x), support)
        return Iterate(x, support, self.y - self.system.apply(x, support))

    def line_search(self, direction: Array, support: Array) -> Array:
        """The step along a gradient, restricted to `support`, that leaves the least residual."""
        backend = self.backend
        direction = backend.keep(direction, support)
        curvature = backend.row_energy(self.system.apply(direction, support))
        step = backend.divide(backend.row_energy(direction), curvature)
        return backend.xp.where(step > 0, step, backend.xp.ones_like(step))

    def fit(self, support: Array, previous: Iterate) -> Iterate:
        """Least squares on `support`.

        While the support changes, an iterative solve need not be finer than the residual that the
        wrong entries leave. Without normalisation it is always done in full, as the paper has it.
        """
        backend, start = self.backend, previous.x
        changed = backend.xp.any(support != previous.support, axis=1, keepdims=True)
        slack, steps = 0.15 * backend.cast(changed, backend.dtype(self.unexplained)) + 1e-9, 48
        if not self.normalized:
            start, slack, steps = backend.xp.zeros_like(start), 0 * slack, 20 * min(self.A.shape)
        x, residual = self.system.least_squares(self.y, support, start, slack, steps)
        if not self.nonnegative:
            return Iterate(x, support, residual)
        for _ in range(_MOST_REFITS):  # without the entries that came out negative
            if not backend.download(backend.xp.any(x < 0)):
                break
            x, _ = self.system.least_squares(self.y, x > 0, x, slack, steps)
        return self.at(x, support)
