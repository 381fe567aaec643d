"""An image as a background, the ridges that have been found, and what is left."""

import numpy as np
from scipy import ndimage

from .._kernels.ridges.fit import FAINT, OUTLIER, SHAPE_ERROR, SPAN, Scene, jitter
from . import robust
from .background import background, is_centred, matched
from .clutter import clutter
from .pixels import hot
from .ridge import Ridge, reach
from .robust import Floats

_CHANCE = 0.2  # by which sampling and faint ridges raise the `texture` of white noise


class Canvas:
    """The state of the search in one block of columns.

    Attributes
    ----------
    scene : the images that a ridge is fitted to
    tau : the columns to an independent look, in each row
    width : the ridges' usual width
    """

    def __init__(self, pixels: Floats, width: float, resolution: float, sensitivity: float) -> None:
        self._pixels, self._resolution, self._sensitivity = pixels, resolution, sensitivity
        self._model, self._misfit = np.zeros((2, *pixels.shape))
        self._ridges: list[Ridge] = []
        self._is_centred, self.width = is_centred(pixels, width), width
        self.tau: Floats = np.full(pixels.shape[1], np.inf)
        self.learn()

    @property
    def ridges(self) -> list[Ridge]:
        """From the brightest."""
        return sorted(self._ridges, key=lambda ridge: -ridge.heights @ ridge.heights)

    def learn(self) -> None:
        """Estimate the background from what the ridges leave. Tau can only fall by that."""
        pixels, model, misfit = self._pixels, self._model, self._misfit
        level, noise, self.tau = background(
            pixels - model, self.width, self._resolution, self._is_centred, self.tau
        )
        level[hot((pixels - level) / noise) | np.isnan(pixels)] = np.nan
        looks = self._sensitivity / self.tau
        self.scene = Scene(pixels, level, model, misfit, noise, looks, np.empty(0))
        shares = clutter(*self.matched(), self.tau, reach(self.width))
        self.scene = self.scene._replace(clutter=shares)

    def add(self, ridge: Ridge) -> None:
        """Take a ridge out of the residual, and count its errors as noise from now on."""
        self._ridges.append(ridge)
        ridge.draw(self._model)
        self._errors(ridge).draw(self._misfit)

    def remove(self, ridge: Ridge) -> None:
        """Put back one that `restart` was given."""
        self._ridges.remove(ridge)
        ridge.draw(self._model, -1)

    def restart(self, ridges: list[Ridge]) -> None:
        """Hold these ridges instead. Their errors count only once each has been fitted again."""
        self._ridges = list(ridges)
        self._model[:] = self._misfit[:] = 0
        for ridge in ridges:
            ridge.draw(self._model)

    def _errors(self, ridge: Ridge) -> Ridge:
        """The variance of a ridge's errors, as a wider ridge. They must not pass for another one.

        Ridges that have not been found yet are smooth, so the residual's jitter shows the errors.
        """
        excess = ndimage.median_filter(jitter(self.scene, ridge.start, ridge.curves), 2 * SPAN + 1)
        errors = np.minimum(OUTLIER * excess, ridge.heights)
        errors += SHAPE_ERROR * ridge.heights
        return Ridge.guessed(ridge.start, ridge.rows, errors**2, 2 * ridge.widths)

    def matched(self) -> tuple[Floats, Floats]:
        """The matched filter's response to the residual, in deviations, and its coverage."""
        pixels, level, model, misfit, noise, *_ = self.scene
        weights = np.isfinite(level) / (1 + misfit / noise**2)
        response, coverage = matched(pixels - level - model, weights, self.width)
        return response / noise, coverage

    def texture(self, span: int) -> float:
        """How many times more the residual varies over `span` columns than its noise explains.

        In a residual with such patterns, a faint ridge needs that much more evidence.
        """
        means = ndimage.uniform_filter1d(self.matched()[0], span, axis=0)
        standard = means * np.sqrt(np.maximum(span / self.tau, 1))
        return max(1.0, float(robust.scale(standard.ravel())) ** 2 - _CHANCE)

    def strengths(self, ridge: Ridge) -> Floats:
        """By how many deviations a ridge stands out in each column, under its matched filter."""
        norms = np.sqrt(np.sqrt(np.pi) * ridge.widths)
        return ridge.heights * norms / ridge.under(self.scene.noise)

    def is_lit(self, ridge: Ridge) -> Floats:
        """False in the columns where a ridge has faded."""
        strengths = self.strengths(ridge)
        return strengths > min(FAINT * strengths.sum() / len(ridge), OUTLIER)
