import os

import pytest

from modelcs._backend import probe_gpu
from tests.arrays import make_place


@pytest.fixture(autouse=True)
def _gpu():
    if not (gpu := probe_gpu()).works:
        stop = pytest.fail if os.environ.get("MODELCS_REQUIRE_GPU") == "1" else pytest.skip
        stop(f"no GPU: {gpu.detail}")


@pytest.fixture
def place():
    return make_place("cupy")
