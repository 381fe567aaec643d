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
_REACH = 8  # samples of the filter to each side
_DIP = 24  # samples by which an event may have moved, two traces away
_FEWEST_TRACES = 5  # from which each has neighbours to be compared with
_STOP_BAND = 1.5  # the filter's energy, which is 1 for a white spectrum
_NARROW = 0.6  # of its error, by which a spike exceeds the two samples beside it
_SPECTRUM_FLOOR = 1e-3  # of its peak, which keeps the filter short
_OVER_OWN, _OVER_NEIGHBOURS = 9.0, 3.0  # a spike's error, over the median and the nearby peaks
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
        values,
        4 * middle,
        4 * unit * peak,
        offsets / peak,
        holes,
        padding | spikes,
        roughness / peak,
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
    return (
        (usual > 0)
        & ~is_mute
        & ((sizes / _IMPOSSIBLE > usual) | is_flat & (sizes / _PADDING > usual))
    )


def _on_neighbours(sizes: Rows) -> Rows:
    """The largest size near each sample that two adjacent traces on one side both reach."""
    if len(sizes) < _FEWEST_TRACES:
        return np.zeros((1, 1))
    peaks = scipy.ndimage.maximum_filter1d(sizes, 2 * _DIP + 1, axis=1)
    around = np.pad(peaks, ((2, 2), (0, 0)), "reflect")
    np.minimum(around[:-1], around[1:], out=around[:-1])
    return np.maximum(around[:-4], around[3:-1], out=peaks)


def _error_filter(rows: Rows, wavelet: Rows | None) -> Rows:
    """The taps that give the interpolation error: a row of the inverse covariance."""
    size = 2 * _REACH + 1
    if wavelet is None:
        count = max(_FEWEST_TRACES, _ENOUGH // rows.shape[1])
        rows = rows[max(0, (len(rows) - count) // 2) :][:count]
        usual = np.quantile(np.abs(rows).max(axis=1), 0.25)
        limit = np.maximum(2 * _on_neighbours(np.abs(rows)), usual)
        rows = np.clip(rows, -limit, limit)  # so that spikes do not whiten the spectrum
        rows = rows * np.hanning(rows.shape[1] + 2)[1:-1] / gain_in_time(rows)
    else:
        rows = wavelet[None] / np.abs(wavelet).max()
    power = np.abs(np.fft.rfft(rows, rows.shape[1] + size + rows.shape[1] % 2 + 1)) ** 2
    power = np.mean(power / (power.mean(axis=1, keepdims=True) + 1e-300), axis=0)
    covariance = np.fft.irfft(power + _SPECTRUM_FLOOR * power.max() + 1e-300)[:size]
    taps = scipy.linalg.solve_toeplitz(covariance / covariance[0], np.eye(size)[_REACH])
    return taps / taps[_REACH]


def _mend_spikes(
    values: Rows, holes: Rows, is_flat: Rows, wavelet: Rows | None
) -> tuple[Rows, Rows]:
    """In place. Returns where they were, and each trace's roughness."""
    centres = row_medians(values, holes)
    centred = np.where(holes, 0, values - centres)
    taps, spikes = _error_filter(centred, wavelet), np.zeros(values.shape, bool)
    # Without a stop band, only its neighbours can tell a spike from a reflector.
    has_stop_band = wavelet is not None and np.sum(taps**2) > _STOP_BAND
    passes = _PASSES if has_stop_band or (wavelet is None and len(values) >= _FEWEST_TRACES) else 0
    for done in range(passes + 1):
        errors = scipy.ndimage.convolve1d(centred, taps, axis=1, mode="mirror")
        errors -= row_medians(errors, is_flat)
        typical = row_medians(np.abs(errors), is_flat)
        if done == passes or not (found := _spikes(centred, errors, typical, is_flat))[0].size:
            break
        spikes[found] = True
        centred[found] -= errors[found]
    values[spikes] = (centred + centres)[spikes]
    return spikes, typical[:, 0] / NORMAL_MEDIAN


def _spikes(rows: Rows, errors: Rows, typical: Rows, is_flat: Rows) -> tuple[Rows, ...]:
    """The places of errors that stand out from their trace, their events and their neighbours."""
    sizes = np.abs(errors)
    trace, time = np.nonzero(
        (sizes > _OVER_OWN * typical) & (sizes > _LEAST_SHARE * np.abs(rows)) & ~is_flat
    )
    size, last = sizes[trace, time], rows.shape[1] - 1
    before, after = (rows[trace, np.abs(last - np.abs(last - time - step))] for step in (-1, 1))
    is_narrow = np.abs(rows[trace, time] - (before + after) / 2) > _NARROW * size
    if not is_narrow.any():
        return trace[:0], time[:0]
    trace, time, size = trace[is_narrow], time[is_narrow], size[is_narrow]
    near = trace[:, None], np.clip(time[:, None] + np.arange(-_REACH, _REACH + 1), 0, last)
    is_spike = (size >= sizes[near].max(axis=1)) & (
        size > _LEAST_SHARE * np.abs(rows[near]).mean(axis=1)
    )
    is_spike &= (
        size > _OVER_NEIGHBOURS * np.broadcast_to(_on_neighbours(sizes), rows.shape)[trace, time]
    )
    # Beside a hole, a mute or an end, the filter lacks half of its samples, and errs by itself.
    at_gap = is_flat[near][:, _REACH - 2 : _REACH + 3].any(axis=1) | (
        np.minimum(time, last - time) < 2
    )
    if (is_spike & at_gap).any():
        events = np.broadcast_to(_on_neighbours(np.abs(rows)), rows.shape)[trace, time]
        is_spike &= ~at_gap | (size > _OVER_NEIGHBOURS * events)
    return trace[is_spike], time[is_spike]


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
