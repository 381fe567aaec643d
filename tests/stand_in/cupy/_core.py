"""Arrays that hold NumPy's, behave as strictly as CuPy's, and count what a GPU would be asked."""

import collections
import functools
import operator
import os
import threading
import types
import weakref

import numpy as np

counts = collections.Counter()
"""Of "launches", "syncs", "bytes up", "bytes down", "bytes transposed" and "slow routes"."""
history = types.SimpleNamespace(contexts=set(), threads=set(), awaited=0)
"""The devices and threads that have been used, and the launches at the last synchronisation."""
_thread = threading.local()


class OutOfMemoryError(MemoryError):
    pass


class MemoryPool:
    def __init__(self):
        self.used = self.limit = 0

    def hold(self, data):
        if self.limit and self.used + data.nbytes > self.limit:
            raise OutOfMemoryError(f"Out of memory allocating {data.nbytes} bytes")
        if data.nbytes >= 2**16:  # watching small arrays would only slow the tests
            self.used += data.nbytes
            weakref.finalize(data, self._release, data.nbytes)

    def _release(self, size):
        self.used -= size

    def set_limit(self, size):
        self.limit = size

    def get_limit(self):
        return self.limit

    def used_bytes(self):
        return self.used

    def free_bytes(self):
        return 0

    def free_all_blocks(self):
        pass


pool = MemoryPool()


def _stack():
    return vars(_thread).setdefault("devices", [0])


def _claim():
    if str(_stack()[-1]) in os.environ.get("STAND_IN_BUSY_GPUS", ""):  # as in exclusive mode
        raise RuntimeError("cudaErrorDevicesUnavailable")
    history.contexts.add(_stack()[-1])


class Device:
    mem_info = (2**33, 2**33)
    __hash__ = None

    def __init__(self, device=None):
        self.id = _stack()[-1] if device is None else getattr(device, "id", device)
        if self.id not in (0, 1):
            raise RuntimeError("cudaErrorInvalidDevice")

    def __enter__(self):
        _stack().append(self.id)
        return self

    def __exit__(self, *error):
        if _stack().pop() != _stack()[-1]:  # since CUDA 12, setting a device opens a context
            _claim()

    def use(self):
        _stack()[-1] = self.id
        _claim()

    def __eq__(self, other):
        return isinstance(other, Device) and self.id == other.id

    def __repr__(self):
        return f"<CUDA Device {self.id}>"


def unwrap(value, computes=True):
    """NumPy's arrays for ours. Computing needs them on the current device."""
    if isinstance(value, ndarray):
        if computes and value.device.id != _stack()[-1]:
            raise ValueError(f"the array is on {value.device}, and the current is {Device()}")
        return value.held
    if isinstance(value, np.ndarray):
        raise TypeError("Unsupported type <class 'numpy.ndarray'>")
    if isinstance(value, tuple | list):
        return type(value)(unwrap(each, computes) for each in value)
    return value


def wrap(value):
    """A new array, or several, on the current device."""
    if isinstance(value, tuple | list):
        return tuple(map(wrap, value))
    _claim()
    history.threads.add(threading.current_thread())
    pool.hold(data := np.asarray(value))
    return ndarray(data, Device())


def launching(function, launches=1, syncs=0):
    """`function` as work for the device."""

    @functools.wraps(function, ["__name__"], [])
    def run(*args, **options):
        args, options = unwrap(args), {key: unwrap(value) for key, value in options.items()}
        counts["launches"] += launches
        counts["syncs"] += syncs
        with np.errstate(all="ignore"):
            return wrap(function(*args, **options))

    return run


def viewing(function):
    """`function`, which is free unless it has to copy."""

    def run(x, *args, **options):
        result = function(unwrap(x, False), *args, **options)
        if not result.size or np.may_share_memory(result, x.held):
            return ndarray(result, x.device)
        return launching(lambda _: result)(x)

    return run


def synchronize():
    counts["syncs"] += 1
    history.awaited = counts["launches"]


def asnumpy(x):
    synchronize()
    counts["bytes down"] += x.nbytes
    return x.held.copy()


def matmul(a, b):
    if max(a.ndim, b.ndim) > 2:  # the batched product copies what is not in C order
        for each in (a, b):
            if not each.held.flags.c_contiguous:
                counts["launches"] += 1
                counts["bytes transposed"] += each.nbytes
    return launching(np.matmul)(a, b)


def _is_mask(key):
    keys = key if isinstance(key, tuple) else (key,)
    return any(isinstance(each, ndarray) and each.dtype == bool for each in keys)


class ndarray:
    __array_priority__ = 100
    __hash__ = None

    def __init__(self, held, device):
        self.held, self.device = held, device

    shape, ndim, size, dtype, nbytes, flags = (
        property(operator.attrgetter(f"held.{name}"))
        for name in ("shape", "ndim", "size", "dtype", "nbytes", "flags")
    )
    T, mT, real, imag = (
        property(viewing(operator.attrgetter(name))) for name in ("T", "mT", "real", "imag")
    )
    reshape = viewing(np.ndarray.reshape)
    copy = launching(np.ndarray.copy)
    get = asnumpy
    __matmul__ = matmul

    def astype(self, dtype, copy=True):
        if dtype == self.dtype and not copy:
            return self
        return launching(np.ndarray.astype)(self, dtype)

    def __array__(self, *args, **options):
        raise TypeError("Implicit conversion to a NumPy array is not allowed. Please use `.get()`.")

    def __len__(self):
        return len(self.held)

    def __getitem__(self, key):
        keys = key if isinstance(key, tuple) else (key,)
        if any(isinstance(each, ndarray) for each in keys):
            return launching(operator.getitem, syncs=_is_mask(key))(self, key)
        keys = keys if any(each is ... for each in keys) else (*keys, ...)
        return ndarray(self.held[unwrap(keys)], self.device)

    def __setitem__(self, key, value):
        counts["launches"] += 1
        counts["syncs"] += _is_mask(key)
        unwrap(self)[unwrap(key)] = unwrap(value)


def _in_place(name):
    def run(self, other):
        counts["launches"] += 1
        getattr(unwrap(self), name)(unwrap(other))
        return self

    return run


def _read(name):
    return lambda self: getattr(asnumpy(self), name)()


for _name in "add sub mul truediv floordiv mod pow and or xor".split():
    for _form in (f"__{_name}__", f"__r{_name}__"):
        setattr(ndarray, _form, launching(getattr(np.ndarray, _form)))
    setattr(ndarray, f"__i{_name}__", _in_place(f"__i{_name}__"))
for _name in "lt le gt ge eq ne neg abs invert".split():
    setattr(ndarray, f"__{_name}__", launching(getattr(np.ndarray, f"__{_name}__")))
for _name in ("__bool__", "__float__", "__int__", "__complex__"):
    setattr(ndarray, _name, _read(_name))
