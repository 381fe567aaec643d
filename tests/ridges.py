"""Images of ridges with known tracks, ways to spoil them, and scores of found tracks."""

import numpy as np
import scipy
from scipy.optimize import linear_sum_assignment


def drawn(tracks, heights, rows, width=1.2):
    """Gaussian ridges. `tracks` is (count, columns) with NaN where absent."""
    image, at = np.zeros((rows, tracks.shape[1])), np.arange(rows)[:, None]
    for track, height, each in zip(tracks, heights, np.resize(width, len(tracks)), strict=True):
        there = np.isfinite(track)
        level = np.broadcast_to(height, track.shape)[there]
        image[:, there] += level * np.exp(-0.5 * ((at - track[there]) / each) ** 2)
    return image


def wavy_lines(rng, shape, count, slope):
    """Each lasts 60 columns or more in one piece, and keeps 2 rows from the edges."""
    (height, length), lines = shape, []
    while len(lines) < count:
        first, last = np.sort(rng.integers(-length // 4, length + length // 4, 2)).clip(0, length)
        t = np.arange(length)
        line = rng.uniform(0, height) + rng.uniform(-slope, slope) * (t - (first + last) / 2)
        line += rng.uniform(0, 6) * np.sin(t / rng.uniform(12, 30) + rng.uniform(0, 7))
        line[(t < first) | (t >= last) | (line < 2) | (line > height - 3)] = np.nan
        there = np.flatnonzero(np.isfinite(line))
        if len(there) >= 60 and (np.diff(there) == 1).all():
            lines.append(line)
    return np.array(lines)


def scene(seed, weakest=2.0, shape=(200, 300), count=8, width=1.2, slope=1.0):
    """Ridges of heights from `weakest` to 8 times that in unit noise, and their tracks."""
    rng = np.random.default_rng(seed)
    tracks = wavy_lines(rng, shape, count, slope)
    image = drawn(tracks, weakest * np.geomspace(1, 8, count), shape[0], width)
    return image + rng.standard_normal(shape), tracks


def _phases(image, rng):
    """The same noise power, half of it across the ridges' phase."""
    turned = image + 1j * rng.standard_normal(image.shape)
    return turned * np.exp(2j * np.pi * rng.random(image.shape))


SPOILT = {
    "magnitude": lambda image, rng: np.abs(image),
    "complex": _phases,
    "decibels": lambda image, rng: 20 * np.log10(np.abs(_phases(image, rng))) - 90,
    "uint8": lambda image, rng: (40 + 12 * image).clip(0, 255).astype(np.uint8),
    "pedestal": lambda image, rng: image + 1000 + np.linspace(0, 12, len(image))[:, None],
    "uneven columns": lambda image, rng: (image + 5) * rng.lognormal(0, 0.5, image.shape[1]),
    "hot pixels": lambda image, rng: image + 200 * (rng.random(image.shape) < 0.005),
    "missing pixels": lambda image, rng: np.where(
        (rng.random(image.shape) < 0.1) | (np.arange(image.shape[1]) % 70 > 64), np.nan, image
    ),
}


def _scalogram(rng):
    centres = np.geomspace(0.01, 0.4, 96)[:, None]
    filters = np.exp(-18 * (np.fft.fftfreq(500) / centres - 1) ** 2) / np.sqrt(centres)
    return np.abs(np.fft.ifft(filters * np.fft.fft(rng.standard_normal(500))))


NOISES = {
    "overlapping frames": lambda rng: np.abs(
        scipy.signal.stft(
            rng.standard_normal(3000), nperseg=192, noverlap=186, boundary=None, padded=False
        )[2]
    ),
    "repeated columns": lambda rng: np.repeat(rng.standard_normal((90, 70)), 5, axis=1),
    "scalogram": _scalogram,
    "blurred": lambda rng: scipy.ndimage.gaussian_filter(rng.standard_normal((100, 300)), 2),
    "drifting": lambda rng: scipy.signal.lfilter([1], [1, -0.8], rng.standard_normal((90, 300))),
    "dots": lambda rng: scipy.ndimage.gaussian_filter1d(
        1.0 * (rng.random((90, 160)) < 0.015), 1.2, 0
    ),
}
"""Images without ridges, whose pixels are not independent."""


def melody(pitches, hop=128, vibrato=0.0, noise=0.05):
    """The spectrogram of ten harmonics, half a second at each pitch; and the pitch's row."""
    pitch = np.repeat(pitches, 4000) * (1 + vibrato * np.sin(np.arange(4000 * len(pitches)) / 230))
    phase = 2 * np.pi * np.cumsum(pitch) / 8000
    sound = sum(np.sin(n * phase) / np.sqrt(n) for n in range(1, 11))
    sound += noise * np.random.default_rng(0).standard_normal(len(pitch))
    _, centres, spectra = scipy.signal.stft(
        sound, nperseg=512, noverlap=512 - hop, boundary=None, padded=False
    )
    return np.abs(spectra), pitch[centres.astype(int)] * 512 / 8000


def switches(found, pitch):
    """How often tracks go over to another harmonic, and stay on both for five columns or more."""
    numbers = np.round(found / pitch)
    is_on = np.abs(found - numbers * pitch) < 0.8
    held = [
        np.sum(np.bincount(n[on].astype(int)) >= 5) for n, on in zip(numbers, is_on, strict=True)
    ]
    return int(np.maximum(np.array(held) - 1, 0).sum())


def f1_and_idf1(found, truth, within=1.5):
    """The share of points that are matched column by column, and track by track."""
    close = np.abs(found[:, None] - truth) <= within

    def most(table):
        return table[linear_sum_assignment(table, maximize=True)].sum()

    points = (np.isfinite(found).sum() + np.isfinite(truth).sum()) / 2
    return sum(map(most, close.transpose(2, 0, 1))) / points, most(close.sum(axis=2)) / points


def harmonics_and_silence(found, pitch):
    """The share of three harmonics that is found to half a row, and of silence left empty."""
    is_sung = np.isfinite(pitch)
    errors = np.abs(found[:, None, is_sung] - np.outer([1, 2, 3], pitch[is_sung]))
    is_silent = np.convolve(is_sung, np.ones(13), "same") == 0
    is_empty = ~((found >= 6) & (found <= 40)).any(axis=0)
    return (errors <= 0.5).any(axis=0).mean(), is_empty[is_silent].mean()
