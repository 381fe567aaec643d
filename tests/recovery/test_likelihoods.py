"""Converters and counters, against the true signal and textbook estimators that know more."""

import numpy as np
import pytest
import scipy.optimize
from scipy.special import log_ndtr

import modelcs as mc
from modelcs.likelihoods import Clipped, Poisson, Quantized
from tests import pictures
from tests.instruments import blur, on_true_support, psf, spikes
from tests.problems import error

TWO_BITS = Quantized([-1, 0, 1])


def problem(m, seed=0, n=256, k=8):
    """A x has a deviation of about 1, and no entry is faint."""
    rng = np.random.default_rng(seed)
    x = (mc.Sparse(n, k).sample(rng) != 0) * rng.choice([-1, 1], n) * rng.uniform(0.6, 1.4, n)
    return rng.standard_normal((m, n)) / np.linalg.norm(x), x, rng


def most_likely(A, y, x, deviation):
    """For two bits: maximum likelihood on the true support, told the noise."""
    limits, cells = np.array([-50, -1, 0, 1, 50]), np.digitize(y, TWO_BITS.thresholds)

    def cost(values):
        low, high = ((limits[cells + i] - A[:, x != 0] @ values) / deviation for i in (0, 1))
        low, high = np.where(low > 0, (-high, -low), (low, high))
        return -np.sum(log_ndtr(high) + np.log1p(-np.exp(log_ndtr(low) - log_ndtr(high))))

    return scipy.optimize.minimize(cost, x[x != 0]).x


@pytest.mark.parametrize("solver", ["auto", "message-passing"])
def test_two_bits_come_near_maximum_likelihood_on_the_true_support(solver):
    errors, noises = [], []
    for seed in range(6):
        A, x, rng = problem(200, seed)
        y = mc.measure(A, x, 20, rng, likelihood=TWO_BITS)
        result = mc.recover(A, y, solver=solver, likelihood=TWO_BITS)
        errors.append([error(result.x, x), error(most_likely(A, y, x, 0.1), x[x != 0])])
        assert result.success
        noises.append(result.noise)
    assert np.divide(*np.mean(errors, axis=0)) < 1.3
    assert np.median(noises) == pytest.approx(0.1 * 200**0.5, rel=0.3)


def test_any_value_in_a_cell_will_do():
    A, x, rng = problem(200)
    z = mc.measure(A, x, 30, rng)
    middles, edges = mc.measure(np.eye(200), z, likelihood=TWO_BITS), np.floor(z).clip(-7, 1)
    first, *others = (mc.recover(A, y, likelihood=TWO_BITS).x for y in (z, middles, edges))
    np.testing.assert_array_equal(others, [first, first])


def test_one_bit_gives_a_direction_and_finds_flipped_readings():
    A, x, _ = problem(600)
    y, is_flipped = np.sign(A @ x), (np.abs(A @ x) > 1) & (np.arange(600) % 10 == 0)
    result = mc.recover(A, np.where(is_flipped, -y, y), likelihood=Quantized([0]))
    assert np.linalg.norm(result.x) == pytest.approx(1)
    assert error(result.x, x / np.linalg.norm(x)) < 0.05
    np.testing.assert_array_equal(result.outliers, is_flipped)


def test_dither_fixes_the_size():
    A, x, rng = problem(600)
    dithered = Quantized(7 * rng.standard_normal((600, 1)))
    y = mc.measure(A, 7 * x, likelihood=dithered)
    assert error(mc.recover(A, y, likelihood=dithered).x, 7 * x) < 0.08


def test_a_threshold_that_an_offset_absorbs_fixes_no_size():
    A, x, _ = problem(600)
    result = mc.recover(A, A @ x + 3.5, likelihood=Quantized([3]), offset=True)
    assert error(result.x, x / np.linalg.norm(x)) < 0.05
    assert result.offset == pytest.approx(3 + 0.5 / np.linalg.norm(x), abs=0.02)


@pytest.mark.parametrize("limits", [(-0.8, 0.8), (-np.inf, 0), (-0.3, np.inf)])
def test_clipped_readings_without_noise_give_the_exact_signal(limits):
    A, x, _ = problem(90)
    result = mc.recover(A, (A @ x).clip(*limits), likelihood=Clipped(*limits))
    assert (result.converged, result.success) == (True, True)
    assert error(result.x, x) < 1e-9


def test_bounds_say_more_than_a_mask():
    def successes(masked):
        for seed in range(6):
            A, x, rng = problem(64, seed)
            y = mc.measure(A, x, 50, rng, likelihood=(clipped := Clipped(-0.5, 0.5)))
            options = {"weights": np.abs(y) < 0.5} if masked else {"likelihood": clipped}
            yield error(mc.recover(A, y, **options).x, x) < 0.02

    with pytest.warns(UserWarning, match="far off"):
        assert sum(successes(False)) >= 5 > 2 >= sum(successes(True))


@pytest.mark.parametrize("solver", ["auto", "sparse-bayes"])
def test_a_clipped_blur(solver):
    A, x = blur(200, 1.5), spikes(200, 10, 12, rng := np.random.default_rng(0))
    clipped = Clipped(*np.quantile(z := mc.measure(A, x, 40, rng), [0.04, 0.96]))
    result = mc.recover(A, z.clip(clipped.low, clipped.high), solver=solver, likelihood=clipped)
    assert error(result.x, x) < 3 * error(on_true_support(A, z, x), x)


@pytest.mark.parametrize("saturation", [None, 300])
def test_counted_stars_come_near_the_fit_that_knows_their_places_and_rates(saturation):
    A, errors = mc.operators.convolution(psf(1.5) / psf(1.5).sum(), (32, 32)), []
    counter = Poisson(2, saturation=saturation)
    for seed in range(4):
        x = spikes((32, 32), 8, 6, rng := np.random.default_rng(seed), signs=[1])
        x[x > 0] = np.geomspace(300, 10_000, 8)
        y = mc.measure(A, x, rng=rng, likelihood=counter).astype(np.uint16)
        root = (y < (saturation or np.inf)) / np.sqrt(A @ x.ravel() + 2)
        best = on_true_support(np.asarray(A) * root[:, None], (y - 2.0) * root, x)
        result = mc.recover(A, y, values="nonnegative", likelihood=counter)
        errors.append([error(result.x, x), error(best, x)])
    assert np.divide(*np.mean(errors, axis=0)) < 1.4


def test_faint_counts_are_not_biased():
    rng, x = np.random.default_rng(0), np.eye(40)[3] * 0.4 + np.eye(40)[20] * 0.2
    A, counter = rng.random((20_000, 40)) ** 4, Poisson(0.02)
    y = mc.measure(A, x, rng=rng, likelihood=counter)
    assert y.mean() < 0.2
    assert error(mc.recover(A, y, values="nonnegative", likelihood=counter).x, x) < 0.1


@pytest.mark.parametrize("kind", ["counts", "clipped", "quantized"])
def test_a_picture_is_better_with_its_likelihood(kind):
    rng, x = np.random.default_rng(0), pictures.photo("camera", 32)
    if kind == "counts":
        A, x, likelihood = pictures.blur(32, rng), 20 * x**3, Poisson()
    else:
        A, x = mc.operators.random_dct(600, x.size, rng), x - x.mean()
        size = (A @ x.ravel()).std()
        likelihood = Clipped(-size, size) if kind == "clipped" else Quantized([-size, 0, size])
    y, model = mc.measure(A, x, rng=rng, likelihood=likelihood), mc.Image(x.shape)
    with pytest.warns(UserWarning, match="likelihood="):
        untold = mc.recover(A, y, model)
    # The solver for pictures learns the spread of counts nearly as well without being told.
    limit = min(error(untold.x, x), 0.226) if kind == "counts" else 0.95 * error(untold.x, x)
    assert error(mc.recover(A, y, model, likelihood=likelihood).x, x) < limit


def test_the_model_helps():
    model, errors = mc.CEMD((64, 16), 2, 20), []
    for seed in range(3):
        x, A = model.sample(rng := np.random.default_rng(seed)), rng.standard_normal((400, 1024))
        y, x = np.sign(A @ x.ravel()), x / np.linalg.norm(x)
        found = (mc.recover(A, y, m, likelihood=Quantized([0])) for m in (model, None))
        errors.append([error(each.x.ravel(), x.ravel()) for each in found])
    assert np.divide(*np.mean(errors, axis=0)) < 0.85


def test_holdout_measures_the_error_behind_a_converter():
    ratios = []
    for seed in range(5):
        A, x, rng = problem(300, seed, k=24)
        y = mc.measure(A, x, rng=rng, likelihood=TWO_BITS)
        result = mc.recover(A, y, likelihood=TWO_BITS, holdout=0.2)
        ratios.append(result.estimated_error / error(result.x, x))
    assert 0.6 < np.median(ratios) < 1.7


@pytest.mark.where(lambda p: p.place != "jax")
@pytest.mark.parametrize("kind", ["dense", "dct", "blur"])
def test_a_batch_equals_its_signals_on_every_backend(place, kind):
    A, _, rng = problem(200)
    A = {"dense": A, "dct": mc.operators.random_dct(200, 256, 0), "blur": blur(256, 1.5)}[kind]
    X = np.stack([spikes(256, 8, 12, rng) for _ in range(3)], axis=1)
    clipped = Clipped(*np.quantile(A @ X, [0.03, 0.97]))
    Y = np.stack([mc.measure(A, x, 40, rng, likelihood=clipped) for x in X.T], axis=1)
    results = mc.recover_batch(A, place(Y), likelihood=clipped)
    for result, x, y in zip(results, X.T, Y.T, strict=True):
        assert error(place.get(result.x), mc.recover(A, y, likelihood=clipped).x) < 0.01
        assert error(place.get(result.x), x) < 0.02
        assert place.get(result.std).shape == x.shape


@pytest.mark.parametrize("likelihood", [TWO_BITS, Clipped(-1.5, 1.5)])
@pytest.mark.parametrize("solver", ["auto", "htp"])
def test_an_untold_converter_is_no_success(likelihood, solver):
    A, x, rng = problem(200)
    y = mc.measure(A, x, 40, rng, likelihood=likelihood)
    with pytest.warns(UserWarning, match="likelihood="):
        assert not mc.recover(A, y, mc.Sparse(256, 8), solver).success


def test_repeats_that_are_harmless_get_no_warning(recwarn):
    A, x, rng = problem(200)
    assert mc.recover(A, mc.measure(A, x, 40, rng).round(2)).success
    assert mc.recover(A > 0, (A > 0) @ (x != 0).astype(float)).success
    assert not recwarn


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda A: Quantized([1, 0]), "must increase"),
        (lambda A: Quantized([0, 0]), "must increase"),
        (lambda A: Quantized(0), r"such as \[0\]"),
        (lambda A: Quantized([]), "thresholds is empty"),
        (lambda A: Quantized([0, np.nan]), "thresholds has"),
        (lambda A: Quantized([1j]), "must be real"),
        (lambda A: mc.recover(A, [1, 2, 3], likelihood=Quantized([[0], [1]])), r"\(3, levels\)"),
        (lambda A: Clipped(1, 1), "low must be below high"),
        (lambda A: Clipped(np.nan, 1), "low must be"),
        (lambda A: mc.recover(A, [0, 2, 1], likelihood=Clipped(0, 1)), "beyond the limits"),
        (lambda A: Poisson(-1), "must not be negative"),
        (lambda A: Poisson(saturation=0.5), "saturation must be"),
        (lambda A: mc.recover(A, [0, -2, 1], likelihood=Poisson()), "are negative"),
        (lambda A: mc.recover(A, [0, 0.5, 1], likelihood=Poisson()), "not whole numbers"),
        (lambda A: mc.recover(A, [0, 1j, 1], likelihood=Poisson()), "counts are real"),
        (lambda A: mc.recover(A, [0, 9, 1], likelihood=Poisson(saturation=5)), "exceed the sat"),
        (lambda A: mc.recover(A, [0, 9, 1], likelihood=Poisson([1, 2])), "each of the 3 readings"),
        (lambda A: mc.recover(1j * A, [0, 9, 1], likelihood=TWO_BITS), "y is real"),
        (lambda A: mc.recover(A, [0, 9, 1], likelihood="poisson"), "likelihood must be"),
        (lambda A: mc.measure(A, np.ones(5), likelihood=Poisson), "likelihood must be"),
        (lambda A: mc.recover(A, [0, 9, 1], mc.Sparse(5, 1), "htp", likelihood=TWO_BITS), "needs"),
        (lambda A: mc.recover(A, [0, 9, 1], offset=np.ones((4, 1))), r"shape \(3, p\)"),
        (lambda A: mc.recover(A, [0, 9, 1], offset=np.ones(3)), r"v\[:, None\]"),
        (lambda A: mc.recover(A, [0, 9, 1], offset=np.eye(3)), "could fit all 3"),
    ],
)
def test_errors(call, message):
    with pytest.raises((ValueError, TypeError), match=message):
        call(np.random.default_rng(0).random((3, 5)))


def test_a_masked_reading_may_hold_what_no_instrument_gives():
    A, x, rng = problem(200)
    y = mc.measure(A := np.abs(A), 100 * np.abs(x), rng=rng, likelihood=Poisson())
    y[:2] = -1, 0.5
    result = mc.recover(A, np.ma.array(y, mask=np.arange(200) < 2), likelihood=Poisson())
    assert error(result.x, 100 * np.abs(x)) < 0.2
