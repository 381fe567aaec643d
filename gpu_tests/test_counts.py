"""Launches, synchronisations and bytes, which only the stand-in for CuPy can count."""

import itertools
import os
import re
import subprocess
import sys
import threading

import numpy as np
import pytest
import scipy.sparse

import modelcs as mc
from modelcs._operators.adapt import as_map
from modelcs._problem.history import History
from modelcs._solvers import loop
from tests.problems import error
from tests.seismic import WAVELET, convolved, events, noisy, reflectors
from tests.simulate.studies import sweep

cupy = pytest.importorskip("cupy", reason="CuPy is not installed")
pytestmark = [
    pytest.mark.skipif(not hasattr(cupy, "counts"), reason="this is the real CuPy"),
    pytest.mark.filterwarnings("ignore:the result"),
]

MODEL = mc.CEMD((48, 12), 3, 36)
# The table of docs/gpu.md: synchronisations and launches in an iteration, at most.
LIMITS = {
    "message-passing": (3, 200),
    "sparse-bayes": (3, 1400),
    "htp": (3, 200),
    "model-iht": (4, 200),
    "am-iht-rip1": (3, 200),
    "am-iht": (5, 200),
    "am-cosamp": (5, 200),
    "model-cosamp": (5, 200),
}


def operator(kind, place, m=120):
    rng = np.random.default_rng(0)
    if kind == "dense":
        return place(mc.operators.gaussian(m, MODEL.size, rng))
    if kind == "per column":
        return mc.operators.per_column(place(rng.standard_normal((12, 9, 48))))
    if kind == "blur":
        return mc.operators.convolution(np.hanning(9), MODEL.shape)
    return getattr(mc.operators, kind)(m, MODEL.size, *([5] * (kind == "expander")), rng)


def iterations(A, Y, solver, model=MODEL, **options):
    """The counts in each iteration but the first of a solver, which also prepares it."""
    seen, record, endings = [], History.record, loop.endings

    def note(*given):
        record(*given)
        seen.append(cupy.counts.copy())

    def mark(scores, lowest, rule):
        if len(lowest) == 1:
            seen.insert(-1, None)
        return endings(scores, lowest, rule)

    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(History, "record", note)
        patch.setattr(loop, "endings", mark)
        mc.recover_batch(A, Y, model, solver, **options)
    return [after - before for before, after in itertools.pairwise(seen) if before and after]


def measured(A, place, signals=1, snr_db=25):
    return cupy.stack([mc.measure(A, place(MODEL.sample(9)), snr_db, 0)] * signals, axis=1)


KINDS = ["dense", "random_dct", "per column", "expander", "blur"]


@pytest.mark.parametrize(
    ("solver", "kind"),
    [(s, kind) for s in LIMITS for kind in (["expander"] if "rip1" in s else KINDS)],
)
def test_an_iteration(solver, kind, place):
    A, (syncs, launches) = operator(kind, place), LIMITS[solver]
    steps = iterations(A, measured(A, place), solver, max_iter=None if syncs == 3 else 5)
    assert 0 < max(step["syncs"] for step in steps) <= syncs
    assert max(step["launches"] for step in steps) <= launches
    # The oracles' inputs; or the smoother's, and the sums from which the prior learns.
    arrays, rest = (1, 14_000) if solver == "message-passing" else (2, 1024)
    assert max(step["bytes down"] for step in steps) <= arrays * 8 * MODEL.size + rest
    assert not cupy.counts["slow routes"]


@pytest.fixture(autouse=True)
def _from_zero():
    cupy.counts.clear()


def test_the_stand_in_sees_what_the_array_api_hides(place):
    import array_api_compat.cupy as xp

    x = place(np.arange(4.0))
    xp.clip(x, 1.0, 2.0)
    assert cupy.counts["syncs"] >= 2
    for misuse in (np.asarray, lambda x: x + np.ones(4)):
        with pytest.raises(TypeError):
            misuse(x)
    with cupy.cuda.Device(1), pytest.raises(ValueError, match="current"):
        x + 1


@pytest.mark.parametrize("kind", KINDS[:3])
@pytest.mark.parametrize("solver", ["htp", "message-passing", "sparse-bayes"])
def test_a_batch_costs_what_one_signal_does(solver, kind, place):
    A = operator(kind, place)
    one, two, many = (
        iterations(A, measured(A, place, t), solver, max_iter=3)[-1] for t in (1, 2, 8)
    )
    assert many["syncs"] == one["syncs"]
    # An index for each signal takes a few more launches than one for all.
    assert many["launches"] == two["launches"] <= 1.1 * one["launches"] + 4


@pytest.mark.parametrize("kind", ["no model", "paths", "own masks"])
def test_a_large_batch_shares_its_launches_and_synchronisations(kind, place):
    rng, count = np.random.default_rng(0), 2000 if kind == "no model" else 400
    model = mc.CEMD((32, 8), 1, 6) if kind == "paths" else mc.Sparse(256, 6)
    A = rng.standard_normal((64, 256))
    X = np.stack([model.sample(rng).ravel() for _ in range(count)], axis=1)
    Y = A @ X + 0.03 * (A @ X).std(axis=0) * rng.standard_normal((64, count))
    weights = 1.0 * (rng.random(Y.shape) < 0.9) if kind == "own masks" else None
    given = place(A), place(Y), None if kind == "no model" else model
    cupy.counts.clear()
    results = mc.recover_batch(*given, weights=weights)
    assert cupy.counts["launches"] <= 8 * 2000
    assert cupy.counts["syncs"] <= 0.2 * 2000
    assert error(np.stack([place.get(each.x).ravel() for each in results], axis=1), X) < 0.02


def test_the_search_over_columns(place):
    A = mc.operators.per_column(place(np.random.default_rng(0).standard_normal((12, 7, 48))))
    steps = iterations(A, measured(A, place, snr_db=None), "message-passing")
    assert max(step["syncs"] for step in steps) <= 3
    assert not cupy.counts["slow routes"]


def test_wide_supports_in_a_batch(place):
    model, A = mc.Sparse(1200, 270), mc.operators.gaussian(900, 1200, 0)
    X = np.stack([model.sample(seed + 1) for seed in range(4)], axis=1)
    results = mc.recover_batch(place(A), place(A @ X), model, "htp")
    assert error(np.stack([place.get(result.x) for result in results], axis=1), X) < 1e-9
    assert not cupy.counts["slow routes"]


def test_message_passing_never_copies_the_eigenvectors(place):
    A = operator("dense", place, m=400)
    steps = iterations(A, measured(A, place), "message-passing", max_iter=3)
    assert steps[-1]["bytes transposed"] < 8 * 400**2 / 2


@pytest.mark.parametrize("job", ["interpolate", "deconvolve"])
def test_more_windows_cost_no_more_launches(job, place, monkeypatch):
    def launches(samples, traces):
        if job == "interpolate":
            data, rest = events((samples, traces)) * (np.arange(traces) % 2), ()
        else:
            data, rest = noisy(convolved(reflectors(0, (samples, traces))), 20), (WAVELET,)
        cupy.counts.clear()
        found = getattr(mc, job)(place(data), *rest)
        assert error(place.get(found.x), getattr(mc, job)(data, *rest).x) < 0.01
        return cupy.counts["launches"]

    monkeypatch.setattr("modelcs._sections.deconvolve._BLOCK", 2**14)  # two of the host's blocks
    assert launches(256, 200 if job == "interpolate" else 96) < 1.02 * launches(128, 24)


def test_an_iteration_on_pictures(place):
    x = place(np.add.outer(np.sin(np.arange(24)), np.arange(24) / 8))
    A = mc.operators.random_dct(200, 24 * 24, 0)
    Y = cupy.stack([mc.measure(A, x, 30, seed) for seed in (0, 1)], axis=1)
    steps = iterations(A, Y, "auto", mc.Image((24, 24)))
    assert len(steps) > 40
    assert max(step["syncs"] for step in steps) <= 3
    assert not cupy.counts["slow routes"]


def test_a_sweep_shares_its_launches_among_trials():
    model = mc.CEMD((100, 10), 2, 20)
    result = sweep(100, "auto", model, trials=256, backend="cupy")
    assert cupy.counts["launches"] <= 60 * 256
    assert {(r["backend"], r["error"] < 1e-9) for r in result.records} == {("cupy", True)}


@pytest.mark.parametrize("solver", ["auto", "sparse-bayes"])
def test_a_call_launches_from_its_own_thread_and_leaves_nothing_queued(solver, place):
    A = operator("dense", place)
    Y = measured(A, place, 3)
    cupy.history.threads.clear()
    mc.recover_batch(A, Y, MODEL, solver)
    assert cupy.history.threads == {threading.current_thread()}
    assert cupy.history.awaited == cupy.counts["launches"]


def test_sparse_bayes_inverts_a_large_matrix_by_itself(place):
    model, A = mc.Sparse(900, 150), mc.operators.gaussian(600, 900, 0)
    mc.recover(place(A), place(mc.measure(A, model.sample(1))), model, "sparse-bayes", max_iter=4)
    assert not cupy.counts["slow routes"]


def test_dense_rows_and_columns_do_not_swell_a_sparse_matrix(place):
    A = scipy.sparse.random_array((2000, 3000), density=0.002, random_state=0).tolil()
    A[5], A[:, 7] = 1, 2
    A, x, u = A.tocsr(), place(np.arange(3000.0)[None]), place(np.arange(2000.0)[None])
    cupy.counts.clear()
    linear_map = as_map(A)
    assert error(place.get(linear_map.forward(x))[0], A @ np.arange(3000)) < 1e-12
    assert error(place.get(linear_map.adjoint(u))[0], np.arange(2000) @ A) < 1e-12
    assert cupy.counts["bytes up"] <= 4 * (A.data.nbytes + A.indices.nbytes + A.indptr.nbytes)


DRIVER = """
import sys, warnings, cupy, modelcs as mc
with warnings.catch_warnings(record=True) as seen:
    result = mc.simulate.sweep(mc.Sparse(32, 1), 16, "htp", trials=4, backend="auto")
assert not cupy.history.contexts
print({record["backend"] for record in result.records}, *(each.message for each in seen))
"""


@pytest.mark.parametrize(
    ("busy", "printed"),
    [("0", r"{'cupy'} GPUs \[0\] .* the others"), ("0,1", r"{'numpy'} GPUs .* the CPU")],
)
def test_a_sweeps_driver_claims_no_gpu_and_says_which_are_busy(busy, printed):
    environment = os.environ | {"STAND_IN_BUSY_GPUS": busy}
    output = subprocess.check_output([sys.executable, "-c", DRIVER], env=environment, text=True)
    assert re.match(printed, output)


def test_auto_leaves_another_librarys_arrays_on_their_accelerator():
    import array_api_strict

    from modelcs._backend import backend_of, choose

    held = backend_of(array_api_strict.ones(1, device=array_api_strict.Device("device1")))
    assert choose("auto", held) == held


def test_an_adjoint_that_needs_numpy_goes_through_the_host():
    matrix, x = np.random.default_rng(0).standard_normal((30, 60)), mc.Sparse(60, 3).sample(0)

    class Half:
        shape = matrix.shape

        def matvec(self, v):
            return (cupy.asarray(matrix) if isinstance(v, cupy.ndarray) else matrix) @ v

        def rmatvec(self, u):
            return np.asarray(u) @ matrix

    assert error(cupy.asnumpy(mc.recover(Half(), cupy.asarray(matrix @ x)).x), x) < 1e-9


@pytest.mark.parametrize("shape", [(48, 64), (16, 16, 3), (128,)], ids=str)
def test_bands_and_dense_signals_agree_with_the_host(shape):
    if len(shape) == 2:
        model = mc.CEMD(shape, 2, 128)
        A, x = mc.operators.banded(230, shape, rng=0), model.sample(0)
    else:
        model, x = mc.Image(shape), np.cos(np.indices(shape).sum(axis=0) / 9)
        A = mc.operators.random_dct(x.size // 2, x.size, 0)
    y = mc.measure(A, x)
    assert error(mc.recover(A, y, model, backend="cupy").x, mc.recover(A, y, model).x) < 0.01
