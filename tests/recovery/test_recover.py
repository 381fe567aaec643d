"""The driver: stopping, the verdict, callbacks and results."""

import os
import shutil
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest

import modelcs as mc
from tests.problems import GREEDY, SOLVERS, easy, error


def test_result():
    A, x, model = easy()
    y = mc.measure(A, x, 30, 0)
    result = mc.recover(A, y, model, "am-iht")
    assert len(result.residuals) == result.iterations
    assert np.linalg.norm(y - A @ result.x.ravel()) == pytest.approx(result.residuals.min())
    assert (result.status, result.converged, result.solver) == ("stalled", False, "am-iht")
    assert "noise=" in result.status.message
    assert set(result.timings) == {"products", "oracles", "transfers"}
    assert min(result.timings["products"], result.timings["oracles"]) > 0
    assert len(repr(result)) < 120


@pytest.mark.parametrize("solver", SOLVERS)
def test_error_grows_in_proportion_to_the_noise(solver):
    A, x, model = easy(m=120)
    noise = np.random.default_rng(1).standard_normal(120) / np.sqrt(120)
    for level in (1e-5, 1e-4, 1e-3, 1e-2, 1e-1):
        result = mc.recover(A, A @ x.ravel() + level * noise, model, solver, noise=level)
        assert 0.1 * level < np.linalg.norm(result.x - x) < 0.8 * level
        assert result.converged


@pytest.mark.parametrize("solver", SOLVERS)
@pytest.mark.parametrize("m", [6, 12, 13, 15])
@pytest.mark.filterwarnings("ignore:too few", "ignore:the result fits")
def test_no_failure_is_called_converged(solver, m):
    for seed, noise in ((0, None), (1, 0.3)):
        A, x, model = easy(seed, m, np.float32)
        result = mc.recover(A, A @ x.ravel(), model, solver, noise=noise, max_iter=60)
        assert result.converged == (error(result.x, x) < 1e-3)


def test_repeated_rows_are_not_more_measurements():
    A, x, model = easy(m=12)
    A = np.tile(A, (6, 1))
    assert mc.recover(A, A @ x.ravel(), model, "htp").status == "underdetermined"


def test_too_few_measurements_warn():
    A, x, model = easy(m=12)
    with pytest.warns(UserWarning, match="too few measurements: 12 .* 12 free"):
        assert mc.recover(A, A @ x.ravel(), model, "htp").status == "underdetermined"


def test_callback_limits_and_restart(capsys):
    A, x, model = easy()
    y, seen = A @ x.ravel(), []

    def watch(state):
        seen.append((state.iteration, state.x.shape))
        return state.iteration == 3

    assert mc.recover(A, y, model, "am-iht", callback=watch, progress=True).status == "stopped"
    assert seen == [(i, model.shape) for i in (1, 2, 3)]
    assert "3 iterations" in capsys.readouterr().err
    short = mc.recover(A, y, model, "am-iht", max_iter=4)
    assert (short.status, short.iterations) == ("max_iter", 4)
    assert mc.recover(A, y, model, "am-iht", x0=short.x).residuals[0] < short.residuals[-1]
    loose = mc.recover(A, y, model, "am-iht", tol=1e-3)
    assert loose.converged
    assert loose.residuals[-1] <= 1e-3 * np.linalg.norm(y) < loose.residuals[-2]


def test_divergence_is_reported():
    A, x, model = easy()
    with pytest.warns(UserWarning, match="worse than zeros") as said:
        result = mc.recover(A, A @ x.ravel(), model, mc.ModelIHT(step=1e3))
    assert len(said) == 1  # it is huge too, but not because columns cancel
    assert result.status == "diverged"
    assert np.isfinite(result.x).all()


@pytest.mark.parametrize("solver", GREEDY)
def test_iterating_long_after_convergence(solver):
    A, x, model = easy()
    result = mc.recover(mc.operators.random_dct(96, x.size, 0), np.zeros(96), model, solver)
    assert result.converged
    assert not result.x.any()
    result = mc.recover(A, A @ x.ravel(), model, solver, tol=0, max_iter=150)
    assert (result.iterations, result.converged) == (150, True)
    assert error(result.x, x) < 1e-12


def test_calls_from_threads_equal_calls_in_turn():
    A, _, model = easy(m=40)
    ys = [mc.measure(A, model.sample(seed), 30, seed) for seed in range(6)]
    with ThreadPoolExecutor(6) as pool:
        together = list(pool.map(lambda y: mc.recover(A, y, model).x, ys))
    np.testing.assert_array_equal(together, [mc.recover(A, y, model).x for y in ys])


class OneRow(mc.Model):
    shape, k = (32, 6), 6

    def project(self, x, p=2):
        weights = np.sum(np.abs(x) ** p, axis=1, keepdims=True)
        support = np.broadcast_to(np.arange(32)[:, None] == np.argmax(weights), self.shape)
        return mc.Projection(x * support, support, weights.max())


@pytest.mark.parametrize("solver", SOLVERS)
def test_a_users_model_needs_only_shape_k_and_project(solver):
    model, A = OneRow(), easy()[0]
    x = model.sample(0)
    assert model.contains(x != 0)
    assert error(mc.recover(A, A @ x.ravel(), model, solver).x, x) < 1e-8


def test_a_batch_that_runs_out_of_memory_is_split(monkeypatch):
    A, _, model = easy()
    X = np.stack([model.sample(seed).ravel() for seed in range(9)], axis=1)
    product, widths = mc._operators.dense.Dense._adjoint_times, set()

    def limited(self, u):
        widths.add(len(u))
        if 2 < len(u) < 6:  # the parts of this batch, but not the probes of A
            raise MemoryError
        return product(self, u)

    monkeypatch.setattr("modelcs._recovery.run.cores", lambda: 2)
    monkeypatch.setattr(mc._operators.dense.Dense, "_adjoint_times", limited)
    results = mc.recover_batch(A, A @ X, model, "htp")
    np.testing.assert_allclose([result.x.ravel() for result in results], X.T, atol=1e-9)
    assert max(widths) > 2


def test_import_loads_nothing_heavy():
    code = "import sys, modelcs; print({'cupy', 'numba', 'matplotlib', 'dask'} & set(sys.modules))"
    assert subprocess.check_output([sys.executable, "-c", code], text=True).strip() == "set()"


def test_an_install_that_cannot_keep_a_cache(tmp_path):
    shutil.copytree(mc.__path__[0], tmp_path / "modelcs", ignore=shutil.ignore_patterns("__py*"))
    kernels = tmp_path / "modelcs" / "_kernels"
    (kernels / "projections" / "__pycache__").touch()  # a file blocks even root
    nowhere = dict.fromkeys(("HOME", "XDG_CACHE_HOME", "NUMBA_CACHE_DIR"), f"{os.devnull}/x")
    code = "import modelcs as mc; print(mc.__file__, mc.Separated(3, 1, 1).project([1, 3, 2]).x)"
    output = subprocess.check_output(
        [sys.executable, "-c", code], cwd=tmp_path, env=os.environ | nowhere, text=True
    )
    assert output.startswith(str(tmp_path))
    assert "[0. 3. 0.]" in output
