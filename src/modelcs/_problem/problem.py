"""A batch of problems, and the operations that solvers are written in.

Arrays are (signals, channels, entries). One signal is a batch of one, and signals that share a
support are the channels of one signal. NumPy arrays of one axis have a value for each signal, or
one for all.
"""

import math
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from numpy.typing import NDArray

from .._backend import Array, Backend, Batch, backend_of, by_rows, over_channels, timed
from .._likelihoods.likelihood import Likelihood
from .._likelihoods.stand_in import StandIn
from .._models.base import Model, default_oracle
from .._models.layout import Layout
from .._models.oracle import Memory, selector
from .._operators.base import LinearMap
from .._priors.protocol import SupportPrior
from .._priors.structured import SpikeAndSlab
from .._priors.supports import support_prior
from .._systems.design import Design
from .._systems.system import System
from .._systems.working_set import WorkingSet
from .answers import Fit
from .history import History
from .readings import Readings
from .tolerances import Tolerances

# While the support still changes, iterative least squares stops once its gradient is this share of
# what a random residual gives: the wrong entries leave more than that anyway.
_SLACK = 0.15
_CG_STEPS = 48  # columns of a usable support are well conditioned, so these reach rounding error
_CROWDED = 0.6  # unless there are so many for each reading, as only a band allows
_MOST_REFITS = 4  # of nonnegative least squares; each drops the entries that came out negative


@dataclass(frozen=True)
class Problem(Batch):
    """A prior, an operator and a likelihood, in units that give columns and readings size 1."""

    model: Model
    """If none was given, a stand-in of the right shape."""
    has_model: bool
    k: NDArray[np.float64]
    """How many entries the prior expects. Only for plain sparsity may it not be the model's."""
    layout: Layout
    nonnegative: bool

    readings: Readings
    stand_in: StandIn

    # These follow from those two.
    system: System
    y: Array
    unexplained: Array
    """(signals, channels, 1): the energy of the readings outside the range of `system`."""
    unit: Array
    """(signals, 1, 1): that of the readings."""
    y_norm: NDArray[np.float64]
    """The root mean square over the channels."""
    top_weight: NDArray[np.float64]
    """(signals, 1, 1): the weight that has a gain of 1 in `system`."""
    norm_unit: NDArray[np.float64]
    """A weighted norm is in the user's units once it is multiplied by this."""
    noise: NDArray[np.float64]
    """The largest residual, relative to y, that the user's stated noise would explain; or 0."""

    tolerances: Tolerances
    x0: Array | None
    """The user's start, in the user's units."""
    backend: Backend
    real: np.dtype[Any]
    """The type of norms and variances."""

    guess: Array | None = None
    """A sparse signal that the default is to start from, in the user's units."""
    likelihood: Likelihood | None = None
    """What the stand-in comes from, unless the noise is taken to be Gaussian."""

    # Each part of a batch gets these when it runs.
    history: History = field(default_factory=lambda: History(0, None, lambda *_: False))
    ids: NDArray[Any] = field(default_factory=lambda: np.zeros(1, int))
    """The signals' numbers in the history."""
    working_set: WorkingSet = field(default_factory=WorkingSet)
    memories: dict[str, Memory] | None = None
    """What the oracles remember from one iteration of a solver to the next."""
    basis: LinearMap | None = None
    """The user's signal is the unknown's coefficients in this."""

    @classmethod
    def of(cls, readings: Readings, stand_in: StandIn, normalize: bool, **rest: Any) -> "Problem":
        """With the `rest` of the fields, but for those that follow from the readings."""
        backend, weights = backend_of(readings.y), stand_in.weights
        xp, top = backend.xp, weights.max(axis=(1, 2), keepdims=True)
        seen = readings.seen_as(stand_in.values)
        system, unseen = seen.system(weights / top, normalize)
        y = system.weighted.measured(seen.y)
        # Dividing by the largest entry first keeps the squares in a norm within range.
        peaks = xp.maximum(*(xp.max(xp.abs(u), axis=(1, 2), keepdims=True) for u in (y, unseen)))
        unit = peaks
        if not normalize:  # a size whose square would underflow or overflow must still go
            unit = xp.where((peaks > 1e-6) & (peaks < 1e6), xp.ones_like(peaks), peaks)
        y, unexplained = backend.divide(y, unit), backend.row_energy(backend.divide(unseen, unit))
        figures = xp.concat([unit, over_channels(backend.row_energy(y) + unexplained)], axis=2)
        norm_unit, energy = backend.download(figures)[:, 0].astype(float).T
        if not np.isfinite(norm_unit).all():
            raise ValueError(f"y is too large for {backend.dtype(y)}; scale it down")
        norm_unit, y_norm = norm_unit * np.sqrt(top[:, 0, 0]), np.sqrt(energy)
        # Two standard deviations above the expected norm of the noise in the rows that are used.
        used = (weights > 0).sum(axis=(1, 2)) / weights.shape[1]
        stated = readings.noise * (used**0.5 + (2 / readings.parts) ** 0.5)
        noise = np.where((y_norm > 0) & (readings.sensor is None), stated / norm_unit / y_norm, 0)
        system.y = y if y.shape[0] == 1 else None
        rest.update(readings=readings, stand_in=stand_in, system=system, y=y, noise=noise)
        rest.update(unexplained=unexplained, unit=unit, y_norm=y_norm, norm_unit=norm_unit)
        rest.update(top_weight=top, backend=backend, real=backend.dtype(unit))
        return cls(**rest)

    def under(self, stand_in: StandIn) -> "Problem":
        """The same with other weights and values, in the units that suit them."""
        fields: dict[str, Any] = vars(self) | {"stand_in": stand_in}
        return Problem.of(**fields, normalize=self.system.normalized)

    def with_model(self, model: Model, k: NDArray[Any] | None = None) -> "Problem":
        """The same under another model."""
        return self.replace(model=model, k=np.array([model.k]) if k is None else k)

    def as_whole(self) -> "Problem":
        """The same with one scale for all columns, for solvers that need only products."""
        return self.replace(system=self.system.as_whole)

    def whitened(self) -> "Problem":
        """The same with uncorrelated rows, which greedy choices need; often itself."""
        if not self.system.is_correlated.any():
            return self
        system = self.system.whitened
        y = system.A.whiten(self.y)
        beyond = self.backend.row_energy(self.y - system.A.colour(y))
        return self.replace(system=system, y=y, unexplained=self.unexplained + beyond)

    # Sizes

    @property
    def A(self) -> Design:
        return self.system.A

    @property
    def m(self) -> Any:
        """How many readings count, as a `column`."""
        return self.column(self.system.readings)

    @property
    def half(self) -> float:
        """Half the real numbers in an entry: a log likelihood's factor on `energy / variance`."""
        return self.y.shape[1] * (1.0 if self.backend.is_complex(self.y) else 0.5)

    @property
    def is_parallel(self) -> NDArray[np.bool_]:
        """Whether columns are nearly parallel."""
        return self.system.coherence.closest > 0

    @property
    def has_parallel(self) -> bool:
        """The same of any signal's matrix."""
        return any(self.system.coherence.closest.tolist())

    def chance(self, log_trials: Any, half: Any = None) -> Any:
        """Roughly the energy, in noise variances, that the best of so many tries reaches by chance.

        For one real number that is `2 log_trials`. The norm of d of them lies `sqrt(d) - 1` higher.
        """
        if half is None and (half := self.half) == 0.5:
            return 2 * log_trials
        return ((2 * half) ** 0.5 - 1 + (2 * log_trials) ** 0.5) ** 2 / (2 * half)

    def column(self, values: NDArray[Any]) -> Any:
        """Values from the host, for arithmetic with arrays: a number, or (signals, 1, 1)."""
        if len(values) == 1:
            return float(values[0])
        return self.backend.upload(values[:, None, None], self.real)

    def upload(self, values: NDArray[Any]) -> Array:
        """Values from the host, in the type of y."""
        return self.backend.upload(values, self.backend.dtype(self.y))

    def largest(self, values: Array, count: int | NDArray[Any]) -> Array:
        """Where each signal's `count` largest values are."""
        return self.backend.largest(values[:, 0, :], count)[:, None, :]

    def fetch(self, *columns: Array) -> NDArray[np.float64]:
        """Arrays (signals, 1, 1) as the rows of a table on the host, by one transfer."""
        backend = self.backend
        table = backend.xp.concat([backend.cast(each, self.real) for each in columns], axis=2)
        return backend.download(table)[:, 0].T.astype(float)

    def count(self, values: Array) -> Array:
        """The sum over the entries, as a real number."""
        backend = self.backend
        if backend.dtype(values).kind == "b":
            return backend.cast(backend.count(values), self.real)
        return backend.row_sum(values)

    def energy(self, x: Array) -> Array:
        """Each entry's squared size, in the mean over the channels."""
        return over_channels(self.backend.energy(x))

    def power(self, u: Array) -> Array:
        """The squared norm, in the mean over the channels."""
        return over_channels(self.backend.row_energy(u))

    def left(self, residual: Array) -> Array:
        """The energy that a residual had before whitening, (signals, channels, 1)."""
        return self.backend.row_energy(self.A.colour(residual)) + self.unexplained

    # The prior

    def support_prior(self, exact: bool) -> SupportPrior:
        """For signals that are `exact` samples of the model, or else only roughly in it."""
        return support_prior(self.model, self.layout, self.k, self.y, exact)

    def spike_and_slab(self, energy: Array) -> SpikeAndSlab:
        """The prior of signals in the model, whose channels have so much `energy`."""
        strength = energy / self.column(self.k)
        return SpikeAndSlab(self.support_prior(exact=True), strength, self.nonnegative)

    def select(self, role: str, oracle: Any, x: Array, p: float = 2) -> Array:
        """The support that a "head" or "tail" oracle, or the "projection", gives each signal."""
        memory: Memory = {}
        if oracle is None:  # a given oracle answers exactly as it would on its own
            oracle = default_oracle(self.model, role, p)
            memory = memory if self.memories is None else self.memories.setdefault(role, {})
        x = x if role == "head" else self.allowed(x)
        x = x if x.shape[1] == 1 else self.backend.xp.sqrt(self.energy(x))
        with timed("oracles"):
            chosen = selector(role, oracle)(self.layout.shaped(x[:, 0, :]), memory)
            return self.layout.flat(chosen)[:, None, :]

    def project(self, x: Array) -> Array:
        """The model's support that holds the most of each signal."""
        return self.select("projection", None, x)

    def holds(self, support: Array) -> NDArray[np.bool_]:
        """Whether the model allows each support."""
        beyond = support & ~self.project(self.backend.cast(support, self.real))
        return self.fetch(self.count(beyond))[0] == 0

    def feasible(self, direction: Array, x: Array) -> Array:
        """`direction`, without the parts that would take x from zero to a value that is barred."""
        if not self.nonnegative:
            return direction
        return self.backend.keep(direction, (x > 0) | (direction > 0))

    def allowed(self, x: Array) -> Array:
        """The nearest values that a signal may have."""
        return self.backend.at_least(x, 0) if self.nonnegative else x

    def inward(self, x: Array) -> Array:
        """From signals in the user's units."""
        backend = self.backend
        x = backend.divide(backend.divide(x, self.system.scale), self.unit)
        return self.allowed(backend.keep(x, backend.xp.isfinite(x)))

    def outward(self, x: Array) -> Array:
        """Signals in the user's units."""
        x = self.allowed(x) * self.system.scale * self.unit
        return x if self.basis is None else by_rows(self.basis.adjoint, x)

    # Fits

    def first(self, start: Fit | None = None) -> Fit:
        """Where a solver begins: at `start`, or else at the user's start, or else at zero."""
        backend = self.backend
        if start is not None:
            x, support = start.x, start.support
        elif self.x0 is not None:
            support = self.nonzero(x := self.inward(self.x0))
        else:
            (signals, channels, _), n = self.y.shape, self.system.shape[1]
            x = backend.full((signals, channels, n), 0, backend.dtype(self.y))
            return Fit(x, backend.full((signals, 1, n), False, bool), self.y)
        return Fit(x, support, self.y - self.A.forward(x))

    def guessed(self) -> Fit | None:
        """The fit that is the `guess`, if there is one."""
        if self.guess is None:
            return None
        return self.first(Fit(x := self.inward(self.guess), self.nonzero(x), self.y))

    def nonzero(self, x: Array) -> Array:
        """Where any channel is not zero."""
        return x != 0 if x.shape[1] == 1 else self.backend.xp.any(x != 0, axis=1, keepdims=True)

    def apply(self, x: Array, support: Array) -> Array:
        """`A x` for x on `support`."""
        return self.system.apply(x, support, self.working_set)

    def at(self, x: Array, support: Array) -> Fit:
        """The fit that is `x` on `support`."""
        x = self.backend.keep(self.allowed(x), support)
        return Fit(x, support, self.y - self.apply(x, support))

    def gradient(self, now: Fit) -> Array:
        """`A^H (y - A x)`, where x may follow it."""
        return self.feasible(self.A.adjoint(now.residual), now.x)

    def sparsity_factor(self, left: Array, gradient: Array, freedom: Array) -> Array:
        """The energy of a typical column outside the span of a fit's columns, (signals, 1, 1).

        For independent rows it is `1 - freedom / m`. For any rows, the `gradient` of a white
        residual of the power `left` shows it: its entries have that many times the noise's
        variance.
        """
        backend, m = self.backend, self.m
        seen = self.power(gradient) / backend.at_least(self.system.shape[1] - freedom, 1)
        return backend.divide(seen * backend.at_least(m - freedom, m / 10), left)

    def line_search(self, direction: Array, support: Array) -> Array:
        """The step along a gradient, restricted to `support`, that leaves the least residual."""
        backend = self.backend
        direction = backend.keep(direction, support)
        step = backend.divide(self.power(direction), self.power(self.apply(direction, support)))
        return backend.xp.where(step > 0, step, backend.xp.ones_like(step))

    def least_squares(self, support: Array, previous: Fit, closely: bool = False) -> Fit:
        """The x on `support` that minimises `|y - A x|`, starting from `previous`.

        While the support changes, an iterative solve is rough unless wanted `closely`. Without
        normalisation it is always found in full and from zero, as the paper has it.
        """
        backend, system, start, steps = self.backend, self.system, previous.x, _CG_STEPS
        steps *= 1 + 7 * bool(self.model.k > _CROWDED * system.readings.min())

        def slack() -> Array | float:
            if closely or not system.normalized:
                return 1e-9
            changed = backend.xp.any(support != previous.support, axis=2, keepdims=True)
            return _SLACK * backend.cast(changed, self.real) + 1e-9

        if not system.normalized:
            start, steps = backend.xp.zeros_like(start), 20 * min(system.shape)
        found = system.least_squares(self.y, support, start, slack, steps, self.working_set)
        if not self.nonnegative:
            return Fit(found.x, support, found.residual, is_independent=found.is_independent)
        for _ in range(_MOST_REFITS):
            kept = backend.xp.any(found.x > 0, axis=1, keepdims=True)
            if not backend.download(backend.xp.any(self.nonzero(found.x) & ~kept)):
                break
            found = system.least_squares(self.y, kept, found.x, slack, steps, self.working_set)
        return self.at(found.x, support)


def relative(problem: Problem, energy: NDArray[Any]) -> NDArray[np.float64]:
    """From an energy on the host to a norm that is relative to y's."""
    return np.sqrt(energy) / np.where(problem.y_norm > 0, problem.y_norm, math.inf)
