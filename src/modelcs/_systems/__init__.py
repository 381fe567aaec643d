"""The first seam: all that solvers may ask about an operator. See `protocol`."""

from .kinds import prepare
from .protocol import Observation, System

__all__ = ["Observation", "System", "prepare"]
