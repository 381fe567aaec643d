"""Operators made ready for solvers. `protocol` has the interface, and `kinds` picks among them."""

from .kinds import prepare, prepare_for_products
from .protocol import Observation, System

__all__ = ["Observation", "System", "prepare", "prepare_for_products"]
