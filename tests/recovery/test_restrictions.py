"""Real and nonnegative signals, offsets, and operators that are not quite what they claim."""

import numpy as np
import pylops
import pytest
import scipy.linalg
import scipy.sparse
from scipy.sparse.linalg import LinearOperator, aslinearoperator

import modelcs as mc
from modelcs import operators
from tests.instruments import haar, spikes, toeplitz
from tests.problems import SOLVERS, easy, error

A, X, MODEL = easy(m=110)
KINDS = {
    "dense": A,
    "masks": A > 0,
    "sparse": scipy.sparse.csr_array(A * (np.abs(A) > 0.05)),
    "matrix-free": aslinearoperator(A + 0.1),
    "dct": operators.random_dct(*A.shape, 0),
    "fourier": operators.random_fourier(*A.shape, 0),
    "per-column": operators.per_column((A[:108, :32] + 1j * A[:108, 32:64]).reshape(6, 18, 32)),
}


@pytest.mark.parametrize("solver", SOLVERS)
@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize("values", [None, "real", "nonnegative"])
def test_offset_with_any_values(solver, kind, values):
    y = mc.measure(KINDS[kind], np.abs(X))
    offset = 3 - 2j if np.iscomplexobj(y) else 3.0
    result = mc.recover(KINDS[kind], y + offset, MODEL, solver, values=values, offset=True)
    assert error(result.x, np.abs(X)) < 1e-7
    assert result.offset == pytest.approx(offset)
    assert np.iscomplexobj(result.x) == (np.iscomplexobj(y) and values is None)
    assert result.converged


@pytest.mark.parametrize("solver", ["htp", "message-passing", "sparse-bayes"])
@pytest.mark.parametrize("kind", ["dense", "fourier"])
@pytest.mark.where(lambda p: p.place != "jax")
def test_in_batches_on_every_backend(place, solver, kind):
    Y = np.stack([mc.measure(KINDS[kind], np.abs(X), 40, seed) + seed for seed in (1, 2)], axis=1)
    options = {
        "values": "nonnegative",
        "offset": True,
        "holdout": 0.1,
        "noise": 0.02,
        "max_iter": 12,
    }
    for offset, result in enumerate(
        mc.recover_batch(KINDS[kind], place(Y), MODEL, solver, **options)
    ):
        assert error(place.get(result.x), np.abs(X)) < 0.03
        assert result.offset == pytest.approx(offset + 1, abs=0.01)
        assert result.estimated_error < 0.05


@pytest.mark.parametrize("solver", [*SOLVERS, "am-iht-rip1"])
@pytest.mark.filterwarnings("ignore:the result fits")
def test_nonnegative_even_if_the_signal_is_not(solver):
    expander = operators.expander(150, X.size, 7, 0)
    result = mc.recover(expander, mc.measure(expander, X), MODEL, solver, values="nonnegative")
    assert result.x.min() == 0 or 0 < result.x.min() < 1e-3
    assert result.x.max() > 0.5 * X.max()
    assert not result.converged


@pytest.mark.parametrize("solver", ["htp", "message-passing"])
def test_knowing_the_sign_saves_measurements(solver):
    model, wins = mc.Sparse(200, 10), {None: 0, "nonnegative": 0}
    for seed in range(10):
        matrix = operators.gaussian(42 if solver == "htp" else 29, 200, seed)
        y = mc.measure(matrix, np.abs(model.sample(seed + 50)))
        for values in wins:
            wins[values] += mc.recover(matrix, y, model, solver, values=values).converged
    assert wins["nonnegative"] > wins[None]


def test_calcium_spikes_on_a_baseline():
    decay, rng = np.tril(toeplitz(300, lambda lag: 0.95 ** abs(lag))), np.random.default_rng(0)
    x = spikes(300, 8, 10, rng, signs=[1])
    y = decay @ x + rng.normal(2, 0.05, 300)
    result = mc.recover(decay, y, mc.Sparse(300, 8), values="nonnegative", offset=True)
    assert error(result.x, x) < 0.05
    assert result.offset == pytest.approx(2, abs=0.03)
    assert mc.recover(A, A @ X.ravel(), MODEL).offset == 0


def test_complex_measurements_of_a_real_signal_count_twice():
    model = mc.CEMD((64, 16), 2, 20)
    F, x = operators.gaussian(32, model.size * 1, 0, complex), model.sample(1)
    with pytest.warns(UserWarning, match="too few"):
        mc.recover(F, mc.measure(F, x), model, "htp")
    F = operators.fourier(
        np.isin(np.arange(1024), np.random.default_rng(0).choice(511, 60, False) + 1)
    )
    result = mc.recover(
        F @ aslinearoperator(np.eye(1024)), mc.measure(F, x.ravel()), model, values="real"
    )
    assert result.converged
    assert error(result.x, x) < 1e-9


def real_ffts(keep):
    yield pylops.Restriction(97, keep, dtype=complex) @ pylops.signalprocessing.FFT(192, real=True)
    picked = np.fft.rfft(np.eye(192), axis=0)[keep]
    for dtype in (complex, None):
        yield LinearOperator(
            picked.shape,
            lambda v: np.fft.rfft(v)[keep],
            lambda u: (picked.conj().T @ u).real,
            dtype=dtype,
        )


@pytest.mark.parametrize("solver", ["auto", "htp", "am-iht"])
@pytest.mark.parametrize("F", [*real_ffts(np.sort(np.random.default_rng(0).choice(97, 50, False)))])
@pytest.mark.filterwarnings("error")
def test_an_operator_that_takes_real_signals(F, solver):
    result = mc.recover(F, mc.measure(F, X), MODEL, solver)
    assert np.isrealobj(result.x)
    assert error(result.x, X) < 1e-8


@pytest.mark.parametrize("solver", ["auto", "model-cosamp", "sparse-bayes"])
def test_an_operator_that_gives_real_measurements(solver):
    keep, model = np.random.default_rng(0).choice(256, 90, False), mc.Sparse(129, 4)
    F = pylops.Restriction(256, keep) @ pylops.signalprocessing.FFT(256, real=True).H
    x = np.zeros(129, complex)
    x[[5, 40, 77, 101]] = [1 + 1j, -2j, 0.5, 1 - 0.3j]
    result = mc.recover(F, (F @ x).real, model, solver)
    assert error(result.x, x) < 1e-8
    assert np.array_equal(result.support, x != 0)


@pytest.mark.parametrize("solver", ["auto", "htp", "am-iht", "sparse-bayes"])
@pytest.mark.parametrize("most_entries", [0, 2**26])
def test_an_adjoint_that_is_a_fifth_off(solver, most_entries, monkeypatch):
    monkeypatch.setattr("modelcs._operators.probed._WORTH_WRITING_OUT", most_entries)
    B = A + 0.2 * np.array(operators.gaussian(*A.shape, 7))
    with pytest.warns(UserWarning, match=r"differs from the adjoint .* about (1[6-9]|2[0-3])"):
        result = mc.recover(LinearOperator(A.shape, A.dot, B.T.dot), A @ X.ravel(), MODEL, solver)
    assert error(result.x, X) < 1e-6


@pytest.mark.parametrize("solver", SOLVERS)
@pytest.mark.parametrize("normalize", [True, False])
def test_columns_of_round_off_stay_zero(solver, normalize):
    rng, patterns = np.random.default_rng(0), scipy.linalg.hadamard(256) / 16
    coarse = patterns[np.count_nonzero(np.diff(patterns), axis=1) < 64]
    camera = coarse @ haar(256) + 1e-17 * rng.standard_normal((64, 256))
    x = np.r_[spikes(64, 10, 1, rng), np.zeros(192)]
    y, start = mc.measure(camera, x, 40, rng), np.full(256, 0.01)
    result = mc.recover(camera, y, mc.Sparse(256, 16), solver, normalize=normalize, x0=start)
    assert not result.x[64:].any()
    assert error(result.x, x) < 0.02


def test_columns_in_other_units_are_not_round_off():
    for scales in (np.logspace(-12, 12, X.size), np.where(np.arange(X.size) % 2, 1, 1e-30)):
        found = mc.recover(A * scales, A @ X.ravel(), MODEL).x
        assert error(found * scales.reshape(X.shape), X) < 1e-9


@pytest.mark.parametrize("wrap", [np.asarray, scipy.sparse.csr_array, aslinearoperator])
def test_rows_of_zeros_change_only_the_residual(wrap):
    y, stray = mc.measure(A, X, 20, 0), np.full(4000, 1e-3)
    plain = mc.recover(wrap(A), y, MODEL, "htp")
    padded = mc.recover(wrap(np.r_[np.zeros((4000, X.size)), A]), np.r_[stray, y], MODEL, "htp")
    np.testing.assert_allclose(padded.x, plain.x, atol=1e-6)
    assert padded.residuals.min() == pytest.approx(np.hypot(plain.residuals.min(), 4000**0.5 / 1e3))
