"""Handing a linear map to the user, without importing SciPy before it is needed."""

from typing import TYPE_CHECKING

from .._operators.base import LinearMap

if TYPE_CHECKING:
    from .._operators.public import Operator


def public(linear_map: LinearMap) -> "Operator":
    """The map as an `Operator`."""
    from .._operators.public import Operator

    return Operator(linear_map)
