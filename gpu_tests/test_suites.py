"""The operator and solver suites, with CuPy as their `place`."""

from tests.operators.test_operators import *  # noqa: F403
from tests.solvers.test_grid import *  # noqa: F403
