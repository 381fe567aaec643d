"""That `success`, `converged`, `probability` and the warnings tell the truth."""

import itertools

import numpy as np
import pytest
import scipy.fft

import modelcs as mc
from tests import verdicts
from tests.instruments import blur, haar, spikes
from tests.problems import SOLVERS, easy, error


@pytest.mark.filterwarnings("ignore:the result", "ignore:too few")
def test_successes_are_right_and_right_results_are_successes():
    success, wrong, right = np.array([verdicts.outcome(verdicts.draw(i)) for i in range(28)]).T
    assert (success & wrong).sum() == 0 < (~success & wrong).sum()
    assert success[right].mean() > 0.8


@pytest.mark.parametrize("solver", SOLVERS)
def test_a_noisy_success_reads_as_one(solver):
    A, x, model = easy(m=120)
    y = mc.measure(A, x, 30, 0)
    result = mc.recover(A, y, model, solver)
    assert (result.success, result.status) == (True, "stalled")
    assert repr(result).startswith("Result(success")
    assert result.status.message.startswith("Recovered down to the noise")
    assert result.noise == pytest.approx(np.linalg.norm(y - mc.measure(A, x)), rel=0.1)
    assert mc.recover(A, y, model, solver, noise=0.123).noise == 0.123
    assert not mc.recover(A, y, model, solver, noise=result.noise / 3).success


def test_per_column_operators_reach_the_noise():
    rng, model = np.random.default_rng(0), mc.CEMD((64, 16), 2, 20)
    A, x = mc.operators.per_column(rng.standard_normal((16, 14, 64))), model.sample(rng)
    assert mc.recover(A, mc.measure(A, x, 30, rng), model).success


@pytest.mark.filterwarnings("ignore:the result")
def test_columns_on_a_doubled_grid_of_frequencies():
    rng, t = np.random.default_rng(0), np.arange(64)[:, None]
    waves = np.exp(2j * np.pi * t * np.arange(128) / 128)
    signal = np.exp((2j * np.pi * rng.random(2) - 0.005) * t) @ rng.standard_normal((2, 6))
    kept = np.sort(np.argsort(rng.random(64) * np.exp(t[:, 0] / 25))[:20])
    A = mc.operators.per_column([waves[kept]] * 6)
    assert error(waves @ mc.recover(A, signal[kept], mc.Sparse((128, 6), 36)).x, signal) < 0.1


def test_close_sources_seen_by_few_sensors():
    rng, angles = np.random.default_rng(0), np.radians(np.arange(-60, 61))
    A = np.exp(1j * np.pi * np.arange(16)[:, None] * np.sin(angles))
    for first in range(15, 40, 2):
        x = np.zeros(121, complex)
        x[[first, first + 30, first + 36]] = np.exp(2j * np.pi * rng.random(3))
        assert error(mc.recover(A, A @ x, mc.Sparse(121, 3)).x, x) < 1e-6


@pytest.mark.filterwarnings("ignore:the result")
@pytest.mark.parametrize("seed", range(4))
def test_probabilities_under_a_blur_against_all_supports(seed):
    A, x, sigma = blur(40, 3), np.eye(40)[15] + np.eye(40)[21], 0.1
    y = A @ x + sigma * np.random.default_rng(seed).standard_normal(40)
    expected = np.zeros(40)
    for pair in map(list, itertools.combinations(range(28), 2)):
        covariance = A[:, pair] @ A[:, pair].T + sigma**2 * np.eye(40)
        cost = y @ np.linalg.solve(covariance, y) + np.linalg.slogdet(covariance / sigma**2)[1]
        expected[pair] += np.exp(-cost / 2)
    found = mc.recover(A, y, mc.Sparse(40, 2)).probability
    np.testing.assert_allclose(found, 2 * expected / expected.sum(), atol=0.2)


def test_the_zeros_in_a_model_that_is_too_large_are_not_certain():
    A, x, _ = easy()
    result = mc.recover(A, mc.measure(A, x), mc.Sparse(x.shape, 20))
    np.testing.assert_array_equal(result.probability, x != 0)


@pytest.mark.parametrize("solver", ["auto", "htp"])
@pytest.mark.parametrize("k", [3, 5])
@pytest.mark.parametrize("parts", [[0, 0.1, 0], [1, 1, 0]])
def test_dependent_columns(solver, k, parts):
    A, x = np.random.default_rng(0).standard_normal((200, 20)), np.r_[1.0, -2, 3, np.zeros(17)]
    assert mc.recover(A, A @ x, mc.Sparse(20, k), solver).converged
    A[:, 10] = A[:, :3] @ parts
    with pytest.warns(UserWarning, match="not unique"):
        result = mc.recover(A, A @ x, mc.Sparse(20, k), solver)
    assert (result.status, result.success) == ("underdetermined", False)


@pytest.mark.filterwarnings("error")
def test_a_twin_that_the_model_rules_out_does_no_harm():
    A, _, _ = easy()
    x = np.zeros((32, 6))
    x[4], A[:, 30 * 6 + 2] = 1, A[:, 4 * 6 + 2]
    assert mc.recover(A, A @ x.ravel(), mc.CEMD(x.shape, 1, 3)).converged


@pytest.mark.filterwarnings("error")
def test_terms_that_rightly_cancel():
    t = np.linspace(0, 1, 400)
    A, x = t[:, None] ** np.arange(8), np.array([1, -18, 48, -32, 0, 0, 0, 0.0])
    result = mc.recover(A, mc.measure(A, x, 110, 0), mc.Sparse(8, 4))
    assert error(result.x, x) < 1e-4


def test_a_signal_that_is_not_sparse_at_all():
    i, low = np.arange(16) - 8, np.abs(np.fft.fftfreq(16, 1 / 16)) <= 2
    A, x = mc.operators.fourier(low[:, None] & low), np.exp(-(i[:, None] ** 2 + i**2) / 16)
    with pytest.warns(UserWarning, match="may be far off"):
        assert not mc.recover(A, mc.measure(A, x), mc.Sparse(x.shape, 8)).success


def test_holdout_warns_where_it_cannot_measure():
    A, x = blur(120, 4), spikes(120, 5, 15, np.random.default_rng(0))
    with pytest.warns(UserWarning, match="cannot measure the error"):
        mc.recover(A, mc.measure(A, x, 40, 0), mc.Sparse(120, 5), holdout=0.2)


@pytest.mark.filterwarnings("ignore:estimated_error", "ignore:the result")
def test_holdout_leaves_the_lowest_frequencies():
    steps, basis = np.repeat([5.0, 9, 4, 6], 64), haar(256)
    rows = np.r_[np.arange(8), np.random.default_rng(0).choice(np.arange(8, 256), 72, False)]
    A = scipy.fft.dct(np.eye(256), axis=0, norm="ortho")[rows] @ basis
    for share in (0.3, 0.5, 0.7):
        found = mc.recover(A, A @ basis.T @ steps, mc.Sparse(256, 6), holdout=share).x
        assert error(basis @ found, steps) < 1e-6


@pytest.mark.filterwarnings("ignore:the result")
@pytest.mark.parametrize("seed", [3, 25, 113, 155, 171])
def test_a_true_sign_never_harms(seed):
    case = verdicts.draw(seed)
    x = np.abs(case.x)
    y = mc.measure(case.A, x, 40, seed)
    free, told = (mc.recover(case.A, y, case.model, values=v).x for v in (None, "nonnegative"))
    assert told.min() >= 0
    assert error(told, x) <= 1.01 * error(free, x)


@pytest.mark.filterwarnings("ignore:the result")
@pytest.mark.parametrize("shape", [(160, 640), (250, 200), (1000, 200)])
def test_the_tail_of_a_compressible_signal_is_not_noise(shape):
    errors = []
    for rng in map(np.random.default_rng, range(7)):
        A, n = rng.standard_normal(shape), shape[1]
        x = rng.permutation(rng.choice([-1, 1], n) / np.arange(1, n + 1))
        result = mc.recover(A, mc.measure(A, x, 40, rng))
        errors.append(error(result.x, x))
        assert not result.success or errors[-1] < 0.05
    assert np.median(errors) < (0.05 if shape[0] > n else 0.22)


@pytest.mark.parametrize("snr_db", [None, 30])
@pytest.mark.parametrize("m", [100, 3000])  # the kernel's pivots, and the working set's probe
def test_a_repeated_column_is_noticed_wherever_it_is(m, snr_db):
    for rng in map(np.random.default_rng, range(12)):
        A, x = rng.standard_normal((m, 120)), np.sign(mc.Sparse(120, 8).sample(rng))
        A[:, rng.choice(np.flatnonzero(x == 0))] = A[:, rng.choice(np.flatnonzero(x))]
        with pytest.warns(UserWarning, match="not unique|far off"):
            assert not mc.recover(A, mc.measure(A, x, snr_db, rng)).success
