import gc
import os
import sys
import types

# Before any library starts its threads: the suite runs one process on each core.
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
os.environ.setdefault("MPLBACKEND", "agg")
os.environ.setdefault("JAX_NUM_CPU_DEVICES", "2")
os.environ.setdefault("JAX_DISABLE_MOST_OPTIMIZATIONS", "1")

import pytest

from .arrays import NAMES, make_place

gc.set_threshold(100_000)  # or a twentieth of the time goes to searching the compilers' objects


@pytest.fixture(params=NAMES)
def place(request):
    return make_place(request.param)


@pytest.fixture(autouse=True)
def no_figure_stays_open():
    """Matplotlib warns at twenty, in whichever test comes then."""
    yield
    if pyplot := sys.modules.get("matplotlib.pyplot"):
        pyplot.close("all")


def pytest_collection_modifyitems(items):
    """Thin out a grid: `@pytest.mark.where(rule)` keeps the parameters that `rule` accepts."""

    def is_wanted(item):
        given = {"place": "cupy"} | getattr(getattr(item, "callspec", None), "params", {})
        return all(
            mark.args[0](types.SimpleNamespace(**given)) for mark in item.iter_markers("where")
        )

    items[:] = filter(is_wanted, items)
