"""The interface that every model has, and plain sparsity, which contains every sum of models."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from .. import _checks
from .._backend import Array, ArrayLike, UsersArray, as_mask, backend_of
from .._checks import Seed
from .._resources import require_memory
from .oracle import Memory, Oracle, ProjectionOracle, checked_signal, require_shape
from .weights import weigh


@dataclass(frozen=True, eq=False)
class Projection:
    """The part of a signal that a model keeps.

    Attributes
    ----------
    x : array of ``model.shape``
        The signal on `support`, and zero elsewhere.
    support : boolean array of ``model.shape``
        Always inside the model.
    bound : float
        No allowed support holds a larger sum of ``abs(x) ** p``.
    paths : integer array of shape (per_column, columns), or None
        The rows of each path, for models that have paths.
    """

    x: UsersArray
    support: UsersArray
    bound: float
    paths: UsersArray | None = None


def log_binomial(n: int, k: int) -> float:
    """The logarithm of n choose k."""
    if n > 1e12:  # the difference of log-gammas would cancel; this is never too small
        return k * math.log(n) - math.lgamma(k + 1)
    return math.lgamma(n + 1) - math.lgamma(k + 1) - math.lgamma(n - k + 1)


class Model:
    """A set of allowed supports. Subclass it to recover with a structure of your own.

    A subclass needs `shape`, `k` and `project`. The other methods have defaults that rest on
    `project`, and that are right if it is exact.

    Attributes
    ----------
    shape : tuple of int
        The shape of a signal.
    k : int
        The size of the largest support.
    """

    shape: tuple[int, ...]
    k: int

    @property
    def size(self) -> int:
        """The number of entries in a signal."""
        return math.prod(self.shape)

    @property
    def log_size(self) -> float:
        """An upper bound on the natural logarithm of the number of supports."""
        return log_binomial(self.size, self.k)

    def project(self, x: ArrayLike, p: float = 2) -> Projection:
        """Keep the allowed support that holds the most of a signal.

        Parameters
        ----------
        x : array of ``shape``
            Real or complex, of any backend.
        p : float
            At least 1. The sum of ``abs(x) ** p`` is maximised.

        Returns
        -------
        Projection
        """
        raise TypeError(
            f"model {type(self).__name__} lacks the method project(x, p=2), which is needed here; "
            "define it to return a modelcs.Projection"
        )

    def sample(self, rng: Seed = None) -> NDArray[np.float64]:
        """Draw a signal in the model, with standard normal amplitudes.

        Parameters
        ----------
        rng : int or numpy.random.Generator, optional
            A seed, or the generator to draw from.

        Returns
        -------
        ndarray of ``shape``
        """
        rng = _checks.generator(rng)
        require_memory(24 * self.size, f"a sample of shape {self.shape}", "use a smaller shape")
        support = self._sample_support(rng)
        x = np.zeros(self.shape)
        x[support] = rng.standard_normal(np.count_nonzero(support))
        return x

    def contains(self, support: ArrayLike) -> bool:
        """Whether a support is a subset of an allowed one.

        Parameters
        ----------
        support : boolean array of ``shape``
            True for the entries that are in use.

        Returns
        -------
        bool
        """
        mask = as_mask("support", support)
        require_shape("support", mask, self.shape)
        return bool(np.count_nonzero(mask) <= self.k and self._contains(mask))

    def head_oracle(self, p: float = 2) -> Oracle:
        """An oracle whose support holds at least ``factor`` times the best possible p-norm.

        Parameters
        ----------
        p : float
            At least 1.

        Returns
        -------
        callable
            From an array of ``shape`` to a boolean one. It has ``factor`` (the paper's c_H), ``p``
            and ``output``, a model that contains every result.
        """
        return ProjectionOracle(self, _checks.real("p", p, least=1), 1.0, self)

    def tail_oracle(self, p: float = 2) -> Oracle:
        """An oracle whose support leaves out at most ``factor`` times the least possible p-norm.

        Parameters
        ----------
        p : float
            At least 1.

        Returns
        -------
        callable
            From an array of ``shape`` to a boolean one. It has ``factor`` (the paper's c_T), ``p``
            and ``output``, a model that contains every result.
        """
        return ProjectionOracle(self, _checks.real("p", p, least=1), 1.0, self)

    def __add__(self, other: "Model") -> "Model":
        """A model that contains the union of a support of each."""
        if not isinstance(other, Model):
            return NotImplemented
        if tuple(other.shape) != tuple(self.shape):
            raise ValueError(f"models to add need one shape, got {self.shape} and {other.shape}")
        return self._plus(other) or Sparse(self.shape, min(self.size, self.k + other.k))

    # What the built-in models override.

    def _plus(self, other: "Model") -> "Model | None":
        """A sum that is smaller than plain sparsity, if there is one."""
        return None

    def _contains(self, mask: NDArray[np.bool_]) -> bool:
        kept = as_mask("support", self.project(mask.astype(float)).support)
        return bool(kept[mask].all())

    def _sample_support(self, rng: np.random.Generator) -> NDArray[np.bool_]:
        return as_mask("support", self.project(rng.standard_normal(self.shape)).support)

    def _projector(self, p: float) -> Oracle:
        return ProjectionOracle(self, p, 1.0, self)


@dataclass(frozen=True)
class _SortingOracle(Oracle):
    largest: Callable[[Array, float], Array]

    def _select(self, signals: Array, memory: Memory) -> Array:
        return self.largest(signals, self.p)


class SortingModel(Model):
    """A model whose projection is a sort on the signal's own device."""

    def _largest(self, signals: Array, p: float) -> Array:
        """The best support of each of a stack of signals."""
        raise NotImplementedError

    def _projector(self, p: float) -> Oracle:
        return _SortingOracle(self, p, 1.0, self, self._largest)

    def project(self, x: ArrayLike, p: float = 2) -> Projection:
        x, p = checked_signal(x, self.shape), _checks.real("p", p, least=1)
        backend = backend_of(x)
        with backend.scope():
            support = self._largest(x[None, ...], p)[0, ...]
            index = backend.positions(backend.xp.reshape(support, (1, -1)), self.k)
            kept = weigh(backend.download(backend.gather(backend.xp.reshape(x, (1, -1)), index)), p)
            # The ranking is only as fine as the signal's precision.
            rounding = 1 + 4 * min(p, 1e6) * float(np.finfo(backend.dtype(x)).eps)
            bound = kept.unscaled(kept.values.sum() * rounding)
            return Projection(backend.keep(x, support), support, bound)


@dataclass(frozen=True)
class Sparse(SortingModel):
    """Any `k` entries: ordinary compressive sensing.

    Parameters
    ----------
    shape : int or tuple of int
        The signal's shape.
    k : int
        From 1 to the number of entries.

    Examples
    --------
    >>> Sparse(4, k=2).project([1.0, -5.0, 2.0, 0.5]).x
    array([ 0., -5.,  2.,  0.])
    """

    shape: tuple[int, ...]
    k: int

    def __post_init__(self) -> None:
        _checks.store(self, shape=_checks.dimensions("shape", self.shape))
        _checks.store(self, k=_checks.whole("k", self.k, 1, self.size, "the number of entries"))

    def _largest(self, signals: Array, p: float) -> Array:
        backend = backend_of(signals)
        sizes = backend.xp.reshape(backend.xp.abs(signals), (signals.shape[0], -1))
        return backend.xp.reshape(backend.largest(sizes, self.k), signals.shape)


def projector(model: Model, p: float = 2) -> Oracle:
    """What a model hands the engine: its projection, as fast as it can be had in a recovery."""
    return model._projector(p)  # noqa: SLF001


def default_oracle(model: Model, role: str, p: float) -> Any:
    """The "projection", or the "head" or "tail" that a solver uses when it is given none."""
    method = getattr(type(model), f"{role}_oracle", None)
    if method is None or method.__module__.startswith("modelcs."):
        return projector(model, p)
    return method(model, p)


def require_model(model: Any) -> Model:
    """Check a `model` argument, which may be a user's class."""
    missing = [name for name in ("shape", "k", "project") if not hasattr(model, name)]
    if missing or not isinstance(model, Model):
        lack = f", which lacks {' and '.join(missing)}" if missing else ""
        raise TypeError(
            "model must be an instance of modelcs.Model with shape, k and project, such as "
            f"CEMD(shape, per_column, budget); got {type(model).__name__}{lack}"
        )
    _checks.dimensions("model.shape", tuple(model.shape))
    _checks.whole("model.k", model.k, 1, model.size)
    return model
