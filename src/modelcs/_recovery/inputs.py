"""Checking that A, y and the model belong together, and choosing where and how finely to work."""

import math
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from .. import _checks
from .._backend import (
    HOST,
    Array,
    Backend,
    as_numbers,
    backend_of,
    choose,
    is_array,
    move,
    require_finite,
    to_host,
    unmasked,
)
from .._models.base import Model, Sparse, require_model
from .._operators.adapt import as_map, require_room
from .._operators.base import LinearMap
from .._operators.probed import random_rows
from .._operators.stacked import Stacked
from .._problem.offsets import Offsets
from .options import Options

_VECTORS = 8  # of the signal's size, that even the leanest solver holds


class Inputs(NamedTuple):
    """A checked problem."""

    A: LinearMap
    y: Array
    """(signals, m), on the working backend and in the working type."""
    x0: Array | None
    """(1 or signals, *shape), likewise."""
    home: Backend
    """Where results go."""
    dtype: np.dtype[Any]
    """Their type."""
    eps: float
    """The rounding error of the coarsest input."""
    is_real: bool
    """Whether the signal must be real, even if A or y is not."""
    weights: NDArray[np.float64]
    """(1 or signals, m), on the host. A masked reading has the weight 0, and is 0 in `y`."""
    places: NDArray[Any]
    """Which of the m readings lies at each place of one signal's y, as it was given."""
    offsets: Offsets | None


def checked_model(model: Any, shape: Any, A: LinearMap) -> Model:
    """The `model` argument; or if it is None, a stand-in that has the signal's shape."""
    if shape is not None:
        shape = _checks.dimensions("shape", shape)
    if model is not None:
        if shape not in (None, tuple(require_model(model).shape)):
            raise ValueError(f"shape is {shape}, but the model's is {model.shape}; leave shape out")
        return model
    if shape is not None and math.prod(shape) != A.shape[1]:
        raise ValueError(
            f"shape {shape} has {math.prod(shape)} entries, but A has {A.shape[1]} columns; A acts "
            "on the flattened signal"
        )
    if (
        shape is not None
        and A.signal_shape not in (None, shape)
        and (len(shape) > 1 or A.blocks > 1)
    ):
        raise ValueError(f"shape is {shape}, but A was built for signals of shape {A.signal_shape}")
    return Sparse(shape or A.signal_shape or A.usual_shape or A.shape[1:], 1)


def checked_inputs(A: Any, y: Any, model: Model, options: Options, batch: bool) -> Inputs:
    """Turn a user's arguments into `Inputs`, or raise an error that says what to mend."""
    operator, name, (y, mask) = as_map(A), "Y" if batch else "y", unmasked(y)
    y, given = as_numbers(name, y, finite=False)
    home = backend_of(y)
    work = choose(options.backend, home, operator.home)
    _require_fit(operator, model, tuple(y.shape))
    require_room(operator.shape, _VECTORS)
    with home.scope():
        whole, y_shape, y = y, tuple(y.shape), _as_rows(y, operator, batch)
    if isinstance(operator, Stacked) and operator.count != y.shape[0]:
        raise ValueError(
            f"A is a stack of {operator.count} matrices, but Y has {y.shape[0]} columns; give one "
            "matrix for each signal"
        )
    weights = _weights(options.weights, mask, y_shape, operator, batch)
    places = _places(y_shape, operator, batch)
    with home.scope():
        if not weights.all():  # a reading that is dropped may hold anything, even NaN
            y = home.keep(y, home.upload(weights > 0))
        if not home.download(home.xp.all(home.xp.isfinite(y))):
            require_finite(name, whole, "mask them, or give them a weight of 0")
    offsets = _offsets(options.offset, operator, places, weights)
    if (x0 := options.x0) is not None:
        x0, shape = as_numbers("x0", x0)[0], tuple(model.shape)
        if tuple(x0.shape) not in (shape, (y.shape[0], *shape) if batch else shape):
            raise ValueError(f"x0 must have the model's shape {shape}, got {tuple(x0.shape)}")
        with backend_of(x0).scope():
            x0 = _real_if_possible(backend_of(x0).xp.reshape(x0, (-1, *shape)))

    with work.scope():
        dtype, y = home.dtype(y), _real_if_possible(move(y, work))
        operator.settle(y)
        kinds = [operator.dtype.kind, *(() if x0 is None else backend_of(x0).dtype(x0).kind)]
        kinds += [offsets.columns.dtype.kind] if offsets else []
        is_read_as_real = dtype.kind != "c"
        dtype = np.result_type(dtype, np.complex64) if "c" in kinds else dtype
        operator = operator.real_if_possible()
        kinds[0] = operator.dtype.kind
        working = np.result_type(work.dtype(y), np.complex64 if "c" in kinds else np.float32)
        epsilons = [np.finfo(given if given.kind in "fc" else dtype).eps, operator.eps]
        if options.likelihood is not None and is_read_as_real and "c" in kinds:
            raise ValueError(
                "y is real, but A, x0 or offset is complex, and a likelihood needs both parts of "
                "such readings; pass a complex y, or the real operator that made it"
            )
        if not operator.any_precision:
            working = np.result_type(working, operator.dtype)
        working = work.supported(working)
        x0 = None if x0 is None else move(x0, work, working)
        eps = float(max(*epsilons, np.finfo(working).eps))
        y = work.cast(y, working)
        if work.on_host:  # NumPy's rounding in a row would otherwise depend on the batch
            y = np.ascontiguousarray(y)
        is_real = options.values is not None or (
            not operator.complex_linear and _takes_real(operator, y)
        )
        dtype = np.finfo(dtype).dtype if is_real else dtype
        return Inputs(operator, y, x0, home, dtype, eps, is_real, weights, places, offsets)


def _weights(
    weights: Any, mask: NDArray[np.bool_] | None, shape: tuple[int, ...], A: LinearMap, batch: bool
) -> NDArray[np.float64]:
    """For a y of the given `shape`, and the `mask` of its missing readings."""
    m = A.shape[0]
    found: NDArray[Any] = np.ones((1, m))
    if weights is not None:
        values = to_host(as_numbers("weights", unmasked(weights)[0])[0])
        if np.iscomplexobj(values) or (values < 0).any():
            raise ValueError(
                "weights must be real and not negative: each is in proportion to the inverse of "
                "a reading's noise variance, and 0 drops the reading"
            )
        one = shape[:-1] if batch and len(shape) > 1 else shape
        allowed = {(m,), shape, one, A.output_shape or (m,)}
        if values.shape not in allowed:
            raise ValueError(
                f"weights must have one value for each reading, in the shape "
                f"{' or '.join(map(str, sorted(allowed)))}; got {values.shape}"
            )
        found = _host_rows(values.astype(float), A, batch and values.shape == shape)
    if mask is not None:
        found = found * _host_rows(~mask, A, batch)
    if (counts := (found > 0).sum(axis=1)).min() < min(m, 2):
        raise ValueError(
            f"too few readings are left: weights and masks keep {counts.min()} of {m}"
            + (f" for signal {counts.argmin()}" if len(counts) > 1 else "")
            + "; keep more of them"
        )
    return found


def _offsets(
    offset: Any, A: LinearMap, places: NDArray[Any], weights: NDArray[Any]
) -> Offsets | None:
    m = A.shape[0]
    if isinstance(offset, bool | np.bool_):
        return Offsets.constant(m, A.blocks) if offset else None
    if offset is None or isinstance(offset, str) or not (is_array(offset) or np.iterable(offset)):
        raise TypeError(
            f"offset must be True, False or a matrix of columns, got {offset!r}; subtract a known "
            "offset from y"
        )
    columns = to_host(_real_if_possible(as_numbers("offset", offset)[0]))
    if columns.shape[:-1] == places.shape and places.ndim > 1:
        columns = columns.reshape(m, -1)[np.argsort(places.ravel())]
    if columns.ndim != 2 or len(columns) != m:
        raise ValueError(
            f"offset must have shape ({m}, p), a column for each unknown amount; got "
            f"{columns.shape}. One column is v[:, None]; subtract a known offset from y"
        )
    if columns.shape[1] >= (used := np.count_nonzero(weights, axis=1).min()):
        raise ValueError(
            f"offset has {columns.shape[1]} columns, which could fit all {used} readings; use fewer"
        )
    return Offsets(columns.astype(np.result_type(columns, float))[None], False)


def _host_rows(values: NDArray[Any], A: LinearMap, batch: bool) -> NDArray[Any]:
    return to_host(_as_rows(HOST.upload(values), A, batch))


def _places(shape: tuple[int, ...], A: LinearMap, batch: bool) -> NDArray[Any]:
    shape = shape[:-1] if batch and len(shape) > 1 else shape
    return np.argsort(_host_rows(np.arange(A.shape[0]).reshape(shape), A, False)[0]).reshape(shape)


def _takes_real(A: LinearMap, like: Array) -> bool:
    """Whether A ignores the imaginary part of a signal, as its adjoint then shows."""
    back = to_host(A.adjoint(random_rows(A, 1, A.shape[0], like, 0)))
    return bool(np.abs(back.imag).max() <= 1e-6 * np.abs(back.real).max())


def _real_if_possible(x: Array) -> Array:
    backend = backend_of(x)
    if backend.dtype(x).kind != "c" or backend.download(backend.xp.any(backend.xp.imag(x) != 0)):
        return x
    return backend.xp.real(x)


def _require_fit(A: LinearMap, model: Model, y_shape: tuple[int, ...]) -> None:
    (m, n), shape = A.shape, tuple(model.shape)
    if n != model.size:
        mend = "pass its transpose" if m == model.size else "A acts on the flattened signal"
        is_turned = m == model.size and n in y_shape
        state = "looks transposed" if is_turned else "does not suit the model"
        raise ValueError(
            f"A {state}: it has shape {(m, n)}, but a signal of shape {shape} needs "
            f"{model.size} columns; {mend}"
        )
    if A.signal_shape not in (None, shape) and (len(shape) > 1 or A.blocks > 1):
        raise ValueError(
            f"A was built for signals of shape {A.signal_shape}, but the model has shape {shape}; "
            "give both the same"
        )


def _as_rows(y: Array, A: LinearMap, batch: bool) -> Array:
    xp, shape, m = backend_of(y).xp, tuple(y.shape), A.shape[0]
    if shape == (m,) or (shape == (1, m) and not batch) or (shape == () and m == 1):
        return xp.reshape(y, (1, m))
    if A.output_shape == (shape[:-1] if batch else shape):
        return A.flat_output(xp.moveaxis(y, -1, 0) if batch else y[None, ...])
    if len(shape) == 2 and shape[0] == m and (batch or shape[1] == 1):
        return y.T
    if batch:
        mend = "; pass its transpose" if len(shape) == 2 and shape[1] == m else ""
        raise ValueError(f"Y must have shape ({m}, t), a column for each signal, got {shape}{mend}")
    if len(shape) == 2 and m in shape:
        raise ValueError(
            f"y has shape {shape}, which is several signals; pass one of shape ({m},), or call "
            f"recover_batch with Y of shape ({m}, t), and joint=True if they share a support"
        )
    other = f" or {A.output_shape}" if len(A.output_shape or ()) > 1 else ""
    raise ValueError(f"y must have shape ({m},){other}, one value for each row of A; got {shape}")
