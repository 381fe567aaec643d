"""The statistics inside `track`, against closed forms and dense algebra."""

import numpy as np
import pytest
from scipy import ndimage, signal

from modelcs._kernels.ridges.evidence import STRENGTHS, log_ratios
from modelcs._kernels.ridges.smoothing import STEPS, smoothest
from modelcs._tracking.background import background, matched
from modelcs._tracking.clutter import clutter

from ..ridges import drawn

# `track` lets empty tiles divide by zero.
pytestmark = pytest.mark.filterwarnings("ignore:invalid value:RuntimeWarning")


@pytest.mark.parametrize("order", [1, 2])
def test_the_smoother_is_the_posterior_of_the_most_likely_walk(order):
    rng = np.random.default_rng(order)
    weights = rng.uniform(1, 9, 60)
    values = 3 * np.sin(np.arange(60) / 7) + rng.standard_normal(60) / np.sqrt(weights)
    differences = np.diff(np.eye(60), order, axis=0)

    def posterior(choice):
        precision = np.diag(weights) + differences.T @ differences / STEPS[choice] ** 2
        mean = np.linalg.solve(precision, weights * values)
        logs = np.linalg.slogdet(precision)[1] / 2 + len(differences) * np.log(STEPS[choice])
        return weights @ (values * (values - mean)) / 2 + logs + choice, mean, precision

    cost, mean, precision = min(map(posterior, range(len(STEPS))), key=lambda each: each[0])
    found = smoothest(values, weights, order, len(STEPS))
    np.testing.assert_allclose(found.curve, mean, atol=1e-6)
    assert found.price + weights @ (values - mean) ** 2 / 2 == pytest.approx(cost, abs=1e-4)
    end = np.array([[0, 1], [-1, 1]])
    covariance = end @ np.linalg.inv(precision)[-2:, -2:] @ end.T
    np.testing.assert_allclose(found.covariance, covariance[np.triu_indices(2)], rtol=1e-5)


@pytest.mark.parametrize(
    ("correlate", "tau"),
    [
        (lambda white: white, 1),
        (lambda white: white[::4].repeat(4, axis=0), 4),
        (lambda white: signal.lfilter([0.8], [1, -0.6], white, axis=0), 4),
        (lambda white: ndimage.gaussian_filter1d(white, 3, axis=0), 3 * np.sqrt(4 * np.pi)),
    ],
    ids=["white", "repeated", "autoregressive", "blurred"],
)
def test_the_noise_and_its_correlation_time_are_learned_beside_ridges(correlate, tau):
    noise = correlate(np.random.default_rng(0).standard_normal((600, 90)))
    ridges = drawn(np.linspace([10, 35, 60], [30, 45, 80], 600).T, [20] * 3, 90).T
    found = background(7 + ridges + noise / noise.std(), 1.2, 1e-6, is_centred=False)
    assert 1 / 1.5 < np.median(found.tau) / tau < 1.5
    assert 1 / 1.3 < np.median(found.noise) < 1.3
    assert np.median(found.level) == pytest.approx(7, abs=0.2)


@pytest.mark.parametrize(
    "draw",
    [
        lambda rng, shape: rng.standard_normal(shape),
        lambda rng, shape: rng.exponential(size=shape) - 1,
        lambda rng, shape: rng.standard_t(3, shape),
    ],
    ids=["normal", "exponential", "heavy tails"],
)
def test_noise_has_a_mean_likelihood_ratio_of_at_most_one(draw):
    """The clutter is learned from one image, and tried on another."""
    rng, shape, looks = np.random.default_rng(0), (800, 200), np.ones(200)
    means = []
    for _ in range(6):
        learned, fresh = (matched(draw(rng, shape), np.ones(shape), 1.2) for _ in range(2))
        pairs = zip(STRENGTHS, clutter(*learned, looks, 5), strict=True)
        means.append([np.exp(log_ratios(*fresh, s, share, looks)).mean() for s, share in pairs])
    assert np.median(means, axis=0).max() < 1.15
