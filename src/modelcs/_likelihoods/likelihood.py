"""A sensor behind Gaussian noise, a share e of whose readings are wrong.

    p(y | z) = (1 - e) sensor(y | z + noise) + e (Cauchy(y; z, near) + Cauchy(y; 0, far)) / 2

Near is a few times the noise, and far a few times the size of the readings. A solver says what all
other readings make of each z: a belief N(mean, t). With the score g and the curvature c of the
reading's evidence under that belief, the Gaussian

    value = mean + g / c,    variance = 1 / c - t

moves the belief as the reading does. These are the sites of Minka, "Expectation propagation for
approximate Bayesian inference", UAI 2001. EM learns e, and also the noise, as the evidence grows
with its variance in proportion to `|g|^2 - c`.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from .._backend import Batch
from .mixture import quantile
from .sensor import Sensor
from .stand_in import StandIn

_FIRST_WRONG, _MOST_WRONG = 0.02, 0.35
_PRIOR_READINGS = 10  # as many say that the first share of wrong ones is right
_WIDTH = 3.0  # of the Cauchy distributions, in standard deviations
_EM_STEPS, _FIRST_STEPS = 4, 12  # for e in each iteration; for the power of z at the start
# Limits on the factor by which an iteration moves the noise. If it fell faster, strong entries that
# are not yet fitted would pass for wrong readings.
_NOISE_STEP = 0.3, 2.0
_FAINTEST, _SHARPEST = 0.01, 1e-3  # a site's least precision over the mean, and variance over t
_DAMPING = 0.8  # the share of each new site that is taken


@dataclass(frozen=True)
class Likelihood(Batch):
    """What has been learned of it. Values are in units of `unit`."""

    # For each signal, (signals, 1, 1).
    unit: NDArray[np.float64]
    noise: NDArray[np.float64]
    """Its variance at the largest weight."""
    least_noise: NDArray[np.float64]
    wrong: NDArray[np.float64]
    """The share e."""
    log_evidence: NDArray[np.float64]
    """Of all readings, each under its belief: how well the others predict it."""
    is_scale_free: NDArray[np.bool_]
    """Whether x at any other size would give the same readings."""

    # For each reading.
    sensor: Sensor
    given: NDArray[np.float64]
    """The user's weights."""
    log_far: NDArray[np.float64]
    """Its evidence if it is wrong and far."""
    mean: NDArray[Any]
    spread: NDArray[np.float64]
    """With `mean`, the last belief."""
    values: NDArray[Any]
    precisions: NDArray[np.float64]
    """With `values`, the sites."""
    right: NDArray[np.float64]
    """The probability that it is not wrong."""

    @classmethod
    def of(cls, sensor: Sensor, pattern: NDArray[Any], centre: Any, trim: float) -> "Likelihood":
        """Before x is known, all but z's `centre` is noise, whose variance is then z's power.

        That is taken to be alike under weights in the `pattern`. Up to a share `trim` of the
        readings may lie far beyond the others, and are then taken to be wrong from the start.
        """
        sizes = np.abs(sensor.typical - centre) * np.sqrt(
            pattern / pattern.max((1, 2), keepdims=True)
        )
        flat, is_read = (u.reshape(len(sizes), -1) for u in np.broadcast_arrays(sizes, pattern > 0))
        most, usual = (
            sizes.max(axis=(1, 2), keepdims=True),
            quantile(flat, is_read, 1 - trim)[..., None],
        )
        level = np.abs(centre + 0 * sizes).max(axis=(1, 2), keepdims=True)
        is_scale_free = most <= 1e-12 * level
        unit = np.where(
            is_scale_free, level + (level == 0), np.where(usual > 1e-12 * most, usual, most)
        )
        sensor, one, zero = sensor.in_units(unit), np.ones(unit.shape), np.zeros(sizes.shape)
        mean, kept = zero + centre / unit, pattern * (sizes <= _WIDTH * unit)
        figures = unit, one, 1e-30 * one, 0 * one, 0 * one, is_scale_free
        new = cls(*figures, sensor, kept, zero - np.inf, mean, zero, mean, zero, zero)
        for _ in range(_FIRST_STEPS):
            new = new.learned(mean, zero)
        power, new = new.noise * kept.max((1, 2), keepdims=True), new.replace(given=pattern)
        spread = zero + power / np.where(pattern > 0, pattern, pattern.max((1, 2), keepdims=True))
        log_far = sensor.log_cauchy(mean, _WIDTH * np.sqrt(new.average(spread)))
        return new.replace(log_far=log_far, spread=spread, wrong=one * _FIRST_WRONG * (trim > 0))

    def begun(self, given: NDArray[Any], share: float, stated: NDArray[Any]) -> "Likelihood":
        """With its first sites. The noise is a `share` of z's power, or at least the `stated`."""
        new, top = self.replace(given=given), given.max(axis=(1, 2), keepdims=True)
        least = np.maximum((stated[:, None, None] / self.unit) ** 2 / top, self.least_noise)
        least = np.where(self.is_scale_free, self.least_noise, least)
        noise = np.maximum(share * self.average(self.spread) / self.average(new.scales), least)
        return new.replace(noise=noise, least_noise=least).matched(self.given, damping=1)

    def learned(self, mean: NDArray[Any], spread: NDArray[Any]) -> "Likelihood":
        """With a new belief, and one step for the noise and the share of wrong readings."""
        new, scales, wrong = self.replace(mean=mean, spread=spread), self.scales, self.wrong
        log_right, log_wrong, score, curvature = new.evidence()
        ratios, count = _ratios(log_right, log_wrong), self._sum(1.0) + _PRIOR_READINGS
        for _ in range(_EM_STEPS):
            wrong = self._sum(1 - _right(ratios, wrong)) + _PRIOR_READINGS * _FIRST_WRONG
            wrong = np.minimum(wrong / count, _MOST_WRONG)
        right = _right(ratios, wrong)
        expected = self._sum(right * curvature * scales) + 1e-300
        seen = self._sum(np.abs(np.sqrt(right) * score) ** 2 * scales)
        excess = (
            seen + 1 / self.noise
        ) / expected - 1  # under a prior that is flat in the deviation
        # A belief that is wider than the noise hides it. EM would step by this share, and Fisher
        # scoring by its inverse.
        share = self.noise * self._sum(right * (curvature * scales) ** 2) / expected
        step = np.sqrt(share) if spread.any() else 1
        noise = np.maximum(self.noise * np.clip(1 + step * excess, *_NOISE_STEP), self.least_noise)
        log_evidence = self._sum(
            np.logaddexp(log_right + np.log1p(-wrong), log_wrong + np.log(wrong))
        )
        return new.replace(noise=noise, wrong=wrong, log_evidence=log_evidence)

    def matched(self, pattern: NDArray[Any] | None, damping: float = _DAMPING) -> "Likelihood":
        """With the sites for its belief. Given a `pattern`, their precisions are in proportion."""
        *logs, score, curvature = self.evidence()
        right, spread, total = _right(_ratios(*logs), self.wrong), self.spread, self._variances()[1]
        curvature = (
            right * curvature
        )  # without the spread between right and wrong, which may be negative
        if pattern is not None:
            weights = np.where(pattern > 0, pattern, 1)
            curvature = self.average(curvature / weights) * weights
            total, spread = (self.average(each * weights) / weights for each in (total, spread))
        faintest = _FAINTEST * np.maximum(self.average(np.maximum(curvature * total, 0)), _SHARPEST)
        curvature = np.clip(curvature, faintest / total, 1 / ((1 + _SHARPEST) * spread))
        new = damping * (self.given > 0) / (1 / curvature - spread)
        precisions = new + (1 - damping) * self.precisions
        taken = new / np.maximum(precisions, 1e-300)
        values = np.where(new > 0, self.mean + right * score / curvature, 0)
        values = taken * values + (1 - taken) * self.values
        return self.replace(values=values, precisions=precisions, right=right)

    def errors(self, y: NDArray[Any]) -> NDArray[Any]:
        """Those of the beliefs about exact readings y, as if all beliefs were equally sure."""
        excess = 1 + self.spread / (self.noise * self.scales)
        return (y - self.mean * self.unit) * np.sqrt(np.exp(self.average(np.log(excess))) / excess)

    def stand_in(self, like: NDArray[Any] | None = None) -> StandIn:
        """The sites, with weights that add up as those do that they are `like`."""
        level = self._sum(1.0 if like is None else like) / self._sum(self.precisions)
        is_outlier, deviation = (self.right < 0.5) & (self.given > 0), self.unit * np.sqrt(level)
        weights, values = self.precisions * level, self.values * self.unit
        return StandIn(self.given, weights, is_outlier, values, deviation[:, 0, 0])

    @property
    def level(self) -> NDArray[np.float64]:
        """The typical deviation of the noise, which falls as more is explained, but not far below
        what the sensor can show."""
        sites = 1 / np.where(self.precisions > 0, self.precisions, 1)
        variances = self._variances()[1] - self.spread + 3 * _SHARPEST * sites
        return np.exp(self.average(np.log(np.abs(variances))) / 2)

    @property
    def noise_norm(self) -> NDArray[np.float64]:
        """For each signal: that of a channel's weighted noise, in the user's units."""
        own = self.sensor.own_noise(self.mean, self.spread + self.noise * self.scales)
        energy = self._sum((self.noise * self.scales + own) * self.given) / self.mean.shape[1]
        return (self.unit * np.sqrt(energy))[:, 0, 0]

    def evidence(self) -> tuple[NDArray[Any], ...]:
        """Each reading's log evidence if it is right, and if wrong; its score and curvature."""
        (before, total), log_wrong = self._variances(), self.log_far
        log_right, *rest = self.sensor.evidence(self.mean, before)
        if self.spread.any():
            near = self.sensor.log_cauchy(self.mean, _WIDTH * np.sqrt(total))
            log_wrong = np.logaddexp(log_wrong, near) - np.log(2)
        return log_right, log_wrong, *rest

    def _sum(self, values: Any) -> NDArray[np.float64]:
        values = np.where(self.given > 0, np.broadcast_to(values, self.mean.shape), 0)
        return np.ascontiguousarray(values).sum(axis=(1, 2), keepdims=True)

    def average(self, values: NDArray[Any]) -> NDArray[np.float64]:
        """Over each signal's readings."""
        return self._sum(values) / self._sum(1.0)

    @property
    def scales(self) -> NDArray[np.float64]:
        """The variance of each reading's noise, over `noise`."""
        top = self.given.max(axis=(1, 2), keepdims=True)
        return top / np.where(self.given > 0, self.given, top)

    def _variances(self) -> tuple[NDArray[np.float64], NDArray[np.float64]]:
        """Those of the belief with the noise, and also with the sensor's own."""
        before = self.spread + self.noise * self.scales
        return before, before + self.sensor.own_noise(self.mean, before)


def _ratios(log_right: NDArray[Any], log_wrong: NDArray[Any]) -> NDArray[np.float64]:
    return np.exp(np.clip(log_right - log_wrong, -700, 300))


def _right(ratios: NDArray[Any], wrong: NDArray[Any]) -> NDArray[np.float64]:
    return ratios / (ratios + wrong / (1 - wrong))
