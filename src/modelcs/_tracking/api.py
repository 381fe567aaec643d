"""`track`."""

import warnings

import numpy as np

from .. import _checks
from .._backend import ArrayLike, backend_of, with_gaps
from .._resources import require_memory
from .tracks import Tracks


def track(
    image: ArrayLike,
    count: int | None = None,
    *,
    scale: str = "auto",
    width: float | None = None,
    max_slope: float | None = None,
    dark: bool = False,
    sensitivity: float = 1.0,
    progress: bool = False,
) -> Tracks:
    """Follow the bright ridges that run across an image, where they start, stop and cross.

    The background, the noise and its correlation, and the number, widths and slopes of the ridges
    are learned. The work is done on the CPU.

    Parameters
    ----------
    image : array of shape (rows, columns)
        A spectrogram, kymograph or section. Of complex values the magnitude is used, and in an
        oscillating section the positive peaks. NaN or a mask marks missing pixels.
    count : int, optional
        Keep at most this many tracks, the strongest.
    scale : {"auto", "linear", "db"}
        Whether the values are decibels. By default, their noise or their floor tells.
    width : float, optional
        The standard deviation of the ridges' cross-section, in rows. By default each has its own.
    max_slope : float, optional
        In rows a column. By default, ridges are sought up to 4, and wide ones further.
    dark : bool
        Follow dark ridges on a bright background. Amplitudes are then their depths.
    sensitivity : float
        All evidence for a ridge counts so many times. Above 1, this finds fainter tracks, and more
        false ones.
    progress : bool
        Show a progress bar.

    Returns
    -------
    Tracks
        With the image's array type, device and precision.

    Warns
    -----
    UserWarning
        If the image plainly has dark ridges, and `dark` is false.

    Examples
    --------
    >>> row, column = np.indices((40, 60))
    >>> image = 8 * np.exp(-((row - 10 - column / 4) ** 2) / 3)
    >>> tracks = track(image + np.random.default_rng(0).standard_normal(image.shape))
    >>> len(tracks), tracks.rows[0, ::20].round()
    (1, array([10., 15., 20.]))
    """
    from .image import Image, Wishes

    values = with_gaps("image", image)
    if values.ndim != 2:
        raise ValueError(
            f"image must have shape (rows, columns), got {tuple(values.shape)}; "
            "of a colour image pass one channel, and of a stack one slice"
        )
    if count is not None:
        count = _checks.whole("count", count, 1)
    if width is not None:
        width = _checks.real("width", width, least=0.3, most=max(values.shape[0], 1))
    if max_slope is not None:
        max_slope = _checks.real("max_slope", max_slope, least=0, most=64)
    home, scale = backend_of(values), _checks.one_of("scale", scale, ("auto", "linear", "db"))
    pixels = home.download(values)
    if pixels.dtype.kind == "c":
        if scale == "db":
            raise ValueError('a complex image cannot be in decibels; pass scale="linear"')
        pixels, scale = np.abs(pixels), "linear"
    if not np.isfinite(pixels).any():
        raise ValueError("image holds no finite value; it needs pixels that are not NaN")

    sensitivity = _checks.real("sensitivity", sensitivity, least=0.01, most=100)
    with np.errstate(all="ignore"):
        source = Image(pixels.T, Wishes(scale, width, max_slope, bool(dark), sensitivity))
        found = source.tracks(progress)
        found = sorted(found, key=lambda each: -np.linalg.norm(each.heights))[:count]
        shape = (len(found), pixels.shape[1])
        require_memory(3 * pixels.itemsize * shape[0] * shape[1], "the result", "pass count=")
        rows, amplitudes, measured = np.full((3, *shape), np.nan, pixels.dtype)
        for at, ridge in enumerate(found):
            rows[at, ridge.columns] = ridge.rows.clip(0, len(pixels) - 1)
            measured[at, ridge.columns] = ridge.measured.clip(0, len(pixels) - 1)
            amplitudes[at, ridge.columns] = source.unit * ridge.heights
        scores = [source.unit * np.linalg.norm(each.heights) for each in found]
        arrays = rows, amplitudes, np.array(scores, pixels.dtype), measured
    if source.looks_dark:
        warnings.warn(
            "the image has dark ridges on a bright background; pass dark=True", stacklevel=2
        )
    return Tracks(*map(home.upload, arrays))
