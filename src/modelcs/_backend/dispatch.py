"""Which backend an array is on, and which one a call runs on."""

from typing import Any

import array_api_compat as compat
import numpy as np
from numpy.typing import NDArray

from .._checks import one_of
from .array import Array
from .backend import Backend
from .cupy_backend import CuPy
from .gpu import probe_gpu, refusal
from .host import Host
from .libraries import Jax, Strict, Torch

HOST = Host("numpy", np, "cpu")

_NUMPY = np.ndarray, np.generic
_LIBRARIES = {"cupy": CuPy, "torch": Torch, "jax": Jax, "array_api_strict": Strict}


def is_array(x: Any) -> bool:
    """Whether `x` is a dense array of a library that we can compute with."""
    return type(x) is np.ndarray or (compat.is_array_api_obj(x) and not compat.is_dask_array(x))


def backend_of(x: Any) -> Backend:
    """The backend that holds `x`. Whatever is not an array counts as being on the host."""
    if isinstance(x, _NUMPY) or not is_array(x):
        return HOST
    xp = compat.array_namespace(x)
    name = xp.__name__.removeprefix("array_api_compat.").partition(".")[0]
    if not (hasattr(x, "device") or name in _LIBRARIES):  # MLX's, for one
        raise TypeError(
            f"arrays of {name} are not supported, as they follow only a part of the array API "
            "standard; convert them with numpy.asarray"
        )
    device = compat.device(x)
    if hasattr(device, "device_set"):  # a sharded array is worked on where it begins
        device = min(device.device_set, key=lambda each: each.id)
    return _LIBRARIES.get(name, Backend)(name, xp, device)


def choose(name: str | None, *inputs: Backend) -> Backend:
    """The backend for a `backend=` argument. A device that holds an input goes first."""
    held = next((backend for backend in inputs if not backend.on_host), HOST)
    held = held if held.is_complete() else HOST
    if name is None:
        return held
    if one_of("backend", name, ("numpy", "cupy", "auto")) == "numpy":
        return HOST
    if name == "auto" and held.is_accelerator():
        return held
    gpu = probe_gpu()
    if gpu.works:
        import cupy

        return held if isinstance(held, CuPy) else backend_of(cupy.empty(0))
    if name == "cupy":
        raise refusal(gpu)
    return HOST


def move(x: Array, target: Backend, dtype: Any = None) -> Array:
    """`x` on another backend or in another type; itself if it is there already."""
    source = backend_of(x)
    if source is target or source == target:
        return x if dtype is None else target.cast(x, dtype)
    return target.upload(source.download(x), dtype)


def to_host(x: Array | NDArray[Any]) -> NDArray[Any]:
    """`x` as a NumPy array, for reading only."""
    return backend_of(x).download(x)
