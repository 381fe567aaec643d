"""`interpolate`."""

import math
import warnings
from typing import Any

import numpy as np
from numpy.typing import NDArray

from .._backend import ArrayLike, Backend, as_mask
from .estimate import Estimate
from .mosaic import Mosaic
from .places import Places, on_grid, on_line
from .screening import Rows, screen
from .section import Found, Section
from .tiles import tiles
from .waves import Fit

# Few traces keep events straight, and are quick; more resolve slopes no better.
_TILE = {1: 8, 2: 20}  # known traces, by the number of lateral axes
_HOLE_PASSES = 3
_NOISE_TILES = 4  # at least, spread over the section, so that the noise is not only the gaps'


def interpolate(
    data: ArrayLike,
    missing: ArrayLike | None = None,
    *,
    positions: ArrayLike | None = None,
    at: ArrayLike | None = None,
    axis: int = 0,
    backend: str | None = None,
    progress: bool = False,
) -> Estimate:
    """Fill in the missing traces or samples of a section or a volume, along its events.

    The slopes of the events and each trace's noise are learned, window by window. Spikes, padding
    and traces that do not fit their neighbours are not used.

    Parameters
    ----------
    data : array of shape (time, x) or (time, x, y)
        The traces.
    missing : boolean array, optional
        True for what is to be filled, whatever it holds: one entry for each trace, or for each
        sample. By default, the traces that hold one constant. NaN and masked samples always are.
    positions : array of shape (x,), optional
        The coordinates of a section's traces, in any unit and order. By default 0, 1, 2, ...
    at : array of one dimension, optional
        The coordinates of the traces to return. By default, `positions`.
    axis : int
        That of time.
    backend : {None, "numpy", "cupy", "auto"}
        Where to work, as in `recover`.
    progress : bool
        Show a progress bar.

    Returns
    -------
    Estimate
        Known samples come back unchanged, with a ``std`` of zero, even those that are
        ``rejected``. ``noise`` is the part of the known traces that no wave explains.

    Warns
    -----
    UserWarning
        If samples were set aside; if there is nothing to fill; or if a point of `at` lies far
        outside the data.

    Examples
    --------
    >>> time, trace = np.indices((64, 24))
    >>> section = np.exp(-((time - 20 - trace) ** 2) / 6)
    >>> filled = interpolate(np.where(trace % 4 == 2, np.nan, section)).x
    >>> bool(np.abs(filled - section).max() < 0.05)
    True
    >>> interpolate(section, at=np.arange(0, 23, 0.25)).x.shape
    (64, 92)
    """
    section = Section(data, axis, backend, gaps=True)
    unknown = _unknown_samples(section, missing)
    if not (is_live := ~unknown.all(axis=1)).any():
        raise ValueError(
            "data has no known trace, as all are missing, NaN or zero; at least one is needed"
        )
    is_grid = positions is None and at is None
    places = on_grid(is_live.reshape(section.lateral)) if is_grid else on_line(is_live, section.lateral, positions, at)
    if not (unknown.any() or len(places.wanted)) and at is None:
        warnings.warn(
            f"data has nothing to fill: no sample is NaN or masked, and no trace along axis {axis} "
            "is constant; pass missing=, or axis= if time runs along another",
            stacklevel=2,
        )
    with np.errstate(all="ignore"):
        parts = [_fill(part, unknown, places, section.work, progress) for part in section.parts]
    return section.estimate(parts)


def _unknown_samples(section: Section, missing: ArrayLike | None) -> NDArray[np.bool_]:
    """(traces, samples)."""
    shapes = f"{section.lateral}, an entry for each trace, or the data's {section.shape}"
    if missing is None:
        marked = section.constant_traces()[:, None]
    else:
        try:
            marked = as_mask("missing", missing)
        except TypeError:
            raise TypeError(f"missing must be a boolean array of shape {shapes}") from None
        if marked.shape not in (section.lateral, section.shape):
            raise ValueError(f"missing must have shape {shapes}; got {marked.shape}")
        marked = section.as_rows(marked) if marked.shape == section.shape else marked.reshape(-1, 1)
    unknown = marked | np.isnan(section.rows)
    if len(bad := np.flatnonzero((np.isinf(section.rows) & ~unknown).any(axis=1))):
        raise ValueError(
            f"data has infinite samples in {len(bad)} of its known traces, the first being trace "
            f"{bad[0]}; mark them in missing, or make them NaN"
        )
    return unknown


def _fill(rows: Rows, unknown: Rows, places: Places, work: Backend, progress: bool) -> Found:
    samples, given = rows.shape[1], unknown[places.rows]
    clean = screen(rows[places.rows], given)
    mosaic = Mosaic(clean.values, places.known, work, "interpolating", progress)
    clean = clean._replace(values=clean.values[:0].copy())  # which frees them
    layout = tiles(places.known, places.wanted, _TILE[places.known.shape[1]])
    has_holes = (clean.holes.any(axis=1)[layout.members] & (layout.own_weights > 0.01)).any(axis=1)
    if has_holes.any():
        _first_guess(mosaic.traces, clean.holes)
        for _ in range(_HOLE_PASSES - 1):
            some = layout.part(has_holes)
            guess = mosaic.run(some._replace(weights=0 * some.weights), 0, Fit.left_out).known[0]
            np.divide(guess, mosaic.gain, out=mosaic.traces, where=clean.holes)

    is_needed = has_holes | layout.weights.any(axis=1)
    spread = np.linspace(0, len(is_needed) - 1, 2 * _NOISE_TILES + 1)[1::2].round().astype(int)
    is_needed[spread] = True
    of_known = Fit.left_out if has_holes.any() else None
    survey = mosaic.run(layout.part(is_needed), len(places.wanted), of_known)

    rejected = np.zeros(rows.shape, bool)
    rejected[places.rows] = (clean.rejected | survey.is_bad[:, None]) & ~given
    x, std = (np.zeros((len(places.sources), samples), rows.dtype) for _ in range(2))
    for number, source in enumerate(places.sources.tolist()):
        if (at := source - len(places.known)) >= 0:
            x[number] = clean.middle + clean.unit * survey.targets[0][at].astype(x.dtype)
            std[number] = clean.unit * survey.targets[1][at].astype(x.dtype)
            continue
        x[number] = rows[places.rows[source]]
        if (holes := given[source]).any():
            mean, deviation = (each[source, holes].astype(x.dtype) for each in survey.known)
            x[number, holes] = clean.middle + clean.unit * (mean + clean.offsets[source])
            std[number, holes] = clean.unit * deviation
    seen = np.flatnonzero(np.isfinite(survey.noise))
    energies = np.interp(np.arange(len(given)), seen, survey.noise[seen])
    noise = math.sqrt(energies @ (1 - np.mean(given | rejected[places.rows], axis=1)))
    return Found(x, std, clean.unit * noise, rejected)


def _first_guess(traces: Rows, holes: Rows) -> None:
    """Fill holes in place, by linear interpolation across the traces."""
    for column, lost in zip(traces.T, holes.T, strict=True):
        if lost.any() and not lost.all():
            column[lost] = np.interp(np.flatnonzero(lost), np.flatnonzero(~lost), column[~lost])
