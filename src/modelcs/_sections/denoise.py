"""`denoise`."""

import dataclasses
import math
from typing import Any

import numpy as np
from numpy.typing import NDArray

from .._backend import HOST, ArrayLike, Backend
from .estimate import Estimate
from .heavy_tails import noisy_traces
from .mosaic import Mosaic
from .noise_floor import noise_floor, patches
from .places import on_grid
from .screening import Rows, among_neighbours, screen
from .section import Found, Section, checked_noise
from .tiles import Tiles, tiles
from .waves import Fit

_TILE = {1: 20, 2: 25}  # traces, by the number of lateral axes
_SMOOTHEST = 1e-7  # of the largest sample, in single precision
_FEWEST_TRACES = 4
_EVEN_TRACES = 25  # over which the noise is taken as even
_CALIBRATION = 0.9  # on the deviation, as coupling and fading make the waves too uncertain


def denoise(
    data: ArrayLike,
    *,
    noise: float | None = None,
    axis: int = 0,
    backend: str | None = None,
    progress: bool = False,
) -> Estimate:
    """Remove from a section or a volume what does not continue from trace to trace.

    The slopes of the events are learned window by window, and the noise for each frequency and
    time. Spikes, dead traces and traces that do not fit their neighbours are replaced.

    Parameters
    ----------
    data : array of shape (time, x) or (time, x, y)
        Traces on a regular grid. Fill any that are missing with `interpolate` first.
    noise : float, optional
        The expected 2-norm of the noise in `data`. Give more to remove more.
    axis : int
        That of time.
    backend : {None, "numpy", "cupy", "auto"}
        Where to work, as in `recover`.
    progress : bool
        Show a progress bar.

    Returns
    -------
    Estimate

    Warns
    -----
    UserWarning
        If samples were set aside.

    Examples
    --------
    >>> time, trace = np.indices((64, 48))
    >>> clean = np.cos((time - trace / 2) / 2)
    >>> noisy = clean + np.random.default_rng(0).standard_normal(clean.shape) / 2
    >>> bool(np.std(denoise(noisy).x - clean) < 0.2)
    True
    """
    section, noise = Section(data, axis, backend), checked_noise(noise)
    if len(section.rows) < _FEWEST_TRACES:
        raise ValueError(
            f"data of shape {section.shape}, with time along axis {axis}, has {len(section.rows)} "
            f"traces, and at least {_FEWEST_TRACES} are needed to tell noise from events"
        )
    is_live = ~section.constant_traces()
    is_live = (is_live | ~is_live.any()).reshape(section.lateral)
    with np.errstate(all="ignore"):
        jobs = [_Denoiser(part, is_live, section.work, progress) for part in section.parts]
        learned = math.hypot(*(job.noise() for job in jobs))
        scale = 1.0 if noise is None else min(noise / (learned or 1.0), 1e12) ** 2
        found = section.estimate([job.result(scale) for job in jobs])
    return found if noise is None else dataclasses.replace(found, noise=noise)


class _Denoiser:
    """For one real part of the data."""

    def __init__(self, rows: Rows, is_live: Rows, work: Backend, progress: bool) -> None:
        self._places = places = on_grid(is_live)
        clean = screen(rows[places.rows], np.zeros((len(places.rows), rows.shape[1]), bool))
        self._mosaic = Mosaic(clean, places.known, work, "denoising", progress)
        self._clean = clean._replace(values=clean.values[:0].copy())  # which frees them
        self._shape = (*is_live.shape, 1)[:2]
        # Where the gain changes from trace to trace, so does the noise.
        self._levels = among_neighbours(clean.roughness / self._mosaic.gains[:, 0], _EVEN_TRACES)
        self._levels = self._levels + 0.1 * np.median(self._levels) + _SMOOTHEST
        self._find_floor(noisy_traces((clean.roughness / self._mosaic.gains[:, 0]) ** 2))

    def _find_floor(self, is_bad: Rows) -> None:
        """Bad and dead traces would raise it, so the nearest good ones stand in for them."""
        good, self._is_bad = np.flatnonzero(~is_bad), is_bad
        numbers = np.interp(
            np.arange(math.prod(self._shape)), self._places.rows[good], range(len(good))
        )
        numbers = good[numbers.round().astype(int)].reshape(self._shape)
        traces, frames = self._mosaic.traces, self._mosaic.waves.frames
        parts = (traces[each] / self._levels[each, None] for each in patches(numbers))
        self._floor = np.mean([noise_floor(each, frames) for each in parts], axis=0)

    def noise(self) -> float:
        """The 2-norm of the noise in the good traces."""
        spectral = HOST.upload(self._floor[None, :, :, None], np.float32)
        variances = np.asarray(self._mosaic.waves.frames.variances(spectral))[0, 0]
        energy = float(variances @ self._mosaic.gain**2) * np.sum(
            (self._levels * self._mosaic.gains[:, 0])[~self._is_bad] ** 2
        )
        return self._clean.unit * math.sqrt(energy)

    def result(self, scale: float) -> Found:
        """With `scale` times the noise's variance."""
        places, clean, dtype = self._places, self._clean, self._clean.values.dtype
        layout = tiles(places.known, places.wanted, _TILE[places.known.shape[1]])

        def noise(part: Tiles) -> NDArray[Any]:
            levels = np.mean(self._levels[part.members] ** 2, axis=1)
            return scale * levels[:, None, None, None] * self._floor[:, :, None]

        survey = self._mosaic.run(layout, len(places.wanted), Fit.denoised, noise)
        if (survey.is_bad & ~self._is_bad).any() and scale == 1:
            self._find_floor(survey.is_bad | self._is_bad)
            survey = self._mosaic.run(layout, len(places.wanted), Fit.denoised, noise)
        for each in survey.known:  # a trace that was kept keeps its gain
            each *= np.where(survey.is_bad[:, None], 1, self._mosaic.gains)
        x, std = (
            np.concatenate(pair, dtype=dtype)[places.sources] * clean.unit
            for pair in zip(survey.known, survey.targets, strict=True)
        )
        rejected = np.ones(x.shape, bool)
        rejected[places.rows] = clean.rejected | survey.is_bad[:, None]
        return Found(x + clean.middle, _CALIBRATION * std, self.noise(), rejected)
