"""The operations that solvers are written in. Arrays have one row for each signal of a batch."""

import dataclasses
import functools
from dataclasses import dataclass
from typing import Any, TypeVar

from numpy.typing import NDArray

from .._backend import Array, Backend, backend_of, is_array, timed
from .._models.base import Model
from .._models.oracle import Memory, as_batch_oracle
from .._operators.base import Operator
from .._operators.design import Design, Whitened
from .least_squares import least_squares, restrict

T = TypeVar("T")


def take(batch: T, rows: NDArray[Any], backend: Backend) -> T:
    """Some signals of a batch: of its arrays and lists, through any nesting of dataclasses."""
    index = backend.upload(rows)

    def pick(value: Any) -> Any:
        if isinstance(value, list):
            return [value[row] for row in rows]
        if is_array(value):
            return backend.xp.take(value, index, axis=0)
        if isinstance(value, Batch):
            names = (field.name for field in dataclasses.fields(value))
            return dataclasses.replace(
                value, **{name: pick(getattr(value, name)) for name in names}
            )
        return value

    return pick(batch)


@dataclass(frozen=True)
class Batch:
    """A record whose arrays and lists all have one item for each signal."""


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


@dataclass(frozen=True)
class Problem(Batch):
    """Measurements `y` of signals in `model`, through an operator `A` that has been normalised."""

    design: Design
    model: Model
    column_major: bool
    A: Operator
    y: Array
    unexplained: Array
    """The energy of each signal's measurements outside the range of a whitened operator."""
    memories: list[dict[str, Memory]]

    @classmethod
    def create(cls, design: Design, model: Model, column_major: bool, y: Array) -> "Problem":
        """The problem for measurements as `design.A` makes them."""
        nothing = backend_of(y).xp.zeros_like(backend_of(y).row_energy(y))
        return cls(design, model, column_major, design.A, y, nothing, [{}] * y.shape[0])

    def prepared(self, whiten: bool) -> "Problem":
        """This problem for one solver's run, in which the oracles start without memories."""
        changes: dict[str, Any] = {"memories": [{} for _ in range(self.y.shape[0])]}
        if whiten and isinstance(A := self.design.whitened, Whitened):
            y = A.whiten(self.y)
            changes |= {
                "A": A,
                "y": y,
                "unexplained": self.backend.row_energy(self.y - A.colour(y)),
            }
        return dataclasses.replace(self, **changes)

    @functools.cached_property
    def backend(self) -> Backend:
        return backend_of(self.y)

    @property
    def load(self) -> float:
        """The model's free entries for each independent measurement, k / m."""
        return self.model.k / max(float(self.design.ranks().sum()), 1.0)

    def misfit(self, residual: Array) -> Array:
        """The norm of a residual before whitening, (signals, 1)."""
        if isinstance(self.A, Whitened):
            residual = self.A.colour(residual)
        return self.backend.xp.sqrt(self.backend.row_energy(residual) + self.unexplained)

    def shaped(self, x: Array) -> Array:
        """Rows as signals of the model's shape."""
        xp, shape = self.backend.xp, tuple(self.model.shape)
        if not self.column_major:
            return xp.reshape(x, (-1, *shape))
        return xp.permute_dims(xp.reshape(x, (-1, *shape[::-1])), (0, *range(len(shape), 0, -1)))

    def flat(self, signals: Array) -> Array:
        """The inverse of `shaped`."""
        if self.column_major:
            signals = self.backend.xp.permute_dims(signals, (0, *range(signals.ndim - 1, 0, -1)))
        return self.backend.xp.reshape(signals, (signals.shape[0], -1))

    def select(self, role: str, oracle: Any, x: Array, p: float = 2) -> Array:
        """The support that a "head" or "tail" oracle, or the "projection", gives for each row."""
        if oracle is None:
            oracle = (
                self.model._projector(p)
                if role == "projection"
                else self.model._default_oracle(role, p)
            )
            memories = [memory.setdefault(role, {}) for memory in self.memories]
        else:  # a given oracle answers exactly as it would on its own
            memories = [{} for _ in self.memories]
        with timed("oracles"):
            return self.flat(as_batch_oracle(role, oracle)._select(self.shaped(x), memories))

    def gradient(self, iterate: Iterate) -> Array:
        """`A^H (y - A x)`."""
        return self.A._adjoint(iterate.residual)

    def apply(self, x: Array, support: Array) -> Array:
        """`A x` for x on `support`, reading only those columns of a stored matrix."""
        backend = self.backend
        if not self.A._stored or self.A._blocks > 1:
            return self.A._forward(x)
        width = int(backend.download(backend.xp.max(backend.xp.count_nonzero(support, axis=1))))
        if 8 * width * x.shape[0] > x.shape[1]:  # a cache line holds 8 entries
            return self.A._forward(x)
        index = backend.positions(support, max(1, width))
        return restrict(self.A, index, x).forward(backend.gather(x, index))

    def at(self, x: Array, support: Array) -> Iterate:
        """The iterate that is `x` on `support`."""
        x = self.backend.keep(x, support)
        return Iterate(x, support, self.y - self.apply(x, support))

    def line_search(self, direction: Array, support: Array) -> Array:
        """The step along a gradient, restricted to `support`, that leaves the least residual."""
        backend = self.backend
        direction = backend.keep(direction, support)
        curvature = backend.row_energy(self.apply(direction, support))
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
        if not self.design.normalize:
            start, slack, steps = backend.xp.zeros_like(start), 0 * slack, 20 * min(self.A.shape)
        x, residual = least_squares(self.A, self.y, support, start, slack, steps)
        return Iterate(x, support, residual)
