"""Lazy properties of an object that threads share, and that has a `lock`."""

from collections.abc import Callable
from typing import Any, Generic, TypeVar

T = TypeVar("T")


class once(Generic[T]):
    """A property that is worked out at most once, even if several threads ask for it."""

    def __init__(self, compute: Callable[[Any], T]) -> None:
        self._compute, self.__doc__ = compute, compute.__doc__

    def __get__(self, holder: Any, owner: type) -> T:
        known, name = vars(holder), self._compute.__name__
        with holder.lock:
            if name not in known:
                known[name] = self._compute(holder)
            return known[name]
