"""An image as a background, the ridges that have been found, and what is left."""

from dataclasses import dataclass, replace

import numpy as np
from scipy import ndimage

from .._kernels import ridge_fit
from .background import background, bell
from .pixels import hot
from .statistics import Floats, quantiles

_LEAST_MISFIT = 0.04  # of a ridge's height; no cross-section is known better


@dataclass(frozen=True, eq=False)
class Ridge:
    """A ridge in consecutive columns. Its heights are in units of the noise."""

    start: int
    rows: Floats
    heights: Floats
    width: float
    bend: float = 0.03
    """The deviation of its change of slope in one column."""
    evidence: float = 0.0
    """The log of how much more likely it makes the image."""

    @property
    def stop(self) -> int:
        return self.start + len(self.rows)

    @property
    def columns(self) -> slice:
        return slice(self.start, self.stop)

    def part(self, start: int, stop: int) -> "Ridge":
        """What lies between two of the image's columns."""
        kept = slice(max(start - self.start, 0), max(stop - self.start, 0))
        return replace(
            self, start=self.start + kept.start, rows=self.rows[kept], heights=self.heights[kept]
        )

    def under(self, image: Floats) -> Floats:
        """The pixels that it passes through."""
        rows = np.round(self.rows).astype(int).clip(0, image.shape[1] - 1)
        return image[np.arange(self.start, self.stop), rows]


class Canvas:
    """Holds the residual in units of the noise.

    No ridge is exactly Gaussian, and what it leaves behind must not pass for another. So each adds
    `doubt`, a variance, as far as its misfit reaches.
    """

    def __init__(self, image: Floats, width: float, floor: float) -> None:
        self._image, self._floor, self.width = image, floor, width
        self._misfits: dict[Ridge, Floats] = {}
        level, self.noise = background(image, width, floor)
        standard = (image - level) / self.noise
        self._image = np.where(hot(standard), np.nan, image)
        self.known = (self._image == self._image) * 1.0
        self.residual = np.where(self.known, standard, 0)
        self.doubt = np.zeros_like(self.residual)

    @property
    def ridges(self) -> list[Ridge]:
        """From the most evident."""
        return sorted(self._misfits, key=lambda ridge: -ridge.evidence)

    def add(self, *ridges: Ridge) -> None:
        """Take ridges out of the residual."""
        for ridge in ridges:
            ridge_fit.draw(self.residual[ridge.columns], ridge.rows, -ridge.heights, ridge.width)
        for ridge in ridges:
            misfit = self._misfits[ridge] = self._misfit(ridge)
            ridge_fit.stamp(self.doubt[ridge.columns], ridge.rows, ridge.heights**2, misfit)

    def remove(self, *ridges: Ridge) -> None:
        """Put them back."""
        for ridge in ridges:
            misfit = self._misfits.pop(ridge)
            ridge_fit.draw(self.residual[ridge.columns], ridge.rows, ridge.heights, ridge.width)
            ridge_fit.stamp(self.doubt[ridge.columns], ridge.rows, -(ridge.heights**2), misfit)

    def _misfit(self, ridge: Ridge) -> Floats:
        """The variance to add at each distance from a ridge, for each unit of its height."""
        reach, near = int(8 * ridge.width) + 4, round(2 * ridge.width)
        offsets = np.arange(-reach, reach + 1)
        rows = (np.round(ridge.rows).astype(int) + offsets[:, None]).clip(0, self.known.shape[1] - 1)
        at = np.arange(ridge.start, ridge.stop), rows
        height = np.maximum(ridge.heights, 1e-3 + ridge.heights.mean() / 2)
        # A quantile, because other ridges cross. Noise alone stays below the 1.3.
        excess = quantiles((self.residual[at] * self.known[at] - 1.3) / height, 0.7)[0].clip(0)
        excess[reach - near : reach + near + 1] = excess[reach - near - 1 : reach + near + 2].max()
        for side in (excess[reach:], excess[reach::-1]):  # what rises again is another ridge
            side[1:] = np.minimum.accumulate(side)[:-1]
        least = _LEAST_MISFIT * np.exp(-((offsets / (1.5 * ridge.width + 0.3)) ** 2) / 2)
        return (4 * excess + least) ** 2

    def relearn(self) -> None:
        """Estimate the background and the noise again, now that the ridges do not disturb that."""
        drawn, ridges = np.zeros_like(self.residual), self.ridges
        for ridge in ridges:
            ridge_fit.draw(drawn[ridge.columns], ridge.rows, ridge.heights, ridge.width)
        before = self.noise
        level, self.noise = background(self._image - drawn * before, self.width, self._floor)
        self.residual = np.where(self.known, (self._image - level) / self.noise, 0)
        self.doubt, self._misfits, gain = np.zeros_like(self.doubt), {}, before / self.noise
        self.add(*(replace(r, heights=r.heights * r.under(gain)) for r in ridges))

    def matched(self, steps: int) -> Floats:
        """How many deviations a ridge would stand out by, at `steps` places in each row."""
        weight, found = self.known / (1 + self.doubt), []
        for shift in np.arange(steps) / steps:
            taps = bell(self.width, shift)
            pull = ndimage.correlate1d(weight * self.residual, taps, mode="constant")
            grip = ndimage.correlate1d(weight, taps**2, mode="constant")
            found.append((pull / np.sqrt(taps @ taps), grip / (taps @ taps)))
        return np.stack(found, axis=-1).reshape(2, len(weight), -1).astype(np.float32)
