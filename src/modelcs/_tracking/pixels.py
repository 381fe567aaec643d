"""What is read off the raw pixels: their scale and resolution, the hot ones, and ridges' width."""

import numpy as np
from scipy import ndimage

from .statistics import Floats, moments, quantiles

USUAL_WIDTH = 1.2
_SAMPLE, _RUN = 100_000, 128  # pixels in all, and adjacent columns
_MOST_DECIBELS = 700  # from the least value to the greatest
# Of the brightest ridge. Anything fainter is rounding or leakage; or, in an image that is too
# smooth to have any noise, the shape of that ridge's flanks.
_RANGE, _SMOOTH = {False: 1e-4, True: 1e-2}, 0.1
_HOT = 4.0  # deviations


def sample(image: Floats) -> Floats:
    """Runs of columns from all over an image."""
    runs = max(2, _SAMPLE // (_RUN * image.shape[1]))
    starts = np.linspace(0, max(len(image) - _RUN, 0), runs).astype(int)
    return image[np.unique(np.minimum(starts[:, None] + np.arange(_RUN), len(image) - 1))]


def looks_like_decibels(image: Floats) -> bool:
    """Noise in decibels has deep dips and no tall peaks, and a spread of a few units. Where a floor
    hides the noise, that floor lies a round number of decibels below the peak."""
    low, high = np.nanmin(image), np.nanmax(image)
    if not high - low <= _MOST_DECIBELS:
        return False
    is_round = high - low >= 20 and abs((high - low + 5) % 10 - 5) < 0.05
    if is_round and low < 0 and np.mean(image == low) > 0.01 and (np.nan_to_num(image) % 1).any():
        return True
    lower, middle = np.nanquantile(image, [0.16, 0.5])
    is_ridge = ndimage.maximum_filter1d(image > middle + _HOT * (middle - lower), 5, axis=1)
    image = np.where(is_ridge, np.nan, image)  # one that blinks would pass for dips
    across = image[2:] + image[:-2] - 2 * image[1:-1]
    across = across[np.isfinite(across) & (across != 0)]
    if across.size < 100:
        return False
    dip, under, middle, over, peak = np.quantile(across, [0.99, 0.95, 0.5, 0.05, 0.01])
    is_skewed = dip - middle > 1.12 * (middle - peak) and under - middle > 1.05 * (middle - over)
    return bool(is_skewed and 2 < under - over < 120)


def resolution(image: Floats, is_from_decibels: bool) -> float:
    """The size below which an image shows nothing.

    An image that mostly lies on its least value hides its noise there. Of decibels, that noise is
    no larger than the floor. Of photon counts, it is as large as the specks that stand alone.
    """
    low, middle, top = quantiles(image.reshape(1, -1), 0, 0.5, 0.999)[:, 0]
    least = _RANGE[roughness(image) < _SMOOTH] * float(
        (top - middle) or (np.nanmax(image) - low) or 1.0
    )
    lit = np.nan_to_num(image - low)
    is_lit = lit > 0
    if np.count_nonzero(is_lit) > 0.55 * np.count_nonzero(image == image):
        return least
    if is_from_decibels:
        return max(least, float(low) / 2)
    is_alone = is_lit & (ndimage.convolve(is_lit * 1, np.ones((3, 3)), mode="constant") == 1)
    if np.count_nonzero(is_alone) < max(10, 1e-3 * image.size):
        return least
    return max(least, float(min(np.median(lit[is_alone]), np.median(lit[is_lit]))) / 2)


def hot(standard: Floats) -> Floats:
    """Pixels that tower over their neighbours, in an image whose noise is of size 1."""
    padded = np.pad(np.maximum(np.nan_to_num(standard), 0), 1)
    columns, rows = np.nonzero(standard > _HOT)
    around = [(j, i) for j in range(3) for i in range(3) if (j, i) != (1, 1)]
    second, first = np.sort([padded[columns + j, rows + i] for j, i in around], axis=0)[-2:]
    found = np.zeros(standard.shape, bool)
    found[columns, rows] = standard[columns, rows] > 3 + np.minimum(2 * first, 6 * second)
    return found


def standardised(image: Floats) -> Floats:
    """Less each column's median, in units of a typical column's noise, and without hot pixels."""
    _, deviation, _ = moments(offsets := image - quantiles(image, 0.5).T)
    standard = np.nan_to_num(offsets / (np.median(deviation) or 1.0))
    return np.where(hot(standard), 0, standard)


def has_dark_ridges(standard: Floats) -> bool:
    """Whether troughs stand out from the noise, and far more than crests do."""
    smooth = ndimage.gaussian_filter(standard, USUAL_WIDTH)
    deepest, middle, upper, highest = np.quantile(smooth, [0.002, 0.5, 0.84, 0.998])
    return bool(middle - deepest > max(2 * _HOT * (upper - middle), 3 * (highest - middle)))


def roughness(image: Floats) -> float:
    """1 for noise that changes from row to row, and near 0 for an image that is smooth."""
    if image.shape[1] <= 4:
        return 1.0
    first, fourth = (quantiles(np.abs(np.diff(image[::3], n)).reshape(1, -1), 0.5) for n in (1, 4))
    # The ratio is 6 for white noise, and less for any instrument's.
    return float(np.clip(np.nan_to_num(fourth / first, nan=1), 0.01, 1).item())


def likely_width(standard: Floats) -> float:
    """The width whose matched filter, less a constant, answers most to the strongest ridges."""
    widths = USUAL_WIDTH * 1.4 ** np.arange(-2, 16)
    widths = widths[widths <= max(USUAL_WIDTH, standard.shape[1] / 12)]
    best, chosen = -np.inf, USUAL_WIDTH
    for width in widths:
        step = max(1, int(width / 3))  # rows that can be averaged first
        rows = reduced(standard, 1, step) * step**0.5
        # Of all Ricker wavelets, the one that is sqrt(5) times as wide fits a Gaussian best.
        reach = int(8 * width / step)
        x = (step * np.arange(-reach, reach + 1)) ** 2 / (5 * width**2)
        taps = (1 - x) * np.exp(-x / 2)
        answer = ndimage.convolve1d(rows, taps / np.linalg.norm(taps), mode="reflect")
        height = np.quantile(answer, 0.995) * (1 - 0.03 * abs(np.log(width / USUAL_WIDTH)))
        if height < best:  # later peaks are those of groups of ridges, or of the background
            break
        best, chosen = height, width
    return float(chosen)


def reduced(image: Floats, columns: int, rows: int) -> Floats:
    """The means over cells of so many columns and rows, of the pixels that are known."""
    if columns == rows == 1:
        return image
    padding = (0, -len(image) % columns), (0, -image.shape[1] % rows)
    padded = np.pad(image, padding, constant_values=np.nan)
    cells = padded.reshape(len(padded) // columns, columns, -1, rows)
    return np.nansum(cells, axis=(1, 3)) / np.count_nonzero(cells == cells, axis=(1, 3))
