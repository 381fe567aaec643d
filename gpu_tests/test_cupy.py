"""What needs CuPy, or its stand-in."""

import os

import numpy as np
import pytest
import scipy.sparse

import modelcs as mc
from modelcs._backend import backend_of
from tests.problems import easy, error
from tests.seismic import WAVELET, convolved, noisy, reflectors


@pytest.mark.parametrize("backend", ["cupy", "auto"])
def test_host_inputs_run_on_the_gpu(backend):
    A, x, model = easy()
    result = mc.recover(A, A @ x.ravel(), model, backend=backend)
    assert (result.backend, type(result.x)) == ("cupy", np.ndarray)
    assert error(result.x, x) < 1e-8


@pytest.mark.parametrize("kind", ["csr", "csc", "coo"])
@pytest.mark.parametrize("solver", ["auto", "am-iht-rip1"])
def test_sparse_matrices(place, kind, solver):
    import cupyx.scipy.sparse

    _, x, model = easy()
    dense = np.asarray(mc.operators.expander(150, x.size, 7, 0))
    A = cupyx.scipy.sparse.csr_matrix(scipy.sparse.csr_matrix(dense)).asformat(kind)
    assert error(place.get(mc.recover(A, place(dense @ x.ravel()), model, solver).x), x) < 1e-8


def test_a_second_gpu(place):
    import cupy

    if cupy.cuda.runtime.getDeviceCount() < 2:
        pytest.skip("there is only one GPU")
    A, x, model = easy()
    with cupy.cuda.Device(1):
        matrix, Y = place(A), place(np.tile(A @ x.reshape(-1, 1), 3))
        y = Y[:, 0].copy()
    for result in (mc.recover(matrix, y, model), *mc.recover_batch(matrix, Y, model)):
        assert result.x.device.id == 1
        assert error(place.get(result.x), x) < 1e-8
    assert cupy.cuda.Device().id == 0


@pytest.mark.parametrize("solver", ["auto", "sparse-bayes"])
@pytest.mark.parametrize("kind", ["dense", "per column", "blur"])
def test_every_option_stays_on_the_arrays_gpu(kind, solver, place):
    import cupy

    if cupy.cuda.runtime.getDeviceCount() < 2:
        pytest.skip("there is only one GPU")
    (A, x, model), rng = easy(), np.random.default_rng(0)
    entries = {"dense": A, "per column": rng.normal(size=(x.shape[1], 20, len(x))), "blur": [1, 3]}
    with cupy.cuda.Device(1):
        given, signal = place(entries[kind]), place(np.abs(x))
    if kind != "dense":
        blur = kind == "blur"
        given = mc.operators.convolution(given, x.shape) if blur else mc.operators.per_column(given)
    options = {"holdout": 0.1, "offset": True, "values": "nonnegative", "x0": signal}
    result = mc.recover(given, mc.measure(given, signal, 60, 0), model, solver, **options)
    assert result.x.device.id == model.project(signal).x.device.id == 1
    assert error(place.get(result.x), np.abs(x)) < 0.01


def test_the_other_jobs_stay_on_the_arrays_gpu(place):
    import cupy

    data = noisy(convolved(reflectors(0, (64, 20), 2)), 30)
    with cupy.cuda.Device(last := cupy.cuda.runtime.getDeviceCount() - 1):
        whole, sparse = place(data), place(data * (np.arange(20) != 7))
    for found in (mc.interpolate(sparse).x, mc.deconvolve(whole, WAVELET).x, mc.track(whole).rows):
        assert found.device.id == last


def test_a_batch_that_runs_out_of_memory_is_split(place):
    import cupy

    model, A = mc.Sparse(2**14, 8), mc.operators.random_dct(256, 2**14, 0)
    X = np.stack([model.sample(seed) for seed in range(64)], axis=1)
    Y, pool = place(A @ X), cupy.get_default_memory_pool()
    pool.free_all_blocks()
    pool.set_limit(size=pool.used_bytes() + 4 * X.nbytes)  # the results take a quarter of this
    try:
        results = mc.recover_batch(A, Y, model, "htp")
    finally:
        pool.set_limit(size=0)
    assert error(np.stack([place.get(result.x) for result in results], axis=1), X) < 1e-8


@pytest.mark.parametrize("backend", ["cupy", "auto"])
def test_a_sweep_has_one_process_for_each_gpu(backend, tmp_path):
    import cupy

    model, log = mc.Sparse(32, 1), tmp_path / "log"

    def draw(rng):
        with log.open("a") as file:
            print(os.getpid(), cupy.cuda.Device().id, file=file)
        return model.sample(rng)

    result = mc.simulate.sweep(model, 16, "htp", trials=20, signal=draw, backend=backend)
    assert result.success_rates()[0]["rate"] == 1
    gpus = sorted(int(line.split()[1]) for line in set(log.read_text().splitlines()))
    assert gpus == list(range(cupy.cuda.runtime.getDeviceCount()))


@pytest.mark.parametrize("job", ["interpolate", "deconvolve"])
def test_a_section_that_does_not_fit_is_split(job, place, monkeypatch):
    import cupy

    x = reflectors(0, (256, 120))
    data = noisy(convolved(x), 25).astype("f4")
    given = (place(data), np.arange(120) % 3 == 1 if job == "interpolate" else WAVELET)
    whole, pool = place.get(getattr(mc, job)(*given).x), cupy.get_default_memory_pool()
    pool.free_all_blocks()
    pool.set_limit(size=pool.used_bytes() + 12 * 2**20)
    try:
        assert backend_of(given[0]).free_memory() <= 12 * 2**20
        # As if another program had taken the memory since it was counted.
        monkeypatch.setattr(type(backend_of(given[0])), "free_memory", lambda _: 2**33)
        found = getattr(mc, job)(*given)
    finally:
        pool.set_limit(size=0)
    assert error(place.get(found.x), whole) < 0.02
