"""The slope model: a tile's traces as a sum of plane waves, and noise.

In a window, events are nearly straight, so at each frequency f the traces y are Gaussian, with

    cov(y_i, y_j) = sum over slopes p of gamma(p, f) exp(-2 pi i f p (u_i - u_j)) + noise_i [i = j]

for positions u. Sparse Bayesian learning finds the variances gamma. They are coupled across
frequencies, so low ones settle what aliasing leaves open at high ones. A trace that the others
cannot predict gets more noise, in the bands and windows where they cannot. That takes care of bad
traces, and of those on the far side of a fault.

Spectra are (tiles, frequencies, windows, traces).
"""

import functools
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from .._backend import Array, backend_of
from .coupling import gaussian_matrix, updated
from .frames import Frames
from .heavy_tails import BAD_TRACE, own_share
from .slope_system import Dictionary, Slopes
from .tiles import Tiles, plain_weights

_ROUNDS = 6
_ROUGH_START, _NOISE_START = 0.3, 0.1  # shares of the power
_OVERRELAXATION = 1.3  # on the log of each update, which saves a third of the rounds
_COUPLED_FREQUENCIES = 4.0  # fewer leave aliases; more blur slopes that differ by frequency
_COUPLED_SLOPES = 0.4
_INFLATION = 2.0  # of a noise that must not be fitted, or that has been in part
_LEAST_NOISE = 1e-4  # of a frequency's power, as single precision needs
_FAINTEST = 1e-8  # of the mean power, and of that with the loudest traces, for the same reason
_GAMMA_RANGE, _MOST_EXCESS = (1e-7, 10.0), 1e12  # the same
_NOISE_BANDS = 4  # of frequencies, in each of which a trace may have noise of its own
_BAD_PATCH = 20.0  # as `BAD_TRACE`, in one band of one window, where chance gives larger ratios
_NOTABLE = 0.25  # of the power: with less error, a trace is only at the end of a curved event
_APART = 2  # frequencies, beyond which the noise is independent
_OPTIMISM = 1.4  # of errors on traces that the variances were learned from; more if those are few
# Coupling and fading make the waves too uncertain, and the waves take some of the noise. With these
# factors on their variances, two deviations hold a little over 9 errors in 10.
_WAVE_CALIBRATION, _NOISE_CALIBRATION = 0.72, 2.9


class Traces(NamedTuple):
    """A mean and a variance for each sample of some traces, (tiles, traces, samples)."""

    mean: Array
    variance: Array


class Waves:
    """The model: its frames, and for each lateral axis the `edges` and `priors` of its bands.

    If the frames were lengthened by some factor to hold steep events, `refinement` is that.
    """

    def __init__(
        self,
        frames: Frames,
        edges: list[NDArray[Any]],
        priors: list[NDArray[Any]],
        refinement: float,
    ) -> None:
        self.frames, self.dictionary = frames, Dictionary(edges, frames.frequencies)
        self.start = np.append(functools.reduce(np.kron, priors), _ROUGH_START)
        self.across = np.eye(len(self.start))
        self.across[:-1, :-1] = functools.reduce(
            np.kron, [gaussian_matrix(len(prior), _COUPLED_SLOPES) for prior in priors]
        )
        count = len(self.frames.frequencies)
        self.along = gaussian_matrix(count, refinement * _COUPLED_FREQUENCIES)
        self.apart = (
            self.along * (np.abs(np.subtract.outer(range(count), range(count))) > _APART) + 1e-9
        )
        knots = np.linspace(0, 1, _NOISE_BANDS)
        hats = [
            np.interp(np.linspace(0, 1, count) ** 0.6, knots, row) for row in np.eye(len(knots))
        ]
        self.bands = np.array(hats)


class Fit:
    """The model, fitted to the known `traces` of some tiles, (tiles, traces, samples).

    `noise` is its variance in the spectra, (tiles, frequencies, windows, 1), if it is known.
    """

    def __init__(self, waves: Waves, tiles: Tiles, traces: Array, noise: Array | None) -> None:
        backend = self._backend = backend_of(traces)
        xp, self._tiles, self._frames, self._waves = backend.xp, tiles, waves.frames, waves
        self._along, across, start, self._bands = (
            backend.upload(each, np.float32)
            for each in (waves.along, waves.across.T, waves.start, waves.bands)
        )
        y = self._y = waves.frames.analyse(traces)
        energy = backend.energy(y)
        loud = own_share(self._over_median(xp.mean(energy, axis=(1, 2), keepdims=True)), BAD_TRACE)
        power = backend.row_mean(energy * (1 - loud)) / backend.row_mean(1 - loud)
        power = power + _FAINTEST * (
            xp.mean(power, axis=1, keepdims=True) + backend.row_mean(energy)
        )
        self._power = power = power + 1e-30
        # Loud frequencies count for more, but not in proportion.
        self._weight = xp.sqrt(power / xp.mean(power, axis=1, keepdims=True))
        self._importance = xp.sqrt(power / xp.mean(power, axis=(1, 2), keepdims=True))

        system = self._system = Slopes(waves.dictionary, tiles.known, y / xp.sqrt(power))
        gamma = start + 0 * power
        self._excess = backend.at_most(loud * energy / power, _MOST_EXCESS)
        self._noise = (
            _NOISE_START + 0 * power if noise is None else _INFLATION * noise / power + _LEAST_NOISE
        )
        system.solve(gamma, self._noise + self._excess)
        self._learn_excess()  # before the waves can grow to explain a bad trace
        for _ in range(_ROUNDS):
            evidence = system.evidence(gamma, self._noise + self._excess)
            learned = updated(gamma, evidence, lambda each: self._smoothed(each) @ across)
            gamma = backend.clip(gamma * (learned / gamma) ** _OVERRELAXATION, *_GAMMA_RANGE)
            if noise is None:
                update = updated(self._noise, system.noise_evidence(), self._smoothed)
                self._noise = update + _LEAST_NOISE
            self._learn_excess()
        if noise is not None:
            self._noise = noise / power + _LEAST_NOISE
        system.solve(gamma, self._noise + self._excess)
        self._gamma = gamma

    def _smoothed(self, values: Array, matrix: Array | None = None) -> Array:
        """Weighted sums over frequencies: by default, over those near each."""
        xp, matrix = self._backend.xp, self._along if matrix is None else matrix
        flat = xp.reshape(values * self._weight, (*values.shape[:2], -1))
        return xp.reshape(matrix @ flat, (values.shape[0], -1, *values.shape[2:]))

    def _over_median(self, values: Array) -> Array:
        """Over the lower median of the traces, which nearly half of them may spoil."""
        at = (values.shape[-1] - 1) // 2
        return values / (self._backend.xp.sort(values, axis=-1)[..., at : at + 1] + 1e-30)

    def _learn_excess(self) -> None:
        """Each trace's own noise, from how far its left-out error exceeds what it should be."""
        backend, xp = self._backend, self._backend.xp
        errors, variances = self._system.left_out()
        expected = xp.maximum(variances - self._excess, self._noise + 1e-5 * variances)
        surprise = backend.at_most(backend.energy(errors) / expected, _MOST_EXCESS)
        whole = xp.mean(surprise * self._importance, axis=(1, 2), keepdims=True)
        totals = self._smoothed(1 + 0 * self._weight, self._bands) + 1e-30
        patches = self._smoothed(surprise, self._bands) / totals
        self._own = own_share(self._over_median(whole), BAD_TRACE)
        local = own_share(
            patches / backend.at_least(backend.median(patches)[..., None], 1.0), _BAD_PATCH
        )
        factors = xp.maximum(self._own, local) * patches
        spread = self._bands.T @ xp.reshape(factors, (*factors.shape[:2], -1))
        self._excess = backend.at_most(expected * xp.reshape(spread, expected.shape), _MOST_EXCESS)

    def _traces(self, mean: Array, variance: Array) -> Traces:
        return Traces(self._frames.synthesise(mean), self._frames.variances(variance * self._power))

    def _interpolated(self, values: Array, targets: NDArray[Any]) -> Array:
        weights = plain_weights(self._tiles.known, targets).mT[:, None]
        return values @ self._backend.upload(weights, self._backend.dtype(values))

    @functools.cached_property
    def _against_plain(self) -> tuple[Array, Array]:
        """The left-out errors over those of plain interpolation, and the model's share."""
        backend, known, xp = self._backend, self._tiles.known, self._backend.xp
        ours = self._system.left_out()[0] * xp.sqrt(self._power)
        theirs = self._interpolated(self._y, known) - self._y
        inner = slice(1, -1) if known.shape[1] > 2 and known.shape[2] == 1 else slice(None)
        trusted = self._noise / (self._noise + self._excess)
        ours, theirs = (
            xp.sum((backend.energy(errors) * trusted)[..., inner], axis=(1, 3), keepdims=True)
            for errors in (ours, theirs)
        )
        ratio, optimism = ours / (theirs + 1e-30), _OPTIMISM * max(1.0, 8 / known.shape[1]) ** 2
        return ratio, 1 / (1 + backend.at_most(optimism * ratio, 1e3) ** 4)

    def _blended(self, mean: Array, variance: Array, targets: NDArray[Any]) -> Traces:
        """Where plain interpolation predicts the known traces better, it takes over.

        The variance is scaled so that it would have been right for a typical left-out trace.
        """
        backend, (ratio, share) = self._backend, self._against_plain
        errors, variances = self._system.left_out()
        seen, foreseen = (
            backend.xp.sum(self._power * each, axis=1, keepdims=True)
            for each in (backend.energy(errors), variances)
        )
        factor = backend.median(seen / foreseen)[..., None] / backend.at_least(ratio, 1.0)
        mean = share * mean + (1 - share) * self._interpolated(self._y, targets)
        variance = _WAVE_CALIBRATION * variance + _NOISE_CALIBRATION * self._noise
        return self._traces(mean, factor * variance)

    def predicted(self) -> Traces:
        """The tiles' targets."""
        mean, variance = self._system.predict(self._tiles.targets)
        return self._blended(
            mean * self._backend.xp.sqrt(self._power), variance, self._tiles.targets
        )

    def left_out(self) -> Traces:
        """Each known trace, as the others predict it."""
        backend, (errors, variances) = self._backend, self._system.left_out()
        variance = backend.at_least(variances - self._noise - self._excess, 0.0)
        mean = self._y - errors * backend.xp.sqrt(self._power)
        return self._blended(mean, variance, self._tiles.known)

    def denoised(self) -> Traces:
        """The waves in each known trace."""
        backend, (errors, variances) = self._backend, self._system.left_out()
        noise = self._noise + self._excess
        mean = self._y - errors * (noise / variances * backend.xp.sqrt(self._power))
        return self._traces(mean, noise * backend.at_least(1 - noise / variances, 0.0))

    def badness(self) -> Array:
        """How far each known trace was set aside, (tiles, traces), if its errors are not small."""
        xp, (errors, _) = self._backend.xp, self._system.left_out()
        energy = xp.sum(self._backend.energy(errors) * self._power, axis=(1, 2))
        is_large = energy > _NOTABLE * xp.sum(self._power, axis=(1, 2))
        return self._backend.keep(self._own[:, 0, 0, :], is_large)

    def noise(self) -> Array:
        """The variance of the common noise, (tiles, 1, samples). This ends the fit's use.

        The waves have taken some of the noise that they were learned from. So it is read in the
        directions that the waves of other frequencies leave empty.
        """
        apart = self._backend.upload(self._waves.apart, np.float32)
        gamma = self._smoothed(self._gamma, apart) / self._smoothed(1 + 0 * self._weight, apart)
        self._system.solve(gamma, _INFLATION * self._noise + _LEAST_NOISE + self._excess)
        return self._frames.variances(self._system.white_level() * self._power)
