"""Each model's support prior against enumeration, and what it gains in a recovery."""

import itertools

import numpy as np
import pytest
from scipy.stats import norm, truncnorm

import modelcs as mc
from modelcs._kernels.inference.beliefs import run_odds, separated_odds, tree_odds
from modelcs._priors.truncation import truncate
from tests.instruments import haar
from tests.problems import error

RATIO, PARENT = np.random.default_rng(0).lognormal(size=8), np.arange(8) // 2
ROWS = np.stack([RATIO[::-1], RATIO])


def chain(on, before, first, if_on, if_off):
    chance = np.r_[first, np.where(on[before], if_on, if_off)[1:]]
    return np.where(on, chance, 1 - chance).prod()


@pytest.mark.parametrize(
    ("odds", "weight"),
    [
        (lambda: tree_odds(ROWS, PARENT, 0.6, 0.1), lambda on: chain(on, PARENT, 0.6, 0.6, 0.1)),
        (lambda: run_odds(ROWS, 0.1, 0.7), lambda on: chain(on, np.arange(8) - 1, 0.25, 0.7, 0.1)),
        (
            lambda: separated_odds(ROWS, 3, 0.4),
            lambda on: 0.4 ** on.sum() * (np.diff(np.flatnonzero(on)) >= 3).all(),
        ),
    ],
)
def test_odds_equal_a_sum_over_all_supports(odds, weight):
    supports = np.array(list(itertools.product([False, True], repeat=8)))
    weights = np.array([weight(on) * RATIO[on].prod() for on in supports])
    np.testing.assert_allclose(odds()[1] * RATIO, (weights @ supports) / (weights @ ~supports))


def test_truncation():
    mean = np.linspace(-4, 6, 21)
    cut, exact = truncate(mean, np.full(21, 4.0)), truncnorm(-mean / 2, np.inf, mean, 2)
    np.testing.assert_allclose(np.exp(cut.log_gain), 2 * norm.cdf(mean / 2), rtol=0.004)
    np.testing.assert_allclose(mean + cut.lift, exact.mean(), rtol=0.02)
    np.testing.assert_allclose(4 * cut.narrowing, exact.var(), rtol=0.15)


@pytest.mark.parametrize(
    ("model", "m"),
    [
        (mc.Tree((32, 32), 48), 110),
        (mc.Blocks((128, 8), (2, 4), 6), 90),
        (mc.Clusters(1024, 48, 3), 90),
        (mc.Separated(1024, 48, 20), 125),
    ],
    ids=lambda each: type(each).__name__,
)
def test_structure_reaches_message_passing(model, m):
    wins = {model: 0, mc.Sparse(model.shape, model.k): 0}
    for seed in range(3):
        A, x = mc.operators.random_dct(m, 1024, seed), model.sample(seed + 9)
        for each in wins:
            wins[each] += (
                error(mc.recover(A, mc.measure(A, x), each, "message-passing").x, x) < 1e-6
            )
    structured, plain = wins.values()
    assert structured == 3 > plain


def scene():
    down, right = np.indices((32, 32)) / 32
    return np.sin(4 * down) * right + (np.hypot(down - 0.6, right - 0.4) < 0.2) + 0.5


def test_neighbours_help_a_model_without_paths():
    masks = np.random.default_rng(0).random((250, 1024)) < 0.5
    y = mc.measure(masks, scene(), 60, 1) + 40
    models = mc.Sparse((32, 32), 64), mc.CEMD((32, 32), 2, 30)
    plain, paths = (error(mc.recover(masks, y, each, offset=True).x, scene()) for each in models)
    assert plain < min(0.2, 1.1 * paths)


def test_a_tree_helps_with_wavelets():
    x = haar(32).T @ scene() @ haar(32)
    A, tree = mc.operators.random_dct(200, 1024, 0), mc.Tree((32, 32), 50)
    runs = (tree, "auto"), (tree, "htp"), (mc.Sparse((32, 32), 50), "auto")
    default, *others = (error(mc.recover(A, mc.measure(A, x), *run).x, x) for run in runs)
    assert default < min(others)
