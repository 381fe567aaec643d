"""Recovery from very few measurements, and of signals that are only roughly in the model."""

import numpy as np
import pytest

import modelcs as mc
from tests.instruments import on_true_support
from tests.problems import SOLVERS, easy, error, layers, two_paths
from tests.real_signals import SIGNALS, load


def successes(problems):
    results = ((mc.recover(A, mc.measure(A, x), model), x) for A, x, model in problems)
    return sum(result.converged and error(result.x, x) < 1e-9 for result, x in results)


def test_two_paths_from_sixty_measurements():
    assert successes((mc.operators.gaussian(60, 1000, i), *two_paths()) for i in range(10)) >= 9


@pytest.mark.parametrize(("amplitudes", "m"), [(np.positive, 461), (np.sign, 589)])
def test_near_the_threshold(amplitudes, m):
    model = mc.CEMD((128, 64), 4, 256)
    draw = mc.operators.random_dct
    assert successes((draw(m, 8192, i), amplitudes(model.sample(i)), model) for i in range(3)) >= 2


def test_ten_rows_a_column():
    model, rng = mc.CEMD((128, 32), 4, 128), np.random.default_rng(0)
    operators = map(mc.operators.per_column, rng.standard_normal((5, 32, 10, 128)))
    assert successes((A, model.sample(rng), model) for A in operators) >= 4


def test_auto_stays_with_htp_where_that_is_exact():
    A, x, model = easy()
    result = mc.recover(A, A @ x.ravel(), model)
    assert (result.solver, result.converged) == ("htp", True)
    assert result.iterations <= 6


def test_noise_costs_little_more_than_with_the_true_support():
    model = mc.CEMD((128, 64), 4, 256)
    A, x = mc.operators.random_dct(768, model.size, 0), model.sample(1)
    y = mc.measure(A, x, 26, 2)
    oracle = on_true_support(A, y, x)
    result = mc.recover(A, y, model)
    assert np.linalg.norm(result.x - x) < 1.25 * np.linalg.norm(oracle - x)
    assert result.probability[np.abs(x) > 0.2].min() > 0.9
    assert result.probability.sum() == pytest.approx(model.k, rel=0.05)
    assert model.contains(result.support)


@pytest.mark.parametrize("exact_spectrum", [True, False])
def test_layers_through_rows_that_are_not_orthogonal(exact_spectrum, monkeypatch):
    if not exact_spectrum:
        monkeypatch.setattr("modelcs._systems.spectrum.MOST_ROWS", 0)
    x, model = layers(), mc.CEMD((64, 48), 6, 60)
    A = np.array(mc.operators.gaussian(600, x.size, 0))
    A[1:] += 0.5 * A[:-1]
    y = A @ x.ravel()
    result = mc.recover(A, y, model, holdout=0.1)
    assert error(result.x, x) < 0.5 * error(mc.recover(A, y, model, "htp").x, x)
    assert 1 / 1.5 < result.estimated_error / error(result.x, x) < 1.5
    assert not result.converged


def test_estimated_error_takes_known_noise_out():
    model = mc.CEMD((64, 32), 4, 100)
    A, x = mc.operators.gaussian(600, model.size, 0), model.sample(1)
    y = mc.measure(A, x, 30, 2)
    result = mc.recover(A, y, model, holdout=0.2, noise=np.linalg.norm(y) * 10**-1.5)
    assert 1 / 1.5 < result.estimated_error / error(result.x, x) < 1.5


def test_select_cemd():
    x = mc.CEMD((64, 16), 3, 30).sample(0)
    A = mc.operators.random_dct(170, x.size, 1)
    chosen = mc.select_cemd(A, mc.measure(A, x), x.shape)
    assert chosen == mc.CEMD(x.shape, 3, mc.support_emd(x != 0))

    x = layers()
    A = mc.operators.random_dct(600, x.size, 1)
    y = mc.measure(A, x)
    models = mc.select_cemd(A, y, x.shape), mc.CEMD(x.shape, 6, 60)
    chosen, listed = (error(mc.recover(A, y, model).x, x) for model in models)
    assert chosen < 1.15 * listed


@pytest.mark.parametrize("name", SIGNALS)
def test_real_signals(name):
    if (x := load(name)) is None:
        pytest.skip("the real signals are absent: set MODELCS_DATA to their folder")
    per_column, budget, target = SIGNALS[name]
    model = mc.CEMD(x.shape, per_column, budget)
    A = mc.operators.random_dct(2 * model.k, x.size, 0)
    assert error(mc.recover(A, mc.measure(A, x), model).x, x) <= target


def test_auto_keeps_the_structure_of_a_model_without_paths():
    model = mc.Blocks((128, 8), (1, 8), 4)
    A, x = mc.operators.random_dct(80, model.size, 0), model.sample(1)
    assert error(mc.recover(A, mc.measure(A, x, 30, 2), model).x, x) < 0.05


@pytest.mark.parametrize("solver", [*SOLVERS, "am-iht-rip1"])
def test_holdout_with_every_solver(solver):
    _, x, model = easy()
    A = mc.operators.expander(170, x.size, 7, 0)
    result = mc.recover(A, mc.measure(A, x), model, solver, holdout=0.2)
    assert max(result.estimated_error, error(result.x, x)) < 1e-8
