"""An image as a background, the ridges that have been found, and what is left."""

from dataclasses import replace

import numpy as np
from scipy import ndimage

from .._kernels import ridge_fit
from .background import background
from .pixels import hot
from .ridge import Ridge, cross_section
from .statistics import Floats, quantiles

_LEAST_MISFIT = 0.04  # of a ridge's height; no cross-section is known better
_MARGIN = 4.0  # a misfit counts as noise of so many times its size
_NOISE_QUANTILE = 0.7, 1.3  # a share, as other ridges cross; and what noise alone stays below there
_FALL, _CREST = 0.25, 0.3  # of its height, that a crest falls on both sides; and of its length
_SPAN = 16  # columns, over which a faint ridge shows


class Canvas:
    """Holds the residual, in the image's units.

    No ridge is exactly Gaussian, and what it leaves behind must not pass for another. So each adds
    a variance to `misfit`, as far as its errors reach.
    """

    def __init__(self, image: Floats, width: float, sensitivity: float) -> None:
        self.width, self._sensitivity = width, sensitivity
        self._profiles: dict[Ridge, Floats] = {}
        level, noise, self.clutter = background(image, width)
        self._image = np.where(hot((image - level) / noise), np.nan, image)
        self.known, self.noise = (self._image == self._image) * 1.0, noise / sensitivity
        self.residual = np.where(self.known, image - level, 0)
        self.misfit = np.zeros_like(self.residual)

    @property
    def ridges(self) -> list[Ridge]:
        """From the most evident."""
        return sorted(self._profiles, key=lambda ridge: -ridge.evidence)

    def heights(self, ridge: Ridge) -> Floats:
        """In the image's units."""
        return ridge.heights * ridge.under(self.noise)

    def add(self, *ridges: Ridge) -> None:
        """Take ridges out of the residual."""
        heights = [self.heights(ridge) for ridge in ridges]
        for ridge, each in zip(ridges, heights, strict=True):
            ridge_fit.draw(self.residual[ridge.columns], ridge.rows, -each, ridge.widths)
        for ridge, each in zip(ridges, heights, strict=True):
            profile = self._profiles[ridge] = self._misfit_profile(ridge)
            ridge_fit.stamp(self.misfit[ridge.columns], ridge.rows, each**2, profile)

    def remove(self, *ridges: Ridge) -> None:
        """Put them back."""
        for ridge in ridges:
            profile, heights = self._profiles.pop(ridge), self.heights(ridge)
            ridge_fit.draw(self.residual[ridge.columns], ridge.rows, heights, ridge.widths)
            ridge_fit.stamp(self.misfit[ridge.columns], ridge.rows, -(heights**2), profile)

    def bar(self, ridge: Ridge, sign: int = 1) -> None:
        """Discount what lies along a false ridge; or, with a `sign` of -1, cease to."""
        variances = sign * (_MARGIN * self.heights(ridge)) ** 2
        ridge_fit.stamp(
            self.misfit[ridge.columns], ridge.rows, variances, cross_section(ridge.width)
        )

    def around(self, ridge: Ridge, reach: int) -> Floats:
        """The residual within `reach` rows of a ridge, in deviations, as (rows, columns)."""
        image = np.where(self.known[ridge.columns], self.residual[ridge.columns], np.nan)
        return ridge_fit.profile(image, ridge.under(self.noise), ridge.rows, reach)

    def shows(self, ridge: Ridge) -> bool:
        """Whether it is a crest of the image itself, and no shoulder of another ridge."""
        reach, near = int(2.5 * ridge.width) + 1, max(round(ridge.width), 1)
        across = ridge_fit.profile(
            self._image[ridge.columns], ridge.under(self.noise), ridge.rows, reach
        )
        falls = np.nan_to_num(across[reach] - across) / ridge.heights.mean()
        falls = ndimage.uniform_filter1d(falls, _SPAN - 1, axis=1)
        sides = falls[: reach - near + 1].max(axis=0), falls[reach + near :].max(axis=0)
        return bool(np.mean(np.minimum(*sides) > _FALL) > _CREST)

    def _misfit_profile(self, ridge: Ridge) -> Floats:
        """The variance to add at each distance from a ridge, for each unit of its height."""
        reach, near = int(8 * ridge.width) + 4, round(2 * ridge.width)
        offsets = np.arange(-reach, reach + 1)
        height = np.maximum(ridge.heights, 1e-3 + ridge.heights.mean() / 2)
        share, noise = _NOISE_QUANTILE
        excess = quantiles((self.around(ridge, reach) - noise) / height, share)[0].clip(0)
        excess[reach - near : reach + near + 1] = excess[reach - near - 1 : reach + near + 2].max()
        for side in (excess[reach:], excess[reach::-1]):  # what rises again is another ridge
            side[1:] = np.minimum.accumulate(side)[:-1]
        least = _LEAST_MISFIT * np.exp(-((offsets / (1.5 * ridge.width + 0.3)) ** 2) / 2)
        return (_MARGIN * excess + least) ** 2

    def relearn(self) -> None:
        """Estimate the background and the noise again, now that the ridges do not disturb that."""
        rest, ridges, before = self._image.copy(), self.ridges, self.noise
        for ridge in ridges:
            ridge_fit.draw(rest[ridge.columns], ridge.rows, -self.heights(ridge), ridge.widths)
        level, noise, _ = background(rest, self.width)
        self.noise = noise / self._sensitivity
        self.residual = np.where(self.known, self._image - level, 0)
        self.misfit, self._profiles, gain = np.zeros_like(self.misfit), {}, before / self.noise
        self.add(*(replace(r, heights=r.heights * r.under(gain)) for r in ridges))

    def texture(self) -> float:
        """The spread of the matched filter's sums along the rows. White noise gives 1."""
        sums = _SPAN**0.5 * ndimage.uniform_filter1d(self.matched(1)[0], _SPAN, axis=0)[::4]
        return float(np.ptp(np.quantile(sums, [0.05, 0.95]))) / 3.29 / self._sensitivity

    def matched(self, steps: int) -> Floats:
        """A ridge's response and coverage, at `steps` places in each row.

        The response is the matched filter's answer in deviations, and the coverage the share of the
        cross-section that is known and free of misfit.
        """
        weight = self.known / (1 + self.misfit / self.noise**2)
        weighted, found = weight * self.residual, np.empty((2, *weight.shape, steps), np.float32)
        for step in range(steps):
            taps = cross_section(self.width, step / steps)
            taps /= np.linalg.norm(taps)
            found[0, ..., step] = ndimage.correlate1d(weighted, taps, mode="constant") / self.noise
            found[1, ..., step] = ndimage.correlate1d(weight, taps**2, mode="constant")
        return found.reshape(2, len(weight), -1)
