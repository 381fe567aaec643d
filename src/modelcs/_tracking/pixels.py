"""What the raw pixels tell: their resolution, which are hot, and whether the ridges are dark."""

import sys

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scipy import ndimage

from .._kernels.ridges.fit import FAINT, OUTLIER, SHORTEST
from . import robust
from .robust import QUIET, Floats

USUAL_WIDTH = 1.2
"""In rows: that of a spectrogram's line, or of a microscope's spot."""
_SAMPLE, _RUN = 100_000, 512  # pixels in all, and adjacent columns
_RARE = 0.005  # the share of the pixels that the strongest ridges' crests are taken to fill
_RANGE = 1e-4  # of the brightest ridge; anything fainter is rounding or leakage
_SPECKS = 30  # so many are noise
_HOT = 5.0  # times its neighbours and the noise; a ridge goes on in its neighbours


def sample(image: Floats) -> Floats:
    """Runs of columns from all over an image."""
    runs = max(2, _SAMPLE // (_RUN * image.shape[1]))
    starts = np.linspace(0, max(len(image) - _RUN, 0), runs).astype(int)
    return image[np.unique(np.minimum(starts[:, None] + np.arange(_RUN), len(image) - 1))]


def resolution(image: Floats, is_from_decibels: bool) -> float:
    """The size below which an image shows nothing.

    An image hides what lies below its least value. Of decibels, that is as large as the floor.
    If magnitudes mostly lie there, it shows in the specks that rise above the floor, as single
    photons do: patches that are too short or too faint to be ridges.
    """
    low, middle, top = np.nanquantile(image, [0, 0.5, 1 - _RARE])
    least = max(_RANGE * float((top - middle) or (np.nanmax(image) - low)), sys.float_info.epsilon)
    if is_from_decibels:
        return max(least, float(low))
    if middle > low + least:
        return least
    lit = np.nan_to_num(image - low)
    patches, count = ndimage.label(lit > least)
    peaks = np.array(ndimage.maximum(lit, patches, np.arange(count) + 1))
    lengths = np.array(
        [columns.stop - columns.start for columns, _ in ndimage.find_objects(patches)]
    )
    specks = peaks[(lengths < SHORTEST) | (peaks < FAINT * (top - low))]
    return (
        max(least, float(np.quantile(specks, 1 - QUIET)) / 2) if len(specks) >= _SPECKS else least
    )


def hot(standard: Floats) -> Floats:
    """Pixels that tower over their neighbours, alone or in pairs, where the noise is of size 1."""
    found, padded = standard > _HOT, np.pad(np.fmax(standard, 1), 1, constant_values=1)
    patches = sliding_window_view(padded, (3, 3))[found].reshape(-1, 9)
    *_, third, second, _ = np.sort(patches).T
    found[found] = (standard[found] >= second) & (
        (standard[found] > _HOT * second) | (second > _HOT**2 * third)
    )
    return found


def standardised(image: Floats, resolution: float) -> Floats:
    """Less each column's median, in units of the noise, and without hot pixels."""
    offsets = image - robust.median(image)[:, None]
    standard = np.nan_to_num(offsets / np.fmax(robust.scale(offsets.ravel()), resolution))
    return np.where(hot(standard), 0, standard)


def has_dark_ridges(standard: Floats) -> bool:
    """Whether troughs stand out from the noise, and far more than crests do."""
    smooth = ndimage.gaussian_filter(standard, USUAL_WIDTH)
    deepest, highest = np.quantile(smooth, [_RARE, 1 - _RARE])
    return bool(-deepest > 2 * max(OUTLIER * float(robust.scale(smooth.ravel())), highest))
