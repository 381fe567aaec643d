"""A stand-in for CuPy on NumPy, with two devices. Put its parent folder on the path to use it.

It has only what the library may call. A launch is a call that computes, or several where CuPy's
source shows several. It says nothing about time.
"""

import numpy as _np
from numpy import (  # noqa: F401
    bool_,
    broadcast_shapes,
    complex64,
    complex128,
    dtype,
    finfo,
    float16,
    float32,
    float64,
    iinfo,
    inf,
    int8,
    int16,
    int32,
    int64,
    integer,
    intp,
    isdtype,
    issubdtype,
    nan,
    pi,
    uint8,
    uint16,
    uint32,
    uint64,
)

from . import _core, cuda, fft, linalg  # noqa: F401
from ._core import asnumpy, counts, history, matmul, ndarray  # noqa: F401

__version__ = "14.1.0+stand.in"

_ONE_LAUNCH = """
    abs add all any arange arccos arccosh arcsin arcsinh arctan arctan2 arctanh argmax argmin conj
    cos count_nonzero cumsum exp eye floor full full_like invert isfinite isnan left_shift log log1p
    logical_not logical_or max maximum mean min minimum ones ones_like power right_shift round
    searchsorted sign sin sqrt sum take trace where zeros zeros_like
"""
_SEVERAL = {"argsort": 3, "sort": 2, "roll": 2, "take_along_axis": 3, "empty": 0}
_VIEWS = (
    "broadcast_to diagonal expand_dims flip imag moveaxis real reshape squeeze swapaxes transpose"
)

for _name, _launches in (dict.fromkeys(_ONE_LAUNCH.split(), 1) | _SEVERAL).items():
    globals()[_name] = _core.launching(getattr(_np, _name), _launches)
for _name in _VIEWS.split():
    globals()[_name] = _core.viewing(getattr(_np, _name))
nonzero = _core.launching(_np.nonzero, 3, syncs=1)


def _joining(function):
    return lambda arrays, axis=0: _core.launching(function, len(arrays))(arrays, axis)


concatenate, stack = _joining(_np.concatenate), _joining(_np.stack)


def array(values, dtype=None, copy=True):
    if isinstance(values, ndarray):
        if not copy and values.device == cuda.Device() and dtype in (None, values.dtype):
            return values
        counts["launches"] += 1
        return _core.wrap(_np.array(values.held, dtype))
    made = _core.wrap(_np.array(values, dtype))
    counts["bytes up"] += made.nbytes
    return made


def asarray(values, dtype=None):
    return array(values, dtype, copy=False)


def result_type(*items):
    return _np.result_type(*_core.unwrap(items, computes=False))


def get_default_memory_pool():
    return _core.pool
