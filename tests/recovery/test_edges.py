"""Huge shapes, other libraries' operators and settings, and readings that do not count."""

import subprocess
import sys
import types

import numpy as np
import pylops
import pytest

import modelcs as mc
from modelcs._backend import HOST, choose
from modelcs._backend.libraries import Jax, Torch
from tests.problems import error

HUGE = """
import resource; resource.setrlimit(resource.RLIMIT_AS, (2**32, 2**32))
import numpy as np, scipy.sparse as sp, modelcs as mc
from scipy.sparse.linalg import LinearOperator
def free(n): return LinearOperator((9, n), lambda x: x[:9], lambda u: np.resize(u, n), dtype=float)
wide, y = np.broadcast_to(np.float32(1), (10**6, 10**5)), np.ones(9)
for call in (
    lambda: mc.interpolate(wide), lambda: mc.denoise(wide), lambda: mc.deconvolve(wide),
    lambda: mc.track(wide), lambda: mc.recover(np.broadcast_to(1.0, (9, 10**9)), y),
    lambda: mc.recover(free(10**11), y), lambda: mc.recover(free(10**8), y),
    lambda: mc.recover(sp.coo_array((9, 10**11)), y),
    lambda: mc.recover(sp.coo_array((10**11, 9)), y),
    lambda: mc.Sparse(10**9, 1).sample(), lambda: mc.CEMD((10**6, 10**5), 1, 1).sample(),
    lambda: mc.operators.banded(10**7, (10**3, 10**6)),
):
    try: call()
    except ValueError as error: print(isinstance(error, MemoryError))
"""


def test_huge_work_is_refused_under_a_cap_on_memory():
    assert subprocess.check_output([sys.executable, "-c", HUGE], text=True).split() == ["True"] * 12


def test_the_dims_of_another_librarys_operator_are_kept_and_obeyed():
    model = mc.CEMD((12, 5), 1, 4)
    A, x = mc.operators.gaussian(30, 60, 0) @ pylops.Identity((12, 5)), model.sample(0)
    y = mc.measure(A, x)
    np.testing.assert_array_equal(mc.measure(A, x, order="F"), y)
    for found in (mc.recover(A, y), mc.recover(A, y, model, order="F")):
        assert error(found.x, x) < 1e-9
    assert error(mc.recover(A, y, shape=(5, 12), order="F").x, x.T) < 1e-9
    for call in (lambda: mc.recover(A, y, mc.CEMD((5, 12), 1, 4)), lambda: mc.measure(A, x.T)):
        with pytest.raises(ValueError, match=r"dims \(12, 5\)"):
            call()


def test_a_nan_of_weight_zero_is_ignored():
    A, x = mc.operators.gaussian(20, 40, 0), mc.Sparse(40, 2).sample(0)
    y = np.where(np.arange(20) == 3, np.nan, A @ x)
    assert error(mc.recover(A, y, weights=np.isfinite(y)).x, x) < 1e-9
    with pytest.raises(ValueError, match="first at index 3"):
        mc.recover(A, y, weights=np.arange(20) != 4)


def test_errors_name_their_cause():
    with pytest.raises(ValueError, match="offset could explain all"):
        mc.recover(np.ones((9, 20)), np.arange(9.0), offset=True)
    with pytest.raises(ValueError, match="time along axis 0, has 2 traces"):
        mc.denoise(np.ones((40, 2)))


def test_torch_keeps_full_precision_and_its_setting():
    torch, seen = pytest.importorskip("torch"), set()
    torch.set_float32_matmul_precision("medium")
    try:
        note = lambda _: seen.add(torch.get_float32_matmul_precision())  # noqa: E731
        mc.recover(torch.eye(9), torch.eye(9)[0], callback=note)
        assert (seen, torch.get_float32_matmul_precision()) == ({"highest"}, "medium")
    finally:
        torch.set_float32_matmul_precision("highest")


def test_jax_keeps_full_precision_and_plans_on_its_own_memory():
    jax = pytest.importorskip("jax")
    device = types.SimpleNamespace(memory_stats=lambda: {"bytes_limit": 90, "bytes_in_use": 20})
    with (backend := Jax("jax", jax.numpy, device)).scope():
        assert (jax.config.jax_default_matmul_precision, backend.free_memory()) == ("highest", 70)


def test_the_host_works_for_mps():
    held = Torch("torch", None, types.SimpleNamespace(type="mps"))
    assert choose(None, held) is HOST
