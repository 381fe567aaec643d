"""A poor result says so, and advice fits the call."""

import copy
import pickle

import numpy as np
import pytest
import scipy.sparse

import modelcs as mc
from tests.instruments import blur, on_true_support, spikes
from tests.problems import SOLVERS, easy, error, layers

A, X, MODEL = easy()
Y = mc.measure(A, X, 20, 0)


@pytest.mark.parametrize("solver", SOLVERS)
def test_no_nonsense_without_a_warning(solver, recwarn):
    B, x = blur(120, 4), spikes(120, 6, 8, np.random.default_rng(0))
    y = mc.measure(B, x, 40, 0)
    found = mc.recover(B, y, mc.Sparse(120, 6), solver).x
    said = " ".join(str(warning.message) for warning in recwarn)
    assert ("worse than zeros" in said) == (np.linalg.norm(y - B @ found) > np.linalg.norm(y))
    assert "cancel" in said or error(found, x) < 10


@pytest.mark.filterwarnings("ignore:too few")
def test_each_warning():
    with pytest.warns(UserWarning, match='worse than zeros.*use solver="auto"'):
        mc.recover(A, Y, MODEL, mc.ModelIHT(step=9.0), max_iter=1)
    with pytest.warns(UserWarning, match="huge, because nearly parallel columns"):
        mc.recover([[1, 1], [0, 1e-3], [0, 0]], [1, 1, 1], mc.Sparse(2, 2), "htp")


@pytest.mark.parametrize(
    ("options", "advice"),
    [
        ({"noise": 1e-9}, "noise="),
        ({"holdout": 0.1}, "holdout="),
        ({"solver": "auto"}, '"auto"'),
        ({"x0": X, "max_iter": 1}, "x0="),
    ],
)
def test_advice_leaves_out_what_was_used(options, advice):
    others = {"solver": "am-iht", "max_iter": options.get("max_iter")}
    assert advice in mc.recover(A, Y, MODEL, **others).status.message
    assert advice not in mc.recover(A, Y, MODEL, **others | options).status.message


@pytest.mark.filterwarnings("ignore:the result")
def test_advice_on_divergence():
    message = mc.recover(A, Y, MODEL, mc.ModelIHT(step=1e3)).status.message
    assert "step=None" in message
    assert "normalize" not in message


def test_a_status_keeps_its_message_and_its_value():
    status = mc.recover(A, Y, MODEL, "htp", noise=1e-9).status
    for each in (pickle.loads(pickle.dumps(status)), copy.deepcopy(status)):
        assert (each.message, each.value, str(each)) == (status.message, "stalled", "stalled")
    assert {"stalled": 1}[status] == 1


@pytest.mark.parametrize("scale", [1e-25, 1e25])
@pytest.mark.parametrize("solver", ["auto", "htp", "am-iht"])
def test_extreme_data_without_normalising(solver, scale):
    A, x, model = easy()
    y = (scale * A @ x.ravel()).astype("f4")
    result = mc.recover(A.astype("f4"), y, model, solver, normalize=False)
    assert result.converged
    assert error(result.x.astype(float) / scale, x) < 1e-3


@pytest.mark.parametrize("ratio", [2.2, 3, 6])
@pytest.mark.parametrize("make", [mc.operators.gaussian, mc.operators.random_dct])
def test_a_noisy_signal_is_recovered_down_to_the_noise(make, ratio):
    model = mc.CEMD((96, 48), 3, 144)
    A, x = make(int(ratio * model.k), model.size, 0), model.sample(1)
    y = mc.measure(A, x, 30, 2)
    oracle = on_true_support(A, y, x)
    result = mc.recover(A, y, model)
    assert error(result.x, x) < 1.25 * error(oracle, x)
    assert not result.converged
    assert "down to the noise" in result.status.message
    assert result.iterations < 16 or ratio < 3


@pytest.mark.parametrize("kind", ["smooth", "more paths", "heavy tail", "too few"])
def test_what_is_not_noise_is_not_called_so(kind):
    model, rng = mc.CEMD((64, 48), 3, 144), np.random.default_rng(0)
    x = {
        "smooth": layers(),
        "more paths": model.sample(1) + 0.2 * model.sample(2),
        "heavy tail": model.sample(1) + 0.004 * rng.standard_t(2, model.shape),
        "too few": model.sample(1),
    }[kind]
    A = mc.operators.random_dct(180 if kind == "too few" else 900, x.size, 0)
    assert "down to the noise" not in mc.recover(A, mc.measure(A, x), model).status.message


def test_a_compressible_signal_is_not_called_noisy():
    rng = np.random.default_rng(0)
    x = rng.permutation(rng.choice([-1, 1], 2048) / np.arange(1, 2049))
    A, model = mc.operators.random_dct(400, x.size, rng), mc.Sparse(x.size, 64)
    result = mc.recover(A, A @ x, model)
    assert "down to the noise" not in result.status.message
    assert error(result.x, x) < 1.8 * error(model.project(x).x, x)


def test_a_model_that_is_too_large_is_not_filled_with_noise():
    x = mc.CEMD((128, 32), 2, 64).sample(rng := np.random.default_rng(0))
    y = mc.measure(A := mc.operators.random_dct(768, x.size, rng), x, 25, rng)
    oracle = on_true_support(A, y, x)
    result = mc.recover(A, y, mc.CEMD(x.shape, 4, 128))
    assert error(result.x, x) < 1.5 * error(oracle, x)
    assert "down to the noise" in result.status.message


@pytest.mark.filterwarnings("ignore:the result")
def test_products_that_overflow_are_no_success():
    huge, model = scipy.sparse.csr_array(np.full((3, 1), 1.4e154)), mc.Sparse(1, 1)
    assert not mc.recover(huge, np.ones(3), model, "message-passing", normalize=False).success
