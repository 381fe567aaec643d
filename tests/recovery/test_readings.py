"""Weights, masks and outliers, against weighted least squares on the true support."""

import numpy as np
import pytest
import scipy.sparse
from scipy.sparse.linalg import aslinearoperator

import modelcs as mc
from modelcs import operators
from tests import pictures
from tests.instruments import on_true_support, psf, spikes
from tests.problems import GREEDY, easy, error

SHAPE, M = (32, 12), 192
MODEL = mc.Sparse(SHAPE, 14)
DENSE = np.random.default_rng(0).standard_normal((M, MODEL.size))
KINDS = {
    "dense": DENSE,
    "sparse": scipy.sparse.csr_array(DENSE * (np.abs(DENSE) > 1)),
    "matrix-free": aslinearoperator(DENSE),
    "dct": operators.random_dct(M, MODEL.size, 0),
    "fourier": operators.random_fourier(M, MODEL.size, 0),
    "per-column": operators.per_column(np.random.default_rng(0).standard_normal((12, 24, 32))),
    "blur": operators.convolution(psf(1.2), SHAPE),
}
X = spikes(SHAPE, 14, 3, np.random.default_rng(1))


def noisy(kind, levels=1.0, seed=0):
    """The operator, its matrix, and measurements with noise of 1% times `levels`."""
    A, rng = KINDS[kind], np.random.default_rng(seed)
    y = mc.measure(A, X)
    noise = rng.standard_normal(len(y)) + (
        1j * rng.standard_normal(len(y)) if kind == "fourier" else 0
    )
    return A, A @ np.eye(X.size), y + 0.01 * y.std() * levels * noise


def over_oracle(found, matrix, y, weights):
    root = np.sqrt(weights * 1.0)
    return error(found, X) / error(on_true_support(matrix * root[:, None], y * root, X), X)


@pytest.mark.parametrize("kind", KINDS)
def test_weights(kind):
    levels = np.where(np.arange(KINDS[kind].shape[0]) % 4, 1.0, 30.0)
    A, matrix, y = noisy(kind, levels)
    result = mc.recover(A, y, MODEL, weights=levels**-2)
    assert over_oracle(result.x, matrix, y, levels**-2) < 1.3
    assert result.noise == pytest.approx(
        np.linalg.norm((y - matrix @ X.ravel()) / levels), rel=0.15
    )
    assert (result.success, result.outliers.any()) == (True, False)


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize("options", [{}, {"offset": True, "values": "real"}])
def test_masked_readings_may_hold_anything(kind, options):
    A, matrix, y = noisy(kind)
    is_bad = np.random.default_rng(1).random(len(y)) < 0.15
    given = np.ma.masked_invalid(np.where(is_bad, np.nan, y + 3 * len(options)))
    result = mc.recover(A, given, MODEL, **options)
    assert over_oracle(result.x, matrix, y, ~is_bad) < 1.5
    assert result.offset == pytest.approx(3 * len(options), abs=0.01 * y.std())
    same = mc.recover(A, given.filled(1e300), MODEL, weights=~is_bad, **options)
    np.testing.assert_array_equal(same.x, result.x)


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize("size", [3, 1e6])
def test_outliers_are_found(kind, size):
    A, matrix, y = noisy(kind)
    is_bad = np.isin(np.arange(len(y)), [7, 50, 111, 160])
    result = mc.recover(A, y + size * y.std() * is_bad, MODEL)
    np.testing.assert_array_equal(result.outliers, is_bad)
    assert over_oracle(result.x, matrix, y, ~is_bad) < 1.3
    assert result.success
    assert result.iterations == len(result.residuals)


def test_outliers_among_exact_readings_with_an_offset():
    y, is_bad = mc.measure(DENSE, X) + 5, np.arange(M) % 10 == 0
    result = mc.recover(DENSE, y + 20 * is_bad, MODEL, offset=True)
    assert result.converged
    assert error(result.x, X) < 1e-9
    np.testing.assert_array_equal(result.outliers, is_bad)


def test_heavy_tails_cost_less_than_with_least_squares():
    ratios = []
    for seed in range(5):
        y = mc.measure(DENSE, X) + 0.03 * np.random.default_rng(seed).standard_t(1.5, M)
        ratios.append(over_oracle(mc.recover(DENSE, y, MODEL).x, DENSE, y, np.ones(M)))
    assert np.median(ratios) < 0.6


def test_readings_that_alone_see_an_entry_are_not_outliers():
    y = X.ravel() + 0.01 * np.random.default_rng(0).standard_normal(X.size)
    result = mc.recover(np.eye(X.size), y, mc.Sparse(SHAPE, 10))
    assert not result.outliers.any()


@pytest.mark.parametrize(("kind", "shape"), [("blur", SHAPE), ("per-column", (24, 12))])
def test_masks_and_outliers_have_the_shape_of_y(kind, shape):
    A, _, y = noisy(kind)
    y = np.ma.array(y.reshape(shape) if kind == "blur" else y.reshape(shape[::-1]).T)
    y[3, 5], y[9, 2] = 1e3, np.ma.masked
    result = mc.recover(A, y, MODEL, weights=np.ones(shape))
    assert np.argwhere(result.outliers).tolist() == [[3, 5]]


@pytest.mark.where(lambda p: p.place == "numpy" or (p.place != "jax" and p.kind != "dense"))
@pytest.mark.parametrize("kind", ["dense", "dct", "blur"])
def test_a_batch_with_weights_of_its_own_on_every_backend(place, kind):
    A, matrix, y = noisy(kind)
    Y, weights = np.stack([y] * 3, axis=1), np.ones((len(y), 3))
    Y[5, 0], Y[::5, 1], weights[::5, 1], weights[::2, 2] = 100, 7, 0, 1.2
    results = mc.recover_batch(A, place(Y), MODEL, weights=place(weights))
    assert [np.flatnonzero(place.get(each.outliers)).tolist() for each in results] == [[5], [], []]
    assert max(over_oracle(place.get(each.x), matrix, y, weights[:, 0]) for each in results) < 1.6


def test_max_iter_and_the_callback_span_all_attempts():
    A, _, y = noisy("dense")
    y[0], seen = 100, []
    whole = mc.recover(A, y, MODEL, callback=lambda state: seen.append(state.iteration))
    assert seen == list(range(1, whole.iterations + 1))
    short = mc.recover(A, y, MODEL, max_iter=whole.iterations - 2)
    assert (short.iterations, short.status) == (whole.iterations - 2, "max_iter")


@pytest.mark.parametrize("solver", ["auto", *GREEDY])
@pytest.mark.parametrize("rows", ["uneven", "ill-conditioned", "large mean"])
def test_whitening_does_not_change_what_is_fitted(solver, rows):
    rng, gains = np.random.default_rng(0), np.geomspace(1, 0.03, M)[:, None]
    mixed = np.linalg.qr(rng.standard_normal((M, M)))[0] @ (gains * DENSE)
    A = {"uneven": gains * DENSE, "ill-conditioned": mixed, "large mean": DENSE + 5}[rows]
    Y = np.stack([mc.measure(A, X, 50, rng) for _ in range(5)], axis=1)
    found = [result.x for result in mc.recover_batch(A, Y, MODEL, solver)]
    assert (
        np.median([over_oracle(x, A, y, np.ones(M)) for x, y in zip(found, Y.T, strict=True)])
        < 1.05
    )


@pytest.mark.parametrize("size", [1e-300, 1, 1e200])
def test_the_search_for_outliers_takes_any_size(size, recwarn):
    result = mc.recover(size * np.eye(9, 1), size * np.eye(9)[0], mc.Sparse(1, 1))
    assert result.x == pytest.approx([1])


def test_a_row_of_zeros_among_weights_for_each_signal():
    A, x, model = easy()
    A[7] = 0
    Y = np.stack([mc.measure(A, x)] * 3, axis=1)
    for result in mc.recover_batch(A, Y, model, weights=1.0 - np.eye(*Y.shape)):
        assert error(result.x, x) < 1e-9


@pytest.mark.parametrize(
    ("instrument", "seed"),
    [(pictures.blur, 0), (pictures.fourier, 0), *((pictures.sums, seed) for seed in (0, 1, 2, 6))],
)
def test_outliers_in_a_picture_cost_no_more_than_masking_them(instrument, seed):
    """Among few random sums, a picture can take them in as texture, and then fits them well."""
    x, A = pictures.photo("camera", 32), instrument(32, np.random.default_rng(seed))
    y, model = mc.measure(A, x, 40, seed), mc.Image(x.shape)
    is_bad = np.isin(np.arange(len(y)), [60, 101, 170])
    result = mc.recover(A, y + 3 * y.std() * is_bad, model)
    assert result.outliers[is_bad].all()
    assert error(result.x, x) < 1.15 * error(mc.recover(A, y, model, weights=~is_bad).x, x)


def test_an_outlier_in_a_spectrum_does_not_pass_for_a_wave():
    x, A = pictures.photo("camera", 64), pictures.fourier(64, np.random.default_rng(0))
    y, model, at = mc.measure(A, x, 40, 0), mc.Image(x.shape), 26
    result = mc.recover(A, y + 5 * y.std() * (np.arange(len(y)) == at), model)
    assert result.outliers[at]
    assert error(result.x, x) < 1.15 * error(mc.recover(A, y, model).x, x)


@pytest.mark.parametrize("instrument", [pictures.sums, pictures.views, pictures.fourier])
def test_a_clean_picture_starts_no_search_for_outliers(instrument):
    x, A = pictures.photo("camera", 64), instrument(64, np.random.default_rng(0))
    assert mc.recover(A, mc.measure(A, x, 40, 0), mc.Image(x.shape)).iterations <= 60


def test_outliers_among_few_readings():
    model, rng = mc.CEMD((100, 10), 2, 20), np.random.default_rng(0)
    A, x, is_bad = rng.standard_normal((80, 1000)), model.sample(rng), np.arange(80) % 20 == 3
    y = mc.measure(A, x, 50, rng)
    result = mc.recover(A, y + 3 * y.std() * is_bad, model)
    np.testing.assert_array_equal(result.outliers, is_bad)
    assert error(result.x, x) < 0.01


@pytest.mark.parametrize("seed", [29, 56])
def test_noisy_sensors_are_sought_on_a_hint_where_much_is_unexplained(seed):
    """So many of them widen the residual as a whole, which then has only a slight tail."""
    rng = np.random.default_rng(seed)
    A, x = rng.standard_normal((200, 1000)), mc.Sparse(1000, 20).sample(rng)
    levels = np.where(np.arange(200) % 4, 0.01, 0.3)
    y = A @ x + np.linalg.norm(x) * levels * rng.standard_normal(200)
    best = on_true_support(A / levels[:, None], y / levels, x)
    assert error(mc.recover(A, y).x, x) < 2 * error(best, x)
