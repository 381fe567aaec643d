"""Reflectivity against the truth, and against L1 whose weight is tuned on the truth."""

import numpy as np
import pytest

import modelcs as mc
from tests.problems import error
from tests.real_signals import load
from tests.seismic import WAVELET, best_l1, convolved, coverage, noisy, reflectors

X = reflectors(0, (96, 24), 4)
DATA = noisy(convolved(X), 25)


@pytest.mark.parametrize("snr_db", [20, 5])
@pytest.mark.parametrize(("name", "limit"), [("layers", 0.7), ("marmousi2_reflectivity", 0.93)])
def test_against_tuned_l1(name, limit, snr_db):
    if (x := reflectors(1) if name == "layers" else load(name)) is None:
        pytest.skip("the real signals are absent: set MODELCS_DATA to their folder")
    clean = convolved(x := x[:, :60].astype(float))
    found = mc.deconvolve(data := noisy(clean, snr_db), WAVELET)
    assert error(found.x, x) <= limit * best_l1(data, x)
    assert 0.85 <= coverage(found, x, x != 0) <= 0.99
    assert found.noise == pytest.approx(np.linalg.norm(data - clean), rel=0.05)


@pytest.mark.parametrize(
    "wavelet",
    [
        np.exp(-np.arange(30) / 5) * np.sin(np.arange(30) / 1.3),
        np.gradient(WAVELET)[1:],
        [1.0, -0.5],
        [2.0],
        np.sin(np.arange(200) ** 2 / 150) * np.hanning(200),
    ],
    ids=["causal", "even", "short", "one tap", "long sweep"],
)
def test_any_wavelet_on_long_traces(wavelet):
    x = reflectors(2, (420, 8), 14)
    assert error(mc.deconvolve(noisy(convolved(x, wavelet), 25) + 3, wavelet).x, x) < 0.06


@pytest.mark.parametrize(("scale", "gain"), [(1e-200, 1), (1e150, 1e-100), (1j, -3)])
def test_scale_changes_nothing(scale, gain):
    plain, scaled = mc.deconvolve(DATA, WAVELET), mc.deconvolve(scale * DATA, gain * WAVELET)
    np.testing.assert_allclose(scaled.x * gain / scale, plain.x, atol=1e-6)
    np.testing.assert_allclose(scaled.std * abs(gain / scale), plain.std, atol=1e-6)


def test_integers_known_noise_and_no_noise():
    assert error(mc.deconvolve(np.round(999 * DATA).astype("i2"), WAVELET).x, 999 * X) < 0.03
    noise = np.linalg.norm(DATA - convolved(X))
    assert error((told := mc.deconvolve(DATA, WAVELET, noise=noise)).x, X) < 0.03
    assert told.noise == noise
    assert error(mc.deconvolve(convolved(X), WAVELET).x, X) < 0.01
    assert not mc.deconvolve(np.ones((9, 2)), WAVELET).x.any()


@pytest.mark.parametrize("dtype", [np.float32, np.float64])
def test_decay_and_a_muted_zone(dtype):
    x, decay = reflectors(3, (300, 20), 9), np.logspace(0, -3, 300)[:, None]
    x[:40] = 0
    data = convolved(x * decay) + decay * (noisy(convolved(x), 25) - convolved(x))
    data[:30] = 0
    found = mc.deconvolve(data.astype(dtype), WAVELET).x
    assert found.dtype == dtype
    assert error(found / decay, x) < 0.05


def test_a_trace_a_wide_section_and_a_volume(monkeypatch, capsys):
    assert error(mc.deconvolve(DATA[:, 0], WAVELET).x, X[:, 0]) < 0.08
    monkeypatch.setattr("modelcs._sections.deconvolve._BLOCK", 1)
    wide = reflectors(4, (64, 110), 2)
    assert error(mc.deconvolve(noisy(convolved(wide), 25), WAVELET, progress=True).x, wide) < 0.03
    assert "3/3" in capsys.readouterr().err
    volume = np.repeat(wide[:, :20, None], 6, axis=2)
    data = noisy(convolved(volume), 0)
    lines = np.stack([mc.deconvolve(data[..., j], WAVELET).x for j in range(6)], axis=2)
    assert error(mc.deconvolve(data, WAVELET).x, volume) < error(lines, volume)


@pytest.mark.where(lambda p: p.place != "jax")
def test_every_backend(place):
    here, there = (mc.deconvolve(data, WAVELET) for data in (DATA[:, :6], place(DATA[:, :6])))
    assert place.holds(there.x)
    np.testing.assert_allclose(place.get(there.x), here.x, atol=10 * place.tolerance)


@pytest.mark.parametrize(
    ("data", "wavelet", "noise", "message"),
    [
        (DATA, 0 * WAVELET, None, "wavelet is all zeros"),
        (DATA, np.eye(3), None, "wavelet may have at most 1"),
        (DATA, 1j * WAVELET, None, "wavelet must be real"),
        (DATA + np.where(X, np.nan, 0), WAVELET, None, "data has .* NaN"),
        (DATA[None, None], WAVELET, None, "data must have shape"),
        (DATA, WAVELET, -1, "noise must be"),
    ],
)
def test_errors(data, wavelet, noise, message):
    with pytest.raises((ValueError, TypeError), match=message):
        mc.deconvolve(data, wavelet, noise=noise)
