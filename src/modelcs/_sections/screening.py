"""What every job does first: take padding, spikes and offsets out of its traces.

A sample's interpolation error is what its own trace's other samples cannot predict. For a power
spectrum S it is the data under the filter `(1 / S) / mean(1 / S)`. Events hardly pass that filter,
and a spike passes whole. So the error shows spikes and mends them, and its size measures each
trace's noise. After Vaseghi and Rayner, "Detection and suppression of impulsive noise in speech
communication systems", IEE Proc. I 137(1), 1990.

Arrays are (traces, samples), on the host, and neighbouring rows are taken for neighbouring traces.
"""

from typing import Any, NamedTuple

import numpy as np
import scipy  # which loads its parts when they are first used
from numpy.typing import NDArray

Rows = NDArray[Any]

_PADDING = 30.0  # times the usual peak: a run of equal samples beyond this is no signal
_IMPOSSIBLE = 1e6  # times the usual peak: nor is any sample beyond this
_REACH = 8  # samples of the filter to each side, and over which neighbours are compared
_SPECTRUM_FLOOR = 1e-3  # of its peak, which keeps the filter short
_OVER_OWN, _OVER_NEIGHBOURS = 9.0, 4.0  # a spike's error, over the median and the nearby peaks
_LEAST_SHARE = 0.25  # of a sample that its error must be; a band-limited event leaves far less
_PASSES = 6  # each mends the largest of any spikes that lie close together
_SIGNIFICANT = 3.0  # standard errors of an offset
_GAIN_SPAN = 48  # samples over which the amplitude is taken as even
_ENOUGH = 2**18  # samples, for a statistic of the whole section
NORMAL_MEDIAN = 0.6745
"""That of the size of a standard normal deviate."""


class Screened(NamedTuple):
    """The data is `middle + unit * (values + offsets)`, but for what was rejected."""

    values: Rows
    """Zero in `holes`."""
    middle: float
    unit: float
    offsets: Rows
    """(traces, 1)."""
    holes: Rows
    """The samples that were missing, or padding."""
    rejected: Rows
    """Padding and spikes."""
    roughness: Rows
    """(traces,): the deviation of each trace's interpolation error."""


def row_medians(rows: Rows, skipped: Rows) -> Rows:
    """(traces, 1), of the samples that are not `skipped`; 0 if there are none."""
    step = 1 + rows.shape[1] // 512
    ordered = np.sort(np.where(skipped[:, ::step], np.inf, rows[:, ::step]), axis=1)
    counts = np.count_nonzero(~skipped[:, ::step], axis=1, keepdims=True)
    low, high = (np.take_along_axis(ordered, at // 2, axis=1) for at in (counts - 1, counts))
    return np.where(counts > 0, low / 2 + high / 2, 0)


def some_traces(rows: Rows) -> Rows:
    """Evenly spaced ones, enough for a statistic."""
    return rows[:: 1 + rows.size // _ENOUGH]


def among_neighbours(values: Rows, width: int = 9) -> Rows:
    """The median of one number for each trace, over nearby traces."""
    return scipy.ndimage.median_filter(values, min(width, len(values)), mode="mirror", axes=0)


def gain_in_time(rows: Rows) -> Rows:
    """The slow change of amplitude with time, in which each trace has an equal say."""
    energy = np.square(some_traces(rows), dtype=float)
    sizes = energy.mean(axis=1, keepdims=True) + 1e-300
    power = np.median(sizes) * np.mean(energy / sizes, axis=0)
    power = scipy.ndimage.gaussian_filter1d(power, _GAIN_SPAN, mode="reflect")
    return np.sqrt(power + 1e-10 * power.max() + 1e-30)


def median_period(rows: Rows) -> float:
    """That of the median frequency, in samples."""
    rows = some_traces(rows)
    power = np.abs(np.fft.rfft(rows - rows.mean(axis=1, keepdims=True))) ** 2
    spectrum = np.cumsum(np.sum(power / (power.sum(axis=1, keepdims=True) + 1e-30), axis=0))
    return rows.shape[1] / max(1, int(np.searchsorted(spectrum, spectrum[-1] / 2)))


def screen(rows: Rows, holes: Rows, wavelet: Rows | None = None) -> Screened:
    """For traces that each have some known samples. A `wavelet` stands in for their spectrum."""
    values = np.where(holes, 0, rows / 4)  # so that no difference overflows
    is_flat = _in_runs(values) | holes
    padding = _padding(values, is_flat) & ~holes
    holes = holes | padding
    middle = float(np.median(some_traces(values)[~some_traces(holes)]))
    values -= middle
    values[holes] = 0
    unit = float(np.abs(values).max()) or 1.0
    values /= unit
    spikes, roughness = _mend_spikes(values, holes, is_flat | holes, wavelet)
    values -= (offsets := _offsets(values, holes))
    values[holes] = 0
    if not (peak := float(np.abs(values).max())) > 1e-6 * np.abs(offsets).max():
        peak = 1.0
    values /= peak
    return Screened(
        values, 4 * middle, 4 * unit * peak, offsets / peak, holes, padding | spikes, roughness / peak
    )


def _in_runs(rows: Rows) -> Rows:
    """The samples that equal a neighbour in time, as in a mute or in padding."""
    same, found = rows[:, 1:] == rows[:, :-1], np.zeros(rows.shape, bool)
    found[:, 1:] = same
    found[:, :-1] |= same
    return found


def _padding(rows: Rows, is_flat: Rows) -> Rows:
    if np.mean(is_flat) > 0.75:  # the data itself is blocky
        return np.zeros(rows.shape, bool)
    centres = row_medians(rows, is_flat)
    sizes = np.abs(rows - centres)
    usual = among_neighbours(np.max(sizes, axis=1, where=~is_flat, initial=0, keepdims=True))
    usual = np.maximum(usual, np.median(usual))
    is_mute = rows == 0
    return (usual > 0) & ~is_mute & ((sizes / _IMPOSSIBLE > usual) | is_flat & (sizes / _PADDING > usual))


def _nearby_peaks(sizes: Rows) -> tuple[Rows, Rows]:
    """The largest size within reach: on the trace itself, and typically on the four around it."""
    own = scipy.ndimage.maximum_filter1d(sizes, 2 * _REACH + 1, axis=1)
    if len(sizes) < 5:
        return own, np.zeros((1, 1))
    around = np.pad(own, ((2, 2), (0, 0)), "reflect")
    left, right = np.minimum(around[:-4], around[1:-3]), np.minimum(around[3:-1], around[4:])
    return own, np.maximum(left, right)


def _error_filter(rows: Rows, wavelet: Rows | None) -> Rows:
    """The taps that give the interpolation error: a row of the inverse covariance."""
    size = 2 * _REACH + 1
    if wavelet is None:
        rows = rows[len(rows) // 2 :][: max(5, _ENOUGH // rows.shape[1])] if rows.size > _ENOUGH else rows
        if len(rows) >= 5:  # so that spikes do not whiten the spectrum
            limit = _OVER_NEIGHBOURS * _nearby_peaks(np.abs(rows))[1]
            rows = np.clip(rows, -limit, limit)
        rows = rows * np.hanning(rows.shape[1] + 2)[1:-1] / gain_in_time(rows)
    else:
        rows = wavelet[None] / np.abs(wavelet).max()
    power = np.abs(np.fft.rfft(rows, rows.shape[1] + size + rows.shape[1] % 2 + 1)) ** 2
    power = np.mean(power / (power.mean(axis=1, keepdims=True) + 1e-300), axis=0)
    covariance = np.fft.irfft(power + _SPECTRUM_FLOOR * power.max() + 1e-300)[:size]
    taps = scipy.linalg.solve_toeplitz(covariance / covariance[0], np.eye(size)[_REACH])
    return taps / taps[_REACH]


def _mend_spikes(values: Rows, holes: Rows, is_flat: Rows, wavelet: Rows | None) -> tuple[Rows, Rows]:
    """In place. Returns where they were, and each trace's roughness."""
    centres = row_medians(values, holes)
    centred = np.where(holes, 0, values - centres)
    taps, spikes = _error_filter(centred, wavelet), np.zeros(values.shape, bool)
    # Without a stop band, only its neighbours can tell a spike from a reflector.
    can_tell = np.sum(taps**2) > 1.5 if wavelet is not None else len(values) >= 5
    # Beside a hole or an end, the filter lacks half of its samples, and errs by itself.
    near_gap = scipy.ndimage.maximum_filter1d(holes, 5, axis=1, mode="constant", cval=True)
    for _ in range(_PASSES):
        errors = scipy.ndimage.convolve1d(centred, taps, axis=1, mode="mirror")
        errors -= row_medians(errors, is_flat)
        sizes = np.abs(errors)
        typical, (own, others) = row_medians(sizes, is_flat), _nearby_peaks(sizes)
        found = (sizes == own) & (sizes > _OVER_OWN * typical) & (sizes > _OVER_NEIGHBOURS * others)
        found &= can_tell & ~is_flat & (sizes > _LEAST_SHARE * np.abs(centred))
        if (doubtful := found & near_gap).any():
            found &= ~doubtful | (sizes > _OVER_NEIGHBOURS * _nearby_peaks(np.abs(centred))[1])
        found &= sizes > _LEAST_SHARE * scipy.ndimage.uniform_filter1d(np.abs(centred), 2 * _REACH + 1)
        if not found.any():
            break
        spikes |= found
        centred[found] -= errors[found]
    values[spikes] = (centred + centres)[spikes]
    return spikes, typical[:, 0] / NORMAL_MEDIAN


def _offsets(values: Rows, holes: Rows) -> Rows:
    """Each trace's mean less the usual one, as far as it exceeds the error that two halves show."""
    samples = values.shape[1]
    if samples < 2 * _REACH or len(values) < 3:
        return np.zeros((len(values), 1), values.dtype)
    weights = 1 / gain_in_time(values - row_medians(values, holes)) ** 2

    def mean(span: slice) -> Rows:
        taper = np.hanning(len(weights[span]) + 2)[1:-1] * weights[span]
        taper = (taper / taper.sum()).astype(values.dtype)
        return (values[:, span] @ taper) / np.maximum(~holes[:, span] @ taper, 1e-6)

    whole, early, late = map(mean, (slice(None), slice(samples // 2), slice(samples // 2, None)))
    whole -= np.median(whole)
    error = among_neighbours(np.abs(early - late), 25) / (2 * NORMAL_MEDIAN)
    shrinkage = 1 - np.minimum(_SIGNIFICANT * error / (np.abs(whole) + 1e-30), 1) ** 4
    return (whole * shrinkage)[:, None]
