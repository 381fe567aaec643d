"""`interpolate`."""

import math
import warnings

import numpy as np
from numpy.typing import NDArray

from .._backend import ArrayLike, Backend, as_mask
from .estimate import Estimate
from .mosaic import Mosaic
from .places import Places, on_grid, on_line
from .screening import Rows, screen
from .section import Found, Section
from .tiles import IN_PASSING, Tiles, tiles
from .waves import Fit

# Few traces keep events straight, and are quick; more resolve slopes no better.
_TILE = {1: 8, 2: 20}  # known traces, by the number of lateral axes
_HOLE_PASSES = 3
_HOLE_CALIBRATION = 1.45  # on the deviation, as the fit takes the guesses in other holes for data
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
    if not (is_live := np.asarray(~unknown.all(axis=1))).any():
        raise ValueError(
            "data has no known trace, as all are missing, NaN or zero; at least one is needed"
        )
    is_grid = positions is None and at is None
    places = (
        on_grid(is_live.reshape(section.lateral))
        if is_grid
        else on_line(is_live, section.lateral, positions, at)
    )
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
    layout = _needed(
        tiles(places.known, places.wanted, _TILE[places.known.shape[1]]), unknown[places.rows]
    )
    used, members = np.unique(layout.members, return_inverse=True)
    layout, numbers = layout._replace(members=members), places.rows[used]
    clean = screen(rows[numbers], given := unknown[numbers])
    mosaic = Mosaic(clean, places.known[used], work, "interpolating", progress)
    clean = clean._replace(values=clean.values[:0].copy())  # which frees them
    if clean.holes.any():
        _guess_holes(mosaic, layout.part(_with_holes(layout, clean.holes)), clean.holes)
    survey = mosaic.run(layout, len(places.wanted), Fit.left_out if given.any() else None)

    def restored(values: Rows, offsets: Rows | float = 0) -> Rows:
        return clean.middle + clean.unit * (values.astype(rows.dtype) + offsets)

    x = np.concatenate([rows[places.rows], restored(survey.targets[0])])
    std, rejected = np.zeros_like(x), np.zeros(rows.shape, bool)
    std[len(places.known) :] = clean.unit * survey.targets[1].astype(rows.dtype)
    for at in np.flatnonzero(given.any(axis=1)):
        mean, deviation = (each[at, given[at]] * mosaic.gains[at] for each in survey.known)
        x[used[at], given[at]] = restored(mean, mosaic.offsets[at])
        std[used[at], given[at]] = clean.unit * _HOLE_CALIBRATION * deviation
    rejected[numbers] = (clean.rejected | survey.is_bad[:, None]) & ~given
    energies = np.interp(range(len(places.rows)), used, survey.noise * mosaic.gains[:, 0] ** 2)
    noise = math.sqrt(energies @ (1 - np.mean(unknown | rejected, axis=1))[places.rows])
    return Found(x[places.sources], std[places.sources], clean.unit * noise, rejected)


def _with_holes(layout: Tiles, holes: Rows) -> Rows:
    """The tiles that answer for a trace with holes."""
    has_holes = np.asarray(holes.any(axis=1))[layout.members]
    return np.asarray((has_holes & (layout.own_weights > IN_PASSING)).any(axis=1))


def _needed(layout: Tiles, holes: Rows) -> Tiles:
    """The tiles that fill something, and a few that are spread over the section."""
    is_needed = _with_holes(layout, holes) | layout.weights.any(axis=1)
    spread = np.linspace(0, len(is_needed) - 1, 2 * _NOISE_TILES + 1)[1::2].round().astype(int)
    is_needed[spread] = True
    return layout.part(is_needed)


def _guess_holes(mosaic: Mosaic, layout: Tiles, holes: Rows) -> None:
    """Start from linear interpolation, and then let the other traces predict each in turn."""
    for column, lost in zip(mosaic.traces.T, holes.T, strict=True):
        if lost.any() and not lost.all():
            column[lost] = np.interp(np.flatnonzero(lost), np.flatnonzero(~lost), column[~lost])
    for _ in range(_HOLE_PASSES if len(layout.members) else 0):
        guess = mosaic.run(layout._replace(weights=0 * layout.weights), 0, Fit.left_out).known[0]
        np.divide(guess, mosaic.gain, out=mosaic.traces, where=holes)
