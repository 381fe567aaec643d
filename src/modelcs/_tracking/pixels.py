"""What the raw pixels tell: their resolution, the hot ones, and the ridges' sign and width."""

import sys

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scipy import fft, ndimage

from .._kernels.ridge_fit import FAINT, OUTLIER, SHORTEST
from . import robust
from .robust import QUIET, Floats

_USUAL_WIDTH = 1.2  # rows, as of a spectrogram's line or a microscope's spot
_WIDEST = 1 / 12  # of the rows, for the usual width: beside a wider ridge no background is left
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

    An image that mostly lies on its least value hides its noise there. Of decibels, that noise is
    no larger than the floor. Otherwise it shows in the specks that rise above the floor, as
    single photons do: patches that are too short or too faint to be ridges.
    """
    low, middle, top = np.nanquantile(image, [0, 0.5, 1 - _RARE])
    least = max(_RANGE * float((top - middle) or (np.nanmax(image) - low)), sys.float_info.epsilon)
    if middle > low + least:
        return least
    if is_from_decibels:
        return max(least, float(low) / 2)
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
    smooth = ndimage.gaussian_filter(standard, _USUAL_WIDTH)
    deepest, highest = np.quantile(smooth, [_RARE, 1 - _RARE])
    return bool(-deepest > 2 * max(OUTLIER * float(robust.scale(smooth.ravel())), highest))


def likely_width(standard: Floats) -> float:
    """The width of the strongest ridges, by scale selection (Lindeberg 1998).

    Of all Ricker wavelets, the one that is sqrt(5) times as wide as a Gaussian answers most to it.
    Every column's best answer has a say, however faint it is. Only the first maximum over the
    widths counts: later ones are those of groups of ridges, or of the background.
    """
    spectra, best, width = fft.dct(standard), -np.inf, _USUAL_WIDTH / 2
    frequencies = np.pi * np.arange(standard.shape[1]) / standard.shape[1]
    while (wider := width * 2**0.5) <= max(_USUAL_WIDTH, _WIDEST * standard.shape[1]):
        gains = frequencies**2 * np.exp(-5 * (wider * frequencies) ** 2 / 2)
        answer = np.log1p(
            fft.idct(spectra * gains / np.linalg.norm(gains)).max(axis=1).clip(0)
        ).mean()
        if answer < best:
            break
        best, width = answer, wider
    return width


def reduced(image: Floats, columns: int, rows: int) -> Floats:
    """The means over cells of so many columns and rows, of the pixels that are known."""
    if columns == rows == 1:
        return image
    padding = (0, -len(image) % columns), (0, -image.shape[1] % rows)
    padded = np.pad(image, padding, constant_values=np.nan)
    cells = padded.reshape(len(padded) // columns, columns, -1, rows)
    return np.nansum(cells, axis=(1, 3)) / np.count_nonzero(cells == cells, axis=(1, 3))
