"""Where users' arrays enter: whatever comes becomes a plain array of floats, or a clear error."""

import math
import sys
from numbers import Number
from typing import Any

import array_api_compat as compat
import numpy as np
from numpy.typing import NDArray

from .._resources import require_memory
from .array import Array
from .backend import Backend
from .dispatch import backend_of, is_array, to_host


def as_sparse(value: Any) -> Any:
    """A SciPy, CuPy or PyTorch sparse matrix as a SciPy one, or None for anything else."""
    for module, fetch in (("scipy.sparse", False), ("cupyx.scipy.sparse", True)):
        if module in sys.modules and sys.modules[module].issparse(value):
            return value.get() if fetch else value
    if not _is_sparse_tensor(value) or value.ndim != 2 or value.dense_dim():
        return None
    from scipy.sparse import coo_array

    entries = value.detach().to_sparse_coo().coalesce()
    values = to_host(as_numbers("A", entries.values(), finite=False)[0])
    places = to_host(entries.indices())
    return coo_array((values, tuple(places)), tuple(value.shape))


def _is_sparse_tensor(value: Any) -> bool:
    return is_array(value) and "sparse" in str(getattr(value, "layout", ""))


def _require_room(name: str, value: Any) -> None:
    """For an array that takes little memory until it is worked on."""
    size = 3 * math.prod(value.shape) * value.dtype.itemsize
    require_memory(size, f"{name}, of shape {tuple(value.shape)},", "pass a part of it")


def _as_array(name: str, value: Any) -> Array:
    if isinstance(value, np.ndarray) and not value.flags.forc and 0 in value.strides:
        _require_room(name, value)  # it is broadcast
    if type(value) is np.ndarray and value.dtype.kind in "fc":
        return value
    value, mask = unmasked(value)
    if mask is not None:
        raise ValueError(f"{name} has {np.count_nonzero(mask)} masked entries; fill them")
    if is_array(value) and not backend_of(value).on_host:
        return backend_of(value).plain(value)
    if (sparse := as_sparse(value)) is not None:
        _require_room(name, sparse)
        return sparse.toarray()
    try:
        array = np.asarray(value)
        if array.dtype == object and array.size == 1 and array.ndim:  # a MATLAB cell
            return _as_array(name, array.item())
        if array.dtype == object and array.ndim:
            array = np.array(array.tolist())
    except ValueError as error:
        raise ValueError(f"{name} must be a rectangular array of numbers: {error}") from None
    if array.dtype.kind not in "biufc":
        raise TypeError(
            f"{name} must be an array of numbers, got {type(value).__name__} holding {array.dtype}"
        )
    return array


def as_numbers(name: str, value: Any, *, finite: bool = True) -> tuple[Array, np.dtype[Any]]:
    """`value` as a non-empty array in single or double precision, and the type that it came in."""
    x = _as_array(name, value)
    backend = backend_of(x)
    if 0 in x.shape:
        raise ValueError(f"{name} is empty, with shape {tuple(x.shape)}; it needs some entries")
    given = backend.dtype(x)
    single = given.kind in "fc" and np.finfo(given).bits <= 32
    real = np.dtype("float32" if single else "float64")
    dtype = np.result_type(real, np.complex64) if backend.is_complex(x) else real
    if backend.on_host and given != dtype:
        require_memory(
            math.prod(x.shape) * dtype.itemsize, f"{name} as {dtype}", "pass it as float32"
        )
    with backend.scope(), np.errstate(over="ignore"):
        x = backend.cast(x, dtype)
        if finite:
            require_finite(name, x)
    return x, given


def require_finite(name: str, x: Array, mend: str = "replace or remove them") -> None:
    """Refuse NaN and infinity, saying how many there are and where the first is."""
    backend = backend_of(x)
    good = backend.xp.isfinite(x)
    if not backend.download(backend.xp.all(good)):
        bad = ~backend.download(good)
        first = tuple(int(at) for at in np.unravel_index(np.argmax(bad), bad.shape))
        raise ValueError(
            f"{name} has {np.count_nonzero(bad)} NaN or infinite entries, the first at index "
            f"{first[0] if len(first) == 1 else first}; {mend}"
        )


def as_mask(name: str, value: Any) -> NDArray[np.bool_]:
    """A support on the host. Zeros and ones serve for booleans."""
    x = to_host(_as_array(name, value))
    if x.dtype != bool and not ((x == 0) | (x == 1)).all():
        raise TypeError(
            f"{name} must be a boolean array, got {x.dtype}; for a signal x, pass x != 0"
        )
    return x.astype(bool, copy=False)


def sparse_home(matrix: Any) -> Backend:
    """The backend of a sparse matrix."""
    return backend_of(matrix if is_array(matrix) else getattr(matrix, "data", None))


def _loaded(value: Any) -> Any:
    """What a lazy array or a file holds, with any mask; also for such arrays within lists."""
    if isinstance(value, list | tuple):
        if not value or (isinstance(value[0], Number) and all(map(np.isscalar, value))):
            return value
        parts = [_loaded(each) for each in value]
        return np.ma.stack(parts) if any(map(np.ma.isMaskedArray, parts)) else parts
    if is_array(value) or not (hasattr(value, "__array__") and hasattr(value, "shape")):
        return value
    size = math.prod(value.shape) * getattr(getattr(value, "dtype", None), "itemsize", 8)
    require_memory(size, f"an array of shape {tuple(value.shape)}", "pass a part of it")
    return value.compute() if compat.is_dask_array(value) else value


def unmasked(value: Any) -> tuple[Any, NDArray[np.bool_] | None]:
    """`value` with zeros for what a mask hides, and that mask."""
    if not np.ma.isMaskedArray(value := _loaded(value)):
        return value, None
    return value.filled(0), np.ma.getmaskarray(value) if np.ma.is_masked(value) else None


def with_gaps(name: str, values: Any) -> Array:
    """Numbers of which some may be missing. What a NumPy mask hides becomes NaN."""
    values, mask = unmasked(values)
    if mask is not None:
        values = np.where(mask, np.nan, values)
    return as_numbers(name, values, finite=False)[0]
