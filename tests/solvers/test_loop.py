"""The stopping rule, and that a result describes the run that made it."""

import math

import numpy as np
import pytest

import modelcs as mc
from modelcs._problem.answers import Ending
from modelcs._solvers import loop, registry
from modelcs._solvers.loop import GOES_ON, Stopping, endings
from modelcs._solvers.message_passing import solver as propagation
from tests.instruments import blur, rings, spikes
from tests.problems import GREEDY, easy, error

RULE = Stopping(max_iter=6, patience=2, progress=0.1, goal=1e-3, close=0.01)


@pytest.mark.parametrize(
    ("scores", "expected"),
    [
        ([1, 0.95], None),
        ([1, 0.95, 0.92], "stalled"),
        ([1, 0.95, 0.85], None),
        ([1, 0.5, 2], None),
        ([1, 0.5, 2, 0.49], "stalled"),
        ([1, 1e-4], "stalled"),
        ([1, 0.005, 0.0049], "stalled"),
        ([1, 0.005, 0.002], None),
        ([6, 5, 4, 3, 2, 1], "max_iter"),
        ([1, math.inf], "diverged"),
        ([1, math.nan], "diverged"),
    ],
)
def test_the_rule(scores, expected):
    lowest = np.fmin.accumulate(scores)[:, None]
    found = endings(np.array(scores[-1:]), list(lowest), RULE)
    assert found == (Ending.NAMES.index(expected) if expected else GOES_ON)


def test_a_solver_has_a_limit_of_its_own_which_max_iter_replaces():
    A, x, model = easy()
    y, creeping = mc.measure(A, x), mc.ModelIHT(step=0.002)
    result = mc.recover(A, y, model, creeping)
    assert (result.status, result.iterations) == ("max_iter", loop.DESCENT.max_iter)
    assert mc.recover(A, y, model, creeping, max_iter=1010).iterations == 1010


def by_column(seed):
    rng, model = np.random.default_rng(seed), mc.CEMD((64, 24), 2, 30)
    x, A = model.sample(rng), mc.operators.per_column(rng.standard_normal((24, 5, 64)))
    return A, x, model


@pytest.mark.filterwarnings("ignore:the result")
@pytest.mark.parametrize("make", [by_column, rings])
@pytest.mark.parametrize("last", [1, 4, 9, 14])
def test_a_stopped_run_returns_the_iterate_that_the_callback_saw(make, last):
    (A, x, model), seen = make(0), []

    def watch(state):
        seen.append(state.x)
        return state.iteration == last

    result = mc.recover(A, mc.measure(A, x), model, callback=watch)
    assert len(seen) == result.iterations == last
    np.testing.assert_array_equal(result.x, seen[-1])


@pytest.mark.filterwarnings("ignore:the result")
def test_a_run_that_is_cut_short_says_so():
    A, x, model = rings(1)
    y = mc.measure(A, x)
    for cap in range(1, mc.recover(A, y, model).iterations):
        result = mc.recover(A, y, model, max_iter=cap)
        assert result.iterations == cap
        assert result.status == "max_iter" or (result.converged and error(result.x, x) < 1e-5)
        assert "x0" not in result.status.message


def test_a_run_that_is_cut_short_keeps_an_earlier_answer_that_was_better():
    A, x, model = easy()
    y = mc.measure(A, x, 30, 0)
    first = mc.recover(A, y, model, "htp", max_iter=30).residuals.min()
    for cap in range(10, 80, 2):
        found = mc.recover(A, y, model, noise=1e-3, max_iter=cap).x  # which the polish cannot meet
        assert np.linalg.norm(y - A @ found.ravel()) < 4 * first


def test_stating_a_tiny_noise_changes_nothing():
    rng, model = np.random.default_rng(0), mc.CEMD((64, 16), 2, 20)
    for _ in range(4):
        A, x = rng.standard_normal((60, model.size)), model.sample(rng)
        plain, told = (mc.recover(A, A @ x.ravel(), model, noise=level) for level in (None, 1e-9))
        np.testing.assert_array_equal(told.residuals, plain.residuals)


@pytest.mark.filterwarnings("ignore:the result")
@pytest.mark.parametrize("solver", GREEDY)
def test_going_on_from_a_result_equals_not_stopping(solver):
    A, x, _ = easy(m=60)
    y, model = mc.measure(A, x, 10, 0), mc.Sparse(x.shape, 12)
    short = mc.recover(A, y, model, solver, max_iter=1)
    assert "x0=result.x" in short.status.message
    resumed = mc.recover(A, y, model, solver, max_iter=2, x0=short.x)
    whole = mc.recover(A, y, model, solver, max_iter=3)
    np.testing.assert_allclose(resumed.residuals, whole.residuals[1:], rtol=1e-9)


@pytest.mark.filterwarnings("ignore:the result")
def test_the_best_iterate_is_kept_when_later_ones_are_worse():
    A, x, model = easy()
    result = mc.recover(A, y := mc.measure(A, x, 20, 0), model, mc.ModelIHT(step=1.6))
    assert result.residuals[-1] > 1.01 * result.residuals.min()
    assert np.linalg.norm(y - A @ result.x.ravel()) == pytest.approx(result.residuals.min())


def test_sparse_bayes_gives_probability_to_the_true_entries():
    A, x = blur(120, 2), spikes(120, 8, 10, np.random.default_rng(0))
    result = mc.recover(A, mc.measure(A, x, 30, 0), mc.Sparse(120, 4), "sparse-bayes")
    assert result.probability[x != 0].min() > 0.9
    assert result.probability[x == 0].mean() < 0.05


def test_the_unsettled_signals_go_on_as_one_batch(monkeypatch):
    A, _, model = easy(m=60)
    Y = np.stack([mc.measure(A, model.sample(snr), snr, 0) for snr in (0, 3, 40, 6)], axis=1)
    sizes, run = [], propagation.estimate

    def counted(name, problem, step, first, state, rule):
        sizes.append((rule, len(problem.ids)))
        return run(name, problem, step, first, state, rule)

    monkeypatch.setattr(propagation, "estimate", counted)
    monkeypatch.setattr("modelcs._recovery.run.cores", lambda: 1)
    mc.recover_batch(A, Y, model)
    assert sizes == [(propagation.FIXED.stopping, 3), (propagation.LEARNING.stopping, 3)]


@pytest.mark.parametrize("name", registry.NAMES)
def test_a_name_and_its_class_agree(name):
    assert registry.name_of(registry.as_solver(name) or "auto") == name


def test_a_run_that_has_explained_y_loses_its_patience():
    A, x, model = easy()
    y = mc.measure(A, x, 20, 0)
    told, untold = (mc.recover(A, y, model, "htp", noise=n) for n in (np.linalg.norm(y) / 10, None))
    assert told.iterations + 5 < untold.iterations


def test_a_posterior_mean_has_a_support_in_the_model():
    A, x, _ = easy()
    model = mc.CEMD(x.shape, 1, 4)
    result = mc.recover(A, mc.measure(A, x, 30, 0), model)
    assert np.count_nonzero(result.probability > 0.5) > 0
    assert np.count_nonzero(result.support) == model.k
    assert model.contains(result.support)


def test_an_exact_fit_outside_the_model_has_not_converged():
    A, x, model = easy()
    small, solver = mc.CEMD(x.shape, 1, 4), mc.AMCoSaMP(*[lambda v: model.project(v).support] * 2)
    result = mc.recover(A, mc.measure(A, x), small, solver)
    assert error(result.x, x) < 1e-9
    assert not result.converged
