"""The one way in which kernels are compiled."""

import contextlib
import functools
import hashlib
import pickle
from collections.abc import Callable, Iterator
from importlib import resources
from importlib.resources.abc import Traversable
from typing import Any, TypeVar, cast

import numba
import numpy as np
from numba.core.caching import FunctionCache

F = TypeVar("F", bound=Callable[..., Any])
LOADED: list[Any] = []
"""The signature of each kernel that has been compiled, or read from the cache."""
_UNUSABLE = (OSError, EOFError, pickle.UnpicklingError)


def _code(folder: Traversable) -> Iterator[bytes]:
    for item in sorted(folder.iterdir(), key=lambda item: item.name):
        if item.is_dir():
            yield from _code(item)
        elif item.name.endswith(".py"):
            yield item.read_bytes()


@functools.cache
def _sources() -> str:
    """A digest of all kernels, in every folder, as any of them may be compiled into another."""
    return hashlib.sha256(b"".join(_code(resources.files(__package__)))).hexdigest()


class _KeyedFiles:
    """Numba writes its index first, and reuses the names of files. If it then fails to write the
    code, the index leads to older code. So each file holds its own key too."""

    def __init__(self, files: Any) -> None:
        self._files, self.flush = files, files.flush

    def save(self, key: Any, data: Any) -> None:
        self._files.save(key, (key, data))

    def load(self, key: Any) -> Any:
        found = self._files.load(key)
        return found[1] if found is not None and len(found) == 2 and found[0] == key else None


class _Cache(FunctionCache):  # type: ignore[misc]
    """Numba's cache watches only a kernel's own file, and raises if the disk refuses it."""

    def __init__(self, function: Any) -> None:
        super().__init__(function)
        self._cache_file: Any = _KeyedFiles(self._cache_file)

    def _index_key(self, signature: Any, codegen: Any) -> tuple[Any, ...]:
        return (*super()._index_key(signature, codegen), _sources())

    def load_overload(self, signature: Any, context: Any) -> Any:
        LOADED.append(signature)
        with contextlib.suppress(*_UNUSABLE):
            return super().load_overload(signature, context)
        return None

    def save_overload(self, signature: Any, compiled: Any) -> None:
        with contextlib.suppress(*_UNUSABLE):
            super().save_overload(signature, compiled)


def _compile(function: F, **options: Any) -> F:
    compiled = numba.njit(nogil=True, error_model="numpy", no_cfunc_wrapper=True, **options)(
        function
    )
    with contextlib.suppress(RuntimeError, OSError):  # there is no folder to write a cache to
        compiled._cache = _Cache(function)  # noqa: SLF001
    return cast(F, compiled)


def kernel(function: F) -> F:
    """Compile on first use, release the GIL, and cache on disk where that is possible."""
    return _compile(function)


def vector_kernel(function: F) -> F:
    """Like `kernel`, for finite input only: sums may be reordered so that loops vectorise."""
    return _compile(function, fastmath={"reassoc", "contract", "nnan", "nsz", "arcp"})


def lean_kernel(function: F) -> F:
    """A `kernel` that allocates nothing. Without reference counts it compiles twice as fast."""
    return _compile(function, _nrt=False)


def helper(function: F) -> F:
    """A `lean_kernel` that only other kernels call."""
    options = {"no_cpython_wrapper": True, "no_cfunc_wrapper": True, "_nrt": False}
    return cast(F, numba.njit(error_model="numpy", **options)(function))


# A kernel is compiled anew for each constant that it is passed. This hides that one is constant.
variable = cast(Callable[[Any], int], np.int64)


def inlined(function: F) -> F:
    """A small helper whose body becomes part of each kernel that calls it."""
    return cast(F, numba.njit(inline="always")(function))
