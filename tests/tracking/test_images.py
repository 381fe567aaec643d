"""`track` on images as other programs make them."""

import numpy as np
import pytest
import scipy.signal
from scipy import ndimage

import modelcs as mc

from ..real_signals import load
from ..ridges import NOISES, drawn, f1_and_idf1, melody, switches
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
@pytest.mark.parametrize("width", [0.8, 1.2])
def test_a_blinking_ridge_at_any_brightness(height, period, width):
    truth = np.where(np.arange(120) % period, np.nan, line(12, 0.4))
    assert (
        share_found(mc.track(noisy(drawn(truth[None], [height], 80, width)), 1).rows, truth, 1)
        > 0.9
    )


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


def test_an_inverted_kymograph_is_dark_and_not_in_decibels():
    if (image := load("kymograph")) is None:
        pytest.skip("the real signals are absent: set MODELCS_DATA to their folder")
    with pytest.warns(UserWarning, match="dark=True"):
        mc.track(255 - image)


def test_real_images():
    if (mel := load("singing_mel.npz")) is None:
        pytest.skip("the real signals are absent: set MODELCS_DATA to their folder")
    hertz = np.interp(mc.track(mel["decibels"]).rows, np.arange(128), mel["hertz"])
    assert share_found(np.log2(hertz), np.log2(mel["f0"]), 1 / 24) > 0.9
    is_silent = ~ndimage.maximum_filter1d(np.isfinite(mel["f0"]), 9)
    assert ((hertz > 65) & (hertz < 1000)).any(axis=0)[is_silent].mean() < 0.1
    curves = load("dispersion.npz")
    pairs = zip(curves["images"], curves["rows"], strict=True)
    assert np.mean([share_found(mc.track(image, 3).rows, rows, 10) for image, rows in pairs]) > 0.9


@pytest.mark.parametrize(("slope", "height"), [(0.02, 5), (0.02, 200), (0.3, 20)])
def test_dense_ridges_are_not_taken_for_correlated_noise(slope, height):
    truth = np.stack([line(first, slope) for first in range(-32, 76, 9)])
    truth[(truth < 1) | (truth > 78)] = np.nan
    found = mc.track(noisy(drawn(truth, [height] * len(truth), 80)))
    assert f1_and_idf1(found.rows, truth)[0] > 0.93


@pytest.mark.parametrize("options", [{}, {"vibrato": 0.015}, {"hop": 256, "noise": 1}], ids=str)
def test_harmonics_that_all_jump_are_not_switched(options):
    """From 200 to 250 Hz, the fifth harmonic's row goes on as the fourth's."""
    image, pitch = melody([200, 250, 224, 300], **options)
    rows = mc.track(image).rows
    assert switches(rows, pitch) == 0
    assert np.mean([share_found(rows, n * pitch, 1) for n in range(1, 11)]) > 0.9


@pytest.mark.parametrize("slope", [0.02, 0.3])
def test_dense_ridges_without_any_noise(slope):
    truth = np.stack([line(first, slope) for first in range(-32, 76, 9)])
    truth[(truth < 1) | (truth > 78)] = np.nan
    assert f1_and_idf1(mc.track(drawn(truth, [1] * len(truth), 80)).rows, truth)[0] > 0.9


def test_a_vibrato_is_no_jump():
    image, pitch = melody([200] * 3, vibrato=0.02)
    assert f1_and_idf1(mc.track(image).rows, np.outer(np.arange(1, 11), pitch))[1] > 0.98


@pytest.mark.parametrize("heights", [(30, 5, 5), (5, 20, 5)], ids=str)
def test_ridges_of_very_different_widths(heights):
    truth = np.stack([line(20, 0.1, 200), line(75, 0, 200), line(125, 0.15, 200)])
    found = mc.track(noisy(drawn(truth, heights, 180, (1, 8, 3))))
    assert f1_and_idf1(found.rows, truth, 2)[1] > 0.95


def test_a_ridge_beside_the_border_is_a_track_but_a_bright_first_row_is_not():
    truth = np.stack([line(58, 0), line(30, 0), line(0, 0)])
    assert min(f1_and_idf1(mc.track(noisy(drawn(truth, [8, 20, 40], 61))).rows, truth[:2])) > 0.98


@pytest.mark.parametrize(
    "shown",
    [
        lambda magnitudes, decibels: decibels,
        lambda magnitudes, decibels: np.maximum(decibels, -55),
        lambda magnitudes, decibels: (255 * magnitudes).astype(np.uint8),
    ],
    ids=["decibels", "the noise just above a floor", "uint8"],
)
def test_closely_overlapping_frames_on_any_scale(shown):
    time = np.arange(6000) / 8000
    sound = 60 * np.sin(2 * np.pi * (1500 * time + 400 * time**2))
    _, centres, spectra = scipy.signal.stft(
        noisy(sound), 8000, noverlap=248, boundary=None, padded=False
    )
    magnitudes = np.abs(spectra) / np.abs(spectra).max()
    found = mc.track(shown(magnitudes, 20 * np.log10(magnitudes)))
    np.testing.assert_allclose(found.rows, [(1500 + 800 * centres) / 31.25], atol=0.2)
    assert np.median(found.amplitudes) == pytest.approx(np.max(shown(magnitudes, 0)) or 1, rel=0.15)


def test_a_skewed_ridge_that_fills_a_short_image():
    """As in a dispersion image, which shows too little noise to learn it from."""
    truth, rows = 200 + 2 * np.arange(40), np.arange(600)[:, None]
    image = np.exp(-(((rows - truth) / np.where(rows < truth, 30, 150)) ** 2) / 2)
    image += 4 * ndimage.gaussian_filter(noisy(0 * image), (30, 4)) * (np.abs(rows - truth) > 90)
    assert share_found(mc.track(image, 1).rows, truth, 10) > 0.9
