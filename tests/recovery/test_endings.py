"""A poor result says so, and advice fits the call."""

import copy
import pickle

import numpy as np
import pytest

import modelcs as mc
from tests.instruments import blur, spikes
from tests.problems import SOLVERS, easy, error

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
