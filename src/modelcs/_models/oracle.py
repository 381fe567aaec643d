"""Oracles: callables from a signal to a support, which also serve a batch inside a solver."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

from .._backend import Array, ArrayLike, UsersArray, as_numbers, backend_of, is_array, move

Memory: TypeAlias = dict[str, NDArray[Any]]
"""What an oracle may keep from one iteration to the next: arrays with a row for each signal."""
Selector: TypeAlias = Callable[[Array, Memory], Array]
"""An oracle as solvers use it: from checked signals, stacked along a first axis, to supports."""


def checked_signal(x: ArrayLike, shape: Sequence[int], name: str = "x") -> Array:
    """A user's signal for a model of the given shape."""
    x, _ = as_numbers(name, x)
    require_shape(name, x, shape)
    return x


def require_shape(name: str, x: Array | NDArray[Any], shape: Sequence[int]) -> None:
    """Refuse an array that has not the model's shape."""
    if tuple(x.shape) != tuple(shape):
        raise ValueError(f"{name} must have the model's shape {tuple(shape)}, got {tuple(x.shape)}")


class BatchOracle:
    """Anything that a solver can use to choose supports."""

    def _select(self, signals: Array, memory: Memory) -> Array:
        raise NotImplementedError

    def _checked(self, x: ArrayLike) -> Array:
        return as_numbers("x", x)[0]

    def __call__(self, x: ArrayLike) -> UsersArray:
        """The support that this oracle chooses for `x`, a boolean array of the same shape."""
        x = self._checked(x)
        with backend_of(x).scope():
            return self._select(x[None, ...], {})[0, ...]


@dataclass(frozen=True)
class Oracle(BatchOracle):
    """An oracle for `model` in the `p`-norm, with results in `output` and a proven `factor`."""

    model: Any
    p: float
    factor: float
    output: Any

    def _checked(self, x: ArrayLike) -> Array:
        return checked_signal(x, self.model.shape)


def checked_support(support: Any, signal: Array, source: Any) -> Array:
    """A support from a user's code, on the signal's backend. A wrong one must not index memory."""
    name, shape = getattr(source, "__qualname__", type(source).__name__), tuple(signal.shape)
    wanted = f"the oracle {name} must return a boolean array of shape {shape}"
    if not is_array(support):
        raise TypeError(f"{wanted}, got {type(support).__name__}")
    if (dtype := backend_of(support).dtype(support)) != np.dtype(bool):
        raise TypeError(f"{wanted}, got one of {dtype}; for a signal z, return z != 0")
    if tuple(support.shape) != shape:
        raise ValueError(f"{wanted}, got shape {tuple(support.shape)}")
    return move(support, backend_of(signal))


def _one_at_a_time(function: Callable[[Array], Any], signals: Array, source: Any) -> Array:
    xp = backend_of(signals).xp
    # Copies, so that a function that writes to its argument cannot damage an iterate.
    each = (xp.asarray(signals[at, ...], copy=True) for at in range(signals.shape[0]))
    return xp.stack([checked_support(function(x), x, source) for x in each])


@dataclass(frozen=True)
class ProjectionOracle(Oracle):
    """The support of `model.project`."""

    def _select(self, signals: Array, memory: Memory) -> Array:
        options = {} if self.p == 2 else {"p": self.p}

        def support(x: Array) -> Any:
            projection = self.model.project(x, **options)
            if not hasattr(projection, "support"):
                raise TypeError(
                    f"{type(self.model).__name__}.project must return a modelcs.Projection, "
                    f"got {type(projection).__name__}"
                )
            return projection.support

        return _one_at_a_time(support, signals, self.model.project)


@dataclass(frozen=True)
class UserOracle(BatchOracle):
    """A user's function, called on one signal at a time, wherever the signal is."""

    function: Callable[[Array], Array]

    def _select(self, signals: Array, memory: Memory) -> Array:
        return _one_at_a_time(self.function, signals, self.function)


class OnHost(UserOracle):
    """A user's function that needs NumPy arrays."""

    def _select(self, signals: Array, memory: Memory) -> Array:
        backend = backend_of(signals)
        return backend.upload(super()._select(backend.download(signals), memory))

    def __getattr__(self, name: str) -> Any:
        if name in ("factor", "p", "output"):
            return getattr(self.function, name)
        raise AttributeError(name)


def as_batch_oracle(name: str, oracle: Any) -> BatchOracle:
    """Check an argument that should be an oracle."""
    if not callable(oracle):
        raise TypeError(f"{name} must be a callable from a signal to a support, got {oracle!r}")
    return oracle if isinstance(oracle, BatchOracle) else UserOracle(oracle)


def selector(name: str, oracle: Any) -> Selector:
    """What an oracle, ours or a user's, hands the engine."""
    return as_batch_oracle(name, oracle)._select  # noqa: SLF001
