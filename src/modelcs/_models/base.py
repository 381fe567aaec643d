"""The interface that every model has."""

import math
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from .. import _checks
from .._backend import Array, as_mask, as_numbers
from .._checks import Seed
from .oracle import Oracle, ProjectionOracle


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

    x: Array
    support: Array
    bound: float
    paths: Array | None = None


class PathPrior(NamedTuple):
    """Paths as Markov chains: a step of d rows weighs ``taps[d]``, or without taps ``decay**d``."""

    paths: int
    decay: float
    taps: NDArray[Any]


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

    def project(self, x: Array, p: float = 2) -> Projection:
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

        Returns
        -------
        ndarray of ``shape``
        """
        rng = _checks.generator(rng)
        support = self._sample_support(rng)
        x = np.zeros(self.shape)
        x[support] = rng.standard_normal(np.count_nonzero(support))
        return x

    def contains(self, support: Array) -> bool:
        """Whether a support is a subset of an allowed one.

        Parameters
        ----------
        support : boolean array of ``shape``

        Returns
        -------
        bool
        """
        mask = as_mask("support", support)
        self._require_shape("support", mask)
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
        from .sparse import Sparse

        if not isinstance(other, Model):
            return NotImplemented
        if tuple(other.shape) != tuple(self.shape):
            raise ValueError(f"models to add need one shape, got {self.shape} and {other.shape}")
        return self._plus(other) or Sparse(self.shape, min(self.size, self.k + other.k))

    # What the built-in models override, and what solvers ask for.

    def _plus(self, other: "Model") -> "Model | None":
        """A sum that is smaller than plain sparsity, if there is one."""
        return None

    def _contains(self, mask: NDArray[np.bool_]) -> bool:
        kept = as_mask("support", self.project(mask.astype(float)).support)
        return bool(kept[mask].all())

    def _sample_support(self, rng: np.random.Generator) -> NDArray[np.bool_]:
        return as_mask("support", self.project(rng.standard_normal(self.shape)).support)

    def _projector(self, p: float) -> Oracle:
        """The support of a projection, as fast as it can be had inside a recovery."""
        return ProjectionOracle(self, p, 1.0, self)

    def _default_oracle(self, kind: str, p: float) -> Any:
        """The "head" or "tail" that a solver uses when it is given none."""
        method = getattr(type(self), f"{kind}_oracle")
        is_ours = method.__module__.startswith("modelcs.")
        return self._projector(p) if is_ours else method(self, p)

    def _path_prior(self, exact: bool) -> PathPrior | None:
        """The prior for signals that are `exact` samples, or else only roughly in the model."""
        return None

    def _require_shape(self, name: str, x: Array) -> None:
        if tuple(x.shape) != tuple(self.shape):
            raise ValueError(
                f"{name} must have the model's shape {tuple(self.shape)}, got {tuple(x.shape)}"
            )

    def _signal(self, x: Array) -> Array:
        """A user's signal, checked."""
        x, _ = as_numbers("x", x)
        self._require_shape("x", x)
        return x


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
