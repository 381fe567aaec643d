"""What is read off the raw pixels: their scale, the hot ones, and the width of ridges."""

import numpy as np
from scipy import ndimage

from .statistics import Floats, moments, quantiles

_USUAL_WIDTH = 1.2


def sample(image: Floats) -> Floats:
    """Runs of columns from all over an image, of about 100,000 pixels in all."""
    runs = max(4, 100_000 // (16 * image.shape[1]))
    starts = np.linspace(0, max(len(image) - 16, 0), runs).astype(int)
    return image[np.unique(np.minimum(starts[:, None] + np.arange(16), len(image) - 1))]


def looks_like_decibels(image: Floats) -> bool:
    """Noise in decibels has deep dips and no tall peaks, and a spread of a few units."""
    across = image[2:] + image[:-2] - 2 * image[1:-1]
    across = across[np.isfinite(across) & (across != 0)]
    if across.size < 100 or np.nanmax(image) - np.nanmin(image) > 700:
        return False
    dip, low, middle, high, peak = np.quantile(across, [0.99, 0.95, 0.5, 0.05, 0.01])
    is_skewed = dip - middle > 1.12 * (middle - peak) and low - middle > 1.05 * (middle - high)
    return bool(is_skewed and 2 < low - high < 120)


def grain(image: Floats) -> float:
    """The size of the specks in an image that is mostly empty, as sparse counts are; or else 0."""
    lit = np.nan_to_num(image - np.nanmin(image, initial=np.inf))
    is_lit = lit > 0
    if np.count_nonzero(is_lit) > 0.55 * np.count_nonzero(image == image):
        return 0.0
    is_alone = is_lit & (ndimage.convolve(is_lit * 1, np.ones((3, 3)), mode="constant") == 1)
    if np.count_nonzero(is_alone) < max(10, 1e-3 * image.size):
        return 0.0
    return float(min(np.median(lit[is_alone]), np.median(lit[is_lit])))


def hot(standard: Floats) -> Floats:
    """Pixels that tower over their neighbours, in an image whose noise is of size 1."""
    padded = np.pad(np.maximum(np.nan_to_num(standard), 0), 1)
    columns, rows = np.nonzero(standard > 4)
    around = [(j, i) for j in range(3) for i in range(3) if (j, i) != (1, 1)]
    second, first = np.sort([padded[columns + j, rows + i] for j, i in around], axis=0)[-2:]
    found = np.zeros(standard.shape, bool)
    found[columns, rows] = standard[columns, rows] > 3 + np.minimum(2 * first, 6 * second)
    return found


def likely_width(image: Floats) -> float:
    """The width whose matched filter, less a constant, answers most to the strongest ridges."""
    _, deviation, _ = moments(offsets := image - quantiles(image, 0.5).T)
    standard = np.nan_to_num(offsets / (np.median(deviation) or 1.0))
    standard = np.where(hot(standard), 0, standard)
    widths = _USUAL_WIDTH * 1.4 ** np.arange(-2, 8)
    widths = widths[widths <= max(_USUAL_WIDTH, image.shape[1] / 12)]
    best, chosen = -np.inf, _USUAL_WIDTH
    for width in widths:
        # Of all Ricker wavelets, the one that is sqrt(5) times as wide fits a Gaussian best.
        x = np.arange(-int(8 * width), int(8 * width) + 1) ** 2 / (5 * width**2)
        taps = (1 - x) * np.exp(-x / 2)
        answer = ndimage.convolve1d(standard, taps / np.linalg.norm(taps), mode="reflect")
        height = np.quantile(answer, 0.995) * (1 - 0.03 * abs(np.log(width / _USUAL_WIDTH)))
        if height < best:  # later peaks are those of groups of ridges, or of the background
            break
        best, chosen = height, width
    return float(chosen)


def brightest(image: Floats) -> float:
    """The height of the brightest ridge over the median, which no few hot pixels can raise."""
    middle, top = quantiles(image.reshape(1, -1), 0.5, 0.999)[:, 0]
    return float(top - middle) or 1.0
