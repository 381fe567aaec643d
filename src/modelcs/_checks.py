"""Checks of scalar arguments. Each error names the argument, what came and what would work."""

import math
import numbers
from collections.abc import Collection
from typing import Any, TypeAlias

import numpy as np

Seed: TypeAlias = int | np.integer[Any] | np.random.Generator | np.random.SeedSequence | None


def _number(name: str, value: Any, wanted: str) -> Any:
    if isinstance(value, np.ndarray) and value.size == 1:  # as scipy.io.loadmat gives scalars
        value = value.item()
    if isinstance(value, bool) or not isinstance(value, numbers.Real):
        raise TypeError(f"{name} must be {wanted}, got {value!r}")
    return value


def whole(name: str, value: Any, low: int = 0, high: int | None = None, why: str = "") -> int:
    """An integer in [low, high], which may come as a NumPy integer or a whole float."""
    span = f"of at least {low}" if high is None else f"from {low} to {high}"
    wanted = f"a whole number {span}{f' ({why})' if why else ''}"
    value = _number(name, value, wanted)
    is_whole = isinstance(value, numbers.Integral) or float(value).is_integer()
    if not is_whole or value < low or (high is not None and value > high):
        raise ValueError(f"{name} must be {wanted}, got {value}")
    return int(value)


def real(
    name: str,
    value: Any,
    *,
    least: float = -math.inf,
    above: float = -math.inf,
    most: float = math.inf,
    below: float = math.inf,
) -> float:
    """A finite number within the given limits."""
    limits = {"at least": least, "above": above, "at most": most, "below": below}
    span = " and ".join(f"{word} {at:g}" for word, at in limits.items() if math.isfinite(at))
    wanted = f"a finite number{', ' if span else ''}{span}"
    value = _number(name, value, wanted)
    if not (least <= value <= most and above < value < below):
        raise ValueError(f"{name} must be {wanted}, got {value}")
    return float(value)


def dimensions(name: str, value: Any, ndim: Collection[int] = range(1, 17)) -> tuple[int, ...]:
    """A shape, as a tuple of positive integers. A lone number is a 1-D shape."""
    sizes = tuple(value) if np.iterable(value) else (value,)
    if len(sizes) not in ndim:
        count = " or ".join(map(str, ndim)) if len(ndim) <= 2 else f"1 to {max(ndim)}"
        raise ValueError(f"{name} must have {count} dimensions, got {value!r}")
    result = tuple(whole(f"each entry of {name}", size, 1) for size in sizes)
    if math.prod(result) >= 2**48:
        raise ValueError(f"{name} must have fewer than 2**48 entries, got {result}")
    return result


def one_of(name: str, value: Any, options: Collection[str]) -> str:
    """One of a few names."""
    if not isinstance(value, str) or value not in options:
        error = ValueError if isinstance(value, str) else TypeError
        raise error(f"{name} must be one of {', '.join(map(repr, options))}; got {value!r}")
    return value


def generator(rng: Seed) -> np.random.Generator:
    """The generator for an `rng=` argument."""
    if rng is None or isinstance(rng, np.random.Generator | np.random.SeedSequence):
        return np.random.default_rng(rng)
    if np.iterable(rng) and not isinstance(rng, str):
        return np.random.default_rng([whole("rng", part) for part in rng])
    return np.random.default_rng(whole("rng", rng, why="or a numpy.random.Generator"))


def store(instance: Any, **fields: Any) -> None:
    """Put checked values on a frozen dataclass."""
    for name, value in fields.items():
        object.__setattr__(instance, name, value)
