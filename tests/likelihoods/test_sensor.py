"""Each reading's evidence and its derivatives, against quadrature."""

import numpy as np
import pytest
from scipy import integrate, stats

from modelcs._likelihoods.instrument import instrument_of
from modelcs._likelihoods.sensor import Sensor
from modelcs.likelihoods import Poisson


def cell(*values):
    return np.reshape(values, (1, 1, 1, -1)).astype(float)


@pytest.mark.parametrize(
    ("lower", "upper"),
    [(-1, 0.5), (-np.inf, 0), (2, np.inf), (0.3, 0.3001), (9, 9.5), (-np.inf, -12), (0.2, 0.25)],
)
def test_a_cell(lower, upper):
    mean, variance = 0.4, 0.49
    span = max(lower, -20), min(upper, 20)
    mass, first, second = (
        integrate.quad(
            lambda z, p=p: (z - mean) ** p * stats.norm.pdf(z, mean, 0.7), *span, epsabs=0
        )[0]
        for p in range(3)
    )
    shift, spread = first / mass, second / mass - (first / mass) ** 2
    found = Sensor(cell(lower), cell(upper)).evidence(cell(mean)[0], cell(variance)[0])
    expected = np.log(mass), shift / variance, (variance - spread) / variance**2
    np.testing.assert_allclose(np.ravel(found), expected, rtol=1e-5)


def test_an_exact_complex_reading_is_a_circular_gaussian():
    found = Sensor.exact(np.full((1, 1, 1), 1 + 2j)).evidence(np.full((1, 1, 1), 1j), cell(4)[0])
    np.testing.assert_allclose(np.ravel(found), [-0.5 - np.log(4 * np.pi), (1 + 1j) / 4, 1 / 4])


def test_a_cell_far_beyond_the_belief_stays_finite():
    assert np.isfinite(Sensor(cell(1e9), cell(np.inf)).evidence(cell(0)[0], cell(1e-9)[0])).all()


@pytest.mark.parametrize(("count", "rate"), [(0, 0.5), (3, 0.2), (2, 5), (120, 100)])
def test_a_count_under_a_sure_belief_has_poissons_probability_and_score(count, rate):
    y, background = cell(count)[0], 0.1
    sensor = instrument_of(Poisson(background)).sensor(y, y >= 0, lambda _, b: b.reshape(-1))
    log, score, curvature = np.ravel(sensor.evidence(cell(rate - background)[0], cell(1e-9)[0]))
    expected = stats.poisson.logpmf(count, rate), count / rate - 1, 1 / rate
    np.testing.assert_allclose([log, score, curvature], expected, rtol=1e-5)
