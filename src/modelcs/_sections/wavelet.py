"""Estimating a wavelet, and checking a given one, on a part of a section.

The data's power spectrum gives the wavelet's amplitudes. For its phase, the candidates are the
constant one that makes the data most spiky (van der Baan, "Time-varying wavelet estimation and
deconvolution by kurtosis maximization", Geophysics 73(2), 2008) and minimum phase. Each is refined
by alternating a sparse deconvolution with least squares for the wavelet. The best is the one that
explains the data with the fewest reflectors.
"""

from typing import Any, NamedTuple

import numpy as np
import scipy  # which loads its parts when they are first used
from numpy.typing import NDArray

from .._backend import HOST
from .._resources import one_blas_thread, thread_map
from .balanced import Balanced, Block
from .layers import Layers, Run
from .screening import gain_in_time, median_period
from .trace_system import Windows

Taps = NDArray[np.float64]

_PART, _MOST_SAMPLES = 2**14, 256  # samples in all, and in each of its traces
_FLOOR = 0.2, 1.3  # a quantile of the power, and how far above it noise alone reaches
_PERIODS = 3.0  # to each side of the wavelet's centre
_SHIFTS = (0.0, 0.25, 0.5, -0.25)  # samples; off its grid, a reflector takes two spikes
_NOISE = 0.3, 0.1  # assumed at first and at last, relative to the data: more makes it sparser
_SCOUTING, _REFINING = 3, 8  # alternations
_RUN = Run(rounds=3, inflation=1.0, background=0.0)
_STOP_BAND = 0.01  # of the peak amplitude: what a wavelet may have where the data has nothing
_PRICE = 4.0  # of a reflector, in noise variances
_ANGLES = np.radians(np.arange(-90, 90, 2))
_ODD_PHASE, _LIKE_SPECTRUM = np.radians(15), 0.95  # a turn and a cosine that deserve a closer look
_FEWEST_SAMPLES = 32
_CLEARLY = 0.93  # the ratio of costs below which another wavelet fits far better


class _Trial(NamedTuple):
    cost: float
    wavelet: Taps


def _part(traces: Balanced, size: int = _PART) -> Block:
    """The loudest times of some adjacent traces in the middle."""
    length = min(traces.values.shape[1], _MOST_SAMPLES)
    live = np.flatnonzero(~traces.is_unknown.all(axis=1))
    numbers = live[max(0, (len(live) - size // length) // 2) :][: size // length]
    power = np.convolve(np.mean(traces.values[numbers] ** 2, axis=0), np.ones(length), "valid")
    first = int(np.argmax(power))
    return traces.block(numbers[:, None], HOST, float, slice(first, first + length))


def _amplitudes(data: NDArray[Any], half: int) -> Taps:
    """The root of the power spectrum above its floor, smoothed to suit a wavelet of that reach."""
    samples, rows = len(data), data.T / gain_in_time(data.T)
    rows = (rows - rows.mean(axis=1, keepdims=True)) * scipy.signal.windows.tukey(samples, 0.2)
    lags = np.fft.irfft(np.mean(np.abs(np.fft.rfft(rows, 2 * samples)) ** 2, axis=0))
    kept = np.roll(lags, half)[: 2 * half + 1] * scipy.signal.windows.tukey(2 * half + 3, 0.7)[1:-1]
    power = np.abs(np.fft.rfft(kept, 16 * half))
    return np.sqrt(
        np.maximum(power - _FLOOR[1] * np.quantile(power, _FLOOR[0]), 1e-5 * power.max())
    )


def _taps(spectrum: NDArray[Any], half: int, shift: float = 0.0) -> Taps:
    """The wavelet of unit norm, with its envelope's peak near the centre."""
    delayed = spectrum * np.exp(-1j * np.pi * shift * np.linspace(0, 1, len(spectrum)))
    taps = np.fft.irfft(delayed)
    peak = np.argmax(np.abs(scipy.signal.hilbert(np.fft.irfft(spectrum))))
    taps = (
        np.roll(taps, half - peak)[: 2 * half + 1]
        * scipy.signal.windows.tukey(2 * half + 3, 0.4)[1:-1]
    )
    return taps / np.linalg.norm(taps)


def _minimum_phase(amplitudes: Taps) -> NDArray[Any]:
    """By folding the cepstrum."""
    cepstrum = np.fft.irfft(np.log(amplitudes))
    cepstrum[1 : len(cepstrum) // 2] *= 2
    cepstrum[len(cepstrum) // 2 + 1 :] = 0
    return np.exp(np.fft.rfft(cepstrum))


def _spikiest_turn(data: NDArray[Any], spectrum: NDArray[Any]) -> float:
    """The phase to add to a wavelet's, so that its Wiener filter leaves the highest kurtosis."""
    size = 2 * len(data)
    grid, own = np.fft.rfftfreq(size), np.linspace(0, 0.5, len(spectrum))
    response = np.interp(grid, own, spectrum / np.abs(spectrum).max())
    filtered = np.fft.rfft(data.T, size) * response.conj() / (np.abs(response) ** 2 + 0.03)
    z = np.fft.ifft(filtered, size)[:, : len(data)]
    z = z / gain_in_time(z.real)
    # The fourth moment of Re(z exp(-i angle)), apart from a constant.
    second, fourth = np.sum(np.abs(z) ** 2 * z**2), np.sum(z**4)
    moments = 4 * second * np.exp(-2j * _ANGLES) + fourth * np.exp(-4j * _ANGLES)
    return float(_ANGLES[np.argmax(moments.real)])


def _alternate(part: Block, wavelet: Taps, noises: Any, refits: bool = True) -> _Trial:
    """Deconvolve at each of some relative `noises`, and fit the wavelet after each."""
    data, half, variance = np.asarray(part.data), len(wavelet) // 2, None
    # The prior keeps the wavelet out of frequencies where the data shows nothing but noise.
    power = _amplitudes(data, half) ** 2
    power = (power + _STOP_BAND**2 * power.max()) / (power.mean() * len(wavelet))
    precision = scipy.linalg.toeplitz(np.fft.irfft(1 / power)[: len(wavelet)])
    for noise in noises:
        wavelet = wavelet / np.linalg.norm(wavelet)
        windows = Windows(wavelet, len(data), HOST, float)
        layers = Layers(windows, part, np.full(data.shape[1], noise**2))
        found = layers.sparsest(_RUN, variance)
        variance, weights = found.gamma, np.asarray(layers.noise.weights)
        residual = np.asarray(found.residual) * np.sqrt(weights)
        cost = np.sum(residual**2) / noise**2 + _PRICE * np.sum(1 - np.asarray(found.freedom))
        if refits and (x := np.asarray(found.mean)).any():
            padded = np.pad(x, ((half, half), (0, 0)))
            delayed = np.lib.stride_tricks.sliding_window_view(padded, 2 * half + 1, axis=0)
            columns = (delayed[..., ::-1] * np.sqrt(weights)[..., None]).reshape(-1, 2 * half + 1)
            gram = columns.T @ columns + noise**2 * precision
            wavelet = np.linalg.solve(gram, columns.T @ (data * np.sqrt(weights)).ravel())
    return _Trial(float(cost), wavelet / np.linalg.norm(wavelet))


def _noises(part: Block, count: int) -> NDArray[Any]:
    """Falling deviations, which stay above the data's own."""
    return np.maximum(np.geomspace(*_NOISE, count), np.median(np.asarray(part.roughness)))


def _reach(part: Block) -> int:
    data = np.asarray(part.data)
    return int(np.clip(round(_PERIODS * median_period(data.T)), 4, len(data) // 4))


def estimated_wavelet(traces: Balanced) -> Taps:
    """The wavelet, with a positive peak and unit norm."""
    if traces.values.shape[1] < _FEWEST_SAMPLES or not traces.size:
        raise ValueError("the traces are too short or flat to show their wavelet; pass one")
    part, small = _part(traces), _part(traces, _PART // 4)
    data, half = np.asarray(part.data), _reach(part)
    amplitudes = _amplitudes(data, half)
    phases = amplitudes * np.exp(1j * _spikiest_turn(data, amplitudes)), _minimum_phase(amplitudes)
    candidates = [_taps(spectrum, half, shift) for spectrum in phases for shift in _SHIFTS]
    with one_blas_thread:
        noises = _noises(part, _SCOUTING)
        best = min(
            thread_map(lambda each: _alternate(small, each, noises), candidates),
            key=lambda t: t.cost,
        )
        wavelet = _alternate(part, best.wavelet, _noises(part, _REFINING)).wavelet
    return wavelet * np.sign(wavelet[np.argmax(np.abs(wavelet))])


def misfit(traces: Balanced, given: NDArray[Any]) -> str:
    """What is clearly wrong with a wavelet, if anything. Cheap tests decide whether to look."""
    if traces.values.shape[1] < max(_FEWEST_SAMPLES, len(given)) or not traces.size:
        return ""
    part, taps = _part(traces, _PART // 4), given / np.abs(given).max()
    data, half = np.asarray(part.data), max(_reach(part), len(given) // 2)
    taps = np.pad(taps, (half - len(taps) // 2, half - (len(taps) - 1) // 2)) / np.linalg.norm(taps)
    spectrum = np.fft.rfft(np.roll(np.pad(taps, (0, 14 * half - 1)), -half))
    shown = _amplitudes(data, half)
    likeness = np.abs(spectrum) @ shown / np.linalg.norm(spectrum) / np.linalg.norm(shown)
    if not likeness > _LIKE_SPECTRUM:
        reason = "its spectrum is unlike the data's"
        spectrum = shown * np.exp(1j * np.angle(spectrum))
    turn = _spikiest_turn(data, spectrum)
    if likeness > _LIKE_SPECTRUM:
        if abs(turn) < _ODD_PHASE:
            return ""
        reason = f"its phase seems to be off by about {abs(np.degrees(turn)):.0f} degrees"
    other = np.roll(np.fft.irfft(spectrum * np.exp(1j * turn)), half)[: 2 * half + 1]
    noises = _noises(part, _SCOUTING)
    with one_blas_thread:
        own, rival = (
            _alternate(part, each, noises, each is not taps).cost for each in (taps, other)
        )
    return reason if rival + _PRICE * len(taps) < _CLEARLY * own else ""
