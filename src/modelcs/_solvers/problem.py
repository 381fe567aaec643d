"""The operations that solvers are written in. Arrays have one row for each signal of a batch."""

import dataclasses
import functools
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from .._backend import HOST, Array, Backend, Batch, backend_of, timed
from .._models.base import Model, default_oracle
from .._models.layout import Layout
from .._models.oracle import Memory, selector
from .._operators.base import LinearMap
from .._systems import System

# While the support still changes, iterative least squares stops once its gradient is this share of
# what a random residual gives: the wrong entries leave more than that anyway.
_SLACK = 0.15
_CG_STEPS = 48  # columns of a usable support are well conditioned, so these reach rounding error
_MOST_REFITS = 4  # of nonnegative least squares; each drops the entries that came out negative


class Tolerances(NamedTuple):
    """Residual norms, relative to that of y."""

    goal: float
    """Solvers stop here."""
    exact: float
    """A signal that leaves less than this has explained y."""

    @classmethod
    def create(cls, tol: float | None, eps: float) -> "Tolerances":
        """From the user's `tol`, and the rounding error `eps` of the coarsest input.

        By default `exact` is 1e-6 in double precision, 5e-5 in single, and 4 eps in half.
        """
        exact = max(1e-6, min(400 * eps, max(5e-5, 4 * eps)))
        if tol is None:
            return cls(max(1e-11, min(16 * eps, exact / 8)), exact)
        return cls(tol, tol or exact)


@dataclass
class History:
    """One signal's iterations, over all the solvers that it meets."""

    callback: Callable[[int, Callable[[], Array]], bool]
    """Gets an iteration's number and a way to fetch its x, (1, n), and says whether to stop."""
    max_iter: int | None
    """The user's limit. Without one, each solver has its own."""
    residuals: list[float] = dataclasses.field(default_factory=list)

    @property
    def is_spent(self) -> bool:
        """Whether the user's limit is reached."""
        return len(self.residuals) == self.max_iter


@dataclass(frozen=True)
class Iterate(Batch):
    """Where a solver stands. Only Bayesian solvers fill the fields after `state`."""

    x: Array
    support: Array
    residual: Array
    state: Any = None
    """Whatever else the solver carries from one iteration to the next."""
    probability: Array | None = None
    error: Array | None = None
    """(signals, 1): the estimated relative error, which ranks iterates. Infinity ends a run."""
    at_noise_floor: Array | None = None
    """(signals, 1): whether the residual looks like noise, which ends a run."""
    noise: Array | None = None
    """(signals, 1): the norm of the noise, as far as it has been learned."""
    noise_floor: Array | None = None
    """(signals, 1): the largest residual norm that the learned noise would explain."""


@dataclass(frozen=True)
class Problem(Batch):
    """Measurements `y = A x + noise` of signals in `model`, in the units of `system`."""

    system: System
    model: Model
    layout: Layout
    y: Array
    y_norm: NDArray[np.float64]
    unexplained: Array
    """(signals, 1): the energy of the measurements that lies outside the range of `system`."""
    noise: NDArray[np.float64]
    """The largest residual, relative to y, that the user's stated noise would explain; or 0."""
    normalized: bool
    nonnegative: bool
    tolerances: Tolerances
    histories: list[History]
    sharing: int = 1
    """How many signals share one support, and so share the cost of finding it."""
    memories: dict[str, Memory] | None = None
    """What the oracles remember from one iteration of a solver to the next."""

    @functools.cached_property
    def backend(self) -> Backend:
        return backend_of(self.y)

    @property
    def A(self) -> LinearMap:
        return self.system.A

    @property
    def real(self) -> np.dtype[Any]:
        """The type of norms and variances."""
        return self.backend.dtype(self.unexplained)

    @property
    def log_size(self) -> float:
        """The log of the number of supports, for each signal that shares one."""
        return self.model.log_size / self.sharing

    @property
    def half(self) -> float:
        """The factor on `|residual|^2 / variance` in a log likelihood: 1/2 for real data."""
        return 1.0 if self.backend.is_complex(self.y) else 0.5

    @property
    def rank(self) -> float:
        """Roughly how many of the measurements are independent."""
        return max(float(self.system.ranks().sum()), 1.0)

    @property
    def is_oversampled(self) -> bool:
        """Whether there are so many measurements that wrong supports cannot fit much of them."""
        return self.A.shape[0] > 4 * (self.model.k + self.log_size)

    @functools.cached_property
    def _variants(self) -> dict[Model, "Problem"]:
        return {}

    def with_model(self, model: Model) -> "Problem":
        """This problem under a built-in model. Equal models give one object, and so one batch."""
        return self._variants.setdefault(model, dataclasses.replace(self, model=model))

    @functools.cached_property
    def unconstrained(self) -> "Problem":
        """This problem for signals of either sign."""
        return dataclasses.replace(self, nonnegative=False)

    def whitened(self) -> "Problem":
        """This problem with uncorrelated rows, which greedy choices need; often itself."""
        if (system := self.system.whitened) is self.system:
            return self
        y = system.whiten(self.y)
        unexplained = self.unexplained + self.backend.row_energy(self.y - system.colour(y))
        return dataclasses.replace(self, system=system, y=y, unexplained=unexplained)

    def residual_norm(self, residual: Array) -> Array:
        """The norm that a residual had before whitening, (signals, 1)."""
        energy = self.backend.row_energy(self.system.colour(residual))
        return self.backend.xp.sqrt(energy + self.unexplained)

    def relative_norm(self, residual: Array) -> float:
        """For one signal: the same on the host, over the norm of y."""
        return self.backend.download(self.residual_norm(residual)).item() / self.y_norm.item()

    def count(self, mask: Array) -> Array:
        """The sum of each row, as a real number, (signals, 1)."""
        return self.backend.xp.sum(self.backend.cast(mask, self.real), axis=1, keepdims=True)

    def select(self, role: str, oracle: Any, x: Array, p: float = 2) -> Array:
        """The support that a "head" or "tail" oracle, or the "projection", gives for each row."""
        memories: Memory = {}
        if oracle is None:  # a given oracle answers exactly as it would on its own
            oracle = default_oracle(self.model, role, p)
            if self.memories is not None:
                memories = self.memories.setdefault(role, {})
        x = x if role == "head" else self.allowed(x)
        with timed("oracles"):
            return self.layout.flat(selector(role, oracle)(self.layout.shaped(x), memories))

    def holds(self, support: NDArray[np.bool_]) -> bool:
        """Whether the model allows a flat support, which is on the host."""
        return self.model.contains(self.layout.shaped(HOST.upload(support[None]))[0, ...])

    def project(self, x: Array) -> Array:
        """The model's support that holds the most of each row."""
        return self.select("projection", None, x)

    def gradient(self, now: Iterate) -> Array:
        """`A^H (y - A x)`, where x may follow it."""
        return self.feasible(self.A.adjoint(now.residual), now.x)

    def sparsity_factor(self, residual: Array, gradient: Array, freedom: Array) -> Array:
        """The energy of a typical column outside the span of a fit's columns, (signals, 1).

        For independent rows it is `1 - freedom / m`. For any rows, the `gradient` of a white
        `residual` shows it: its entries have that many times the variance of the noise.
        """
        backend, (m, n) = self.backend, self.A.shape
        seen = backend.row_energy(gradient) / backend.at_least(n - freedom, 1)
        noise = backend.row_energy(residual) / backend.at_least(m - freedom, m / 10)
        return backend.divide(seen, noise)

    def feasible(self, direction: Array, x: Array) -> Array:
        """`direction`, without the parts that would take x from zero to a value that is barred."""
        if not self.nonnegative:
            return direction
        return self.backend.keep(direction, (x > 0) | (direction > 0))

    def allowed(self, x: Array) -> Array:
        """The nearest values that a signal may have."""
        return self.backend.at_least(x, 0) if self.nonnegative else x

    def first(self, start: "Start") -> Iterate:
        """The iterate from which a solver begins."""
        if start is not None:
            return Iterate(*start, self.y - self.A.forward(start[0]))
        zero = self.backend.full((self.y.shape[0], self.A.shape[1]), 0, self.backend.dtype(self.y))
        return Iterate(zero, zero != 0, self.y)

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

    def least_squares(self, support: Array, previous: Iterate) -> Iterate:
        """The x on `support` that minimises `|y - A x|`, starting from `previous`.

        Without normalisation it is always found in full and from zero, as the paper has it.
        """
        backend, start = self.backend, previous.x
        changed = backend.xp.any(support != previous.support, axis=1, keepdims=True)
        slack, steps = _SLACK * backend.cast(changed, self.real) + 1e-9, _CG_STEPS
        if not self.normalized:
            start, slack, steps = backend.xp.zeros_like(start), 0 * slack, 20 * min(self.A.shape)
        x, residual = self.system.least_squares(self.y, support, start, slack, steps)
        if not self.nonnegative:
            return Iterate(x, support, residual)
        for _ in range(_MOST_REFITS):
            if not backend.download(backend.xp.any(x < 0)):
                break
            x, _ = self.system.least_squares(self.y, x > 0, x, slack, steps)
        return self.at(x, support)


Start = tuple[Array, Array] | None
"""Signals and their supports, or None for zeros."""
