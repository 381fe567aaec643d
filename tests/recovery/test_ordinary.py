"""Plain problems: much noise, signals that are not sparse, wrong models, and what is said."""

import warnings

import numpy as np
import pytest
from scipy import ndimage

import modelcs as mc
from tests import ordinary, pictures
from tests.instruments import on_true_support
from tests.problems import error

pytestmark = pytest.mark.filterwarnings("ignore:the result")


@pytest.mark.parametrize("m", [300, 600])
def test_much_noise_is_learned(m):
    ratios = []
    for seed in range(3):
        A, x = np.random.default_rng(seed).standard_normal((m, 512)), mc.Sparse(512, 15).sample(m)
        y = mc.measure(A, x, 3, seed + 10)
        ratios.append(error(mc.recover(A, y).x, x) / error(on_true_support(A, y, x), x))
    assert np.median(ratios) < 2.3


@pytest.mark.parametrize("kind", ["decay", "wide", "tall"])
def test_noise_alone_is_not_fitted(kind):
    rng = np.random.default_rng(0)
    A = {
        "decay": mc.operators.convolution(np.r_[np.zeros(99), 0.93 ** np.arange(100)], 300),
        "wide": rng.standard_normal((300, 900)),
        "tall": rng.standard_normal((300, 40)),
    }[kind]
    result = mc.recover(A, y := rng.standard_normal(300))
    assert np.linalg.norm(A @ result.x) < 0.3 * np.linalg.norm(y)
    assert not result.success


@pytest.mark.parametrize(("m", "n", "snr_db"), [(500, 50, None), (500, 50, 40), (60, 60, None)])
def test_no_worse_than_least_squares(m, n, snr_db):
    rng = np.random.default_rng(m)
    A, x = rng.standard_normal((m, n)), rng.standard_normal(n) / np.arange(1, n + 1) ** 0.7
    y = mc.measure(A, x, snr_db, rng)
    assert error(mc.recover(A, y).x, x) < 1.2 * error(np.linalg.lstsq(A, y)[0], x) + 1e-8


@pytest.mark.parametrize("family", ["two ones in a column", "low rank", "ill-conditioned"])
def test_few_directions_are_not_taken_for_many(family):
    cases = (ordinary.TUNED[family](np.random.default_rng(seed)) for seed in range(100, 112))
    success, wrong, *_ = np.array([ordinary.outcome(case) for case in cases]).T > 0
    assert (success & wrong).sum() == 0 < (wrong.sum() * success.sum())


def _drawn(family, seed):
    return ordinary.TUNED[family](np.random.default_rng([seed, *family.encode()]))


@pytest.mark.parametrize(
    ("family", "seed"), [("repeated rows", 57), ("low rank", 82), ("badly scaled rows", 82)]
)
def test_missed_entries_show_in_the_weak_directions(family, seed):
    """The first fit leaves a residual that is white, but for directions that A hardly reaches."""
    success, _, is_good, *_ = ordinary.outcome(_drawn(family, seed))
    assert success
    assert is_good


@pytest.mark.parametrize("shape", [(60, 200), (200, 150)])
def test_noise_among_correlated_rows_is_taken_for_noise(shape):
    rng, (m, n) = np.random.default_rng(0), shape
    A = rng.standard_normal((m, n)) * np.geomspace(1, 0.03, m)[:, None] + 0.1
    Y = A @ np.stack([mc.Sparse(n, 3).sample(rng) for _ in range(200)], axis=1)
    Y += 0.01 * Y.std(axis=0) * rng.standard_normal(Y.shape)
    assert np.mean([each.success for each in mc.recover_batch(A, Y)]) > 0.97


@pytest.mark.parametrize("seed", [23, 75, 95])
def test_filling_the_strong_directions_through_parallel_columns_is_no_success(seed):
    success, is_wrong, *_ = ordinary.outcome(_drawn("ill-conditioned", seed))
    assert success != is_wrong


def test_a_verdict_on_every_family():
    families = (ordinary.TUNED | ordinary.UNSEEN).values()
    rows = [ordinary.outcome(draw(np.random.default_rng(at))) for at, draw in enumerate(families)]
    success, wrong, good, far, warned, *_ = np.array(rows).T > 0
    assert (success & wrong).sum() <= 1
    assert success[good].mean() > 0.75
    assert warned[far].mean() > 0.7


def test_the_data_refute_a_model():
    A, x = mc.operators.gaussian(130, 256, 0), mc.Sparse(256, 16).sample(1)
    with pytest.warns(UserWarning, match="refute the model"):
        result = mc.recover(A, mc.measure(A, x, 40, 2), mc.CEMD((32, 8), 2, 2))
    assert error(result.x.ravel(), x) < 0.02


@pytest.mark.filterwarnings("error:the data refute")
def test_peaks_of_the_noise_refute_no_true_model():
    rng, model = np.random.default_rng(8), mc.Sparse(256, 6)
    A, X = rng.standard_normal((64, 256)), np.zeros((256, 5000))
    X[:6] = rng.standard_normal((6, 5000))
    Y = A @ (X := rng.permuted(X, axis=0))
    Y += 0.004 * np.linalg.norm(Y, axis=0) * rng.standard_normal(Y.shape)
    assert error(np.stack([each.x for each in mc.recover_batch(A, Y, model)], axis=1), X) < 0.015


def test_the_last_residual_is_that_of_x():
    rng = np.random.default_rng(0)
    A, X = rng.standard_normal((60, 200)), mc.Sparse(200, 8).sample(rng)[:, None] * [1, -2, 0.5]
    results = mc.recover_batch(A, A @ X, mc.Sparse(200, 4), joint=True, values="nonnegative")
    left = np.linalg.norm(A @ (X - np.stack([each.x for each in results], axis=1)))
    assert np.linalg.norm([each.residuals[-1] for each in results]) == pytest.approx(left, rel=0.05)


@pytest.mark.parametrize("sees_mean", [False, True])
def test_a_pictures_mean_must_be_seen(sees_mean):
    disc = 1.0 * (np.hypot(*np.indices((32, 32)) - 16) < 10)
    mask = np.random.default_rng(0).random(disc.shape) < 0.3
    mask[0, 0] = sees_mean
    A = mc.operators.fourier(mask)
    with warnings.catch_warnings(record=True, action="always") as caught:
        result = mc.recover(A, mc.measure(A, disc, 40, 1), mc.Image(disc.shape))
    assert result.success == sees_mean == (error(result.x, disc) < 0.05)
    assert any("mean" in str(each.message) for each in caught) != sees_mean


def test_a_blurred_photograph_is_fitted_and_holdout_cannot_judge_it():
    x = pictures.photo("camera", 32)
    A = mc.operators.convolution(ndimage.gaussian_filter(np.pad([[1.0]], 6), 2), x.shape)
    with pytest.warns(UserWarning, match="holdout"):
        result = mc.recover(A, mc.measure(A, x, 45, 0), mc.Image(x.shape), holdout=0.1)
    assert "fitted picture" in repr(result)
    assert "holdout" not in result.status.message
