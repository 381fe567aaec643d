"""The operator and solver suites, with CuPy as their `place`."""

from tests.operators.test_operators import *  # noqa: F403
from tests.recovery.test_stacks import test_a_stack_on_a_device  # noqa: F401
from tests.solvers.test_grid import *  # noqa: F403
