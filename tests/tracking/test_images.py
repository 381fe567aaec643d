"""`track` on images as other programs make them."""

import numpy as np
import pytest
import scipy.signal
from scipy import ndimage

import modelcs as mc

from ..real_signals import load
from ..ridges import NOISES, drawn, f1_and_idf1
from .test_track import line, noisy

pytestmark = pytest.mark.filterwarnings("error")


def share_found(rows, truth, within):
    return (np.abs(rows - truth) <= within).any(axis=0)[np.isfinite(truth)].mean()


@pytest.mark.parametrize("floor", [40, 80])
def test_decibels_with_a_floor(floor):
    time = np.arange(12_000) / 8000
    sound = np.cos(2 * np.pi * (3000 * time - 400 * time**2))
    _, centres, spectra = scipy.signal.stft(sound, 8000, boundary=None, padded=False)
    decibels = 20 * np.log10(np.abs(spectra) / np.abs(spectra).max() + 1e-12)
    (rows,) = mc.track(np.maximum(decibels, -floor)).rows
    np.testing.assert_allclose(rows, (3000 - 800 * centres) / 31.25, atol=0.1)


def test_a_wide_ridge_that_widens():
    truth, widths = 300 + 50 * np.cos(np.arange(60) / 12), np.geomspace(8, 70, 60)
    image = np.exp(-(((np.arange(640)[:, None] - truth) / widths) ** 2) / 2)
    np.testing.assert_allclose(mc.track(image).rows, [truth], atol=2)


def test_a_ridge_that_swells_in_noise_is_one_track_of_the_right_height():
    truth, widths = line(40, 0.1, 200), np.linspace(1, 4, 200)
    found = mc.track(noisy(20 * np.exp(-(((np.arange(100)[:, None] - truth) / widths) ** 2) / 2)))
    (amplitudes,) = found.amplitudes
    assert np.quantile(np.abs(amplitudes - 20), 0.95) < 2


@pytest.mark.parametrize("height", [5, 50, 5000])
@pytest.mark.parametrize("period", [2, 3])
def test_a_blinking_ridge_at_any_brightness(height, period):
    truth = np.where(np.arange(120) % period, np.nan, line(12, 0.4))
    assert share_found(mc.track(noisy(drawn(truth[None], [height], 80)), 1).rows, truth, 1) > 0.9


def test_dark_and_saturated_ridges():
    truth = line(15, 0.25)
    image = (180 - 12 * noisy(drawn(truth[None], [40], 64, 2))).clip(0, 255).astype(np.uint8)
    found = mc.track(image, dark=True)
    np.testing.assert_allclose([found.rows, found.measured], [[truth]] * 2, atol=0.6)
    with pytest.warns(UserWarning, match="dark=True"):
        mc.track(image)


@pytest.mark.parametrize("kind", NOISES)
def test_correlated_noise_has_no_tracks_and_hides_no_ridge(kind):
    image = NOISES[kind](np.random.default_rng(1))
    assert len(mc.track(image)) == 0
    truth = np.linspace(0.5, 0.8, image.shape[1]) * len(image)
    ridge = drawn(truth[None], [6 * image[len(image) // 2 :].std()], len(image), 2)
    assert share_found(mc.track(image + ridge, 1).rows, truth, 2) > 0.9


def test_a_dropout_is_bridged_but_not_measured():
    truth, is_lit = line(30, 0.2), np.abs(np.arange(120) - 60) > 4
    found = mc.track(noisy(drawn(truth[None], [12 * is_lit], 80)))
    np.testing.assert_allclose(found.rows, [truth], atol=0.5)
    np.testing.assert_array_equal(np.isfinite(found.measured), [is_lit])
    assert np.isnan(found.to_records()[60]["measured"])


def test_measured_rows_keep_a_random_walk_and_add_white_noise():
    rng = np.random.default_rng(0)
    walk = 40 + np.cumsum(0.2 * rng.standard_normal(500))
    (measured,) = mc.track(noisy(drawn(walk[None], [12], 80))).measured
    errors = measured - walk
    assert errors.std() < 0.13  # the Cramer-Rao bound is 0.097
    assert abs(np.corrcoef(errors[1:], errors[:-1])[0, 1]) < 0.12
    assert abs(np.corrcoef(np.diff(errors), np.diff(walk))[0, 1]) < 0.12


def test_tracks_stop_where_all_falls_silent():
    is_silent = np.abs(np.arange(120) - 60) < 7
    image = np.abs(noisy(drawn(line(30, 0)[None], [20], 60))) * np.where(is_silent, 0.01, 1)
    np.testing.assert_array_equal(np.isfinite(mc.track(image).rows).any(axis=0), ~is_silent)


def test_sensitivity_trades_false_tracks_for_faint_ones():
    truth = np.full(120, np.nan)
    truth[40:70] = 30
    image = noisy(drawn(truth[None], [0.9], 60), 3)
    assert len(mc.track(image, sensitivity=0.7)) == 0
    assert share_found(mc.track(image, sensitivity=1.5).rows, truth, 1.5) > 0.7
    assert len(mc.track(ndimage.rotate(image, 180), sensitivity=3)) > 3


def test_real_images():
    if (mel := load("singing_mel.npz")) is None:
        pytest.skip("the real signals are absent: set MODELCS_DATA to their folder")
    hertz = np.interp(mc.track(mel["decibels"]).rows, np.arange(128), mel["hertz"])
    assert share_found(np.log2(hertz), np.log2(mel["f0"]), 1 / 24) > 0.88
    is_silent = ~ndimage.maximum_filter1d(np.isfinite(mel["f0"]), 9)
    assert ((hertz > 65) & (hertz < 1000)).any(axis=0)[is_silent].mean() < 0.1
    curves = load("dispersion.npz")
    pairs = zip(curves["images"], curves["rows"], strict=True)
    assert np.mean([share_found(mc.track(image, 3).rows, rows, 10) for image, rows in pairs]) > 0.8


@pytest.mark.parametrize(("slope", "height"), [(0.02, 5), (0.02, 200), (0.3, 20)])
def test_dense_ridges_are_not_taken_for_correlated_noise(slope, height):
    truth = np.stack([line(first, slope) for first in range(-32, 76, 9)])
    truth[(truth < 1) | (truth > 78)] = np.nan
    found = mc.track(noisy(drawn(truth, [height] * len(truth), 80)))
    assert f1_and_idf1(found.rows, truth)[0] > 0.93
