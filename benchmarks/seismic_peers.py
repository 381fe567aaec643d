"""The usual methods for sections, each in overlapping windows."""

from collections.abc import Callable

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view


def _in_windows(
    job: Callable[..., np.ndarray], size: tuple[int, int], *arrays: np.ndarray
) -> np.ndarray:
    """Windows overlap by half, and start at even traces."""
    shape = arrays[0].shape
    total, weights = np.zeros(shape), np.zeros(shape)
    taper = np.outer(*(np.hanning(length + 2)[1:-1] for length in size))
    rows, columns = (
        {*range(0, whole - part, part // 4 * 2), whole - part}
        for whole, part in zip(shape, size, strict=True)
    )
    for window in (np.s_[i : i + size[0], j : j + size[1]] for i in rows for j in columns):
        total[window] += taper * job(*(each[window] for each in arrays))
        weights[window] += taper
    return total / weights


def pocs(data: np.ndarray, lost: np.ndarray) -> np.ndarray:
    """Abma and Kabir, "3D interpolation of irregular data with a POCS algorithm", Geophysics 71(6),
    2006: 100 steps of a hard threshold on the f-k spectrum, which falls exponentially."""

    def fill(known: np.ndarray, gaps: np.ndarray) -> np.ndarray:
        x, size = known, (2 * len(known), 2 * known.shape[1])
        for level in np.abs(np.fft.rfft2(x, size)).max() * np.geomspace(0.99, 0.01, 100):
            spectrum = np.fft.rfft2(x, size)
            found = np.fft.irfft2(spectrum * (np.abs(spectrum) > level), size)
            x = np.where(gaps, found[: len(x), : x.shape[1]], known)
        return x

    return _in_windows(fill, (32, 32), data * ~lost, np.broadcast_to(lost, data.shape))


def _predictor(values: np.ndarray, order: int, damping: float) -> np.ndarray:
    """The filter that predicts each value from those before it, and in reverse from those after."""
    rows = np.concatenate(
        [sliding_window_view(v, order + 1) for v in (values, values[::-1].conj())]
    )
    gram = rows[:, :-1].conj().T @ rows[:, :-1]
    gram += (damping * np.trace(gram).real / order + 1e-30) * np.eye(order)
    return np.linalg.solve(gram, rows[:, :-1].conj().T @ rows[:, -1])


def fx_interpolate(data: np.ndarray, lost: np.ndarray) -> np.ndarray:
    """Spitz, "Seismic trace interpolation in the F-X domain", Geophysics 56(6), 1991. Every second
    trace is lost, and the filter for a frequency comes from the known traces at half of it."""

    def fill(part: np.ndarray) -> np.ndarray:
        (samples, width), order = part.shape, 3
        halved, spectra = (
            np.fft.rfft(part[:, ::2], 4 * samples, 0),
            np.fft.rfft(part, 2 * samples, 0),
        )
        for low, row in zip(halved, spectra, strict=False):
            taps = np.append(_predictor(low, order, 0.01), -1)
            errors = sum(tap * np.eye(width - order, width, at) for at, tap in enumerate(taps))
            errors = np.concatenate([errors, errors[:, ::-1].conj()])
            row[1::2] = np.linalg.lstsq(errors[:, 1::2], -errors[:, ::2] @ row[::2])[0]
        return np.fft.irfft(spectra, axis=0)[:samples]

    return _in_windows(fill, (64, 33), data * ~lost)


def fx_denoise(data: np.ndarray) -> np.ndarray:
    """Canales, "Random noise reduction", SEG Expanded Abstracts, 1984: the mean of the forward and
    the backward prediction of each frequency."""

    def clean(part: np.ndarray) -> np.ndarray:
        spectra, order = np.fft.rfft(part, 2 * len(part), 0), 5
        for row in spectra:
            taps, (total, counts) = (
                _predictor(row, order, 0.03),
                np.zeros((2, len(row)), complex),
            )
            total[order:] += sliding_window_view(row[:-1], order) @ taps
            total[:-order] += sliding_window_view(row[1:], order) @ taps[::-1].conj()
            counts[order:] += 1
            counts[:-order] += 1
            row[:] = total / counts
        return np.fft.irfft(spectra, axis=0)[: len(part)]

    return _in_windows(clean, (32, 48), data)
