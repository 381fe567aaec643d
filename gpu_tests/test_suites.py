"""The operator and solver suites, with CuPy as their `place`."""

from tests.test_operators import *  # noqa: F403
from tests.test_solvers import *  # noqa: F403
