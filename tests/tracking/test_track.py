import numpy as np
import pandas as pd
import pytest
import scipy.signal

import modelcs as mc

from ..real_signals import load
from ..ridges import SPOILT, drawn, f1_and_idf1, harmonics_and_silence, scene, switches

SMALL = {"shape": (100, 160), "count": 4}


def noisy(image, seed=0):
    return image + np.random.default_rng(seed).standard_normal(image.shape)


def line(first, slope, columns=120):
    return first + slope * np.arange(columns, dtype=float)


@pytest.mark.parametrize(
    ("options", "least"),
    [
        ({"weakest": 0.5}, (0.88, 0.8)),
        ({"weakest": 4}, (0.96, 0.92)),
        ({"width": 3}, (0.93, 0.88)),
        ({"width": 0.8, "slope": 3}, (0.93, 0.88)),
    ],
    ids=str,
)
def test_ridges_that_start_stop_and_cross(options, least):
    scenes = [scene(seed, **options) for seed in range(3)]
    found = [f1_and_idf1(mc.track(image).rows, truth) for image, truth in scenes]
    assert (np.mean(found, axis=0) >= least).all()


@pytest.mark.parametrize("kind", SPOILT)
def test_spoilt_images(kind):
    (image, truth), rng = scene(2, **SMALL), np.random.default_rng(0)
    assert f1_and_idf1(mc.track(SPOILT[kind](image, rng)).rows, truth)[0] > 0.95
    assert not mc.track(SPOILT[kind](rng.standard_normal(image.shape), rng))


def test_no_tracks_in_other_kinds_of_nothing():
    rng = np.random.default_rng(0)
    overlapping = scipy.signal.stft(rng.standard_normal(8000), nperseg=128, noverlap=96)[2]
    for image in (overlapping, rng.poisson(2, (80, 90)), np.full((9, 7), 3), np.eye(2), [[1.0]]):
        tracks = mc.track(image)
        assert tracks.rows.shape == tracks.amplitudes.shape == (0, np.shape(image)[1])
        assert tracks.to_records() == []


@pytest.mark.parametrize(("height", "width"), [(5, 1), (1e3, 0.8), (1e6, 2), (30, 7)])
def test_one_ridge_gives_one_track(height, width):
    truth = line(30.3, 0.2)
    tracks = mc.track(noisy(drawn(truth[None], [height], 90, width)))
    assert len(tracks) == 1
    assert np.abs(tracks.rows[0] - truth).mean() < 0.1
    assert np.median(tracks.amplitudes) == pytest.approx(height, rel=0.1)


@pytest.mark.parametrize("profile", [lambda d: 1 / (1 + (d / 2) ** 2), lambda d: np.abs(d) < 3.5])
@pytest.mark.parametrize("noise", [0, 1])
def test_cross_sections_that_are_not_gaussian(profile, noise):
    image = 60 * profile(np.arange(80)[:, None] - (truth := line(25, 0.2)))
    (found,) = mc.track(image + noise * noisy(0 * image)).rows
    assert np.abs(found - truth).mean() < 0.3


@pytest.mark.parametrize(
    "detect",
    [
        lambda light, rng: rng.poisson(light + 0.03),
        lambda light, rng: rng.poisson(light + 0.2),
        lambda light, rng: np.maximum(light + rng.normal(-1, 1, light.shape), 0),
    ],
    ids=["few photons", "more photons", "clipped"],
)
def test_specks_in_the_dark_are_no_ridges(detect):
    truth, rng = line(25, 0.2)[None], np.random.default_rng(0)
    assert f1_and_idf1(mc.track(detect(drawn(truth, [3], 120), rng)).rows, truth)[1] > 0.97
    assert len(mc.track(detect(np.zeros((120, 200)), rng))) == 0


def test_the_power_spectrogram_of_noise_has_no_ridges():
    sound = np.random.default_rng(1).standard_normal(90_000)
    power = scipy.signal.spectrogram(sound, window="hann", nperseg=400, noverlap=300)[2]
    assert len(mc.track(power)) == 0


def test_identity_survives_crossings_fades_and_blocks():
    truth = np.stack([line(10, 0.05, 1100), line(62, -0.05, 1100)])
    heights = np.full(truth.shape, 6.0)
    heights[0, 100:110] = heights[1, 728:738] = 0
    tracks = mc.track(noisy(drawn(truth, heights, 76)), progress=True)
    assert len(tracks) == 2
    assert f1_and_idf1(tracks.rows, truth)[1] > 0.98


def test_a_long_silence_is_left_empty():
    truth = line(20, 0.1, 200)
    truth[70:130] = np.nan
    rows = mc.track(noisy(drawn(truth[None], [10], 60))).rows
    assert (np.isfinite(rows).sum(axis=0) == np.isfinite(truth)).all()


def test_positive_peaks_of_a_section():
    truth = np.stack([line(20, 0.15), line(70, -0.1)])
    u = (np.arange(100)[:, None, None] - truth) ** 2 / 2.5**2
    section = (12 * (1 - u) * np.exp(-u / 2)).sum(axis=1)
    assert min(f1_and_idf1(mc.track(noisy(section)).rows, truth)) > 0.98


def test_options():
    truth = np.stack([line(10, 0.0), line(15, 0.5), line(90, 0.0)])
    image = noisy(drawn(truth, [4, 16, 8], 100))
    every = mc.track(image)
    np.testing.assert_allclose(every.rows[:, 60], [45, 90, 10], atol=0.3)
    np.testing.assert_allclose(every.scores, np.sqrt(np.nansum(every.amplitudes**2, axis=1)))
    np.testing.assert_array_equal(mc.track(image, 2).rows, every.rows[:2])
    assert min(f1_and_idf1(mc.track(image, width=1.2).rows, truth)) > 0.98
    assert np.nanmax(np.abs(np.diff(mc.track(image, max_slope=0.1).rows))) < 0.25
    heights = mc.track(20 * np.log10(image + 10), scale="db").amplitudes
    np.testing.assert_allclose(np.nanmedian(heights, axis=1), [16, 8, 4], rtol=0.1)


def test_any_array_and_any_scale(place):
    image = noisy(drawn(line(20, 0.2)[None], [8], 60)).astype("f4")
    given = place(image * 1e-25)
    tracks = mc.track(given)
    for each in (tracks.rows, tracks.amplitudes, tracks.scores):
        assert place.holds(each)
        assert each.dtype == given.dtype
    np.testing.assert_allclose(place.get(tracks.rows), mc.track(image).rows, atol=1e-3)
    table = pd.DataFrame(tracks.to_records())
    assert list(table) == ["track", "column", "row", "amplitude", "measured"]
    np.testing.assert_array_equal(table.row, place.get(tracks.rows)[0])
    (ax,) = mc.plot.tracks(tracks, given).axes
    np.testing.assert_array_equal(ax.lines[0].get_ydata(), table.row)


@pytest.mark.parametrize(
    ("image", "options", "message"),
    [
        (np.ones(5), {}, "rows, columns"),
        (np.ones((5, 5, 3)), {}, "one channel"),
        (np.full((5, 5), np.nan), {}, "no finite value"),
        (np.ma.masked_all((5, 5)), {}, "no finite value"),
        (np.ones((5, 5), complex), {"scale": "db"}, "complex"),
        (np.ones((5, 5)), {"scale": "log"}, "scale"),
        (np.ones((5, 5)), {"count": 0}, "count"),
        (np.ones((5, 5)), {"width": -1}, "width"),
        (np.ones((5, 5)), {"max_slope": np.nan}, "max_slope"),
    ],
)
def test_bad_input(image, options, message):
    with pytest.raises(ValueError, match=message):
        mc.track(image, **options)


@pytest.mark.parametrize("floor", [40, 50, 55, 80])
def test_breaths_above_a_floor_are_no_tracks(floor):
    if (song := load("singing.npz")) is None:
        pytest.skip("singing.npz is not in the folder that MODELCS_DATA names")
    decibels = 20 * np.log10(song["magnitude"] / song["magnitude"].max() + 1e-12)
    assert min(harmonics_and_silence(mc.track(decibels.clip(-floor)).rows, song["f0_row"])) > 0.9


def test_singing():
    if (song := load("singing.npz")) is None:
        pytest.skip("singing.npz is not in the folder that MODELCS_DATA names")
    rows = mc.track(song["magnitude"]).rows
    found, empty = harmonics_and_silence(rows, song["f0_row"])
    assert found > 0.967
    assert empty > 0.955
    assert switches(rows, song["f0_row"]) <= 5
