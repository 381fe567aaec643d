"""Sections as they come from the field, against the clean ones that they were made from."""

import numpy as np
import pytest
import scipy.signal

import modelcs as mc
from tests.instruments import ricker
from tests.problems import error
from tests.seismic import (
    GATHERS,
    WAVELET,
    convolved,
    coverage,
    events,
    gaps,
    gather,
    noisy,
    reflectors,
)

pytestmark = pytest.mark.filterwarnings("error")
CLEAN = events((160, 64), (0.3, -0.8, 1.2))
SECTION, LOST = noisy(CLEAN, 25), gaps(64, 0)
BAD = np.flatnonzero(~LOST)[[5, 16, 26]]
X = reflectors(5, (128, 60))
RECORD = noisy(convolved(X), 20)


def set_aside():
    return pytest.warns(UserWarning, match="set aside")


def spoiled(data, kind):
    """The data, and the samples that have become useless."""
    rng, data, is_bad = np.random.default_rng(1), data.copy(), np.zeros(data.shape, bool)
    size, where = data.std(), np.s_[[30, 77, 100], BAD] if kind == "spikes" else np.s_[:, BAD]
    if kind == "offsets":
        return data + size * rng.standard_normal(data.shape[1]), is_bad
    if kind == "gains":
        return data * np.exp(0.4 * rng.standard_normal(data.shape[1])), is_bad
    where = np.s_[-20:, BAD] if kind == "padding" else where
    data[where] = {
        "noise": data[where] + 8 * size * rng.standard_normal(data[where].shape),
        "reversed": -data[where],
        "spikes": data[where] + 10 * size,
        "padding": 1e33,
        "dead": -999.25,
    }[kind]
    is_bad[where] = True
    return data, is_bad


def running(job, data, is_bad, *args):
    if not is_bad.any():
        return job(data, *args)
    with set_aside() as seen:
        found = job(data, *args)
    assert len(seen) == 1
    np.testing.assert_array_equal(found.rejected, is_bad)
    return found


@pytest.mark.parametrize(
    "kind", ["noise", "reversed", "spikes", "padding", "dead", "offsets", "gains"]
)
def test_interpolate_survives(kind):
    data, is_bad = spoiled(SECTION, kind)
    found = running(mc.interpolate, data, is_bad, LOST)
    told = mc.interpolate(SECTION, LOST | is_bad.all(axis=0))
    ours, theirs = (np.std((each.x - CLEAN)[:, LOST]) for each in (found, told))
    assert ours < (3.0 if kind == "gains" else 1.25) * theirs  # the local mean of gains is unknown
    np.testing.assert_array_equal(found.x[:, ~LOST], data[:, ~LOST])


@pytest.mark.parametrize("kind", ["noise", "reversed", "spikes", "padding", "dead"])
def test_denoise_survives(kind):
    data = noisy(CLEAN, 10)
    found = running(mc.denoise, *spoiled(data, kind))
    assert error(found.x, CLEAN) < 1.25 * error(mc.denoise(data).x, CLEAN)


@pytest.mark.parametrize("kind", ["noise", "spikes", "padding", "dead", "offsets"])
def test_deconvolve_survives(kind):
    data, is_bad = spoiled(RECORD, kind)
    found, good = running(mc.deconvolve, data, is_bad, WAVELET), ~is_bad.all(axis=0)
    assert error(found.x[:100, good], X[:100, good]) < 0.04
    if kind in ("noise", "dead"):
        assert coverage(found, X, (X != 0) & is_bad) >= 0.75


@pytest.mark.parametrize("name", GATHERS)
def test_clean_field_data_is_hardly_rejected(name, recwarn):
    if (data := gather(name)) is None:
        pytest.skip("the real signals are absent: set MODELCS_DATA to their folder")
    assert mc.interpolate(data, gaps(data.shape[1], 3)).rejected.mean() < 0.01
    found = mc.denoise(rough := noisy(data, 0))
    assert error(found.x, data) < 10 ** (-9.3 / 20)
    assert 0.9 <= coverage(found, data, ...) <= 0.99
    assert found.noise == pytest.approx(np.linalg.norm(rough - data), rel=0.05)


@pytest.mark.parametrize("shape", [(128, 48), (48, 14, 14)])
def test_denoise(shape):
    clean = events(shape, (0.3, -0.8, 1.2))
    size = np.linalg.norm((data := noisy(clean, 3)) - clean)
    found = mc.denoise(data)
    assert error(found.x, clean) < 0.4 * error(data, clean)
    assert found.noise == pytest.approx(size, rel=0.07)
    assert 0.9 <= coverage(found, clean, ...) <= 0.995
    told = mc.denoise(data, noise=2 * size)
    assert told.noise == 2 * size
    assert np.linalg.norm(told.x) < np.linalg.norm(found.x)


@pytest.mark.parametrize("lost", [np.arange(64) == 2, np.arange(64) == 60, LOST])
def test_the_noise_of_interpolate_does_not_depend_on_the_gaps(lost):
    noise = (noisy(CLEAN, 8) - CLEAN) * np.linspace(0.5, 1.5, 64)
    found = mc.interpolate(CLEAN + noise, lost)
    assert found.noise == pytest.approx(np.linalg.norm(noise[:, ~lost]), rel=0.12)


@pytest.mark.parametrize("dip", [-5, 7, 10])
def test_steep_dips(dip):
    time, trace = np.indices((280, 21))
    truth, lost = ricker(time - 140 - dip * (trace - 10), 25), trace[0] % 2 > 0
    assert error(mc.interpolate(truth, lost).x[:, lost], truth[:, lost]) < 0.1


@pytest.mark.parametrize("first", [28, 29, 30, 31])
def test_a_fault_is_not_smeared(first, recwarn):  # a trace that touches it may be set aside
    time, trace = np.indices((160, 64))
    late = 1.2 * trace + 7 * (trace >= first)
    data = noisy(ricker(time - 20 - late, 25) - ricker(time - 60 - late, 25), 30)
    lost = np.isin(trace[0], first + np.array([-4, -2, 1, 3]))
    assert error(mc.interpolate(data, lost).x[:, lost], data[:, lost]) < 0.2


def test_dropouts():
    holes = np.zeros(CLEAN.shape, bool)
    for trace in range(2, 62, 2):
        holes[trace * 37 % 130 :, trace][:25] = True
    found = mc.interpolate(np.where(holes, np.nan, SECTION))
    assert error(found.x[holes], CLEAN[holes]) < 0.1
    assert 0.88 <= coverage(found, SECTION, holes) <= 0.995
    np.testing.assert_array_equal(found.std > 0, holes)
    np.testing.assert_array_equal(mc.interpolate(SECTION + 9 * holes, holes).x, found.x)


def hyperbolas(places):
    time = np.arange(128)[:, None]
    return ricker(time - np.hypot(20, 1.5 * places), 25) - ricker(time - np.hypot(70, places), 25)


def test_any_positions_in_any_order_and_unit():
    rng, grid = np.random.default_rng(0), np.arange(4, 56, 0.5)[::-1]
    places = rng.permutation(np.cumsum(rng.uniform(1, 3, 30)))
    data = noisy(hyperbolas(places), 30)
    found = mc.interpolate(
        data, positions=5e5 + 12.5 * places, at=5e5 + 12.5 * np.r_[grid, places[3]]
    )
    assert error(found.x[:, :-1], hyperbolas(grid)) < 0.06
    np.testing.assert_array_equal(found.x[:, -1], data[:, 3])
    assert found.rejected.shape == data.shape


def test_a_much_finer_grid():
    truth, lost = hyperbolas(np.arange(241) / 6), np.arange(241) % 12 > 0
    assert error(mc.interpolate(truth, lost).x, truth) < 0.06


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"positions": np.r_[0, np.arange(63)]}, "repeats 0"),
        ({"positions": np.r_[np.nan, np.arange(63)]}, "positions has 1 NaN"),
        ({"positions": np.arange(9)}, "64 entries"),
        ({"at": [[1, 2]]}, "at must be real and have one"),
        ({"at": [5, 900]}, "far outside"),
        ({"axis": 2}, "axis must be"),
        ({"axis": 0}, "nothing to fill"),
    ],
)
def test_what_is_wrong_is_said(options, message):
    with pytest.raises((ValueError, UserWarning), match=message):
        mc.interpolate(SECTION, **options)


@pytest.mark.parametrize(
    "job", [mc.interpolate, mc.denoise, lambda *a, **k: mc.deconvolve(*a, WAVELET, **k)]
)
def test_time_may_be_the_last_axis(job, recwarn):
    data = noisy(events((40, 6, 7)), 20)
    data[:, 2, 3] = 0
    first, last = job(data), job(np.moveaxis(data, 0, -1), axis=-1)
    for name in ("x", "std", "rejected"):
        np.testing.assert_allclose(
            np.moveaxis(getattr(last, name), -1, 0), getattr(first, name), atol=1e-5
        )


def test_band_passed_noise():
    bandpass = scipy.signal.butter(4, [8, 60], "band", fs=250, output="sos")
    white = np.random.default_rng(0).standard_normal((328, 60))
    noise, clean = scipy.signal.sosfiltfilt(bandpass, white, axis=0)[100:228], convolved(X)
    noise *= clean.std() / noise.std() / 3
    found = mc.deconvolve(clean + noise, WAVELET)
    assert error(found.x, X) < 0.22
    assert found.noise == pytest.approx(np.linalg.norm(noise), rel=0.15)


def test_fading_traces_and_a_slanted_mute():
    fade, is_live = np.geomspace(1, 0.01, 60), np.arange(128)[:, None] > np.arange(60) / 1.5
    found = mc.deconvolve(RECORD * fade * is_live, WAVELET).x / fade
    assert error(found[50:], X[50:]) < 0.05


def test_a_given_noise_goes_to_the_part_that_has_it():
    noise = np.linalg.norm(RECORD - convolved(X))
    found = mc.deconvolve(RECORD * np.exp(0.2j), WAVELET, noise=noise)
    assert error(found.x, X * np.exp(0.2j)) < 0.035
    assert found.noise == pytest.approx(noise)


def turned(degrees):
    return (
        scipy.signal.hilbert(np.pad(WAVELET, 99))[99:-99] * np.exp(1j * np.radians(degrees))
    ).real


@pytest.mark.parametrize(
    "wavelet",
    [turned(-50), np.pad(np.exp(-np.arange(30) / 5) * np.sin(np.arange(30) / 1.3), (29, 0))],
)
def test_the_wavelet_is_estimated(wavelet):
    found = mc.deconvolve(data := noisy(convolved(X, wavelet), 20))
    likeness = np.correlate(found.wavelet, wavelet / np.linalg.norm(wavelet), "full")
    assert np.abs(likeness).max() > 0.999
    assert np.linalg.norm(found.wavelet) == pytest.approx(1)
    assert found.wavelet.max() > -found.wavelet.min()
    ours, told = (
        np.std(convolved(each.x, each.wavelet) - convolved(X, wavelet))
        for each in (found, mc.deconvolve(data, wavelet))
    )
    assert ours < 1.15 * told


@pytest.mark.parametrize(
    ("true", "why"), [(turned(30), "phase"), (ricker(np.arange(-20, 21), 20), "spectrum")]
)
def test_a_wrong_wavelet_gets_a_warning(true, why):
    with pytest.warns(UserWarning, match=f"does not fit the data: its {why}"):
        mc.deconvolve(noisy(convolved(X, true), 20), WAVELET)


@pytest.mark.where(lambda p: p.place != "jax")
def test_denoise_on_every_backend(place):
    data = noisy(events((40, 14)), 10)
    here, there = mc.denoise(data), mc.denoise(place(data))
    assert place.holds(there.x)
    assert place.holds(there.rejected)
    np.testing.assert_allclose(place.get(there.x), here.x, atol=5e-3)


@pytest.mark.parametrize("shape", [(1, 3, 2), (3, 6), (9, 30), (40, 11)])
@pytest.mark.parametrize("job", [mc.interpolate, mc.denoise])
def test_wild_data_gives_finite_results(job, shape, recwarn):
    rng = np.random.default_rng(0)
    plain = rng.standard_normal(shape)
    for data in (
        plain.astype("f4"),
        plain * 10.0 ** rng.integers(-30, 30, shape[-1]),
        1.0 * (plain > 1.5),
    ):
        data[:, 0] = 0
        data[0, -1] = 1
        found = job(data)
        assert np.isfinite([*found.x.flat, *found.std.flat, found.noise]).all()
