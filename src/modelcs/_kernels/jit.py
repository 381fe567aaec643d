"""The one way in which kernels are compiled."""

from collections.abc import Callable
from typing import Any, TypeVar, cast

import numba

F = TypeVar("F", bound=Callable[..., Any])


def _compile(function: F, **options: Any) -> F:
    options |= {"nogil": True, "error_model": "numpy"}
    try:
        return cast(F, numba.njit(cache=True, **options)(function))
    except RuntimeError:  # Numba found no folder that it may write its cache to
        return cast(F, numba.njit(**options)(function))


def kernel(function: F) -> F:
    """Compile on first use, release the GIL, and cache on disk where that is possible."""
    return _compile(function)


def vector_kernel(function: F) -> F:
    """Like `kernel`, for finite input only: sums may be reordered so that loops vectorise."""
    return _compile(function, fastmath={"reassoc", "contract", "nnan", "nsz", "arcp"})


def inlined(function: F) -> F:
    """A small helper whose body becomes part of each kernel that calls it."""
    return cast(F, numba.njit(inline="always")(function))
