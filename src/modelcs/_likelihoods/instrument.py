"""What the public likelihoods have in common."""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from .._backend import HOST, as_numbers, to_host
from .._operators.base import LinearMap
from .sensor import Sensor

Arrange = Callable[[str, NDArray[Any]], NDArray[Any]]
"""From an argument's name, and one number or one for each reading, to (1 or readings,)."""


class Instrument(NamedTuple):
    """What the engine needs of one. Arrays are on the host, with readings along the last axis."""

    sensor: Callable[[NDArray[Any], NDArray[np.bool_], Arrange], Sensor]
    """From y, and which of its readings are used. It refuses those that it could not have given."""
    read: Callable[[NDArray[Any], np.random.Generator, Arrange], NDArray[Any]]
    """From z plus noise to y."""


class Described:
    """The base of `Quantized`, `Clipped` and `Poisson`, which are frozen dataclasses."""

    def _sensor(self, y: NDArray[Any], is_read: NDArray[np.bool_], arrange: Arrange) -> Sensor:
        raise NotImplementedError

    def _read(self, z: NDArray[Any], rng: np.random.Generator, arrange: Arrange) -> NDArray[Any]:
        raise NotImplementedError


def instrument_of(likelihood: Any) -> Instrument:
    """Check a `likelihood` argument."""
    if not isinstance(likelihood, Described):
        raise TypeError(
            "likelihood must be None, or one of modelcs.likelihoods such as Quantized([0]), "
            f"Clipped(-1, 1) or Poisson(); got {likelihood!r}"
        )
    return Instrument(likelihood._sensor, likelihood._read)  # noqa: SLF001


def arranger(A: LinearMap, places: NDArray[Any]) -> Arrange:
    """For a y that holds the readings `places` of A."""

    def arrange(name: str, values: NDArray[Any]) -> NDArray[Any]:
        if values.shape == places.shape:
            return values.ravel()[np.argsort(places.ravel())]
        if values.shape == A.output_shape:
            return to_host(A.flat_output(HOST.upload(values[None])))[0]
        if values.shape not in ((), A.shape[:1]):
            raise ValueError(
                f"{name} must be one number, or one for each of the {A.shape[0]} readings; "
                f"got the shape {values.shape}"
            )
        return values.reshape(-1)

    return arrange


def real_array(name: str, values: Any) -> NDArray[np.float64]:
    """An argument as a private, read-only array of finite numbers."""
    found = to_host(as_numbers(name, values)[0])
    if np.iscomplexobj(found):
        raise ValueError(f"{name} must be real; a complex reading's two parts share them")
    found = np.array(found, float)
    found.flags.writeable = False
    return found


def refuse(is_bad: NDArray[np.bool_], y: NDArray[Any], what: str, mend: str) -> None:
    """Raise an error if any readings are bad."""
    if is_bad.any():
        count, first = np.count_nonzero(is_bad), np.broadcast_to(y, is_bad.shape)[is_bad][0]
        raise ValueError(f"{count} of the readings {what}, such as {first:g}; {mend}")
