"""Solvers, operators and models on every backend, against the true signal."""

import numpy as np
import pytest
import scipy.sparse
from scipy.sparse.linalg import aslinearoperator

import modelcs as mc
from modelcs import operators
from tests.problems import SOLVERS, easy, error, layers

KINDS = {
    "sparse": lambda A: scipy.sparse.csr_array(A * (np.abs(A) > 0.08)),
    "matrix-free": aslinearoperator,
    "masks": lambda A: A > 0,
    "expander": lambda A: operators.expander(*A.shape, 5, 0),
    "dct": lambda A: operators.random_dct(*A.shape, 0),
    "fourier": lambda A: operators.random_fourier(*A.shape, 0),
    "per-column": lambda A: operators.per_column(A[:, :32].reshape(6, 16, 32)),
}
MODELS = [
    mc.Sparse((32, 6), 8),
    mc.Blocks((32, 6), (2, 3), 2),
    mc.Tree((32, 6), 12),
    mc.Separated((32, 6), 8, 9),
    mc.Clusters((32, 6), 12, 2),
    mc.GeneralizedCEMD((32, 6), 2, 8, [0, 1, 1.5, 1.7]),
]
ON_DEVICES = [("htp", "dense"), ("htp", "dct"), ("auto", "dense"), ("am-cosamp", "per-column")]


def on_jax(rule):
    """JAX compiles every operation for every shape, so it runs a part of the grid."""
    return pytest.mark.where(lambda p: p.place != "jax" or rule(p))


def check(place, A, x, model, solver, y=None):
    y = place(mc.measure(A, x) if y is None else y)
    result = mc.recover(A, y, model, solver)
    assert place.holds(result.x)
    assert place.holds(result.support)
    assert result.x.dtype == y.dtype
    assert result.converged
    is_single = place.get(y).real.dtype == np.float32
    assert error(place.get(result.x), x) < (2e-3 if is_single else place.tolerance)
    assert model.contains(result.support)


@pytest.mark.parametrize("dtype", [np.float64, np.float32, np.complex128, np.complex64])
@pytest.mark.parametrize("solver", SOLVERS)
@on_jax(lambda p: p.dtype is np.float64 or (p.solver, p.dtype) == ("htp", np.complex64))
def test_dense(place, solver, dtype):
    A, x, model = easy(dtype=dtype)
    check(place, place(A), x, model, solver, y=A @ x.ravel())


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize("solver", ["htp", "am-iht", "am-cosamp", "message-passing"])
@on_jax(lambda p: p.solver == "htp" and p.kind in ("sparse", "dct", "per-column"))
def test_operators(place, solver, kind):
    A, x, model = easy()
    check(place, KINDS[kind](A), x, model, solver)


@pytest.mark.parametrize("degree", [5, 6])
@on_jax(lambda p: p.degree == 6)
def test_median_step(place, degree):
    _, x, model = easy()
    check(place, operators.expander(150, x.size, degree, 0), x, model, "am-iht-rip1")


@pytest.mark.parametrize("model", MODELS, ids=lambda model: type(model).__name__)
@pytest.mark.parametrize("solver", [*SOLVERS[:-1], "am-iht-rip1"])
@pytest.mark.where(lambda p: p.place == "numpy" or p.solver == "htp")  # only oracles differ
@on_jax(lambda p: isinstance(p.model, mc.Blocks))
def test_models(place, solver, model):
    A = operators.expander(170, model.size, 7, 0) if "rip1" in solver else easy(m=110)[0]
    check(place, A, x := model.sample(1), model, solver)
    projection = model.project(place(x))
    assert place.holds(projection.x)
    np.testing.assert_allclose(place.get(projection.x), x, rtol=1e-6)


@pytest.mark.parametrize("kind", ["dct", "dense", "per-column"])
@on_jax(lambda p: False)
def test_learned_prior_gives_the_same_everywhere(place, kind):
    x, rng = layers((32, 24)), np.random.default_rng(0)
    A = {
        "dct": operators.random_dct(240, x.size, rng),
        "dense": operators.gaussian(240, x.size, rng),
        "per-column": operators.per_column(rng.standard_normal((24, 14, 32))),
    }[kind]
    y, model = mc.measure(A, x), mc.CEMD(x.shape, 5, 30)
    options = {"solver": "message-passing", "max_iter": 8, "noise": 1e-3, "holdout": 0.1}
    here, there = (mc.recover(A, each, model, **options) for each in (y, place(y)))
    assert error(here.x, x) < 0.8
    assert error(place.get(there.x), here.x) < 10 * place.tolerance
    assert there.estimated_error == pytest.approx(here.estimated_error, rel=0.01)
    np.testing.assert_allclose(place.get(there.probability), here.probability, atol=0.05)


@pytest.mark.parametrize("kind", ["dense", "dct", "per-column"])
@pytest.mark.parametrize("solver", ["htp", "am-cosamp", "model-iht", "auto"])
@pytest.mark.where(lambda p: p.place == "numpy" or (p.solver, p.kind) in ON_DEVICES)
@on_jax(lambda p: (p.solver, p.kind) == ("htp", "dense"))
def test_batch_equals_single(place, solver, kind):
    A, _, model = easy()
    A = KINDS.get(kind, np.asarray)(A)
    levels = [None, 40, None]
    Y = np.stack([mc.measure(A, model.sample(i), snr, i) for i, snr in enumerate(levels)], axis=1)
    Y[:, 2] = 0
    batch = mc.recover_batch(A, place(Y), model, solver)
    for result, y in zip(batch, Y.T, strict=True):
        single = mc.recover(A, place(y), model, solver)
        assert (result.status, result.solver) == (single.status, single.solver)
        np.testing.assert_allclose(
            place.get(result.x), place.get(single.x), atol=20 * place.tolerance
        )


def test_users_oracles_and_backend_choice(place):
    A, x, model = easy()

    def largest(v):
        assert isinstance(v, np.ndarray)
        return np.abs(v) >= np.sort(np.abs(v), axis=None)[-model.k]

    oracle = mc.oracles.on_host(largest)
    check(place, A, x, model, mc.AMCoSaMP(oracle, oracle))
    y = A @ x.ravel()
    moved = mc.recover(place(A), place(y), model, backend="numpy")
    assert moved.backend == "numpy"
    assert place.holds(moved.x)
    assert isinstance(mc.recover(place(A), y, model).x, np.ndarray)
