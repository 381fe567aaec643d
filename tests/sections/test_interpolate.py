"""Filled traces against the ones that were taken out."""

import numpy as np
import pytest

import modelcs as mc
from tests.problems import error
from tests.seismic import GATHERS, coverage, events, gain, gaps, gather, linear, noisy, reflectors

SECTION, LOST = noisy(events((192, 48)), 30), gaps(48, 0)


@pytest.mark.parametrize("name", GATHERS)
def test_real_gathers(name):
    if (data := gather(name)) is None:
        pytest.skip("the real signals are absent: set MODELCS_DATA to their folder")
    for seeds, target in zip((range(5), [None]), GATHERS[name][1:], strict=True):
        gains = []
        for lost in (gaps(data.shape[1], seed) for seed in seeds):
            filled = mc.interpolate(data, lost)
            gains.append(gain(filled.x, linear(data, lost), data))
            assert 0.85 <= coverage(filled, data, np.s_[:, lost]) <= 0.99
        assert np.median(gains) >= target


@pytest.mark.parametrize("seed", [0, None])
def test_aliased_events(seed):
    lost = gaps(48, seed)
    filled = mc.interpolate(np.where(lost, np.nan, SECTION))
    assert gain(filled.x, linear(SECTION, lost), SECTION) > 12
    assert np.array_equal(filled.x[:, ~lost], SECTION[:, ~lost])
    assert np.array_equal(filled.std > 0, np.broadcast_to(lost, SECTION.shape))


@pytest.mark.parametrize(
    "data",
    [
        events((128, 48), (0.02, -0.03, 0.01)),
        np.random.default_rng(0).standard_normal((96, 48)).cumsum(axis=1),
        np.random.default_rng(0).standard_normal((96, 48)),
        reflectors(0, (96, 48)),
        SECTION[40:60, :7],
    ],
    ids=["level", "random walk", "noise", "spikes", "small"],
)
def test_never_much_worse_than_linear(data):
    for lost in (gaps(data.shape[1], 1), gaps(data.shape[1])):
        assert gain(mc.interpolate(data, lost).x, linear(data, lost), data) > -0.2


@pytest.mark.parametrize(("scale", "mean"), [(1e-200, 0), (1e200, 0), (-1, 1e4), (1j, 0)])
def test_scale_and_mean_change_nothing(scale, mean):
    plain, moved = mc.interpolate(SECTION, LOST), mc.interpolate(scale * SECTION + mean, LOST)
    np.testing.assert_allclose((moved.x - mean) / scale, plain.x, atol=1e-3)
    assert moved.noise / abs(scale) == pytest.approx(plain.noise, rel=1e-2)


def test_integers_masked_arrays_and_dead_traces():
    counts = np.round(1e4 * SECTION).astype(np.int16)
    expected = mc.interpolate(counts.astype(float), LOST).x
    for data in (counts * ~LOST, np.ma.array(counts, mask=np.broadcast_to(LOST, counts.shape))):
        np.testing.assert_array_equal(mc.interpolate(data).x, expected)


def test_decay_and_a_muted_zone():
    decay = np.logspace(0, -3, 192)[:, None]
    data = SECTION * decay * (np.arange(192)[:, None] > 20 + np.arange(48) / 4)
    filled = mc.interpolate(data, LOST).x
    assert gain(filled / decay, linear(data, LOST) / decay, data / decay) > 10
    assert np.abs(filled[:8]).max() < 0.01 * np.abs(data).max()


def test_doubt_grows_into_wide_gaps_and_beyond_the_edges():
    data, lost = events((96, 120), (0.1, -0.2, 0.15)), np.zeros(120, bool)
    lost[:6] = lost[40:85] = lost[-1] = True
    filled = mc.interpolate(data, lost)
    doubt = filled.std.mean(axis=0)
    assert doubt[0] > doubt[5] < doubt[62] > 2 * doubt[40]
    assert error(filled.x[:, :6], data[:, :6]) < error(data[:, 6:7], data[:, :6])
    assert gain(filled.x, linear(data, lost), data) > 0


@pytest.mark.parametrize("shape", [(1, 3), (2, 2), (5, 1, 4), (3, 2, 2)])
def test_the_smallest_inputs(shape):
    data, lost = np.full(shape, 3.0), np.arange(np.prod(shape[1:])).reshape(shape[1:]) == 1
    np.testing.assert_allclose(mc.interpolate(data * ~lost).x, data)
    with pytest.warns(UserWarning, match="nothing to fill"):
        np.testing.assert_array_equal(mc.interpolate(data).x, data)


def test_a_volume_uses_both_axes(capsys):
    data, lost = noisy(events((64, 12, 12)), 25), np.random.default_rng(0).random((12, 12)) < 0.5
    lost[0] = False
    lines = np.stack([mc.interpolate(data[..., j], lost[:, j]).x for j in range(12)], axis=2)
    filled = mc.interpolate(data, lost, progress=True)
    assert gain(filled.x, lines, data) > 2
    assert "100%" in capsys.readouterr().err
    assert len(mc.plot.section(filled, np.where(lost, np.nan, data)).axes) == 3


@pytest.mark.where(lambda p: p.place != "jax")
@pytest.mark.parametrize("shape", [(40, 14), (12, 5, 5)])
def test_every_backend(place, shape):
    data = noisy(events(shape), 20).astype(np.float32)
    data[:, 3] = 0
    here, there = mc.interpolate(data), mc.interpolate(place(data))
    assert place.holds(there.x)
    assert place.get(there.x).dtype == place.get(there.std).dtype == np.float32
    np.testing.assert_allclose(place.get(there.x), here.x, atol=5e-3)
    np.testing.assert_allclose(place.get(there.std), here.std, atol=5e-3)


@pytest.mark.parametrize(
    ("data", "missing", "message"),
    [
        (
            np.where(np.eye(192, 48, 5)[::-1] * (np.arange(48) == 7), np.inf, SECTION),
            None,
            "being trace 7",
        ),
        (SECTION, LOST[1:], r"missing must have shape \(48,\)"),
        (SECTION, np.flatnonzero(LOST), "missing must be a boolean array"),
        (0 * SECTION, None, "no known trace"),
        (SECTION[0], None, r"data must have shape \(time, x\)"),
    ],
)
def test_errors(data, missing, message):
    with pytest.raises((ValueError, TypeError), match=message):
        mc.interpolate(data, missing)
