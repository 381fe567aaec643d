"""`interpolate`."""

import math
from typing import Any

import numpy as np
from numpy.typing import NDArray

from .._backend import (
    Array,
    ArrayLike,
    Backend,
    as_mask,
    as_numbers,
    backend_of,
    choose,
    in_chunks,
    move,
    to_host,
)
from .._resources import cores
from .estimate import Estimate, Level, by_parts
from .gaps import Predictor
from .tiles import Tiles, tiles

_CHUNK = 2**20  # numbers of covariance that are worked on together
_MOST_TILES = 12  # so that the table of their lags stays small


def interpolate(
    data: ArrayLike,
    missing: ArrayLike | None = None,
    *,
    backend: str | None = None,
    progress: bool = False,
) -> Estimate:
    """Fill in the missing traces of a section or a volume, along its events.

    The slopes of the events and the noise are learned, window by window.

    Parameters
    ----------
    data : array of shape (time, x) or (time, x, y)
        Traces on a regular grid.
    missing : boolean array of shape ``data.shape[1:]``, optional
        True for the traces to fill, whatever they hold. By default, those that are all NaN or all
        zero.
    backend : {None, "numpy", "cupy", "auto"}
        Where to work, as in `recover`.
    progress : bool
        Show a progress bar.

    Returns
    -------
    Estimate
        Known traces come back unchanged, with a ``std`` of zero. ``noise`` is the part of them that
        their neighbours cannot predict.

    Examples
    --------
    >>> time, trace = np.indices((64, 24))
    >>> section = np.exp(-((time - 20 - trace) ** 2) / 6)
    >>> filled = interpolate(np.where(trace % 4 == 2, np.nan, section)).x
    >>> bool(np.abs(filled - section).max() < 0.05)
    True
    """
    if isinstance(data, np.ma.MaskedArray):
        data = np.where(
            np.ma.getmaskarray(data),
            np.nan,
            to_host(as_numbers("data", data.data, finite=False)[0]),
        )
    values, _ = as_numbers("data", data, finite=False)
    if values.ndim not in (2, 3):
        raise ValueError(
            f"data must have shape (time, x) or (time, x, y), got {tuple(values.shape)}"
        )
    home = backend_of(values)
    work = choose(backend, home)
    with home.scope(), np.errstate(all="ignore"):
        lost = _lost_traces(values, missing)
        return by_parts(lambda part: _fill(part, lost, work, progress), values)


def _lost_traces(data: Array, missing: ArrayLike | None) -> NDArray[np.bool_]:
    backend, shape = backend_of(data), tuple(data.shape[1:])
    xp = backend.xp
    if missing is None:
        lost = backend.download(xp.all(xp.isnan(data), axis=0) | xp.all(data == 0, axis=0))
    else:
        try:
            lost = as_mask("missing", missing)
        except TypeError:
            raise TypeError(
                f"missing must be a boolean array of shape {shape}, true for each trace to fill"
            ) from None
        if lost.shape != shape:
            raise ValueError(
                f"missing must have shape {shape}, an entry for each trace; got {lost.shape}"
            )
    if lost.all():
        raise ValueError(
            "data has no known trace, as all are missing, NaN or zero; at least one is needed"
        )
    if len(bad := np.argwhere(~lost & ~backend.download(xp.all(xp.isfinite(data), axis=0)))):
        first = tuple(bad[0].tolist()) if len(shape) > 1 else bad[0, 0]
        raise ValueError(
            f"data has NaN or infinite samples in {len(bad)} of its known traces, the first being "
            f"trace {first}; only whole traces are filled, so mark those in missing, or mend them"
        )
    return lost


def _character(traces: NDArray[Any]) -> tuple[NDArray[Any], float]:
    """The slow change of amplitude with time, and the typical period, of (samples, traces)."""
    from scipy.ndimage import gaussian_filter1d

    power = gaussian_filter1d(np.mean(traces**2, axis=1), 48, mode="reflect")
    gain = np.sqrt(power + 1e-10 * power.max() + 1e-30)
    even = traces / gain[:, None]
    spectrum = np.cumsum(np.sum(np.abs(np.fft.rfft(even - even.mean(axis=0), axis=0)) ** 2, axis=1))
    return gain, len(traces) / max(1, int(np.searchsorted(spectrum, spectrum[-1] / 2)))


def _fill(data: Array, lost: NDArray[np.bool_], work: Backend, progress: bool) -> Estimate:
    home, samples, grid = backend_of(data), data.shape[0], lost.squeeze()
    xp, flat = home.xp, home.xp.reshape(data, (samples, -1))
    if not lost.any():
        return Estimate(xp.asarray(data, copy=True), xp.zeros_like(data), 0.0)
    known = np.flatnonzero(~lost)
    sample = xp.take(flat, home.upload(known[:: 1 + len(known) * samples // 2**20]), axis=1)
    level = Level.of(sample)
    gain, period = _character(home.download(level.inward(sample, home, np.float64)).astype(float))
    predictor, layout = Predictor(samples, period, grid.ndim), tiles(grid)

    def numbers(places: NDArray[Any]) -> NDArray[Any]:
        return np.ravel_multi_index(tuple(np.moveaxis(places, -1, 0)), grid.shape)

    def predict(part: Tiles) -> tuple[Array, Array, float]:
        """The weighted means and variances of the part's targets, and its sum of noise."""
        with home.scope():
            traces = xp.take(flat, home.upload(numbers(part.known).ravel()), axis=1)
        traces, gains = level.inward(traces, work, np.float32), work.upload(gain, np.float32)
        found = predictor.predict(
            part, work.xp.reshape(traces.T / gains, (*part.known.shape[:2], -1))
        )
        used = work.upload(np.flatnonzero(part.weights))
        mean, variance = (
            move(work.xp.take(work.xp.reshape(each, (-1, samples)), used, axis=0), home)
            for each in (found.mean * gains, found.variance * gains**2)
        )
        return mean, variance, float(work.download(work.xp.sum(found.noise * gains**2)))

    count, traces = layout.known.shape[:2]
    systems = len(predictor.frames.frequencies) * predictor.frames.count
    step = max(1, min(_CHUNK // (systems * traces**2), _MOST_TILES, -(-count // cores())))
    if work.batches:  # each tile holds some covariances, and a table over its lags
        step = max(step, work.portion(0) // (traces**2 * (systems + 2 * traces)))
    parts = [layout.part(slice(at, at + step)) for at in range(0, count, step)]
    means, variances, noises = zip(
        *in_chunks(predict, parts, work, "interpolating", progress), strict=True
    )

    used = layout.weights > 0
    mean, variance = (
        _average(xp.concat(each), numbers(layout.targets)[used], layout.weights[used], data)
        for each in (means, variances)
    )
    x = xp.where(home.upload(lost), level.middle + level.peak * mean, data)
    noise = level.peak * math.sqrt(sum(noises) / count * len(known))
    return Estimate(x, level.peak * xp.sqrt(variance), noise)


def _average(rows: Array, targets: NDArray[Any], weights: NDArray[Any], like: Array) -> Array:
    """An array like `like`, in which each trace is the weighted mean of its rows, or zero."""
    backend, count = backend_of(like), math.prod(like.shape[1:])
    xp, order = backend.xp, np.argsort(targets, kind="stable")
    shares = weights / np.bincount(targets, weights)[targets]
    turn = np.arange(len(order)) - np.searchsorted(targets[order], targets[order])
    total = backend.full((count, like.shape[0]), 0, np.float32)
    for each in range(turn.max() + 1):
        chosen, index, share = order[turn == each], np.zeros(count, int), np.zeros((count, 1))
        index[targets[chosen]], share[targets[chosen], 0] = chosen, shares[chosen]
        total = total + xp.take(rows, backend.upload(index), axis=0) * backend.upload(
            share, np.float32
        )
    return backend.cast(xp.reshape(total.T, like.shape), backend.dtype(like))
