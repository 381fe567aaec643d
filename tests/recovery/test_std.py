"""Error bars cover the true entries, and are not much wider than they need be."""

import numpy as np
import pytest

import modelcs as mc
from tests.instruments import blur, spikes

KINDS = {
    "dense": lambda rng: rng.standard_normal((100, 200)),
    "few readings": lambda rng: rng.standard_normal((36, 200)),
    "columns in other units": lambda rng: rng.normal(size=(100, 200)) * rng.uniform(10, 30, 200),
    "complex": lambda rng: mc.operators.gaussian(60, 200, rng, complex),
    "masks": lambda rng: 1.0 * (rng.random((100, 200)) < 0.5),
    "expander": lambda rng: mc.operators.expander(100, 200, 7, rng),
    "blur": lambda rng: blur(200, 2),
    "per-column": lambda rng: mc.operators.per_column(rng.standard_normal((4, 25, 50))),
}


@pytest.mark.filterwarnings("ignore:the result")
@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize("converter", [False, True])
def test_coverage(kind, converter):
    scores = []
    for seed in range(10):
        A, x = KINDS[kind](rng := np.random.default_rng(seed)), spikes(200, 8, 8, rng)
        rail = np.quantile(np.abs(mc.measure(A, x)), 0.95)
        likelihood = mc.likelihoods.Clipped(-rail, rail) if converter else None
        result = mc.recover(
            A, mc.measure(A, x, 32, rng, likelihood=likelihood), likelihood=likelihood
        )
        scores += list(np.abs(result.x.ravel() - x)[x != 0] / result.std.ravel()[x != 0])
    assert np.mean(np.less(scores, 2)) > 0.85
    assert np.median(scores) > 0.4


def test_an_exact_result_has_no_spread_and_some_results_have_no_bars():
    A, model = mc.operators.gaussian(120, 256, 0), mc.Sparse((16, 16), 5)
    y = mc.measure(A, model.sample(1))
    assert mc.recover(A, y, model).std.max() < 1e-9
    assert mc.recover(A, y, model, "htp").std is None
    assert mc.recover(A, y, mc.Image(model.shape)).std is None


def test_the_plot_of_a_series_has_bars():
    A, model = mc.operators.gaussian(60, 100, 0), mc.Sparse(100, 5)
    result = mc.recover(A, mc.measure(A, model.sample(1), 20, 2))
    bars = mc.plot.recovery(result).axes[0].collections[-1].get_segments()
    np.testing.assert_allclose([bar[1, 1] - bar[0, 1] for bar in bars], 4 * result.std, atol=1e-12)
