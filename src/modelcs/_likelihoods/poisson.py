"""A photon counter.

A count y stands for a Gaussian reading whose variance is the rate, as in Fisher scoring, so the
fit solves the equations of maximum likelihood. Under a belief N(mu, T), the rate is taken as the
mode of `rate^(y + 1) exp(-rate) N(rate; mu, T)`, which is near the posterior mean.
"""

from dataclasses import KW_ONLY, dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from .. import _checks
from .._backend import ArrayLike
from .instrument import Arrange, Described, real_array, refuse
from .sensor import Evidence, Sensor


@dataclass(frozen=True, eq=False)
class Poisson(Described):
    """Each reading is a count, with the rate ``A x + background``.

    Any Gaussian read noise is learned, and `weights` refer to that alone.

    Parameters
    ----------
    background : float or array of y's shape
        The rate where x is zero: for all readings, or for each.
    saturation : int, optional
        The largest count that the detector gives. Such a count is only a bound.

    Examples
    --------
    >>> import modelcs as mc
    >>> mc.measure([[0], [5], [100]], [10], rng=0, likelihood=Poisson(saturation=255))
    array([  0.,  53., 255.])
    """

    background: ArrayLike | float = 0
    _: KW_ONLY
    saturation: int | None = None

    def __post_init__(self) -> None:
        if ((background := real_array("background", self.background)) < 0).any():
            raise ValueError(f"background must not be negative, got {background.min():g}")
        _checks.store(self, background=background if background.ndim else float(background))
        if self.saturation is not None:
            _checks.store(self, saturation=_checks.whole("saturation", self.saturation, 1))

    def _background(self, like: NDArray[Any], arrange: Arrange) -> NDArray[np.float64]:
        if np.iscomplexobj(like):
            raise ValueError("counts are real, so Poisson needs a real A, y, x0 and offset")
        return arrange("background", np.asarray(self.background))

    def _sensor(self, y: NDArray[Any], is_read: NDArray[np.bool_], arrange: Arrange) -> Sensor:
        background, most, y = self._background(y, arrange), self.saturation or np.inf, y * 1.0
        mend = "Poisson needs the raw counts, with any background given to it and not subtracted"
        refuse(is_read & (y < 0), y, "are negative", mend)
        refuse(is_read & (y % 1 != 0), y, "are not whole numbers", mend)
        refuse(is_read & (y > most), y, f"exceed the saturation {most}", "check it, or mask those")
        lower = (np.where(y < most, y, y - 0.5) - background)[..., None]
        upper = np.where(y[..., None] < most, lower, np.inf)
        return Counts(lower, upper, y.astype(float), np.ones((1, 1, 1)), background[None, None])

    def _read(self, z: NDArray[Any], rng: np.random.Generator, arrange: Arrange) -> NDArray[Any]:
        counts = rng.poisson(np.maximum(z + self._background(z, arrange), 0))
        return np.minimum(counts, self.saturation or np.inf)


@dataclass(frozen=True)
class Counts(Sensor):
    """Its limits are the counts less the background."""

    counts: NDArray[np.float64]
    unit: NDArray[np.float64]
    """How many counts z has for each of its own units."""
    background: NDArray[np.float64]

    @property
    def is_exact(self) -> NDArray[np.bool_]:
        return np.zeros(self.counts.shape, bool)

    def in_units(self, unit: NDArray[Any]) -> Sensor:
        return super().in_units(unit).replace(unit=self.unit * unit)

    def _rates(self, mean: Any, variance: Any, more: int) -> tuple[NDArray[np.float64], ...]:
        """mu, T, and the mode for so many `more` counts."""
        mu, spread, y = (
            mean * self.unit + self.background,
            variance * self.unit**2,
            self.counts + more,
        )
        root = np.hypot(excess := mu - spread, 2 * np.sqrt(spread * y))
        mode = np.where(excess > 0, (excess + root) / 2, 2 * spread * y / (root - excess + 1e-300))
        return mu, spread, mode

    def own_noise(self, mean: NDArray[Any], variance: NDArray[Any]) -> Any:
        return self._rates(mean, variance, 1)[2] / self.unit**2

    def evidence(self, mean: NDArray[Any], variance: NDArray[Any]) -> Evidence:
        """Few counts have a far longer tail than a Gaussian, so Z is by Laplace's method."""
        from scipy.special import gammaln, xlogy

        found, y = super().evidence(mean, variance), self.counts
        mu, spread, rate = self._rates(mean, variance, 0)
        log = xlogy(y, rate) - rate - gammaln(y + 1) + np.log(self.unit)
        log -= (y > 0) * (rate - mu) ** 2 / (2 * spread) + 0.5 * np.log1p(spread / (rate + 1))
        return found._replace(log=np.where(self.upper[..., 0] < np.inf, log, found.log))
