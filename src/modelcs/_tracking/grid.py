"""The grid on which ridges are sought, which is about as fine as an image's detail.

A wide ridge is a few rows across there, and the noise lasts for a few columns. The ridges are then
carried back to the image, and measured in each of its columns.
"""

from typing import NamedTuple

import numpy as np
from scipy import fft

from .._kernels.ridges.fit import MEASURED
from .background import column_sizes
from .breaks import tracks_of
from .canvas import Canvas
from .correlation import correlation_time
from .pixels import USUAL_WIDTH
from .positions import positions
from .ridge import Ridge
from .robust import Floats

_WIDTH, _TAU = 4.0, 3.2  # the least rows to a width, and columns to a look, that it leaves
_FEWEST_COLUMNS = 48  # that it leaves
_WIDEST = 1 / 12  # of the rows, for the usual width: beside a wider ridge no background is left


class Grid(NamedTuple):
    """The columns and the rows of the image in one cell."""

    across: int
    down: int

    def reduced(self, image: Floats) -> Floats:
        """The means over its cells, of the pixels that are known."""
        if self == (1, 1):
            return image
        padding = (0, -len(image) % self.across), (0, -image.shape[1] % self.down)
        padded = np.pad(image, padding, constant_values=np.nan)
        cells = padded.reshape(len(padded) // self.across, self.across, -1, self.down)
        is_known = cells == cells
        sums, counts = (each.sum(axis=1).sum(axis=-1) for each in (np.nan_to_num(cells), is_known))
        return sums / counts

    def tracks(self, canvas: Canvas, image: Floats) -> list[Ridge]:
        """Those of a canvas of the `reduced` image, in the image's own rows and columns."""
        level = canvas.scene.level.repeat(self.across, axis=0).repeat(self.down, axis=1)
        model, tracks = level[: len(image), : image.shape[1]].copy(), []
        for coarse in tracks_of(canvas):
            track = self._enlarged(coarse).part(0, len(image))
            is_lit = canvas.is_lit(coarse).repeat(self.across)[: len(track)]
            track.curves[MEASURED] = np.where(is_lit, 0, np.nan)
            track.draw(model)
            tracks.append(track)
        for track in tracks:
            track.curves[MEASURED] += positions(track, image, model)
        return tracks

    def _enlarged(self, ridge: Ridge) -> Ridge:
        places = (np.arange(len(ridge) * self.across) + 0.5) / self.across - 0.5
        rows, heights, widths = (
            np.interp(places, np.arange(len(ridge)), curve)
            for curve in (ridge.rows, ridge.heights, ridge.widths)
        )
        start, rows = ridge.start * self.across, (rows + 0.5) * self.down - 0.5
        return Ridge.guessed(start, rows, heights, widths * self.down)


def grid_for(sample: Floats, columns: int, width: float, resolution: float) -> Grid:
    """From a `sample` of an image that has so many `columns`, and ridges of that `width`."""
    down = max(1, int(width / _WIDTH))
    sample = Grid(1, down).reduced(sample)
    tau = correlation_time(sample, column_sizes(sample, resolution), width / down, resolution)
    return Grid(max(1, min(int(tau.min() / _TAU), columns // _FEWEST_COLUMNS)), down)


def likely_width(standard: Floats) -> float:
    """The width of the strongest ridges, by scale selection (Lindeberg 1998).

    Of all Ricker wavelets, the one that is sqrt(5) times as wide as a Gaussian answers most to it.
    Every column's best answer has a say, however faint it is. Only the first maximum over the
    widths counts: later ones are those of groups of ridges, or of the background.
    """
    spectra, best, width = fft.dct(standard), -np.inf, USUAL_WIDTH / 2
    frequencies = np.pi * np.arange(standard.shape[1]) / standard.shape[1]
    while (wider := width * 2**0.5) <= max(USUAL_WIDTH, _WIDEST * standard.shape[1]):
        gains = frequencies**2 * np.exp(-5 * (wider * frequencies) ** 2 / 2)
        answer = np.log1p(
            fft.idct(spectra * gains / np.linalg.norm(gains)).max(axis=1).clip(0)
        ).mean()
        if answer < best:
            break
        best, width = answer, wider
    return width
